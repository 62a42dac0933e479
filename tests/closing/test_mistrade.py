from decimal import Decimal as D

import pytest

from gateway.errors import GatewayError
from gateway.tools.closing.mistrade import Application, assess

MINUTE_MS = 60_000


def assessed(price, **fields):
    usual = {"kind": "option", "reference_price": D(100), "mistrade_range": D(4)}
    return assess(Application(price=D(price), **usual | {"traded_ms": 0, "applied_ms": 0} | fields))


@pytest.mark.parametrize(
    ("fields", "allowed"),
    [
        ({}, 4),
        ({"fast_market": True}, 8),
        ({"fast_market": True, "kind": "future"}, 4),
        ({"strategy": "two"}, 4),
        ({"strategy": "three"}, 5),
        ({"strategy": "four"}, 6),
        ({"strategy": "volatility"}, 6),
        ({"strategy": "combo"}, 8),
        ({"strategy": "conversion"}, 8),
        ({"strategy": "three", "fast_market": True}, 10),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_price_must_deviate_by_more_than_the_range(fields, allowed, sign):
    assert assessed(100 + sign * allowed, **fields).outcome == "stands"
    assert assessed(100 + sign * (allowed + D("0.01")), **fields).outcome == "cancel"


def test_the_application_is_due_within_thirty_minutes():
    assert assessed(110, applied_ms=30 * MINUTE_MS).outcome == "cancel"
    assert assessed(110, applied_ms=30 * MINUTE_MS + 1).outcome == "stands"


def test_and_before_thirty_minutes_after_the_trading_period_have_passed():
    late = {"traded_ms": 5 * MINUTE_MS, "trading_end_ms": 0}
    assert assessed(110, applied_ms=30 * MINUTE_MS - 1, **late).outcome == "cancel"
    assert assessed(110, applied_ms=30 * MINUTE_MS, **late).outcome == "stands"


@pytest.mark.parametrize(
    ("price", "loser", "winner", "corrected"),
    [(90, "seller", "buyer", 96), (110, "buyer", "seller", 104)],
)
def test_the_loser_applies_and_the_winner_keeps_the_range(price, loser, winner, corrected):
    found = assessed(price, applicant=loser, correction_demanded=True)
    assert (found.outcome, found.corrected_price) == ("correct", corrected)
    assert assessed(price, applicant=winner).outcome == "stands"


def test_every_reason_is_given():
    assert len(assessed(101, applied_ms=31 * MINUTE_MS).reasons) == 2


@pytest.mark.parametrize(
    "fields",
    [
        {"mistrade_range": D(0)},
        {"traded_ms": 1},
        {"kind": "future", "strategy": "two"},
        {"kind": "future", "correction_demanded": True},
    ],
)
def test_a_senseless_application_is_refused(fields):
    with pytest.raises(GatewayError):
        assessed(110, **fields)
