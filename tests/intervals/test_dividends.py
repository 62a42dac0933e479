"""Cash dividends and final settlement, from the messages to the value."""

import datetime as dt

import pytest
import QuantLib as ql

from tests.rules.quantlib import black
from tests.support.kit import FLEXIBLE_OPTION, OPERATOR, OPTION, TODAY, Venue

DAYS, RATE, VOLATILITY = 182, 0.02, 0.25


def after(days):
    return str(dt.date.fromisoformat(TODAY) + dt.timedelta(days))


def finite_differences(put_call, strike, dividends):
    today = ql.Settings.instance().evaluationDate = ql.Date(28, 7, 2017)
    count = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, count)
        ),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if put_call == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + DAYS))
    schedule = ql.DividendVector([today + days for days in dividends], list(dividends.values()))
    engine = ql.FdBlackScholesVanillaEngine
    scheme = ql.FdmSchemeDesc.Douglas()
    option.setPricingEngine(
        engine(process, schedule, 728, 200, 0, scheme, False, -1.0, engine.Escrowed)
    )
    return option.NPV()


def value(venue, **terms):
    return float(venue.check(OPTION | terms)["interval"]["inputs"]["value_low"])


@pytest.mark.parametrize(
    "dividends", [{1: 5}, {18: 5}, {90: 0.2}, {150: 3}, {181: 2}, {182: 2}, {30: 2, 120: 2}]
)
def test_american_options_with_cash_dividends_agree_with_quantlib(dividends):
    venue, series = Venue(), {"product": "BAS", "expiry": "2018-01"}
    terms = {"currency": "EUR", "tick": "0.01", "point_value": 100, "exercise": "american"}
    venue.set("product", product="BAS", kind="option", group="DE11", **terms)
    venue.set("contract", last_trading_day=after(DAYS), **series)
    venue.set("underlying_price", product="BAS", price=100)
    venue.set("volatility", value=VOLATILITY * 100, **series)
    venue.set("quote_spread", product="BAS", bands=[{"spread": 1}])
    paid = [{"ex_date": after(days), "amount": amount} for days, amount in dividends.items()]
    venue.set("carry", product="BAS", rate=RATE * 100, dividends=paid)
    for strike in (1, 80, 100, 120):
        call, put = (value(venue, strike=strike, put_call=k, **series) for k in ("call", "put"))
        assert call >= 100 - strike
        assert put >= strike - 100
        if strike > 1:
            within = 0.02 if len(dividends) == 1 else 0.15
            assert call == pytest.approx(finite_differences("call", strike, dividends), abs=within)
            excess = put - finite_differences("put", strike, dividends)
            assert -0.1 < excess < 0.02 + strike * RATE * max(dividends) / 365


def swiss_venue():
    venue = Venue()
    venue.set("product", product="OSLI", max_flexible_strike=3000)
    venue.set("underlying_price", product="OSLI", price=1400)
    venue.set("volatility", product="OSLI", expiry="2017-08", value=15)
    venue.set("carry", product="OSLI", rate=1, dividend_yield=0)
    venue.set("quote_spread", product="OSLI", bands=[{"spread": 1}])
    return venue


SLI_PUT = {"product": "OSLI", "expiry": "2017-08", "strike": 1400, "put_call": "put"}


def sli_put(days):
    return pytest.approx(black("put", 1400, 1400, days=days), abs=1e-6)


def test_a_swiss_option_runs_to_friday_and_a_flexible_one_to_its_own_day():
    venue = swiss_venue()
    assert value(venue, **SLI_PUT) == sli_put(21)
    assert value(venue, **FLEXIBLE_OPTION | SLI_PUT | {"expiry": "2017-08-17"}) == sli_put(20)


@pytest.mark.parametrize(
    ("last_day", "final", "days"),
    [("2017-08-18", None, 21), ("2017-08-11", None, 17), ("2017-08-17", "2017-08-22", 25)],
)
def test_the_operator_can_move_final_settlement(last_day, final, days):
    venue, contract = swiss_venue(), {"product": "OSLI", "expiry": "2017-08"}
    contract["last_trading_day"] = last_day
    assert venue.ask(OPERATOR, "contract", final_settlement_day=TODAY, **contract).codes == [
        "malformed"
    ]
    venue.set("contract", final_settlement_day=final, **contract)
    venue.restart()
    assert value(venue, **SLI_PUT) == sli_put(days)
