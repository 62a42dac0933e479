"""Marks, the day's loss, and what passes over a limit."""

import datetime as dt

import pytest

from tests.margin import formula
from tests.margin.desk import BUND, DAX, OVER, Desk, line
from tests.support.kit import DEC, OPTION, SEP, STRATEGY, TODAY, VOLATILITY_STRATEGY, YESTERDAY


def marks(desk, **fields):
    return {each["expiry"]: each["mark"] for each in desk.standing(**fields)["positions"]}


def test_the_worked_table(desk):
    desk.limit(7_000_000)
    assert (desk.buy(250).status, desk.figures()) == ("accepted", (6_100_000, 0))
    desk.steps()
    desk.print(12000)
    assert (desk.figures(), desk.margin()) == ((6_100_000, 1_250_000), "7350000")
    assert desk.standing()["margin"]["steps"] == ["warning"]
    assert (desk.sell(500, price=12000).codes, desk.figures()) == (OVER, (6_100_000, 1_250_000))
    assert (desk.sell(250, price=11990).status, desk.figures()) == ("accepted", (0, 1_312_500))
    assert desk.buy(250, price=12000).codes == OVER
    desk.next_day(FDAX=12000)
    assert (desk.buy(250, price=12000).status, desk.figures()) == ("accepted", (6_000_000, 0))


def test_a_loss_that_is_certain_uses_up_the_limit_and_a_gain_gives_no_room(desk):
    desk.limit(2000 * BUND + 1_000_000)
    desk.sell(2000, "FGBL", price="161.8")
    assert desk.buy(2000, "FGBL", price="162.1").codes == []
    assert [desk.sell(2000, "FGBL", price=p).codes for p in ("161.79", "161.8")] == [OVER, []]
    for price in (158, 155):
        desk.print(price, product="FGBL")
    assert desk.figures() == (2000 * BUND, 0)
    assert desk.sell(2000, "FGBL", price=155).codes == OVER


def test_results_are_summed_over_families_and_currencies_also_without_a_limit(desk):
    desk.set("fx_rate", base="CHF", quote="EUR", rate="0.9")
    desk.state(line(100), line(-500, "FSMI"))
    desk.print(12300)
    desk.print(9100, product="FSMI")
    assert desk.figures() == (100 * DAX + 0.9 * 500 * 7200, 0.9 * 500 * 100 * 10 - 100 * 100 * 25)


def test_over_the_loss_limit_a_firm_can_close_at_any_price_and_open_at_none(desk):
    desk.limit(max_loss=1_000_000, currency="EUR")
    desk.sell(500)
    desk.print(12280)
    assert desk.sell(250, price=12280).codes == []
    desk.print(12340)
    # Above the mark, so that it would lower the loss.
    assert "adds risk" in desk.sell(250, price="12340.5").text
    assert desk.buy(751, price=12339).codes == OVER
    assert desk.buy(750, price=12350).codes == []


@pytest.mark.parametrize("limit", [{"margin": 0}, {"max_net": 0}])
@pytest.mark.parametrize("sign", [1, -1])
def test_over_a_limit_no_trade_turns_a_position_round(desk, limit, sign):
    less = desk.sell if sign > 0 else desk.buy
    desk.state(line(sign * 5000, "FGBL"))
    desk.limit(**limit)
    assert [less(n, "FGBL").codes for n in (10_000, 5001, 5000)] == [OVER, OVER, []]


def test_a_mark_moves_when_a_price_is_over_a_twentieth_of_the_margin_parameter_away(desk):
    desk.state(line(1))
    seen = []
    for price in ("12248.5", "12151.5", 12249, "12200.5", 12200):
        desk.print(price)
        seen.append(marks(desk)[SEP])
    assert seen == ["12200", "12200", "12249", "12249", "12200"]


