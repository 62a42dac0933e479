from gateway.cli.render.decisions import report_line


def test_a_notice_shows_all_but_text_as_json():
    trades = [{"trade_ref": "20170728:FDAX:ABCFR:T", "price": "12700"}]
    notice = {"type": "trades_outside_interval", "product": "FDAX", "trades": trades}
    assert report_line(notice) == (
        "trades_outside_interval  product=FDAX  "
        'trades=[{"trade_ref":"20170728:FDAX:ABCFR:T","price":"12700"}]'
    )
    assert report_line({"type": "margin_step", "reached": True}) == "margin_step  reached=true"
