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


def test_what_a_control_changed_is_left_out_there_too_and_nothing_else():
    old, new = (RecordedOutputs(None, [], {each}, None, None, {}) for each in ("1.1.0", "1.2.0"))
    before = b'{"type":"decision","status":"applied","content":{"changes":1.50}}'
    now = before[:-1] + b',"changes":[{"kind":"stop"}],"asked_by":{"name":"a","verified":false}}'
    assert [old.as_recorded(now), new.as_recorded(now)] == [before, now]
    notice = b'{"type":"request_lapsed","id":"R1"}'
    assert [each.is_compared(body) for each in (old, new) for body in (notice, now)] == [
        *(False, True, True, True)
    ]
