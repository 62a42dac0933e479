"""Prices that cannot be right, and what happens to trades meanwhile.

FGBL settled at 162, so its reach is 3%. FDAX settled at 12200 and 12190, and its reach is 8%.
"""

import json

import pytest

from tests.engine.test_feed import CALM, FGBL, daily, held, prints
from tests.support.kit import (
    BUND,
    DEC,
    EVERY_KIND,
    MONDAY,
    OPERATOR,
    OPTION,
    SEP,
    TODAY,
    YESTERDAY,
    Venue,
    message,
)

REFUSED = ["no_reference_price"]
MARCH, JUNE = "2018-03", "2018-06"


@pytest.fixture(params=[False, True], ids=["steady", "restarting"])
def venue(request):
    venue = Venue()
    venue.restarting = request.param
    return venue


def settle(venue, price, expiry=SEP, product="FDAX", date=TODAY):
    return venue.set("settlement", product=product, expiry=expiry, date=date, price=price)


def tick(venue, price, expiry=SEP, **fields):
    venue.time_ms += 1000
    venue.print(price, expiry, **fields)


def test_without_a_margin_parameter_the_reach_is_ten_percent():
    venue = Venue()
    for price in (3500, 3851, 3850):
        venue.print(price, product="FESX")
    assert held(venue) == ["3851"]


def test_half_a_point_of_interest_is_far():
    venue = Venue()
    for price in ("100", "99.495", "99.5"):
        venue.print(price, product="FEU3")
    assert held(venue) == ["99.495"]


@pytest.mark.parametrize("prices", [[140] * 9, [140, 141] * 5, [140, 141, 142] * 3])
def test_a_repeat_confirms_nothing_even_under_new_ids(venue, prices):
    for number, price in enumerate(prices):
        prints(venue, price, print_id=f"P{number}")
    assert len(held(venue)) == len(prices)
    prints(venue, 140, 141, 142, 143)
    assert (daily(venue), held(venue)) == (("140", "143"), [])


@pytest.mark.parametrize(("step", "bound"), [(4, 324), (-2, 81)])
def test_small_steps_stop_at_a_jump_from_the_close_until_it_is_released(venue, step, bound):
    path = list(range(162, bound + 3 * step, step))
    beyond = [price for price in path if (price - bound) * step >= 0]
    prints(venue, *path)
    assert held(venue) == [str(price) for price in beyond]
    venue.set("release_price", product="FGBL", held_id="20170728-1")
    assert held(venue) == []
    assert str(path[-1]) in daily(venue)


def test_an_underlying_and_a_volatility_do_not_walk_either():
    venue = Venue()
    for price in range(12_900, 25_000, 700):
        venue.set("underlying_price", product="FDAX", price=price)
    assert held(venue) == ["24800"]
    for value in (25, 45, 59, 60):
        venue.set("volatility", product="ODAX", expiry=SEP, value=value)
    assert held(venue) == ["24800", "60"]


def test_corrections_do_not_walk_a_settlement(venue):
    settle(venue, 162, product="FGBL")
    for price in (166, 170):
        settle(venue, price, product="FGBL")
    assert held(venue) == ["170"]


def test_a_late_print_is_not_the_reference(venue):
    prints(venue, 162, 166)
    prints(venue, 162, traded_at="2017-07-28T07:00:00Z")
    prints(venue, 170)
    assert held(venue) == []


def test_an_expiry_follows_only_a_neighbour_that_has_printed_since(venue):
    tick(venue, 12190, DEC)
    for price in (11600, 11000):
        tick(venue, price)
    tick(venue, 12200)
    assert held(venue) == ["12200"]
    tick(venue, 10990, DEC)
    assert held(venue) == ["12200"]


@pytest.mark.parametrize(("price", "is_held"), [(11825, False), (11824, True), (12556, True)])
def test_a_settlement_must_keep_its_spread_within_three_percent(venue, price, is_held):
    """3% of 12190 is 365.7, where the margin parameter would allow 975."""
    settle(venue, 12200)
    settle(venue, price, DEC)
    assert held(venue) == [str(price)] * is_held


def test_a_corrected_neighbour_lets_a_held_settlement_count(venue):
    settle(venue, 12500)
    settle(venue, 12100, DEC)
    assert held(venue) == ["12100"]
    assert [each["state"] for each in settle(venue, 12200)] == ["confirmed"]
    assert venue.at(f"{MONDAY} 10:00").check(expiry=DEC).codes == []


@pytest.mark.parametrize(("price", "is_held"), [(10680, False), (10660, True)])
def test_a_first_settlement_has_room_for_dividends(price, is_held):
    """A quarter after December: 12.5% of 12190."""
    venue = Venue()
    settle(venue, price, MARCH, date=YESTERDAY)
    assert held(venue) == [str(price)] * is_held


@pytest.mark.parametrize("has_fallen", [False, True])
def test_settlements_that_fall_alike_need_the_share_to_have_fallen(has_fallen):
    venue, months = Venue(), (SEP, "2017-10", "2017-11", DEC)
    venue.list_future("SIEF", group="DE01", cycle="12_months")
    for expiry in months:
        settle(venue, 100, expiry, "SIEF", YESTERDAY)
    for price in (100, 93, 86, 80) if has_fallen else ():
        venue.set("underlying_price", product="SIEF", price=price)
    for expiry in months:
        settle(venue, 80, expiry, "SIEF")
    assert held(venue) == ["80"] * 4 * (not has_fallen)


def test_a_wrong_settlement_does_not_win_by_coming_first(venue):
    settle(venue, 12900)
    settle(venue, 12190, DEC)
    assert held(venue) == ["12900"]


