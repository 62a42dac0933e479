"""Futures strategies, and the terms that a product's data can set."""

import json

import pytest

from gateway.messages.records import Record
from tests.audit.hearing import heard
from tests.rules.clause import clause, each, entries
from tests.support.kit import (
    BLOCK,
    DEC,
    EFP,
    MONDAY,
    OPERATOR,
    OPTION,
    SEP,
    STRATEGY,
    TODAY,
    YESTERDAY,
    Venue,
    given,
    leg,
    message,
    named,
    side,
)  # fmt: skip

BUY, SELL = {"side": "buy", "expiry": SEP}, {"side": "sell", "expiry": DEC}
SPREAD = {"expiry": None, "price": "10", "legs": [BUY, SELL]}
BROKERED = {"by": "GHIPA", "buyer": named("ABCFR")}
IN_FULL = {"by": "GHIPA", "seller": side("DEFLO")}


def allow(venue, *firms, **fields):
    for firm in firms:
        clearer = {"ABCFR": "CLRFR", "DEFLO": "CLRLO"}[firm]
        venue.set(
            "participant", participant=firm, clearing_member=clearer, brokers=["GHIPA"], **fields
        )
    return venue


def facts(venue, terms, entered_by="ABCFR"):
    fields = given(message("trade", id="X") | BLOCK | terms | {"by": None})
    return heard(venue, entered_by, fields)[2]


# 12200 and 12190, each 1.6% and then 0.2% either way: 11980.7904 to 12419.9904, and 11970.97008
# to 12409.81008. That nets 9.82032 at the lows and 10.18032 at the highs, and twice 0.2% of 12190
# is 48.76.
test_futures_strategy = entries(
    "futures-strategy-interval",
    SPREAD,
    passes=each("price", "-38.5", "0", "58.5"),
    fails=each("price", "-39", "59"),
)


def test_a_spread_shows_each_leg_and_counts_both_ways():
    venue = Venue()
    answer = venue.accepted(SPREAD)
    assert answer.limits == ("-38.93968", "58.94032")
    assert answer["interval"]["rule"] == "Contract Specifications 3.1.1"
    assert answer["interval"]["inputs"]["leg2_settlement"] == "12190"
    assert venue.usage("ABCFR") == venue.usage("DEFLO") == (250, 250)
    assert answer["fees"] == venue.accepted(quantity=500)["fees"]
    for reader in ("ABCFR", "DEFLO"):
        assert answer.reports[reader]["strategy"]["code"] == "SPD"


def test_legs_that_need_not_move_together_have_the_sum_of_their_intervals():
    venue = Venue()
    assert venue.check(SPREAD, legs=[BUY, SELL | {"side": "buy"}]).limits == (
        "23951.76048",
        "24829.80048",
    )
    venue.set("product", product="FDAX", asset_class="volatility_index")
    assert venue.check(SPREAD).limits == ("-429.01968", "449.02032")


def test_a_spread_stays_put_when_the_market_moves_and_follows_a_legs_override():
    venue = Venue()
    venue.print(12600)
    assert venue.check(SPREAD, price=60).codes == ["price_outside_interval"]
    until = "2017-07-28T20:00:00Z"
    venue.set("interval_override", product="FDAX", expiry=DEC, low=12000, high=12300, until=until)
    assert venue.check(SPREAD, price=60).codes == []


def test_a_ratio_counts_in_its_legs_direction():
    venue = Venue()
    venue.accepted(SPREAD, legs=[BUY | {"ratio": 2}, SELL], price="12210")
    assert (venue.usage("ABCFR"), venue.usage("DEFLO")) == ((500, 250), (250, 500))


@pytest.mark.parametrize(
    ("figure", "enough"),
    [("max_quantity", 500), ("max_short", 250), ("max_value", (12200 + 12190) * 250 * 25)],
)
def test_a_limit_sees_every_leg(figure, enough):
    venue = Venue()
    for value, codes in ((enough - 1, ["limit_exceeded"]), (enough, [])):
        venue.control("CLRFR", "limit", participant="ABCFR", product="FDAX", **{figure: value})
        assert venue.enter(SPREAD).codes == codes


def test_a_value_limit_refuses_a_leg_that_has_no_price():
    venue, far = Venue(), SPREAD | {"legs": [BUY, SELL | {"expiry": "2018-03"}]}
    until = "2017-07-28T20:00:00Z"
    venue.set(
        "interval_override", product="FDAX", expiry="2018-03", low=12000, high=12300, until=until
    )
    assert venue.check(far).codes == []
    venue.control("CLRFR", "limit", participant="ABCFR", max_value=10**11)
    assert venue.check(far).codes == ["no_reference_price"]


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"legs": [BUY, SELL | {"expiry": "2017-10"}]}, "unknown_contract"),
        ({"legs": [BUY, SELL | {"expiry": "2018-03"}]}, "no_reference_price"),
        ({"quantity": 249}, "below_minimum_size"),
        ({"legs": [BUY, SELL | {"expiry": SEP}]}, "malformed"),
        ({"legs": [BUY, leg("sell", 12200)]}, "malformed"),
        ({"legs": [BUY, SELL | {"put_call": "put"}]}, "malformed"),
        ({"product": "ODAX"}, "malformed"),
        ({"futures_leg": SELL | {"quantity": 1, "price": "12190"}}, "malformed"),
    ],
)
def test_one_bad_leg_refuses_the_spread(changes, code):
    assert Venue().enter(SPREAD | changes).codes == [code]


