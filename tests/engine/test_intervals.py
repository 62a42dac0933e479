"""The t7 interval as the market moves."""

from decimal import Decimal

import pytest

from tests.rules.clause import PAGE
from tests.rules.quantlib import edges
from tests.support.kit import DEC, MONDAY, OPERATOR, SEP, TODAY, YESTERDAY, Venue

UNMOVED = ("11980.7904", "12419.9904")


def assert_edges(venue, terms, low, high, tick):
    prices = edges(low, high, tick)
    for price in prices["passes"]:
        answer = venue.enter(terms, price=price)
        assert (answer.status, answer.limits) == ("pending", (low, high))
    for price in prices["fails"]:
        assert venue.enter(terms, price=price).codes == ["price_outside_interval"]


def test_the_worked_values():
    venue = Venue()
    steps = [
        (lambda: None, *UNMOVED),
        (lambda: venue.print(12450, DEC, print_id="77"), "11980.7904", "12484.92"),
        (lambda: venue.print(11950), "11926.1", "12484.92"),
        (lambda: venue.set("market_bust", product="FDAX", print_id="77"), "11926.1", "12419.9904"),
    ]
    for step, low, high in steps:
        step()
        assert f"| {low} | {high} |" in PAGE
        assert_edges(venue, {}, low, high, "0.5")
        # With a tick this fine, the limits themselves can be traded.
        venue.set("product", product="FDAX", tick="0.0001")
        assert_edges(venue, {}, low, high, "0.0001")
        venue.set("product", product="FDAX", tick="0.5")


# 98 to 102, widened by each percentage.
LIMITS = {
    "0.2": ("97.804", "102.204"), "1": ("97.02", "103.02"), "1.5": ("96.53", "103.53"),
    "2": ("96.04", "104.04"), "2.5": ("95.55", "104.55"), "3": ("95.06", "105.06"),
    "3.5": ("94.57", "105.57"), "4": ("94.08", "106.08"), "4.5": ("93.59", "106.59"),
    "5": ("93.1", "107.1"),
}  # fmt: skip
CLASSES = {
    "5": "commodity_index property_index precious_metal fx",
    "4.5": "stock_dividend index_dividend",
    "2": "msci_index mini_kospi_daily ta35_index",
    "0.2": "index etf fixed_income money_market volatility_index credit inflation "
    "agricultural_index hurricane",
}
GROUPS = {"5": "BR01 CA01 CA02 US01 US02", "0.2": "DE01 GB01 RU01"}
PRODUCTS = {
    "1": "GE02 GE03",
    "1.5": "GE04 GE05 GE06 GE07 GE08 GE09 GE10",
    "2": "GE11 GE12 GE13 FMXR FMJP FMK2",
    "2.5": "GE14",
    "3": "GE15 GE16 GE17 GE18",
    "3.5": "GE19 GE20 GE21 GE22",
    "4": "GE23 GE24 GE25",
    "4.5": "GE26 GE27 GE28 GE29 GE30 FEXD",
    "5": "FGFX FCCO PUKA",
    "0.2": "FSTX FVS",
}
MARGIN_TABLE = [
    pytest.param({"product": "FXYZ", field: name}, percent, id=name)
    for field, table in (("asset_class", CLASSES), ("group", GROUPS), ("product", PRODUCTS))
    for percent, names in table.items()
    for name in names.split()
]


@pytest.mark.parametrize(("fields", "percent"), MARGIN_TABLE)
def test_the_margin_table(fields, percent):
    venue = Venue()
    assert_edges(venue, venue.list_future(tick="0.001", **fields), *LIMITS[percent], "0.001")


@pytest.mark.parametrize(
    ("fields", "lacking"),
    [
        ({}, "an asset class"),
        ({"asset_class": "stock"}, "a share group"),
        ({"asset_class": "ldx_irs"}, "a rung on the LDX ladder"),
    ],
)
def test_no_margin_is_guessed(fields, lacking):
    venue = Venue()
    answer = venue.enter(venue.list_future("FXYZ", **fields))
    assert answer.codes == ["no_reference_price"]
    assert lacking in answer.text


def test_a_negative_price_is_widened_outwards():
    venue = Venue()
    venue.set("feed_guard", asset_class="fx", can_be_negative=True)
    terms = venue.list_future("FXYZ", -100, asset_class="fx")
    venue.set("margin_parameter", product="FXYZ", value=10, unit="percent")
    assert_edges(venue, terms, "-107.1", "-93.1", "0.01")


def test_a_decision_gives_the_inputs_of_its_interval():
    venue = Venue()
    venue.print(12450, DEC)
    venue.print(11950)
    assert venue.enter()["interval"]["inputs"] == {
        "settlement": "12200", "settlement_date": YESTERDAY, "margin_percent": "8",
        "margin_points": "976", "daily_low": "11950", "daily_high": "11950",
        "synthetic_low": "11950", "synthetic_low_from": SEP, "synthetic_high": "12460",
        "synthetic_high_from": DEC, "widened_percent": "0.2",
    }  # fmt: skip


