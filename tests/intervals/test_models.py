import math
from itertools import product

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.market.models import delta, value

TODAY = ql.Date(28, 7, 2017)
STRIKE = 100
# Rate and cost of carry.
POSITIVE_RATES = [(0.05, 0.05), (0.05, 0.02), (0.03, 0), (0.01, -0.03)]
OTHER_RATES = [
    (0, 0),
    (0, -0.03),
    (-0.005, -0.005),
    (-0.005, -0.035),
    (-0.02, -0.01),
    (-0.01, 0.01),
]


def grid(days, rates):
    for call, spot, volatility, (rate, carry) in product(
        (True, False), (70, 90, 100, 110, 130), (0.1, 0.25, 0.6), rates
    ):
        yield {
            "call": call,
            "spot": spot,
            "strike": STRIKE,
            "years": days / 365,
            "volatility": volatility,
            "rate": rate,
            "carry": carry,
        }


def quantlib(terms, exercise, engine):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(terms["spot"])),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, terms["rate"] - terms["carry"], count)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, terms["rate"], count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), terms["volatility"], count)
        ),
    )
    right = ql.Option.Call if terms["call"] else ql.Option.Put
    option = ql.VanillaOption(ql.PlainVanillaPayoff(right, STRIKE), exercise)
    option.setPricingEngine(engine(process))
    return option


def finite_differences(process):
    return ql.FdBlackScholesVanillaEngine(process, 200, 200)


@pytest.mark.parametrize("days", [1, 7, 91, 365, 1825])
def test_european_options_equal_quantlib(days):
    for terms in grid(days, POSITIVE_RATES + OTHER_RATES):
        option = quantlib(terms, ql.EuropeanExercise(TODAY + days), ql.AnalyticEuropeanEngine)
        assert value(american=False, **terms) == pytest.approx(option.NPV(), abs=1e-10), terms
        assert delta(american=False, **terms) == pytest.approx(option.delta(), abs=1e-10), terms


@pytest.mark.parametrize("days", [7, 91, 365, 1825])
def test_american_options_equal_quantlibs_barone_adesi_whaley(days):
    for terms in grid(days, POSITIVE_RATES):
        exercise = ql.AmericanExercise(TODAY, TODAY + days)
        option = quantlib(terms, exercise, ql.BaroneAdesiWhaleyApproximationEngine)
        assert value(american=True, **terms) == pytest.approx(option.NPV(), abs=1e-3), terms


@pytest.mark.parametrize(("days", "tolerance"), [(7, 0.02), (91, 0.1), (365, 0.15), (1825, 1.3)])
@pytest.mark.slow
def test_american_options_are_close_to_a_finite_difference_solution(days, tolerance):
    for terms in grid(days, POSITIVE_RATES + OTHER_RATES):
        option = quantlib(terms, ql.AmericanExercise(TODAY, TODAY + days), finite_differences)
        assert value(american=True, **terms) == pytest.approx(option.NPV(), abs=tolerance), terms
        assert delta(american=True, **terms) == pytest.approx(option.delta(), abs=0.03), terms


@pytest.mark.parametrize(
    ("call", "spot", "rate", "carry"),
    [(True, 115, -0.05, -0.05), (True, 115, -0.06, -0.05), (False, 87, -0.01, 0.05)],
)
def test_negative_rates_can_make_early_exercise_valuable(call, spot, rate, carry):
    terms = {"call": call, "spot": spot, "strike": STRIKE, "years": 1, "volatility": 0.2}
    terms |= {"rate": rate, "carry": carry}
    exact = quantlib(terms, ql.AmericanExercise(TODAY, TODAY + 365), finite_differences).NPV()
    assert exact > value(american=False, **terms) + 1
    assert value(american=True, **terms) == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize(
    ("call", "spot", "worth", "slope"),
    [(True, 110, 10, 1), (True, 90, 0, 0), (False, 90, 10, -1), (True, 100, 0, 0.5)],
)
def test_on_the_last_day_only_the_intrinsic_value_is_left(american, call, spot, worth, slope):
    terms = {"call": call, "american": american, "spot": spot, "strike": STRIKE, "years": 0}
    terms |= {"volatility": 0.2, "rate": 0.03, "carry": 0.01}
    assert (value(**terms), delta(**terms)) == pytest.approx((worth, slope))


@settings(max_examples=500, deadline=None, derandomize=True)
@given(
    call=st.booleans(),
    spot=st.floats(1e-8, 1e12),
    strike=st.floats(1e-8, 1e12),
    years=st.integers(0, 30 * 365).map(lambda days: days / 365),
    volatility=st.floats(1e-10, 10),
    rate=st.floats(-2, 2),
    carry=st.floats(-2, 2),
)
def test_any_admitted_input_gives_finite_ordered_values(**terms):
    european, american = value(american=False, **terms), value(american=True, **terms)
    intrinsic = (terms["spot"] - terms["strike"]) * (1 if terms["call"] else -1)
    assert math.isfinite(american + delta(american=True, **terms) + delta(american=False, **terms))
    assert 0 <= european <= american
    assert american >= intrinsic - 1e-12 * max(terms["spot"], terms["strike"])


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    spot=st.floats(1e-8, 1e6),
    days=st.integers(1, 30 * 365),
    share=st.floats(0, 1),
    paid=st.floats(0, 200),
    volatility=st.floats(1e-10, 10),
    rate=st.floats(-1, 1),
    yields=st.floats(-1, 1),
)
def test_a_put_before_any_dividend_is_finite_and_ordered(days, share, paid, yields, **terms):
    when = max(round(days * share), 1) / 365
    dividends = ((0.0, today := paid * math.exp(-terms["rate"] * when)), (when, paid))
    terms |= {"call": False, "strike": STRIKE, "years": days / 365, "carry": terms["rate"] - yields}
    american = value(american=True, dividends=dividends, **terms)
    assert math.isfinite(american + delta(american=True, dividends=dividends, **terms))
    assert american >= max(value(american=False, **terms), STRIKE - terms["spot"] - today - 1e-6)


@pytest.mark.parametrize("spot", [70, 85, 100, 120])
def test_the_delta_of_a_put_before_a_dividend_is_its_slope(spot):
    terms = {"call": False, "american": True, "strike": STRIKE, "years": 1, "volatility": 0.25}
    terms |= {"rate": 0.05, "carry": 0.05, "dividends": ((0.0, 3.9), (0.5, 4.0))}
    slope = (value(spot=spot + 0.01, **terms) - value(spot=spot - 0.01, **terms)) / 0.02
    assert delta(spot=spot, **terms) == pytest.approx(slope, abs=1e-3)