def test_a_spread_meets_a_stop_and_the_close_of_its_front_leg():
    venue = Venue()
    venue.control(OPERATOR, "stop", product="FDAX")
    assert venue.enter(SPREAD).codes == ["product_stopped"]
    venue = Venue(time="2017-09-15 13:00", previous="2017-09-14")
    assert venue.enter(SPREAD).text == "FDAX 2017-09 closed at 13:00 on its last day"


@clause("strategy-product", passes=[{}], fails=[SPREAD])
def test_strategies_can_be_barred(venue, terms):
    venue.set("product", product="FDAX", strategies=False)
    return venue.enter(terms)


@clause(
    "own-tick",
    passes=[SPREAD | {"price": "10.01"}, {"price": "12202"}, EFP | {"price": "162.001"}],
    fails=[
        SPREAD | {"price": "10.005"},
        {"price": "12200.5"},
        {"product": "FGBL", "quantity": 2000, "price": "162.001"},
    ],
)
def test_ticks(venue, terms):
    venue.set("product", product="FDAX", ticks={"strategy": "0.01", "block": "2"})
    venue.set("product", product="FGBL", ticks={"efp": "0.001"})
    venue.enter()  # A contract that is resolved takes the short way.
    return venue.enter(terms)


@clause(
    "later-minimum",
    passes=[{"expiry": DEC, "quantity": 100}, SPREAD, {"expiry": "2018-03", "quantity": 300}],
    fails=[
        {"quantity": 249},
        {"expiry": DEC, "quantity": 99},
        {"expiry": "2018-03", "quantity": 299},
        SPREAD | {"quantity": 249},
        SPREAD | {"legs": [BUY, SELL | {"expiry": "2018-03"}]},
    ],
)
def test_minimum_by_expiry(venue, terms):
    later = [{"from_expiry": 2, "min_block": 100}, {"from_expiry": 3, "min_block": 300}]
    venue.set("product", product="FDAX", later_minimums=later)
    venue.set("settlement", product="FDAX", expiry="2018-03", date=YESTERDAY, price=12180)
    venue.check(terms)
    return venue.enter(terms)


def test_weeklies_do_not_count_towards_a_later_minimum():
    venue = Venue()
    for start, codes in ((3, ["below_minimum_size"]), (2, [])):
        venue.set(
            "product", product="ODAX", later_minimums=[{"from_expiry": start, "min_block": 1}]
        )
        assert venue.enter(OPTION, quantity=1).codes == codes


def test_explaining_gives_each_legs_minimum_and_the_tick_that_applied():
    venue, later = Venue(), [{"from_expiry": 2, "min_block": 100}]
    venue.set("product", product="FDAX", later_minimums=later, ticks={"strategy": "0.01"})
    found = facts(venue, SPREAD)
    assert found["size"][0].endswith("is 250 in 2017-09, 100 in 2017-12")
    assert found["tick"] == ["price 10; the tick is 0.01"]
    assert "2017-12 is listed until 2017-12-15" in found["product"]
    assert found["limits"][0].startswith("ABCFR goes 250 long and 250 short in FDAX")


@clause("confirm-minutes", passes=["10:15"], fails=["10:15:00.001"])
def test_time_to_confirm(venue, time):
    venue.set("product", product="FDAX", confirm_minutes=15)
    ref = venue.pending()
    return venue.at(time).confirm(ref)


@clause("product-holiday", passes=[{}], fails=[OPTION, STRATEGY])
def test_product_holiday(venue, terms):
    venue.set("holiday", date=TODAY, product="ODAX")
    return venue.enter(terms)


def test_a_products_holiday_is_named_and_can_be_lifted():
    venue = Venue()
    venue.set("holiday", date=TODAY, product="FDAX")
    assert venue.enter().text == "2017-07-28 is a holiday in FDAX"
    assert "it is a holiday in FDAX" in facts(venue, {})["hours"]
    venue.set("holiday", date=TODAY, lifted=True)
    assert venue.enter().codes == ["outside_hours"]
    venue.set("holiday", date=TODAY, product="FDAX", lifted=True)
    assert venue.enter().status == "pending"


def test_after_its_holiday_a_product_starts_from_the_day_before_it():
    venue = Venue()
    venue.set("holiday", date=TODAY, product="FDAX")
    venue.at(f"{MONDAY} 10:00")
    assert venue.enter()["interval"]["inputs"]["settlement_date"] == YESTERDAY
    assert venue.enter(product="FGBL", price="162", quantity=2000).codes == ["no_reference_price"]