@pytest.mark.parametrize(
    ("prints", "expected"),
    [
        ([(SEP, 12100)], (12100, 12090)),
        ([(DEC, 12090)], (12100, 12090)),
        ([(DEC, 12190), (SEP, 11500)], (11500, 11490)),
        ([(SEP, 12200), (DEC, 11900)], (12200, 11900)),
        ([(DEC, 11900), (SEP, 12000)], (12000, 11900)),
        ([(SEP, 12200), (DEC, 11990), (SEP, 12000)], (12000, 11990)),
        ([(DEC, 12190), *((SEP, price) for price in range(12190, 11999, -10))], (12000, 11990)),
    ],
)
def test_later_expiries_move_with_the_nearest_that_has_printed(desk, prints, expected):
    desk.set("settlement", product="FDAX", expiry=DEC, date=YESTERDAY, price=12190)
    desk.state(line(1), line(1, expiry=DEC))
    for expiry, price in prints:
        desk.print(price, expiry)
    assert marks(desk) == dict(zip((SEP, DEC), map(str, expected), strict=True))
    desk.set("margin_parameter", product="FDAX", value=8, unit="percent")
    assert marks(desk) == dict(zip((SEP, DEC), map(str, expected), strict=True))


@pytest.mark.parametrize("stale", [12150, 12151])
def test_an_index_that_stands_still_takes_no_loss_away(desk, stale):
    desk.set("underlying_close", product="FDAX", date=YESTERDAY, price=12150)
    desk.state(line(100))
    desk.print(11700)
    desk.set("underlying_price", product="FDAX", price=stale)
    assert desk.figures()[1] == pytest.approx(100 * 25 * 500, abs=100 * 25)


def test_a_quiet_front_month_gives_way_to_the_expiry_that_trades(desk):
    desk.state(line(-100), line(100, expiry=DEC))
    desk.print(12200)
    for hour, price in enumerate((12100, 12000, 11900), 11):
        desk.at(f"{hour}:00").print(price, DEC)
    assert marks(desk) == {SEP: "11900", DEC: "11900"}


def test_an_index_that_opens_on_old_prices_does_not_split_a_hedged_book(desk):
    desk.set("underlying_close", product="FDAX", date=YESTERDAY, price=12150)
    desk.state(line(100), line(-500, "ODAX", strike=6000, put_call="call"))
    desk.print(11700)
    for price in (12130, 11900, 11660):
        desk.set("underlying_price", product="FDAX", price=price)
        assert desk.figures()[1] < 100


@pytest.mark.parametrize(("dividend", "share", "loss"), [(None, 90, 70_000), ("3.5", "96.5", 0)])
def test_a_shares_future_follows_the_share_but_not_its_dividend(desk, dividend, share, loss):
    desk.list_future("SIEG", 97, group="DE01")
    if dividend:
        desk.set("underlying_close", product="SIEG", date=YESTERDAY, price=100)
        desk.set(
            "carry", product="SIEG", rate=0, dividends=[{"ex_date": TODAY, "amount": dividend}]
        )
    desk.state(line(100, "SIEG"))
    desk.set("underlying_price", product="SIEG", price=share)
    assert desk.figures()[1] == loss


@pytest.mark.parametrize("named", [{}, {"strike": 11000}])
def test_a_smile_is_no_loss_when_a_volatility_replaces_a_broader_or_a_listed_one(desk, named):
    series = [["put", 11000, 60], ["put", 12200, 280], ["call", 12200, 230]]
    listed = {
        "expiry": SEP,
        "last_trading_day": "2017-09-15",
        "underlying": 12150,
        "series": series,
    }
    desk.set("underlying_close", product="FDAX", date=YESTERDAY, price=12150)
    if not named:
        desk.set("listing", product="ODAX", date=YESTERDAY, edition="1", unit=1, expiries=[listed])
    desk.state(line(-100, "ODAX", strike=11000, put_call="put"))
    desk.set("volatility", product="ODAX", expiry=SEP, value=22 if named else 15, **named)
    assert desk.standing()["margin"]["result"] == "0"


