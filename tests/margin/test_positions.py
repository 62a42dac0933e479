"""What a firm holds, from its trades and from what is stated."""

import json

from tests.margin.desk import DAX, OVER, Desk
from tests.support.kit import (
    DEC,
    MONDAY,
    OPERATOR,
    SEP,
    STRATEGY,
    TODAY,
    VOLATILITY_STRATEGY,
    YESTERDAY,
    named,
    side,
)


def test_a_position_is_replaced_adds_to_the_trades_and_carries_over(desk):
    desk.buy(250)
    desk.hold(-100)
    desk.hold(-50)
    assert desk.positions() == {("FDAX", SEP): 200}
    held = {"participant": "ABCFR", "product": "FDAX", "expiry": SEP, "quantity": 0}
    for sender in ("ABCFR", "CLRLO"):
        assert desk.ask(sender, "position", **held).codes == ["not_authorized"]
    assert desk.ask(OPERATOR, "position", **held | {"expiry": "2017-10"}).codes == [
        "unknown_contract"
    ]
    assert desk.ask(OPERATOR, "position", **held, strike=1).codes == ["malformed"]
    desk.open_day(f"{MONDAY} 10:00", TODAY)
    assert desk.positions() == {("FDAX", SEP): 200}


def test_a_pending_trade_adds_its_margin_alone_once_the_firm_has_agreed(desk):
    desk.limit(600 * DAX)
    desk.hold(-250)
    desk.pending(by="GHIPA", buyer=side("GHIPA"), seller=named("ABCFR"))
    assert desk.margin() == str(250 * DAX)
    closing = desk.pending(seller=named("GHIPA"))
    assert desk.margin() == str(500 * DAX)
    assert desk.sell(250).codes == OVER
    assert desk.confirm(closing, by="GHIPA").status == "accepted"
    assert desk.margin() == "0"


def give_up(desk, ref):
    offered = desk.ask("ABCFR", "give_up", trade_ref=ref, to="CLRFR")
    return (
        offered.codes or desk.ask("CLRFR", "take_up", trade_ref=ref, trader="T", account="A1").codes
    )


def test_a_give_up_moves_the_position_even_a_day_later_but_not_a_needed_hedge(desk):
    ref = desk.buy(250).ref
    desk.open_day(f"{MONDAY} 10:00", TODAY)
    desk.hold(250)
    desk.hold(-250, expiry=DEC)
    desk.limit(100 * DAX)
    assert give_up(desk, ref) == OVER
    desk.limit(250 * DAX)
    assert give_up(desk, ref) == []
    assert desk.positions() == {("FDAX", DEC): -250}
    assert desk.positions("CLRFR") == {("FDAX", SEP): 250}


def test_every_leg_counts(desk):
    desk.accepted(STRATEGY)
    desk.accepted(VOLATILITY_STRATEGY)
    held = [(p["product"], p.get("strike"), p["quantity"]) for p in desk.standing()["positions"]]
    assert held == [("FDAX", None, -50), ("ODAX", "12200", 1000), ("ODAX", "12400", -500)]


def test_a_brokers_futures_spread_counts_by_its_legs(desk):
    for firm, clearer in (("ABCFR", "CLRFR"), ("DEFLO", "CLRLO")):
        desk.set("participant", participant=firm, clearing_member=clearer, brokers=["GHIPA"])
    desk.limit(915_000)
    legs = [{"side": "buy", "expiry": SEP}, {"side": "sell", "expiry": DEC}]
    spread = {"by": "GHIPA", "expiry": None, "legs": legs, "price": 0}
    refused = desk.enter(spread, quantity=251)
    assert (refused.codes, "margin" in json.dumps(refused.reports["GHIPA"]["reasons"])) == (
        OVER,
        False,
    )
    desk.accepted(spread)
    assert (desk.positions(), desk.margin()) == (
        {("FDAX", SEP): 250, ("FDAX", DEC): -250},
        "915000",
    )
    assert desk.positions("GHIPA") == {}


def test_an_adjusted_series_counts_by_its_trading_unit(desk):
    series = [[None, None, "12200"], [None, None, "12200", 1, "1.5"]]
    listed = {"expiry": SEP, "last_trading_day": "2017-09-15", "series": series}
    desk.set("listing", product="FDAX", date=YESTERDAY, unit=1, edition="1", expiries=[listed])
    desk.limit(10**9)
    desk.hold(100, version=1)
    assert desk.buy(250, version=1).codes == []
    assert desk.sell(250).codes == []
    assert (desk.margin(), desk.standing()["net"][0]["net"]) == (str(275 * DAX), "275")
    held = {"participant": "ABCFR", "product": "FDAX", "expiry": SEP, "quantity": 1}
    assert desk.ask(OPERATOR, "position", version=2, **held).codes == ["unknown_contract"]


def test_a_long_answer_comes_in_pages():
    desk = Desk()
    for strike in range(11_000, 12_002):
        desk.hold(1, "ODAX", strike=strike, put_call="call")
    assert desk.standing()["more_positions"] == 2
    assert [each["strike"] for each in desk.standing(skip=1000)["positions"]] == ["12000", "12001"]


def test_a_position_can_name_its_contract_by_the_last_trading_day_as_a_trade_can(desk):
    desk.hold(5)
    desk.hold(7, expiry="2017-09-15")
    assert desk.positions() == {("FDAX", SEP): 7}
