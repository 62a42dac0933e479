import json

import pytest

from gateway.service.monitor import recent
from gateway.web.live import page_data
from tests.web.rig import MORNING, Rig, control, market_trade, ms, trade, utc


@pytest.fixture
def rig():
    rig = Rig(live_page=True)
    rig.commit(*MORNING)
    return rig


def data(rig, contract="", only_rejected=False):
    monitor = rig.monitor
    return json.loads(page_data(monitor, monitor.recent, contract, only_rejected=only_rejected))


def test_a_step_is_kept_only_when_something_changes(rig):
    rig.commit(market_trade("07:00", "11950"))
    rig.commit(market_trade("07:30", "11950"))
    assert data(rig)["chart"]["steps"] == [
        [ms(utc("04:00")), ["11980.7904", "12419.9904"], None],
        [ms(utc("07:00")), ["11926.1", "12419.9904"], ["11950", "11950"]],
    ]


def test_only_the_contracts_own_accepted_and_rejected_trades_are_marked(rig):
    rig.commit(
        trade("A"),
        trade("B", price="12500"),
        trade("C", expiry="2017-12"),
        trade("D", product="FESX"),
        trade("E", seller={"participant": "DEFLO"}),
        trade("F", type="check"),
        trade("A"),
    )
    marks = data(rig)["chart"]["marks"]
    assert [mark[1:5] for mark in marks] == [
        ["12200", 250, "accepted", "20170728:FDAX:ABCFR:A"],
        ["12500", 250, "rejected", "20170728:FDAX:ABCFR:B"],
    ]
    assert marks[1][5:] == [["11980.7904", "12419.9904"], ["price_outside_interval"]]
    assert [mark[4][-1] for mark in data(rig, "FDAX:2017-12")["chart"]["marks"]] == ["C"]
    assert data(rig, "FESX:2017-09")["chart"]["contract"] == "FDAX:2017-09"


def test_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(recent, "MAX_SAMPLES", 5)
    rig = Rig(live_page=True)
    rig.commit(*MORNING, trade("R", price="1"))
    for batch in range(12):
        trades = (trade(f"T{batch}.{n}") for n in range(100))
        rig.commit(market_trade("08:00", str(12200 + batch)), *trades)
    shown = data(rig)
    assert [len(shown["chart"][part]) for part in ("steps", "marks")] == [5, 1000]
    assert [each["id"] for each in shown["decisions"]] == [f"T11.{n}" for n in range(99, 59, -1)]
    assert [each["id"] for each in data(rig, only_rejected=True)["decisions"]] == ["R"]


def test_a_new_day_starts_with_an_empty_chart(rig):
    rig.commit(trade("A"))
    rig.engines[0].advance(ms(utc("10:00", "2017-07-29")))
    shown = data(rig)
    assert shown["is_closed_today"]
    assert (shown["chart"]["steps"], shown["chart"]["marks"]) == ([], [])


def test_the_fullest_limits_come_first(rig):
    rig.commit(
        control("limit", "L1", max_long=1000),
        control("limit", "L2", participant="DEFLO", max_short=500),
        trade("A"),
    )
    rows = [(each["participant"], each["used"], each["limit"]) for each in data(rig)["usage"]]
    assert rows == [("DEFLO", 250, 500), ("ABCFR", 250, 1000)]


def test_margin_and_loss_are_among_the_limits(rig):
    rig.commit(control("limit", "L", max_margin="10000000", max_loss="1300000", currency="EUR"))
    rig.commit(trade("A"), market_trade("08:01", "12000"))
    assert [(each["what"], each["used"], each["limit"]) for each in data(rig)["usage"]] == [
        ("loss, EUR", 1_250_000, 1_300_000),
        ("margin plus loss, EUR", 7_350_000, 10_000_000),
    ]


def test_a_firm_that_lacks_an_input_stays_among_the_limits(rig):
    swiss = control("position", "P", product="FSMI", expiry="2017-09", quantity=1)
    rig.commit(control("limit", "L", max_loss="1300000", currency="EUR"), trade("A"), swiss)
    rig.commit(market_trade("08:01", "12000"))
    (row,) = data(rig)["usage"]
    assert (row["what"], row["used"]) == ("loss, EUR (partial)", 1_250_000)


def test_answers_to_queries_push_out_no_trade(rig):
    rig.commit(trade("A"))
    rig.commit(*(control("query", f"Q{n}") for n in range(50)))
    assert data(rig)["decisions"][0]["id"] == "A"
