"""The expected figures are those of the simulated day's script and the rulebook."""

import pytest

from gateway.cli.render.trades import kind_of
from gateway.tools.local.simulated_day import simulated_day
from tests.audit.conftest import GIVEN_UP_LATER

ALL = ["participants", "stops", "product", "hours", "limits", "size", "tick", "interval"]


def entry(**fields):
    line = next(line for line in simulated_day().lines if fields.items() <= line.items())
    return f"20170728:{line['product']}:{line['sender']}:{line['id']}"


@pytest.fixture
def events(recorded, ask):
    def of(trade_ref):
        code, (history,), _ = ask(recorded, "explain", trade_ref, "--json")
        assert code == 0 and all(event["reproduced"] for event in history["events"])
        for event in history["events"]:
            event["results"] = {check["name"]: check["result"] for check in event["checks"]}
            event["inputs"] = {
                check["name"]: "\n".join(check["inputs"]) for check in event["checks"]
            }
        return history["events"]

    return of


def statuses(events):
    return [event["output"].get("status", event["output"]["type"]) for event in events]


def test_checks_that_passed_show_their_inputs(recorded, ask):
    code, out, _ = ask(recorded, "explain", GIVEN_UP_LATER)

    assert code == 0 and max(map(len, out.splitlines())) <= 100
    text = " ".join(out.split())
    for words in (
        "2017-07-28 08:15:00 ABCFR enters the trade (request T3): pending.",
        "It waits for DEFLO until 08:45:00.",
        "passed stops none on ABCFR, DEFLO or FDAX",
        "FDAX's hours are 08:00-22:00",
        "ABCFR: at most 1000 contracts a trade in FDAX, set by the Clearing Member",
        "quantity 250; the minimum for block is 250",
        "the tick is 0.5",
        "against 11980.7904 to 12419.9904 (Contract Specifications 3.1.1)",
        "settlement 12200, settlement_date 2017-07-27, margin_percent 8",
        "DEFLO confirms the trade (request C4): accepted. Fees: buyer 187.50 EUR",
    ):
        assert words in text


def test_a_give_up_on_a_later_day_is_part_of_the_history(events):
    found = events(GIVEN_UP_LATER)
    assert statuses(found) == ["pending", "accepted", "pending", "pending", "transferred"]
    assert found[-1]["inputs"]["stops"] == "none on ABCFR, GHIPA or FDAX"
    assert found[-1]["inputs"]["limits"].startswith("GHIPA goes 250 long in FDAX")
    assert "DEFLO" not in str(found[-1]["inputs"])


def test_each_step_shows_the_stops_of_its_own_moment(events):
    found = events(entry(product="FESX", quantity=5000))
    assert statuses(found) == ["pending", "rejected", "accepted"]
    assert [event["results"]["stops"] for event in found] == ["passed", "failed", "passed"]
    assert ["is stopped" in event["inputs"]["stops"] for event in found] == [False, True, False]
    assert list(found[1]["results"]) == ["participants", "stops", "hours", "limits"]


def test_usage_is_that_before_the_trade(events):
    accepted, warning = events(entry(product="FGBL", quantity=4000))
    assert "DEFLO goes 4000 long in FGBL (in use: 4500 long" in accepted["inputs"]["limits"]
    assert "at most 10000 long a day" in accepted["inputs"]["limits"]
    assert warning["output"]["used"] == 8500


def test_each_failure_stands_beside_its_check(events):
    (refused,) = events(entry(type="trade", product="FGBL", quantity=500))
    failed = dict.fromkeys(("size", "tick", "interval"), "failed")
    assert refused["results"] == dict.fromkeys(ALL, "passed") | failed


def test_an_expiry_after_a_restart(events):
    assert statuses(events(entry(sender="GHIPA", quantity=1000))) == ["pending", "expired"]


def test_a_later_day_knows_the_limits_of_the_day_before(events):
    (refused,) = events("20170731:FDAX:ABCFR:M2")
    assert refused["results"]["limits"] == "failed"
    assert "at most 1000 contracts" in refused["inputs"]["limits"]


def test_an_unreadable_entry_and_a_repeat(events):
    (unreadable,) = events("20170731:FDAX:ABCFR:M3")
    assert unreadable["output"]["reasons"][0]["code"] == "malformed"
    assert [(c["name"], c["result"]) for c in unreadable["checks"]] == [("request", "failed")]
    assert statuses(events("20170731:FDAX:ABCFR:M4")) == ["accepted", "duplicate"]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("bundled block", "ABCFR bundles 250, 300"),
        ("multilateral", "JKLZH's part is 2000"),
        ("strategy", "leg2_volatility_percent 15"),
        ("volatility strategy", "ABCFR goes 900 short in FESX"),
        ("option-share", "leg's price"),
        ("EFP", "the hedge may be off by 10%"),
        ("EFPI", "market_value 7000000"),
        ("Vola", "its delta is -0.4"),
        ("flexible", "the longest listed expiry ends 2018-03-16"),
    ],
)
def test_each_facility_shows_its_own_inputs(recorded, ask, kind, words):
    line = next(e for e in simulated_day().lines if e["type"] == "trade" and kind_of(e) == kind)
    assert words in " ".join(ask(recorded, "explain", entry(id=line["id"]))[1].split())


@pytest.mark.parametrize(
    ("trade_ref", "code", "words"),
    [
        ("20170728:FDAX:ABCFR:none", 1, "has no decision on"),
        ("20170727:FDAX:ABCFR:T3", 2, "no record of 2017-07-27"),
        ("20171328:FDAX:ABCFR:T3", 2, "is not a trade_ref"),
        ("T3", 2, "is not a trade_ref"),
    ],
)
def test_no_such_trade(recorded, ask, trade_ref, code, words):
    result = ask(recorded, "explain", trade_ref)
    assert result[0] == code and words in result[2]


def test_a_hedge_shows_what_it_was_held_against(events):
    leg = next(line["futures_leg"] for line in simulated_day().lines if "futures_leg" in line)
    strategy = events(entry(futures_leg=leg))[0]
    assert strategy["results"]["facility"] == "passed"
    for words in ("quantity 900", "delta can be 0 to 1", "FESX's point value is 10"):
        assert words in strategy["inputs"]["facility"]
    swap = events(entry(facility="efs"))[0]["inputs"]["facility"]
    assert "`cash.end_date` is 2027-08-01, and today is 2017-07-28" in swap
    assert "`cash.hedge.cash_bpv` is 48000, where the terms allow 20000.00 to " in swap


def test_a_trade_under_a_margin_limit_shows_marks_margin_and_loss(events):
    trades = (line for line in simulated_day().lines if line["type"] == "trade")
    refs = [entry(**line) for line in trades if line["sender"] == "MNOAM"]
    limits = events(refs[-1])[0]["inputs"]["limits"]
    for words in (", marked at ", "MNOAM: margin ", " and day's loss ", "margin plus loss "):
        assert words in limits


def test_a_retry_on_a_later_day_belongs_to_its_trade(events):
    last = events(entry(id="T66"))[-1]["output"]
    assert (last["status"], last["time"][:10]) == ("duplicate", "2017-07-31")