def test_over_the_limit_no_firm_buys_its_way_back_at_a_price_that_the_mark_lags(desk):
    desk.limit(max_loss=100_000, currency="EUR")
    desk.state(line(100))
    desk.print(12100)
    desk.print(12060)
    assert "adds risk" in desk.buy(250, price=12060).text


@pytest.mark.parametrize("limit", [{"margin": 1}, {"max_loss": 1, "currency": "EUR"}])
def test_over_a_limit_a_firm_can_hedge_one_for_one_in_another_expiry(desk, limit):
    desk.set("settlement", product="FDAX", expiry=DEC, date=YESTERDAY, price=12190)
    desk.state(line(250, expiry=DEC))
    desk.print(12100)
    desk.limit(**limit)
    assert [desk.sell(n, price=12100).codes for n in (251, 250)] == [OVER, []]


def test_a_listing_that_gives_the_futures_price_as_the_close_invents_no_loss(desk):
    series = [["call", 12400, 250], ["put", 12400, 250]]
    listed = {
        "expiry": SEP,
        "last_trading_day": "2017-09-15",
        "underlying": 12400,
        "series": series,
    }
    desk.state(line(-100), line(-500, "ODAX", strike=12400, put_call="call"))
    desk.next_day(FDAX=12400)
    desk.set("listing", product="ODAX", date=TODAY, edition="1", unit=1, expiries=[listed])
    before = desk.figures()
    desk.set("underlying_price", product="FDAX", price=12150)
    assert desk.figures() == before


def test_a_spread_that_keeps_printing_keeps_its_own_marks(desk):
    desk.state(line(1), line(1, expiry=DEC))
    for _ in range(5):
        desk.print(12200)
        desk.print(12000, DEC)
        desk.time_ms += 30_000
    assert marks(desk) == {SEP: "12200", DEC: "12000"}


def test_a_print_that_comes_late_moves_no_mark(desk):
    desk.state(line(1))
    desk.print(12000)
    desk.print(12200, traded_at="2017-07-28T07:00:00Z")
    assert marks(desk) == {SEP: "12000"}


@pytest.mark.parametrize("overnight", [False, True])
def test_a_jump_in_volatility_is_a_loss_on_carried_options(desk, overnight):
    desk.set("carry", product="ODAX", rate=1, dividend_yield="0.5")
    desk.state(line(-5000, "ODAX", strike=12200, put_call="put"))
    day, previous = (
        (dt.date(2017, 7, 31), TODAY) if overnight else (dt.date(2017, 7, 28), YESTERDAY)
    )
    desk.at(f"{day} 10:00").set("underlying_close", product="FDAX", date=previous, price=12150)
    desk.set("volatility", product="ODAX", expiry=SEP, value=20)
    desk.set("volatility", product="ODAX", expiry=SEP, value=28)
    before, now = (formula.option(day, "ODAX", SEP, 12200, "put", 0, v)[0] for v in (0.15, 0.28))
    assert desk.figures()[1] == pytest.approx(25_000 * (now - before), abs=0.05)


def test_a_future_that_does_not_print_follows_its_underlying(desk):
    desk.set("underlying_close", product="FDAX", date=YESTERDAY, price=12210)
    desk.state(line(1))
    desk.set("underlying_price", product="FDAX", price=11610)
    assert marks(desk) == {SEP: "11600"}


def test_a_price_that_the_guard_holds_moves_no_mark(desk):
    desk.state(line(100))
    desk.print(1220)
    assert desk.figures() == (100 * DAX, 0)


