"""A listing that comes late, or again, overwrites nothing newer."""

import pytest

from tests.cli.importing.listings import BeforeListing
from tests.support.kit import DEC, MONDAY, OPTION, SEP, TODAY, YESTERDAY, message

OPTIONS = [["call", 12200, 250], ["put", 12200, 290]]


def listing(product, series, date=YESTERDAY, **more):
    expiry = {"expiry": SEP, "last_trading_day": "2017-09-15", "series": series} | more
    return message("listing", product=product, date=date, edition="1", unit=1, expiries=[expiry])


def futures(price, date=TODAY):
    return listing("FDAX", [[None, None, price]], date)


def options(date=YESTERDAY):
    return listing("ODAX", OPTIONS, date, underlying=12160)


@pytest.fixture
def venue():
    venue = BeforeListing()
    venue.restarting = True
    return venue


def used(venue, name, terms=None):
    return venue.check(terms)["interval"]["inputs"].get(name)


@pytest.mark.parametrize("is_repeated", [False, True])
def test_todays_volatility_stands_until_todays_listing(venue, is_repeated):
    if is_repeated:
        venue.set(options())
    venue.set("volatility", product="ODAX", expiry=SEP, value=26)
    venue.set(options())
    assert used(venue, "volatility_percent", OPTION) == "26"
    venue.at("21:00").set(options(TODAY))
    assert used(venue, "listing_date", OPTION) == TODAY


def test_a_settlement_sent_after_the_listings_day_stands(venue):
    venue.at(f"{MONDAY} 09:00").set(
        "settlement", product="FDAX", expiry=SEP, date=TODAY, price=12300
    )
    venue.set(futures(12250))
    assert used(venue, "settlement") == "12300"


def test_a_correction_outlasts_a_repeat_and_gives_way_to_a_corrected_file(venue):
    correction = message("settlement", product="FDAX", expiry=SEP, date=TODAY)
    for each in (correction | {"price": 12240}, futures(12250)):
        venue.at("21:00").set(each)
    assert used(venue.at(f"{MONDAY} 09:00"), "settlement") == "12250"
    for each in (correction | {"price": 12300}, futures(12250)):
        venue.set(each)
    assert used(venue, "settlement") == "12300"
    venue.set(futures(12310))
    assert used(venue, "settlement") == "12310"


def test_what_was_added_today_outlasts_yesterdays_listing(venue):
    listings = options(), futures(12200, YESTERDAY)
    for each in listings:
        venue.set(each)
    venue.set("series", product="ODAX", expiry=SEP, strike=12250)
    venue.set("contract", product="FDAX", expiry=DEC, last_trading_day="2017-12-15")
    for each in listings:
        venue.set(each)
    assert venue.check(OPTION, strike=12250, price=220).codes == []
    assert venue.check(expiry=DEC).codes == []
