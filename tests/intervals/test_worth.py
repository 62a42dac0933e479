"""A strategy's price lies within one quote spread of what it can be worth."""

import math
from decimal import Decimal

import pytest

from tests.support.kit import DEC, SEP, STRATEGY, Venue, leg

BOX = [leg("buy", 12000), leg("sell", 12400), leg("buy", 12400, "put"), leg("sell", 12000, "put")]


@pytest.fixture(scope="module")
def venue():
    """After a wild day, on which the sum of the legs allows far more."""
    venue = Venue()
    for dax, share in ((11400, 108), (12200, 115), (13000, 122)):
        venue.set("underlying_price", product="FDAX", price=dax)
        venue.set("underlying_price", product="SIE", price=share)
    for product, value in (("ODAX", 15), ("SIE", 20)):
        venue.set("volatility", product=product, expiry=DEC, value=value)
    return venue


@pytest.mark.parametrize(
    ("legs", "least", "most"),
    [
        ([leg("buy", 12200), leg("sell", 12250)], 0, 50),
        ([leg("sell", 12200), leg("buy", 12250)], -50, 0),
        ([leg("buy", 12200, "put"), leg("sell", 12100, "put")], 0, 100),
        ([leg("buy", 12000), leg("sell", 12200, ratio=2), leg("buy", 12400)], 0, 200),
        ([leg("buy", 12000), leg("sell", 12100, ratio=2), leg("buy", 12400)], -200, 100),
        ([leg("buy", 12200), leg("sell", 12300, ratio=2)], None, 100),
        ([leg("buy", 12200), leg("sell", 12200, "put")], None, None),
        # 1% for 49 days.
        (BOX, 400 * math.exp(-0.01 * 49 / 365), 400),
        # Time can add worth here, or take it away.
        (
            [
                leg("sell", 12200),
                leg("buy", 12200, expiry=DEC, ratio=2),
                leg("sell", 12300, expiry=DEC),
            ],
            None,
            None,
        ),
    ],
)
def test_european_strategies(venue, legs, least, most):
    answer = venue.check(STRATEGY, legs=legs)
    inputs, (low, high) = answer["interval"]["inputs"], map(float, answer.limits)
    assert "worth_low" not in inputs if least is None else low == pytest.approx(least - 10)
    assert "worth_high" not in inputs if most is None else high == most + 10


def test_a_european_calendar_spread_can_lose_no_more_than_the_carry(venue):
    """The index pays nothing out, so that is 1% on the strike between 49 and 140 days."""
    carry = 12200 * (math.exp(-0.01 * 49 / 365) - math.exp(-0.01 * 140 / 365))
    calendar = [leg("sell", 12200), leg("buy", 12200, expiry=DEC)]
    assert float(venue.check(STRATEGY, legs=calendar).limits[0]) == pytest.approx(-carry - 10, 1e-4)
    roll = [*calendar, leg("buy", 12200, "put"), leg("sell", 12200, "put", expiry=DEC)]
    limits = [*map(float, venue.check(STRATEGY, legs=roll).limits)]
    assert limits == pytest.approx([-2 * carry - 10, 2 * carry + 10], 1e-4)


def test_the_edges_are_inclusive(venue):
    legs = [leg("buy", 12200), leg("sell", 12250)]
    prices = ("-10.1", "-10", "60", "60.1")
    passed = [not venue.check(STRATEGY, legs=legs, price=price).codes for price in prices]
    assert passed == [False, True, True, False]


def test_an_american_calendar_spread_is_never_worth_less_than_nothing(venue):
    legs = [leg("sell", 115, expiry=SEP), leg("buy", 115, expiry=DEC)]
    assert venue.check(STRATEGY, product="SIE", legs=legs).limits[0] == "-0.2"


def test_early_exercise_can_lift_an_american_box_above_its_width(venue):
    legs = [each | {"strike": {12000: 114, 12400: 116}[each["strike"]]} for each in BOX]
    assert Decimal(venue.check(STRATEGY, product="SIE", legs=legs).limits[1]) == Decimal("4.2")