def test_a_large_move_of_the_first_settlement_counts_with_the_second(venue):
    settle(venue, 11500)
    assert held(venue) == ["11500"]
    settle(venue, 11490, DEC)
    assert held(venue) == []


def test_all_of_todays_prices_held_refuse_trades_until_one_passes(venue):
    prints(venue, 140)
    answer = venue.check(BUND)
    assert (answer.codes, answer.limits) == (REFUSED, CALM)
    assert "all of today's prices of FGBL are held" in answer.text
    assert venue.check().codes == []
    prints(venue, 162)
    assert (venue.check(BUND).codes, held(venue)) == ([], ["140"])


def test_the_last_three_held_refuse_every_kind_of_trade_and_its_confirmation(venue):
    pending = [venue.pending(terms) for name, terms in EVERY_KIND.items() if name != "combination"]
    prints(venue, 162, 140, 140)
    for price in (12200, 10000, 10000):
        venue.print(price)
    assert [venue.check(terms).codes for terms in (BUND, {}, OPTION)] == [[]] * 3
    prints(venue, 140)
    venue.print(10000)
    for name, terms in EVERY_KIND.items():
        assert (name == "combination") != ("no_reference_price" in venue.check(terms).codes)
    assert [venue.confirm(ref).codes for ref in pending] == [REFUSED] * len(pending)
    for product in ("FGBL", "FDAX"):
        venue.set("drop_price", product=product, all=True)
    assert [venue.confirm(ref).codes for ref in pending] == [[]] * len(pending)


def test_one_expiry_in_dispute_leaves_those_that_trade_alone(venue):
    for _ in range(3):
        tick(venue, 1219, DEC)
        tick(venue, 12200)
    assert [venue.check(expiry=each).codes for each in (SEP, DEC)] == [[], REFUSED]
    legs = [{"side": "buy", "expiry": SEP}, {"side": "sell", "expiry": DEC}]
    assert venue.check(expiry=None, legs=legs, price=10).codes == REFUSED


def test_a_stale_index_does_not_make_up_for_held_prints(venue):
    for expiry in (SEP, DEC, SEP):
        tick(venue, 10000, expiry)
        venue.set("underlying_price", product="FDAX", price=12150)
    assert venue.check().codes == REFUSED


def test_a_wrong_index_refuses_options_and_no_future_that_prints(venue):
    for _ in range(3):
        venue.set("underlying_price", product="FDAX", price=1215)
    tick(venue, 12200)
    assert [venue.check(terms).codes for terms in ({}, OPTION)] == [[], REFUSED]


def test_a_split_that_nobody_announced_is_settled_by_releasing_its_settlement(venue):
    terms = venue.list_future("XYZF", 400, group="DE01")
    (notice,) = settle(venue, 100, product="XYZF", date=YESTERDAY)
    assert venue.check(terms).codes == REFUSED
    for number in range(120):
        venue.print(100 + number % 2, product="XYZF")
    venue.set("release_price", product="XYZF", held_id=notice["held_id"])
    assert held(venue) == []
    codes = [venue.check(terms, price=price).codes for price in (101, 400)]
    assert codes == [[], ["price_outside_interval"]]


def test_the_operators_interval_stands_and_a_give_up_goes_on(venue):
    ref = venue.accepted(BUND).ref
    prints(venue, 140)
    assert venue.ask("ABCFR", "give_up", trade_ref=ref, to="CLRPA").status == "pending"
    venue.set("interval_override", **FGBL, low=139, high=141, until="2017-07-28T12:00:00Z")
    assert venue.check(BUND, price=140).codes == []


def test_the_published_interval_gives_way_to_the_cause():
    venue = Venue()

    def shown():
        return json.loads(dict(venue.engine.interval_updates())[f"FGBL:{SEP}"])

    assert "interval" in shown()
    prints(venue, 140)
    assert "are held" in shown()["missing"]
    venue.set("drop_price", product="FGBL", all=True)
    assert "interval" in shown()


def test_all_stops_at_the_price_that_the_operator_has_seen(venue):
    prints(venue, 80, 79, 1620)
    venue.set("release_price", product="FGBL", all=True, held_id="20170728-2")
    assert (daily(venue), held(venue)) == (("79", "80"), ["1620"])
    assert venue.ask(OPERATOR, "release_price", product="FGBL").codes == ["malformed"]
    assert venue.ask(OPERATOR, "drop_price", product="FDAX", all=True).codes == ["unknown_trade"]


@pytest.mark.parametrize(("corrected", "counted"), [(161, ("161", "161")), (16, (None, None))])
def test_a_correction_can_come_before_its_print_and_meets_the_guard(venue, corrected, counted):
    venue.set("market_correction", product="FGBL", print_id="7", price=corrected)
    prints(venue, 165, 165, print_id="7")
    assert daily(venue) == counted


def test_doubles_are_rounded_except_in_a_print():
    venue = Venue()
    venue.set("volatility", product="ODAX", expiry=SEP, value=100 * 0.151 + 1e-13)
    venue.set("carry", product="ODAX", rate=1e-320, dividend_yield=1 / 3)
    venue.set("underlying_price", product="FDAX", price=12200.1 + 0.2)
    venue.set("fx_rate", base="CHF", quote="EUR", rate=1 / 1.1)
    venue.restart()
    inputs = venue.check(OPTION)["interval"]["inputs"]
    names = ("volatility_percent", "rate_percent", "dividend_yield_percent", "underlying_high")
    assert [inputs[name] for name in names] == ["15.1", "0", "0.33333333", "12200.3"]
    sent = message("market_trade", **FGBL, price=162.1 + 1e-12, quantity=1)
    assert venue.send(OPERATOR, sent)[0].codes == ["malformed"]