@pytest.mark.parametrize(
    ("fields", "code"),
    [({"product": "NONE"}, "unknown_product"), ({"product": "FDAX", "open": True}, "malformed")],
)
def test_a_senseless_holiday_is_refused(fields, code):
    assert Venue().ask(OPERATOR, "holiday", date=TODAY, **fields).codes == [code]


@clause("broker", passes=[("ABCFR", "DEFLO")], fails=[(), ("ABCFR",), ("DEFLO",)])
def test_broker(venue, firms):
    return allow(venue, *firms).enter(BROKERED)


@clause("broker-product", passes=[{}], fails=[BROKERED])
def test_brokers_can_be_barred(venue, terms):
    allow(venue, "ABCFR", "DEFLO").set("product", product="FDAX", broker_entry=False)
    return venue.enter(terms)


def test_both_firms_confirm_a_brokers_entry_and_nobody_reads_anothers_side():
    venue = allow(Venue(), "ABCFR", "DEFLO")
    entry = venue.enter(IN_FULL)
    assert entry["awaiting"] == ["ABCFR", "DEFLO"]
    assert venue.usage("ABCFR") == venue.usage("DEFLO") == (0, 0)
    assert venue.confirm(entry.ref, by="GHIPA").codes == ["not_authorized"]
    assert venue.confirm(entry.ref).status == "pending"
    done = venue.confirm(entry.ref, by="ABCFR")
    assert (done.status, venue.usage("ABCFR"), venue.usage("GHIPA")) == (
        "accepted",
        (250, 0),
        (0, 0),
    )
    seen = {
        reader: [role for role in ("buyer", "seller") if "trader" in view["trade"][role]]
        for reader, view in done.reports.items()
    }
    assert seen == {
        "ABCFR": ["buyer"], "CLRFR": ["buyer"], "DEFLO": ["seller"], "CLRLO": ["seller"],
        "GHIPA": [], "CLRPA": [],
    }  # fmt: skip
    assert "fees" not in done.reports["GHIPA"]


def test_firms_that_auto_approve_their_broker_need_not_confirm():
    venue = allow(Venue(), "ABCFR", "DEFLO", auto_approve=["GHIPA"], fix_acks=True)
    entry = venue.enter(IN_FULL, id="B1")
    assert entry.status == "accepted"
    venue.restart()
    assert venue.enter(IN_FULL, id="B1").status == "duplicate"
    assert venue.ask("GHIPA", "cancel", trade_ref=entry.ref).codes == ["not_authorized"]
    assert venue.ask("ABCFR", "cancel", trade_ref=entry.ref)["awaiting"] == ["DEFLO"]


def test_a_broker_does_not_learn_why_a_firm_cannot_trade():
    venue = allow(Venue(), "ABCFR", "DEFLO")
    venue.control("CLRLO", "limit", participant="DEFLO", max_quantity=1)
    view = venue.enter(BROKERED).reports["GHIPA"]
    assert [reason["code"] for reason in view["reasons"]] == ["counterparty_refused"]


def test_a_brokers_stop_holds_its_entries_but_no_give_up():
    venue = allow(Venue(), "ABCFR", "DEFLO")
    done, waiting = venue.accepted(BROKERED).ref, venue.pending(BROKERED)
    venue.control("CLRPA", "stop", participant="GHIPA")
    assert venue.enter(BROKERED).codes == venue.confirm(waiting).codes == ["participant_stopped"]
    assert "GHIPA is stopped" in facts(venue, BROKERED, "GHIPA")["stops"][0]
    assert venue.ask("ABCFR", "give_up", trade_ref=done, to="CLRFR").status == "pending"
    confirm = message("confirm", id="C", trade_ref=waiting, **side("DEFLO", participant=None))
    record = Record("DEFLO", venue.time_ms, json.dumps(confirm).encode())
    assert {"GHIPA", "CLRPA"} <= venue.engine.controllers(record)


def test_a_broker_changes_and_withdraws_its_entry():
    venue = allow(Venue(), "ABCFR", "DEFLO")
    ref = venue.pending(BROKERED)
    assert venue.enter(BROKERED, kind="change", trade_ref=ref, price="12201")["revision"] == 2
    assert venue.ask("GHIPA", "cancel", trade_ref=ref).status == "cancelled"


def test_the_buyer_of_a_brokered_efp_confirms_with_its_settlement_institution():
    venue = Venue()
    for firm, clearer in (("ABCFR", "CLRFR"), ("DEFLO", "CLRLO")):
        venue.set("participant", participant=firm, clearing_member=clearer, brokers=["GHIPA"])
    ref = venue.pending(EFP | BROKERED)
    assert venue.confirm(ref, settlement_institution=None).status == "pending"
    refused = venue.confirm(ref, by="ABCFR", settlement_institution=None)
    assert (refused.codes, "`settlement_institution`" in refused.text) == (["malformed"], True)
    assert venue.confirm(ref, by="ABCFR").status == "accepted"
