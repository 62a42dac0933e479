from datetime import date
from decimal import Decimal as D

import pytest
from msgspec.structs import replace

from gateway.market.carry import forward, present_value
from gateway.market.waterfall import Inputs, Print, derive
from gateway.messages.clock import parse_time
from gateway.messages.market import Carry, Dividend
from gateway.reference.catalogue import catalogue

DAY = date(2017, 7, 28)
REFERENCE_MS = parse_time("2017-07-28T17:30:00+02:00")
SEP, DEC, MAR = "2017-09", "2017-12", "2018-03"
# 49, 140 and 231 days away.
EXPIRIES = {SEP: date(2017, 9, 15), DEC: date(2017, 12, 15), MAR: date(2018, 3, 16)}
FDAX = catalogue()["FDAX"]
SHARE = replace(FDAX, asset_class="stock", group="DE01", tick=D("0.01"), reference_time=None)


def prints(*rows, reference_ms=REFERENCE_MS):
    """Rows of seconds before the reference time, price and quantity."""
    return [Print(reference_ms - round(s * 1000), D(price), size) for s, price, size in rows]


def book(bid, ask):
    return (bid and D(bid), ask and D(ask))


def carry(rate, **fields):
    return lambda expiry: Carry(product="FDAX", rate=D(rate), **fields)


def prices(product=FDAX, day=DAY, reference_ms=REFERENCE_MS, **inputs):
    derived = derive(product, day, reference_ms, Inputs(expiries=EXPIRIES, **inputs))
    return {each.expiry: (str(each.price), each.method) for each in derived}


FIVE = [(50, 12200, 1), (40, 12201, 2), (30, 12202, 3), (20, 12203, 4), (0.001, 12204, 10)]


def test_a_closing_auction_before_seven_comes_first():
    seven = parse_time("2017-07-28T19:00:00+02:00")
    traded = {SEP: prints(*FIVE)}
    early = prices(prints=traded, auctions={SEP: (seven - 1, D(12210))})
    assert early == {SEP: ("12210", "closing_auction")}
    assert prices(prints=traded, auctions={SEP: (seven, D(12210))})[SEP][1] == "last_five_vwap"


def test_six_trades_in_the_last_minute_give_their_weighted_average():
    # (-10 * 20 + 2 + 6 + 12 + 40) / 40 = -3.5
    traded = prints((61, 13000, 99), (60, 12190, 20), *FIVE, (0, 13000, 99))
    assert prices(prints={SEP: traded}) == {SEP: ("12196.5", "last_minute_vwap")}


def test_five_trades_in_the_last_minute_count_as_the_last_five():
    # (2 + 6 + 12 + 40) / 20 = 3
    traded = prints((60.001, 12190, 20), *FIVE)
    assert prices(prints={SEP: traded}) == {SEP: ("12203", "last_five_vwap")}


def test_the_last_five_must_lie_within_fifteen_minutes():
    assert prices(prints={SEP: prints((900, 12200, 1), *FIVE[1:])})[SEP][0] == "12203"
    assert prices(prints={SEP: prints((900.001, 12200, 1), *FIVE[1:])}) == {}


def test_later_expiries_take_the_spread_book_then_their_own_and_never_their_trades():
    derived = prices(
        prints={SEP: prints(*FIVE), DEC: prints(*FIVE), MAR: prints(*FIVE)},
        spreads={(SEP, DEC): book("-11", "-9"), (SEP, MAR): book("-5", None)},
        quotes={DEC: book("12100", "12101"), MAR: book("12180", "12184")},
    )
    assert derived[DEC] == ("12193", "spread_mid")
    assert derived[MAR] == ("12182", "outright_mid")


def test_spreads_chain_from_a_front_month_without_trades():
    derived = prices(
        quotes={SEP: book("12200", "12201")},
        spreads={(SEP, DEC): book("-11", "-9"), (DEC, MAR): book("4", "6")},
    )
    assert [price for price, _ in derived.values()] == ["12200.5", "12190.5", "12195.5"]


def test_without_a_book_the_price_is_theoretical():
    # 12000 * e^(0.02 * 49 / 365) = 12032.26, and with 140 days 12092.41
    derived = prices(
        quotes={SEP: book("12300", "12200")},
        underlying_last=prints((5, 12000, None), (-1, 13000, None)),
        carry=carry("3", dividend_yield=D(1)),
    )
    assert (derived[SEP], derived[DEC]) == (("12032.5", "theoretical"), ("12092.5", "theoretical"))