def settle(venue, expiry, date, price):
    venue.set("settlement", product="FDAX", expiry=expiry, date=date, price=price)


def high(venue):
    """Before it is widened."""
    return Decimal(venue.check().limits[1]) / Decimal("1.002")


def test_the_spread_between_expiries_follows_their_settlements_at_once():
    venue = Venue()
    venue.print(12600, "2018-03")
    assert high(venue) == Decimal("12395.2")
    settle(venue, "2018-03", YESTERDAY, 12170)
    assert high(venue) == 12630
    settle(venue, "2018-03", YESTERDAY, 12180)
    assert high(venue) == 12620
    settle(venue, SEP, TODAY, 12300)
    assert high(venue) == 12620
    settle(venue, "2018-03", TODAY, 12295)
    assert high(venue) == 12605


def test_a_bust_or_correction_leaves_the_other_prints():
    venue = Venue()
    venue.print(12500)
    for print_id, price in (("a", 12600), ("b", 12700), ("c", 12700), ("d", 12550)):
        venue.print(price, print_id=print_id)
    for kind, fields, expected in [
        ("market_bust", {"print_id": "b"}, 12700),
        ("market_correction", {"print_id": "c", "price": 12510}, 12600),
        ("market_correction", {"print_id": "d", "price": 12800}, 12800),
        ("market_bust", {"print_id": "d"}, 12600),
        ("market_bust", {"print_id": "d"}, 12600),
        ("market_bust", {"print_id": "a"}, 12510),
        ("market_bust", {"print_id": "c"}, 12500),
    ]:
        venue.set(kind, product="FDAX", **fields)
        assert high(venue) == expected


def test_a_print_sent_again_does_not_undo_its_bust():
    venue = Venue()
    venue.print(12600, print_id="a")
    venue.set("market_bust", product="FDAX", print_id="a")
    venue.print(12600, print_id="a")
    assert venue.check().limits == UNMOVED
    other = {"product": "FDAX", "expiry": SEP, "price": 12601, "quantity": 1, "print_id": "a"}
    assert venue.ask(OPERATOR, "market_trade", **other).codes == ["duplicate_id"]
    busted = {"product": "FDAX", "print_id": "a", "price": 12200}
    assert venue.ask(OPERATOR, "market_correction", **busted).codes == ["unknown_trade"]


def test_off_book_trades_move_nothing():
    venue = Venue()
    venue.accepted(price="12419.5")
    assert venue.check().limits == UNMOVED


def test_a_new_day_forgets_the_range_and_needs_a_new_settlement():
    venue = Venue()
    venue.print(12600, print_id="a")
    answer = venue.at(f"{MONDAY} 09:00").enter()
    assert answer.text == f"FDAX {SEP} lacks the settlement price of {TODAY}"
    assert "interval" not in answer
    settle(venue, SEP, TODAY, 12200)
    assert venue.enter().limits == UNMOVED


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("market_trade", {"expiry": SEP, "price": 13000, "quantity": 1}),
        ("market_bust", {"print_id": "a"}),
    ],
)
def test_a_late_record_of_yesterday_does_not_touch_todays_range(kind, fields):
    venue = Venue()
    venue.print(12500, print_id="a")
    late = venue.at(f"{YESTERDAY} 21:00").ask(OPERATOR, kind, product="FDAX", **fields)
    assert late.codes == ["outside_hours"]
    assert high(venue.at("10:00")) == 12500


def test_an_added_holiday_moves_the_previous_exchange_day():
    venue = Venue()
    venue.set("holiday", date=YESTERDAY)
    assert "2017-07-26" in venue.enter().text
    venue.set("holiday", date=YESTERDAY, lifted=True)
    assert venue.enter().limits == UNMOVED


def test_an_override_stands_in_for_a_missing_interval_and_says_so():
    venue = Venue()
    band = {"low": 3400, "high": 3600, "until": "2017-07-28T14:00:00+02:00"}
    venue.set("interval_override", product="FESX", expiry=SEP, **band)
    assert venue.enter(product="FESX", price=3600, quantity=1000)["interval"] == {
        "low": "3400", "high": "3600", "rule": "General Conditions 5.1",
        "inputs": {"operator_override_until": "2017-07-28T12:00:00Z"},
    }  # fmt: skip


def test_the_operator_can_open_a_saturday_and_take_that_back():
    venue = Venue(time="2017-07-29 10:00", previous=TODAY)
    assert venue.enter().codes == ["outside_hours"]
    venue.set("holiday", date="2017-07-29", open=True)
    venue.restart()
    assert venue.enter().codes == []
    venue.set("holiday", date="2017-07-29", lifted=True)
    assert venue.enter().codes == ["outside_hours"]
