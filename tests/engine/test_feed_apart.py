"""Prices that pass the guard one by one, and contradict each other.

FDAX settled at 12200 and 12190, its reach is 8%, and the volatility of ODAX is 15.
"""

import pytest

from tests.engine.test_feed import held
from tests.engine.test_feed_disputes import REFUSED, settle, tick, venue
from tests.support.kit import DEC, OPERATOR, OPTION, SEP, TODAY, YESTERDAY

__all__ = ["venue"]


def spot(venue, *prices, product="FDAX"):
    for price in prices:
        venue.time_ms += 1000
        venue.set("underlying_price", product=product, price=price)


def volatility(venue, value, **series):
    venue.set("volatility", product="ODAX", expiry=SEP, value=value, **series)


def test_an_option_is_refused_until_its_index_has_followed_the_future(venue):
    for price in (11500, 10800):
        tick(venue, price)
    assert venue.check(price=10800).codes == []
    assert venue.check(OPTION).codes == REFUSED
    spot(venue, 11500, 10800)
    assert venue.check(OPTION).codes == []


def test_a_future_is_refused_until_it_has_followed_its_share(venue):
    venue.list_future("SIEF", group="DE01")
    terms = {"product": "SIEF", "price": 100}
    spot(venue, 100, 91, product="SIEF")
    assert "no_reference_price" not in venue.check(**terms).codes
    spot(venue, 83, 76, 69, 63, 57, 52, 51, 48, product="SIEF")
    venue.set("release_price", product="SIEF", all=True)
    assert "no_reference_price" in venue.check(**terms).codes
    venue.time_ms += 1000
    venue.print(48, product="SIEF")
    assert held(venue) == []
    assert "no_reference_price" not in venue.check(**terms).codes


def test_a_released_range_does_not_reach_back_to_a_close_that_is_ten_times_off(venue):
    venue.list_future("SIEF", settlement=10, group="DE01")
    venue.print(100, product="SIEF")
    venue.set("release_price", product="SIEF", all=True)
    assert "no_reference_price" in venue.check(product="SIEF", price=50).codes
    settle(venue, 100, product="SIEF", date=YESTERDAY)
    assert "price_outside_interval" in venue.check(product="SIEF", price=50).codes


@pytest.mark.parametrize(("seconds", "is_held"), [(280, True), (301, False)])
def test_a_back_month_does_not_confirm_itself_beside_a_live_front_month(venue, seconds, is_held):
    tick(venue, 12200)
    venue.time_ms += seconds * 1000
    for price in range(14100, 14104):
        tick(venue, price, DEC)
    assert len(held(venue)) == 4 * is_held


def test_the_noise_of_a_double_confirms_nothing(venue):
    venue.time_ms += 400_000
    spot(venue, *(14100 + step / 1e8 for step in range(1, 6)))
    assert len(held(venue)) == 5


def test_releasing_all_drops_the_strays(venue):
    for price in (122000, 12201, 10900, 1089, 10880):
        tick(venue, price)
    answer = venue.ask(OPERATOR, "release_price", product="FDAX", all=True)
    assert answer["note"] == "dropped as strays: 20170728-1, 20170728-3"
    assert (held(venue), venue.check(price=10880).codes) == ([], [])
    for price in (100000, 1089):
        assert venue.check(price=price).codes == ["price_outside_interval"]


@pytest.mark.parametrize(("strike", "is_held"), [(12200, True), (11600, True), (11400, False)])
def test_near_the_money_a_volatility_has_no_room_for_a_smile(venue, strike, is_held):
    """One standard deviation over 49 days is 5.5%."""
    volatility(venue, 51, strike=strike)
    assert held(venue) == ["51"] * is_held


def test_three_held_volatilities_refuse_their_options(venue):
    for count, value in enumerate((31, 32, 33), 1):
        volatility(venue, value)
        assert venue.check(OPTION).codes == REFUSED * (count == 3)
    assert venue.check().codes == []
    volatility(venue, 15)
    assert venue.check(OPTION).codes == []


def test_the_reach_is_at_most_three_margin_parameters(venue):
    settle(venue, 112, product="FGBS", date=YESTERDAY)
    venue.set("margin_parameter", product="FGBS", value="0.3", unit="points")
    for price in ("112", "112.905", "112.9"):
        venue.print(price, product="FGBS")
    assert held(venue) == ["112.905"]


def test_a_margin_parameter_does_not_walk_to_twice_the_mornings(venue):
    for value in (12, 15, 17):
        venue.set("margin_parameter", product="FDAX", value=value, unit="percent")
    assert held(venue) == ["17"]


def test_a_reset_to_a_mistyped_range_is_refused(venue):
    answer = venue.ask(OPERATOR, "reset_range", product="FDAX", expiry=SEP, low=12100, high=122500)
    assert answer.codes == ["malformed"]
    assert venue.check(price=100000).codes == ["price_outside_interval"]


def test_a_late_corporate_action_lets_the_held_prices_count(venue):
    venue.list_future("SIEF", group="DE01")
    venue.print(50, product="SIEF")
    assert held(venue) == ["50"]
    venue.set("corporate_action", product="SIEF", ex_date=TODAY, r_factor="0.5")
    assert held(venue) == []
