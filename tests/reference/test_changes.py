"""Dated terms. Each figure is from the circular that changes.toml names."""

import datetime as dt

import pytest
from msgspec.structs import replace

from gateway.engine import Engine
from gateway.reference.calendar import Calendar
from gateway.reference.catalogue import catalogue
from gateway.reference.changes import changes
from gateway.reference.registry import PRODUCTS
from tests.support.kit import OPERATOR, REFERENCE_DATA, Venue, side

EXPIRY, NEXT = "2030-03", "2030-06"
SPREAD = {
    "expiry": None,
    "legs": [{"side": "buy", "expiry": EXPIRY}, {"side": "sell", "expiry": NEXT}],
}
BONDS = ("FGBS", "FGBM", "FGBL", "FGBX")


def eve(day):
    return str(Calendar().previous(dt.date.fromisoformat(day)))


def venue_on(day):
    return Venue(time=f"{day} 00:00", previous=eve(day))


def enter(venue, time, product, **terms):
    """At a price that its interval allows, so that only the product's terms can refuse it."""
    venue.at(time)
    is_option = product.startswith("O")
    series = {"strike": 100, "put_call": "call"} if is_option else {}
    for expiry, low in ((EXPIRY, 1), (NEXT, 0)):
        contract = {"product": product, "expiry": expiry}
        venue.set("contract", **contract, last_trading_day=f"{expiry}-15")
        until = "2030-01-01T00:00:00Z"
        venue.set("interval_override", **contract, **series, low=low, high=200, until=until)
    usual = {"product": product, "expiry": EXPIRY, "price": 100, "quantity": 5000}
    return venue.enter(usual | series | terms)


def stricter(day, product, code, **terms):
    return pytest.param(day, product, terms, [], [code], id=f"{day} {product} {code}")


def looser(day, product, code, **terms):
    return pytest.param(day, product, terms, [code], [], id=f"{day} {product} {code}")


HOURS, SIZE, TICK, MOST = "outside_hours", "below_minimum_size", "off_tick", "limit_exceeded"
ADMITTED = "product_not_admitted"
BUNDLE = side("ABCFR", customer_orders=[200, 50])


@pytest.mark.parametrize(
    ("day", "product", "terms", "before", "since"),
    [
        *(looser("2018-12-10", p, HOURS, at="01:15") for p in ("FDAX", "FESX", "FMJP", *BONDS)),
        stricter("2019-11-25", "FGBL", MOST, quantity=250_001),
        stricter("2020-03-23", "FESX", SIZE, quantity=1999),
        looser("2020-03-23", "FESX", TICK, price="0.25", **SPREAD),
        *(looser("2020-12-07", p, HOURS, at="01:15") for p in ("FESB", "FXXP", "FVS", "FOAT")),
        looser("2020-12-07", "FOAT", HOURS, at="21:59"),
        stricter("2020-12-21", "FDAX", TICK, price="100.5"),
        *(looser("2020-12-21", p, TICK, price="100.05") for p in ("FESB", "FSTB")),
        *(looser("2020-12-21", p, TICK, price="0.02", **SPREAD) for p in ("FESB", "FSTB")),
        looser("2021-06-21", "FESX", TICK, price="100.5"),
        looser("2021-09-27", "FECX", ADMITTED),
        stricter("2022-01-03", "F600", ADMITTED),
        stricter("2022-03-21", "FESX", TICK, price="100.5"),
        looser("2022-07-25", "FGBL", MOST, quantity=999_999),
        looser("2022-10-17", "FEHY", ADMITTED),
        *(looser("2023-03-01", p, SIZE, quantity=50) for p in ("CONF", "FBON", "FBTM", "FOAM")),
        looser("2023-03-01", "OOAT", SIZE, quantity=100),
        looser("2024-06-24", "FESX", TICK, price="0.01", **SPREAD),
        looser("2025-03-03", "OXXP", TICK, price="100.05"),
        looser("2025-03-03", "FEDV", TICK, price="0.1", **SPREAD),
        looser("2025-03-17", "FDAX", SIZE, quantity=250, buyer=BUNDLE),
    ],
)
def test_a_change_holds_from_its_day_in_a_running_and_a_restored_engine(
    day, product, terms, before, since
):
    terms = dict(terms)
    clock, venue = terms.pop("at", "10:00"), venue_on(eve(day))
    assert enter(venue, f"{eve(day)} {clock}", product, **terms).codes == before
    assert enter(venue, f"{day} {clock}", product, **terms).codes == since
    venue.restart()
    assert enter(venue, f"{day} {clock}", product, **terms).codes == since