def test_no_carry_is_assumed():
    assert prices(underlying_last=prints((5, 12000, None)), underlying_close=D(12000)) == {}


@pytest.mark.parametrize(
    ("bid", "ask", "price"),
    [("100", "100.5", "100.5"), ("100", "100.49", "100"), ("-1", "-0.5", "-1")],
)
def test_half_a_tick_rounds_away_from_zero(bid, ask, price):
    assert prices(quotes={SEP: book(bid, ask)})[SEP][0] == price


def test_a_share_future_is_the_close_plus_carry_whatever_it_traded_at():
    # 100 * e^(0.05 * 49 / 365) = 100.6735; (100 - 2 * e^(-0.05 * 73 / 365)) * 1.019363 = 99.9179
    dividends = (Dividend(ex_date=date(2017, 10, 9), amount=D(2)),)
    inputs = {"prints": {SEP: prints(*FIVE)}, "carry": carry("5", dividends=dividends)}
    derived = prices(SHARE, underlying_close=D(100), **inputs)
    assert derived[SEP] == ("100.67", "underlying_close")
    assert derived[DEC] == ("99.92", "underlying_close")
    assert prices(SHARE, **inputs) == {}


def test_an_american_share_future_averages_the_last_three_prices():
    # (50 * 100 + 51 * 300 + 53 * 100) / 500 = 51.2, times e^(0.05 * 49 / 365) = 51.5448
    last = prints((9, 50, 100), (5, 51, 300), (1, 53, 100))
    us01 = replace(SHARE, group="US01", reference_time="17:45")
    assert prices(us01, underlying_last=last, carry=carry("5"))[SEP] == ("51.54", "underlying_vwap")
    for short in (last[1:], [*last[1:], *prints((0.5, 52, None))]):
        assert prices(us01, underlying_last=short, underlying_close=D(50), carry=carry("5")) == {}


def test_a_commodity_index_future_takes_only_the_mid():
    traded = {SEP: prints(*FIVE), DEC: prints(*FIVE)}
    derived = prices(catalogue()["FCCO"], prints=traded, quotes={SEP: book("84.10", "84.30")})
    assert derived == {SEP: ("84.2", "outright_mid")}


def test_every_fx_expiry_takes_its_trades_then_its_mid():
    derived = prices(
        replace(FDAX, asset_class="fx"),
        prints={DEC: prints(*FIVE)},
        quotes={DEC: book("1", "2"), MAR: book("12100", "12102")},
        spreads={(DEC, MAR): book("1", "2")},
    )
    assert derived == {DEC: ("12203", "last_five_vwap"), MAR: ("12101", "outright_mid")}


def test_on_the_last_day_the_next_expiry_is_the_current_one():
    reference_ms = parse_time("2017-09-15T17:30:00+02:00")
    traded = {DEC: prints(*FIVE, reference_ms=reference_ms)}
    derived = prices(FDAX, EXPIRIES[SEP], reference_ms, prints=traded, quotes={SEP: book("1", "2")})
    assert derived == {DEC: ("12203", "last_five_vwap")}


def test_without_a_reference_time_only_an_auction_counts():
    product, traded = replace(FDAX, reference_time=None), {SEP: prints(*FIVE)}
    assert prices(product, prints=traded) == {}
    assert prices(product, auctions={SEP: (REFERENCE_MS, D(7))}) == {SEP: ("7", "closing_auction")}


def test_a_price_beyond_the_limits_on_input_is_left_out():
    assert prices(SHARE, underlying_close=D(100), carry=carry("999999999999")) == {}


def test_a_dividend_counts_after_today_and_up_to_the_last_day():
    until = date(2018, 7, 28)
    days = (DAY, until, date(2018, 7, 29))
    dividends = tuple(Dividend(ex_date=day, amount=D(10)) for day in days)
    # 10 / e^0.1, and 100 * e^0.1 - 10
    assert round(present_value(dividends, D(10), DAY, until), 8) == D("9.04837418")
    terms = carry("10", dividends=dividends)(SEP)
    assert round(forward(D(100), terms, DAY, until), 8) == D("100.51709181")
