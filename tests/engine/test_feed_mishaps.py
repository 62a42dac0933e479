"""A feed's mishaps in the less usual orders of events, and the operator's repairs."""

import random

import pytest

from gateway.market.ranges import PrintPrices
from tests.cli.importing.listings import BeforeListing
from tests.engine.test_feed import daily, held, listed
from tests.support.kit import DEC, OPERATOR, OPTION, SEP, TODAY, YESTERDAY, Venue, message

UNTIL = "2017-07-28T12:00:00Z"
FALL = (11400, 10600, 9900, 9200, 8600, 8100)


@pytest.fixture
def venue():
    venue = Venue()
    venue.restarting = True
    return venue


def settle(venue, price, expiry=SEP, product="FDAX", date=TODAY):
    venue.set("settlement", product=product, expiry=expiry, date=date, price=price)


def dividend(amount, ex_date="2017-08-15"):
    return message(
        "carry", product="SIE", rate=1, dividends=[{"ex_date": ex_date, "amount": amount}]
    )


def spreads(*bands):
    return message("quote_spread", product="ODAX", bands=bands)


@pytest.mark.parametrize(
    "first",
    [
        message("market_trade", product="FESX", expiry=SEP, price=3450, quantity=1),
        message("underlying_price", product="FESX", price=3450),
    ],
)
def test_a_first_settlement_is_held_against_the_prices_that_came_before_it(venue, first):
    venue.set(first)
    settle(venue, 34500, product="FESX", date=YESTERDAY)
    assert held(venue) == ["34500"]
    settle(venue, 3440, product="FESX", date=YESTERDAY)
    assert held(venue) == []


def test_an_expiry_that_has_not_traded_follows_a_fall_of_a_third(venue):
    for price in FALL:
        venue.print(price)
    venue.set("quote", product="FDAX", expiry=DEC, bid=8089, ask=8091)
    settle(venue, 8090, DEC)
    venue.print(8090, DEC)
    assert held(venue) == []
    venue.print(5000, "2018-03")
    assert held(venue) == ["5000"]


def test_a_bust_of_the_last_print_does_not_hold_the_settlement_of_a_wild_day(venue):
    for price in FALL:
        venue.print(price)
    venue.print(8101, print_id="last")
    venue.set("market_bust", product="FDAX", print_id="last")
    settle(venue, 8100)
    assert held(venue) == []


CARRY = message("carry", product="ODAX", rate=1, dividend_yield=0)


@pytest.mark.parametrize(
    ("sent", "doubted"),
    [
        (CARRY | {"rate": 6}, []),
        (CARRY | {"rate": "6.01"}, ["6.01"]),
        (CARRY | {"expiry": SEP, "dividend_yield": 30}, ["30"]),
        # The share stands at 116.
        (dividend("11.6"), []),
        (dividend(37), ["37"]),
        (dividend(37, ex_date=YESTERDAY), []),
        (spreads({"spread": 20}), []),
        (spreads({"spread": 100}), ["100"]),
        (spreads({"up_to": 500, "spread": 10}, {"spread": 50, "unit": "percent"}), ["500"]),
        (message("volatility", product="ODAX", expiry=DEC, value=59), []),
        (message("volatility", product="ODAX", expiry=DEC, value=150), ["150"]),
    ],
)
def test_a_slip_in_an_input_of_the_option_models_is_held(venue, sent, doubted):
    before = venue.check(OPTION).limits
    venue.set(sent)
    assert held(venue) == doubted
    assert not doubted or venue.check(OPTION).limits == before


def test_the_volatility_of_an_expiry_in_its_last_days_stands_alone():
    venue = Venue(time="2017-08-14 10:00", previous="2017-08-11")
    venue.set("volatility", product="ODAX", expiry="2017-08", value=90)
    assert held(venue) == []


def test_a_volatility_is_compared_across_days_without_one():
    venue = Venue().at("2017-08-02 10:00")
    venue.set("volatility", product="ODAX", expiry=SEP, value="0.15")
    assert held(venue) == ["0.15"]