def test_the_edges_of_todays_terms():
    venue = venue_on("2026-10-02")
    for product, terms, codes in [
        ("FESX", {"quantity": 2000}, []),
        ("FGBL", {"quantity": 1_000_000}, [MOST]),
        ("FDAX", {"price": "0.5", **SPREAD}, []),
        ("FDAX", {"price": "0.25", **SPREAD}, [TICK]),
        ("FESB", {"price": "100.02"}, [TICK]),
        ("FEDV", {"price": "100.1"}, [TICK]),
        ("CONF", {"quantity": 49}, [SIZE]),
        ("OOAT", {"quantity": 99}, [SIZE]),
        ("FDAX", {"quantity": 300, "buyer": BUNDLE}, ["unbalanced"]),
        ("FDAX", {"quantity": 249, "buyer": side("ABCFR", customer_orders=[200, 49])}, [SIZE]),
        *((p, {"quantity": least}, []) for p, least in NEW.items()),
        *((p, {"quantity": least - 1}, [SIZE]) for p, least in NEW.items()),
    ]:
        assert enter(venue, "2026-10-02 10:00", product, **terms).codes == codes, (product, terms)


NEW = {"FOAT": 250, "FBTS": 100, "FECX": 30, "FEHY": 100}


@pytest.mark.parametrize(
    ("day", "closed", "opens"),
    [
        ("2026-03-27", "01:14:59", "01:15"),
        ("2026-03-30", "02:14:59", "02:15"),
        ("2026-10-23", "02:14:59", "02:15"),
        ("2026-10-26", "01:14:59", "01:15"),
    ],
)
def test_night_hours_start_an_hour_later_in_summer(day, closed, opens):
    venue = venue_on(day)
    assert enter(venue, f"{day} {closed}", "FGBL").text.endswith(f"hours {opens}-22:00")
    assert enter(venue, f"{day} {opens}", "FGBL").codes == []
    assert enter(venue, f"{day} 22:00", "FGBL").codes == [HOURS]


@pytest.mark.parametrize(
    ("day", "last", "late"),
    [("2018-12-28", "10:30", "10:30:00.001"), ("2019-01-02", "10:15", "10:15:00.001")],
)
def test_the_time_to_confirm(day, last, late):
    venue = venue_on(day)
    first, second = (enter(venue, f"{day} 10:00", "FGBL").ref for _ in range(2))
    assert venue.at(f"{day} {last}").confirm(first).status == "accepted"
    assert venue.at(f"{day} {late}").confirm(second).codes == ["ratification_expired"]


def test_a_delisted_product_trades_again_only_if_the_operator_or_a_listing_says_so():
    venue = venue_on("2022-05-06")
    venue.set("product", product="FLIC", hours="08:00-19:00")
    assert enter(venue, "2022-05-06 10:00", "FLIC").codes == []
    assert enter(venue, "2022-05-09 10:00", "FLIC").text == "FLIC is not listed on 2022-05-09"
    assert "FLIC" not in venue.engine.lacks()
    assert "not listed" in venue.engine.lacks(["FLIC"])["FLIC"][0]
    expiries = [{"expiry": EXPIRY, "last_trading_day": "2030-03-15", "series": [[None, None, 100]]}]
    venue.set("listing", product="FLIC", date="2022-05-06", edition="1", unit=1, expiries=expiries)
    assert venue.enter(product="FLIC", expiry=EXPIRY, price=100, quantity=300).codes == []
    assert enter(venue, "2022-05-11 10:00", "FLIC").codes == [ADMITTED]
    venue.set("product", product="FLIC", listed=True)
    assert enter(venue, "2022-05-11 10:00", "FLIC").codes == []


