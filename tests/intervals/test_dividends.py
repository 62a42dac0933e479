"""Cash dividends and final settlement, from the messages to the value."""

import datetime as dt
import math

import pytest
import QuantLib as ql

from tests.rules.quantlib import black
from tests.support.kit import FLEXIBLE_OPTION, OPERATOR, OPTION, SEP, TODAY, Venue

DAYS, RATE, VOLATILITY = 182, 0.02, 0.25


def after(days):
    return str(dt.date.fromisoformat(TODAY) + dt.timedelta(days))


def finite_differences(put_call, strike, dividends, spot=100, days=DAYS, rate=RATE):
    today = ql.Settings.instance().evaluationDate = ql.Date(28, 7, 2017)
    count = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, count)
        ),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if put_call == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    schedule = ql.DividendVector([today + each for each in dividends], list(dividends.values()))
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
    venue, series = share()
    venue.set("contract", last_trading_day=after(DAYS), **series)
    venue.set("underlying_price", product="BAS", price=100)
    venue.set("volatility", value=VOLATILITY * 100, **series)
    pay(venue, dividends)
    for strike in (1, 80, 100, 120):
        call, put = (value(venue, strike=strike, put_call=k, **series) for k in ("call", "put"))
        assert call >= 100 - strike
        assert put >= strike - 100
        if strike > 1:
            within = 0.02 if len(dividends) == 1 else 0.15
            assert call == pytest.approx(finite_differences("call", strike, dividends), abs=within)
            assert put == pytest.approx(finite_differences("put", strike, dividends), abs=0.1)


def share(days=DAYS):
    venue = Venue()
    terms = {"currency": "EUR", "tick": "0.01", "point_value": 100, "exercise": "american"}
    venue.set("product", product="BAS", kind="option", group="DE11", **terms)
    venue.set("quote_spread", product="BAS", bands=[{"spread": "0.2"}])
    return venue, {"product": "BAS", "expiry": after(days)[:7]}


def pay(venue, dividends, rate=RATE):
    paid = [{"ex_date": after(days), "amount": amount} for days, amount in dividends.items()]
    venue.set("carry", product="BAS", rate=round(rate * 100), dividends=paid)


@pytest.mark.parametrize("dividends", [{330: 7}, {180: 4}, {300: 1}, {60: 1, 150: 1, 240: 1}])
def test_a_put_earns_no_interest_while_it_waits_for_a_dividend(dividends):
    venue, series = share(days=365)
    venue.set("contract", last_trading_day=after(365), **series)
    venue.set("underlying_price", product="BAS", price=100)
    venue.set("volatility", value=VOLATILITY * 100, **series)
    pay(venue, dividends, 0.05)
    for strike in (80, 100, 120, 140, 200):
        exact = finite_differences("put", strike, dividends, days=365, rate=0.05)
        found = value(venue, strike=strike, put_call="put", **series)
        assert found == pytest.approx(exact, abs=0.1), strike


@pytest.mark.parametrize(("ex_in", "spot"), [(0, 96), (2, 100)])
def test_a_listing_is_fitted_with_the_dividend_on_its_day(ex_in, spot):
    """The share closed at 100 and pays 4, today or the day before the options end."""
    days = 3 if ex_in else 49
    venue, series = share(days=days)
    contracts = [(kind, strike) for kind in ("call", "put") for strike in range(88, 113, 4)]
    eve = {each: finite_differences(*each, {ex_in + 1: 4}, days=days + 1) for each in contracts}
    expiry = {"expiry": series["expiry"], "last_trading_day": after(days), "underlying": 100}
    expiry["series"] = [[*each, f"{max(price, 0.01):.2f}"] for each, price in eve.items()]
    venue.set("listing", product="BAS", date=after(-1), edition="E", unit=100, expiries=[expiry])
    venue.set("underlying_price", product="BAS", price=spot)
    undated = venue.check(OPTION, strike=100, price=1, **series)
    assert (undated.codes, "`dividends`" in undated.text) == (["no_reference_price"], True)
    assert any("`dividends`" in each for each in venue.engine.lacks(["BAS"])["BAS"])
    pay(venue, {ex_in: 4})
    for kind, strike in contracts:
        exact = finite_differences(kind, strike, {ex_in: 4} if ex_in else {}, spot, days)
        found = value(venue, strike=strike, put_call=kind, **series)
        assert found == pytest.approx(exact, abs=0.25 if ex_in else 0.1), (kind, strike)


def test_an_index_listing_is_fitted_to_the_index_and_not_to_its_future():
    venue, terms = Venue(), {"rate": 0.04, "carry": 0.04}
    future = round(3500 * math.exp(0.04 * 50 / 365))
    venue.set("settlement", product="FESX", expiry=SEP, date=after(-1), price=future)
    venue.set("underlying_close", product="FESX", date=after(-1), price=3500)
    contracts = [(kind, strike) for kind in ("call", "put") for strike in (3400, 3500, 3600)]
    expiry = {"expiry": SEP, "last_trading_day": after(49), "underlying": future}
    expiry["series"] = [[k, s, f"{black(k, 3500, s, days=50, **terms):.1f}"] for k, s in contracts]
    venue.set("listing", product="OESX", date=after(-1), edition="E", unit=1, expiries=[expiry])
    venue.set("quote_spread", product="OESX", bands=[{"spread": 1}])
    venue.set("underlying_price", product="FESX", price=3510)
    for kind, strike in contracts:
        found = value(venue, product="OESX", strike=strike, put_call=kind)
        assert found == pytest.approx(black(kind, 3510, strike, **terms), abs=0.2)


@pytest.mark.parametrize("close", [3500, 3520])
def test_an_index_option_waits_for_the_close_that_its_listing_does_not_give(close):
    venue = Venue()
    venue.set("settlement", product="FESX", expiry=SEP, date=after(-1), price=3520)
    expiry = {"expiry": SEP, "last_trading_day": after(49), "underlying": 3520}
    expiry["series"] = [["call", 3500, "110"], ["put", 3500, "90"]]
    venue.set("listing", product="OESX", date=after(-1), edition="E", unit=1, expiries=[expiry])
    venue.set("quote_spread", product="OESX", bands=[{"spread": 6}])
    venue.set("underlying_price", product="FESX", price=close)
    # The index has not moved, so the call is worth about 110. Fitted to 3520, 3500 gives 99.
    terms = {"product": "OESX", "expiry": SEP, "strike": 3500, "put_call": "call", "quantity": 1000}
    blind = venue.check(OPTION, price=99, **terms)
    assert blind.codes == ["no_reference_price"]
    assert f"`underlying_close` of FESX for {after(-1)}" in blind.text
    venue.set("underlying_close", product="FESX", date=after(-1), price=close)
    found = [venue.check(OPTION, price=price, **terms).codes for price in (99, 110)]
    assert ["price_outside_interval" in each for each in found] == [True, False]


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