OVERRIDE = message("interval_override", product="ODAX", expiry=SEP, strike=12200, put_call="call")
OVERRIDE |= {"low": 200, "high": 300, "until": UNTIL}


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        (spreads({"spread": 38}), spreads({"spread": 10})),
        (CARRY | {"rate": 5}, CARRY),
        (OVERRIDE | {"high": 3000}, OVERRIDE | {"high": 280}),
        (OVERRIDE, OVERRIDE | {"until": "2017-07-28T07:00:00Z"}),
    ],
)
def test_a_pending_trade_falls_with_the_input_that_admitted_it(venue, wrong, right):
    venue.set(wrong)
    ref = venue.pending(OPTION, price=290)
    assert listed(venue.set(right)) == [ref]
    assert venue.confirm(ref).codes == ["price_outside_interval"]


def test_a_correction_holds_each_version_of_a_series_to_its_own_interval():
    venue = BeforeListing()
    series = [["call", 12200, 250], ["put", 12200, 290]]
    series += [["call", 12200, 400, 1, 5], ["put", 12200, 440, 1, 5]]
    expiry = {"expiry": SEP, "last_trading_day": "2017-09-15", "underlying": 12160}
    expiries = [expiry | {"series": series}]
    venue.set("listing", product="ODAX", date=YESTERDAY, edition="1", unit=5, expiries=expiries)
    venue.set(spreads({"spread": 38}))
    venue.pending(OPTION, price=250)
    venue.pending(OPTION, price=400, version=1)
    at_the_edge = int(float(venue.check(OPTION, version=1).limits[1]))
    ref = venue.pending(OPTION, price=at_the_edge, version=1)
    assert listed(venue.set(spreads({"spread": 10}))) == [ref]


def test_an_interval_override_can_name_a_monthly_contract_by_its_last_day(venue):
    venue.set(OVERRIDE | {"expiry": "2017-09-15", "high": 240})
    assert venue.check(OPTION).limits == ("200", "240")


@pytest.mark.parametrize(
    "sent",
    [OVERRIDE, message("market_trade", product="FDAX", price=12200, quantity=1)],
    ids=["override", "print"],
)
def test_a_message_that_names_the_last_day_is_a_duplicate_when_sent_again(sent):
    venue, sent = Venue(), sent | {"id": "M1", "expiry": "2017-09-15"}
    assert [venue.send(OPERATOR, sent)[0].status for _ in range(2)] == ["applied", "duplicate"]


def test_a_reset_says_so_if_the_options_underlying_is_its_futures():
    answer = Venue().ask(OPERATOR, "reset_range", product="ODAX", underlying=True)
    assert answer.text == "ODAX uses the underlying of FDAX; reset that one"


def test_an_option_is_as_old_as_the_underlying_that_values_it():
    venue = Venue()
    venue.set("feed_guard", max_age_seconds=60)
    venue.set("underlying_price", product="ODAX", price=12200)
    venue.at("14:00").set("underlying_price", product="FDAX", price=11500)
    assert venue.check(OPTION, price=275).codes == ["no_reference_price"]


def test_the_range_is_that_of_the_prints_that_still_count():
    venue, dice, counting = Venue(), random.Random(1), {}
    for number in range(300):
        name, price, roll = f"P{number}", dice.randint(160, 164), dice.random()
        if roll < 0.45 or not counting:
            venue.print(price, product="FGBL", print_id=name)
            counting[name] = price
        elif roll < 0.75:
            del counting[name := dice.choice(list(counting))]
            venue.set("market_bust", product="FGBL", print_id=name)
        elif roll < 0.95:
            counting[name := dice.choice(list(counting))] = price
            venue.set("market_correction", product="FGBL", print_id=name, price=price)
        elif roll < 0.98:
            venue.restart()
        else:
            venue.set("reset_range", product="FGBL", expiry=SEP)
            counting.clear()
        prices = sorted(counting.values())
        assert daily(venue) == ((str(prices[0]), str(prices[-1])) if prices else (None, None))


def test_busts_of_the_high_read_each_print_once(monkeypatch):
    venue, calls, add = Venue(), [], PrintPrices.add
    for step in range(50):
        venue.print(12200 + step, print_id=f"P{step}")
    venue.wait("18:00")
    monkeypatch.setattr(PrintPrices, "add", lambda *given: calls.append(add(*given)))
    monkeypatch.setattr(
        "gateway.market.counting.derive", lambda *_: pytest.fail("it reads every print")
    )
    for step in range(49, 0, -1):
        venue.set("market_bust", product="FDAX", print_id=f"P{step}")
    assert (len(calls), venue.check()["interval"]["inputs"]["daily_high"]) == (50, "12200")