@pytest.mark.parametrize(
    ("day", "values"), [("2025-08-01", ("0.1", "0.2")), ("2025-08-04", ("0.045", "0.26"))]
)
def test_an_fx_options_range_is_widened(day, values):
    """On its last day a call at 1 is worth 1.1 to 1.2 less 1, and then 1.045 to 1.26 less 1."""
    venue = venue_on(day).at(f"{day} 10:00")
    option = {"product": "OCEU", "expiry": "2025-08"}
    venue.set(
        "product", product="OCEU", kind="option", asset_class="fx", future="FCEU", tick="0.001",
        currency="USD", point_value=100_000, min_block=1, hours="08:00-22:00", exercise="european",
    )  # fmt: skip
    venue.set("contract", **option, last_trading_day=day)
    venue.set("volatility", **option, value=10)
    venue.set("carry", product="OCEU", rate=0, dividend_yield=0)
    venue.set("quote_spread", product="OCEU", bands=[{"spread": "0.01"}])
    for cents in range(110, 121):
        venue.set("underlying_price", product="OCEU", price=f"1.{cents - 100}")
    answer = venue.enter(option, strike=1, put_call="call", price="0.25")
    inputs = answer["interval"]["inputs"]
    assert (inputs["value_low"], inputs["value_high"]) == values
    assert answer.codes == (["price_outside_interval"] if day == "2025-08-01" else [])


def in_force(venue, day, product="FESX"):
    venue.wait(f"{day} 10:00")
    running = venue.engine._day().registry.product(product)
    venue.restart()
    assert venue.engine._day().registry.product(product) == running
    return running


def test_the_operators_field_holds_and_the_others_follow_the_catalogue():
    venue = Venue()
    venue.set("product", product="FESX", min_block=10)
    found = in_force(venue, "2021-07-01")
    assert (found.min_block, str(found.tick), found.confirm_minutes) == (10, "0.5", 15)
    venue.set("product", product="FESX", confirm_minutes=20)
    found = in_force(venue, "2026-10-02")
    assert (found.min_block, found.tick, found.confirm_minutes) == (10, 1, 20)


def test_a_value_that_agrees_with_the_catalogue_follows_it():
    venue = Venue()
    venue.set("product", product="FESX", min_block=10)
    venue.set("product", product="FESX", min_block=1000)
    assert in_force(venue, "2020-03-23").min_block == 2000


def test_a_change_before_any_time_holds_on_every_day():
    venue = Venue()
    venue.engine, venue.time_ms = Engine(), 0
    for each in REFERENCE_DATA:
        venue.set(each)
    venue.set("product", product="FESX", min_block=1000)
    found = in_force(venue, "2026-10-02")
    assert (found.min_block, found.hours) == (1000, "01:15-22:00")


def test_the_operators_hours_hold_in_summer_too():
    venue, day = venue_on("2026-03-27"), "2026-03-30"
    venue.set("product", product="FGBL", hours="09:00-17:00")
    venue.set("product", product="FGBM", hours="09:00-17:00", summer_hours="10:00-17:00")
    venue.restart()
    assert enter(venue, f"{day} 08:59", "FGBL").codes == [HOURS]
    assert enter(venue, f"{day} 09:00", "FGBL").codes == []
    assert enter(venue, f"{day} 09:59", "FGBM").codes == [HOURS]


def test_a_product_that_the_operator_adds_gets_the_changes_for_all_and_for_its_class():
    venue = Venue()
    venue.set("product", product="FMWO", kind="future", asset_class="msci_index")
    found = in_force(venue, "2026-10-02", "FMWO")
    assert (found.hours, found.confirm_minutes, found.max_quantity) == ("01:15-22:00", 15, 999_999)


def test_a_product_stored_whole_by_a_release_keeps_only_what_the_operator_changed():
    venue = Venue()
    venue.engine._store.table(PRODUCTS).put("FGBL", replace(catalogue()["FGBL"], min_block=7))
    venue.restart()
    found = in_force(venue, "2026-10-02", "FGBL")
    assert (found.min_block, found.hours, found.confirm_minutes) == (7, "01:15-22:00", 15)


def test_every_change_names_known_products():
    assert {name for each in changes() for name in each.products or ()} <= catalogue().keys()


@pytest.mark.parametrize(
    ("option", "future", "codes"),
    [
        ("ODAX", "DAX", ["unknown_product"]),
        ("OXYZ", "XYZ", ["unknown_product"]),
        ("OXYZ", "FXYZ", []),
        ("SIE", "OSIE", ["malformed"]),
        ("MINI", "FMINI", ["unknown_product"]),
    ],
)
def test_a_future_that_is_spelt_alike_cannot_take_an_option_from_its_family(option, future, codes):
    venue = Venue()
    venue.set("product", product="OSIE", kind="option")
    venue.set("product", product="MINI", kind="option", future="FESX")
    answer = venue.ask(OPERATOR, "product", product=option, kind="option", future=future)
    assert answer.codes == codes
