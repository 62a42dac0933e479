from gateway.tools.audit.published import RecordedOutputs

BEFORE = b'{"type":"decision","status":"duplicate","outcome":"pending"}'
NOW = BEFORE[:-1] + b',"trade_status":"accepted"}'


def test_a_trades_status_is_left_out_only_where_a_release_did_not_give_it():
    def compared(*releases):
        return RecordedOutputs(None, [], {*releases}, None, None, {}).as_recorded(NOW)

    assert [compared("1.1.0"), compared("1.0.0", "1.2.0"), compared("1.2.0")] == [
        BEFORE,
        BEFORE,
        NOW,
    ]
