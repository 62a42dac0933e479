"""A feed's list of dividends as it comes, on the ex-date."""

import pytest

from tests.intervals.test_dividends import after, finite_differences, pay, share, value
from tests.support.kit import OPTION, TODAY


def on_the_ex_date():
    """Of a dividend of 4, after a close of 100."""
    venue, series = share(days=49)
    contracts = [(kind, strike) for kind in ("call", "put") for strike in range(88, 113, 4)]
    expiry = {"expiry": series["expiry"], "last_trading_day": after(49), "underlying": 100}
    expiry["series"] = [[*c, f"{finite_differences(*c, {1: 4}, days=50):.2f}"] for c in contracts]
    venue.set("listing", product="BAS", date=after(-1), edition="E", unit=100, expiries=[expiry])
    venue.set("underlying_price", product="BAS", price=96)
    return venue, series | {"strike": 96, "put_call": "put"}


def test_a_regular_and_a_special_dividend_of_one_day_both_count():
    venue, put = on_the_ex_date()
    both = [{"ex_date": TODAY, "amount": amount} for amount in (1, 3)]
    venue.set("carry", product="BAS", rate=2, dividends=both)
    assert value(venue, **put) == pytest.approx(finite_differences("put", 96, {}, 96, 49), abs=0.1)


def test_last_years_dividend_does_not_date_this_years():
    venue, put = on_the_ex_date()
    pay(venue, {-365: 4})
    assert venue.check(OPTION | put, price=3).codes == ["no_reference_price"]
    pay(venue, {})
    assert "interval" in venue.check(OPTION | put, price=3)