@pytest.mark.parametrize(
    ("mend", "mark"),
    [
        ({"type": "market_bust", "print_id": "P9"}, "12100"),
        ({"type": "market_correction", "print_id": "P9", "price": 12110}, "12110"),
        ({"type": "reset_range", "expiry": SEP, "low": 12090, "high": 12200}, "12090"),
        ({"type": "reset_range", "expiry": SEP}, "12200"),
    ],
)
def test_mending_a_wrong_print_takes_its_loss_and_its_steps_back(desk, mend, mark):
    desk.limit(7_000_000)
    desk.state(line(100), line(100, expiry=DEC))
    desk.print(12100, print_id="P8")
    desk.print(11500, print_id="P9")
    assert desk.steps() == [("warning", True)]
    desk.set(mend | {"product": "FDAX"})
    assert (marks(desk), desk.steps()) == ({SEP: mark, DEC: mark}, [("warning", False)])


def test_a_bust_goes_back_to_the_print_before_even_if_that_has_no_id(desk):
    desk.state(line(1))
    for price, named in ((12000, {"print_id": "A"}), (12100, {}), (11500, {"print_id": "B"})):
        desk.print(price, **named)
    desk.set("market_bust", product="FDAX", print_id="B")
    assert marks(desk) == {SEP: "12100"}


@pytest.mark.parametrize(
    ("put_call", "strike", "level"), [("put", 11000, 11000), ("call", 13200, 13200)]
)
def test_options_are_valued_and_margined_at_the_underlyings_mark(desk, put_call, strike, level):
    desk.set("underlying_close", product="FDAX", date=YESTERDAY, price=formula.DAX_MARK)
    desk.set("carry", product="ODAX", rate=1, dividend_yield="0.5")
    desk.state(line(-1000, "ODAX", strike=strike, put_call=put_call))
    for price in ((level + 12150) // 2, level):
        desk.set("underlying_price", product="FDAX", price=price)
    series, move = (dt.date(2017, 7, 28), "ODAX", SEP, strike, put_call), level - formula.DAX_MARK
    before, now = (formula.option(*series, each, 0.15)[0] for each in (0, move))
    worst = formula.option(*series, move + (976 if put_call == "call" else -976), 0.165)[0]
    assert desk.figures() == pytest.approx((5000 * (worst - now), 5000 * (now - before)), abs=0.02)


@pytest.mark.parametrize("terms", [OPTION, STRATEGY, VOLATILITY_STRATEGY])
def test_each_leg_costs_its_price_so_that_a_round_trip_loses_the_difference(desk, terms):
    desk.accepted(terms)
    desk.sell(**terms | {"price": int(terms["price"]) - 2})
    assert (desk.positions(), desk.figures()) == ({}, (0, 2 * 500 * 5))


def test_a_trade_far_from_the_mark_meets_the_limit_however_small_its_margin(desk):
    desk.limit(1_000_000, warn_percent=100)
    legs = [{"side": "buy", "expiry": SEP}, {"side": "sell", "expiry": DEC}]
    spread = {"expiry": None, "legs": legs, "quantity": 250}
    # 915,000 of margin, and 6,250 for each point.
    assert [desk.buy(**spread, price=price).codes for price in (14, "13.5")] == [OVER, []]


def test_a_shock_shows_the_firm_after_a_move_and_changes_nothing(desk):
    desk.limit(7_000_000, stop_percent=100)
    desk.state(line(100), line(-500, "FGBL"))
    margin, gain = 100 * DAX + 500 * BUND, 500 * 162_000 * 0.06
    assert desk.figures(shock=-6) == (margin, 0)
    assert desk.figures(shock=6) == (margin, gain - 100 * 732 * 25)
    assert desk.figures(shock=-6, product="ODAX") == (margin, 100 * 732 * 25)
    assert desk.figures(shock=-6, shock_classes=["index"]) == (margin, 100 * 732 * 25)
    assert desk.standing(shock=6)["margin"]["steps"] == ["warning", "stop"]
    assert (desk.figures(), desk.steps()) == ((margin, 0), [])
    assert Desk().ask("ABCFR", "query", participant="ABCFR", shock=-100).codes == ["malformed"]
