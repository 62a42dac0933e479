from datetime import date, timedelta
from decimal import Decimal as D
from fractions import Fraction

import pytest
import QuantLib as ql

from gateway.errors import GatewayError
from gateway.tools.closing.final import compounded_rate, final_price


@pytest.mark.parametrize(
    ("rate", "price"),
    [
        ("1.2235", "98.777"),
        ("1.22359", "98.777"),
        ("1.2236", "98.776"),
        ("1.9996", "98.000"),
        ("0", "100.000"),
        ("-0.3295", "100.329"),
        ("-0.3296", "100.330"),
    ],
)
def test_the_fourth_decimal_alone_decides(rate, price):
    assert str(final_price(D(rate))) == price


def test_fridays_rate_also_counts_for_the_weekend():
    # (1.0001 * 1.0006 - 1) * 36000 / 4
    fixings = {date(2017, 7, 27): D("3.6"), date(2017, 7, 28): D("7.2"), date(2017, 7, 31): D(9)}
    assert compounded_rate(fixings, date(2017, 7, 27), date(2017, 7, 30)) == Fraction("6.30054")


def test_a_period_that_starts_on_a_weekend_takes_the_rate_before():
    # (1.0004 * 1.0001 - 1) * 36000 / 3
    fixings = {date(2017, 6, 30): D("7.2"), date(2017, 7, 3): D("3.6")}
    assert compounded_rate(fixings, date(2017, 7, 1), date(2017, 7, 3)) == Fraction("6.00048")


def test_a_month_equals_quantlibs_overnight_coupon():
    days = [date(2008, 12, 1) + timedelta(n) for n in range(32)]
    open_days = [day for day in days if ql.TARGET().isBusinessDay(ql.Date.from_date(day))]
    fixings = {day: D("2.9") - D("0.023") * n for n, day in enumerate(open_days)}
    ql.Settings.instance().evaluationDate = ql.Date(5, 1, 2009)
    index = ql.Eonia()
    for day, rate in fixings.items():
        index.addFixing(ql.Date.from_date(day), float(rate) / 100, True)
    start, end = ql.Date(1, 12, 2008), ql.Date(2, 1, 2009)
    expected = ql.OvernightIndexedCoupon(end, 1, start, end, index).rate() * 100
    assert float(compounded_rate(fixings, days[0], days[-1])) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("first", "missing"), [(1, "2017-06-30"), (3, "2017-07-04")])
def test_a_missing_fixing_is_not_taken_for_a_holiday(first, missing):
    fixings = {date(2017, 6, 29): D(1), date(2017, 7, 3): D(1), date(2017, 7, 5): D(1)}
    with pytest.raises(GatewayError, match=f"no rate for {missing}"):
        compounded_rate(fixings, date(2017, 7, first), date(2017, 7, 5))
