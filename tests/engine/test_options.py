"""Option intervals against QuantLib."""

from math import exp

import pytest
import QuantLib as ql

from gateway.market import models
from tests.rules.quantlib import black
from tests.support.kit import FLEXIBLE_OPTION, MONDAY, OPTION, SEP, STRATEGY, TODAY, VOLA, Venue


def assert_limits(answer, values, widening, tolerance=1e-6):
    expected = max(min(values) - widening, 0), max(values) + widening
    assert tuple(map(float, answer.limits)) == pytest.approx(expected, abs=tolerance)


def over_the_range(put_call, strike, **inputs):
    return [black(put_call, spot, strike, **inputs) for spot in (12100, 12200)]


@pytest.mark.parametrize("rulebook", ["t7", "otc-2009"])
@pytest.mark.parametrize("put_call", ["call", "put"])
@pytest.mark.parametrize("strike", [9000, 11500, 12200, 13000, 15000])
def test_a_european_index_option(rulebook, put_call, strike):
    venue = Venue(rulebook)
    venue.set("carry", product="ODAX", expiry=SEP, rate="-0.4", dividend_yield=3)
    answer = venue.enter(OPTION, strike=strike, put_call=put_call)
    assert_limits(answer, over_the_range(put_call, strike, rate=-0.004, carry=-0.034), 5)


def test_a_flexible_option_has_its_own_term_and_strike():
    answer = Venue().enter(FLEXIBLE_OPTION, strike="12187.25")
    assert_limits(answer, over_the_range("call", 12187.25, days=47), 5)


def american_put(spot):
    today = ql.Settings.instance().evaluationDate = ql.Date(28, 7, 2017)
    days = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 120)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 49))
    option.setPricingEngine(ql.BaroneAdesiWhaleyApproximationEngine(process))
    return option.NPV()


def test_an_american_share_option():
    venue = Venue()
    venue.set("carry", product="SIE", rate=5, dividends=[])
    answer = venue.enter(product="SIE", strike=120, put_call="put", price=6)
    assert_limits(answer, [american_put(114), american_put(116)], 0.1, tolerance=1e-3)


def test_only_dividends_before_the_last_day_lower_the_underlying():
    venue = Venue()
    dividends = [{"ex_date": day, "amount": 50} for day in (TODAY, "2017-08-27", "2017-09-16")]
    venue.set("carry", product="ODAX", rate=1, dividends=dividends)
    spots = [spot - 50 * exp(-0.01 * 30 / 365) for spot in (12100, 12200)]
    assert_limits(venue.enter(OPTION), [black("call", spot, 12200) for spot in spots], 5)


def test_an_option_on_a_future_follows_the_futures_prints():
    venue = Venue()
    venue.set("contract", product="OGBL", expiry=SEP, last_trading_day="2017-08-25")
    venue.set("volatility", product="OGBL", expiry=SEP, value=5)
    venue.set("quote_spread", product="OGBL", bands=[{"spread": "0.04"}])
    terms = {"product": "OGBL", "strike": 162, "put_call": "put", "price": "0.9"}
    assert venue.enter(terms).codes == ["no_reference_price"]
    inputs = {"days": 28, "volatility": 0.05, "rate": 0, "carry": 0}
    venue.print(162, product="FGBL")
    assert_limits(venue.enter(terms), [black("put", 162, 162, **inputs)], 0.02)
    venue.print(161, product="FGBL")
    assert_limits(venue.enter(terms), [black("put", f, 162, **inputs) for f in (161, 162)], 0.02)


def test_each_value_takes_the_quote_spread_of_its_own_band():
    venue = Venue()
    bands = [{"up_to": 250, "spread": 4}, {"spread": 10, "unit": "percent"}]
    venue.set("feed_guard", factor=3)
    venue.set("quote_spread", product="ODAX", bands=bands)
    low, high = over_the_range("call", 12200)
    assert low < 250 < high
    assert_limits(venue.enter(OPTION), [low - 2, high * 1.05], 0)


def test_the_closest_volatility_counts():
    venue = Venue()
    venue.set("volatility", product="ODAX", expiry=SEP, strike=12200, put_call="call", value=25)
    venue.set("volatility", product="ODAX", expiry=SEP, strike=12200, value=20)
    for put_call, strike, volatility in [
        ("call", 12200, 0.25),
        ("put", 12200, 0.2),
        ("put", 12250, 0.15),
    ]:
        answer = venue.enter(OPTION, put_call=put_call, strike=strike)
        assert_limits(answer, over_the_range(put_call, strike, volatility=volatility), 5)


@pytest.mark.parametrize(("day", "codes"), [(MONDAY, []), ("2017-08-01", ["no_reference_price"])])
def test_a_volatility_lasts_through_the_next_exchange_day(day, codes):
    venue = Venue().at(f"{day} 10:00")
    venue.set("underlying_price", product="ODAX", price=12150)
    assert venue.enter(OPTION, price=242).codes == codes


def test_a_strategy_has_no_interval_if_one_leg_has_none():
    legs = [STRATEGY["legs"][0], STRATEGY["legs"][1] | {"expiry": "2017-12"}]
    assert Venue().enter(STRATEGY, legs=legs).codes == ["no_reference_price"]


def test_a_vola_trade_takes_the_delta_at_the_latest_price():
    venue = Venue()
    series = {"strike": 12200, "put_call": "call", "buyer": "DEFLO", "seller": "ABCFR"}
    venue.print(250, SEP, "ODAX", 10_000, print_id="P2", **series)
    delta = black("call", 12150.5, 12200) - black("call", 12149.5, 12200)
    most = int(10_000 * delta * 5 / 25 * 1.1)
    terms = VOLA | {"option_trade": {"product": "ODAX", "print_id": "P2", "quantity": 10_000}}
    assert venue.check(terms, quantity=most).codes == []
    assert venue.check(terms, quantity=most + 1).codes == ["hedge_mismatch"]


def test_values_are_recomputed_only_when_an_input_changes(monkeypatch):
    calls, model = [], models.value
    monkeypatch.setattr(models, "value", lambda **inputs: calls.append(inputs) or model(**inputs))
    venue = Venue()
    for change, recomputes in [
        (lambda: None, True),
        (lambda: venue.at("15:00"), False),
        (lambda: venue.print(12500), False),
        (lambda: venue.set("underlying_price", product="FDAX", price=12199), False),
        (lambda: venue.set("volatility", product="ODAX", expiry=SEP, strike=9000, value=25), False),
        (lambda: venue.set("underlying_price", product="FDAX", price=12201), True),
        (lambda: venue.set("volatility", product="ODAX", expiry=SEP, value=16), True),
        (lambda: venue.set("carry", product="ODAX", rate=2, dividend_yield=0), True),
    ]:
        calls.clear()
        change()
        venue.enter(OPTION)
        assert bool(calls) == recomputes
