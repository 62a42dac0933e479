import csv
from datetime import date
from decimal import Decimal

import msgspec
import pytest

from gateway.messages.operator import ProductChange
from gateway.messages.scalars import decode_price
from gateway.reference.calendar import Calendar
from gateway.reference.catalogue import apply_change, catalogue
from gateway.reference.expiries import expiries_on, terms
from gateway.reference.registry import PRODUCTS, Registry
from gateway.state.store import Store
from tests.support.kit import OPERATOR, Venue


def changed(product, existing=None, **fields):
    change = msgspec.convert({"product": product, **fields}, ProductChange, dec_hook=decode_price)
    return apply_change(existing or catalogue().get(product), change)


def test_every_entry_has_a_source_and_known_rules():
    for product in catalogue().values():
        assert product.source and product.name and product.asset_class, product
        assert product.cycle in (None, *terms().cycles), product
        assert product.strike_grid in (None, *terms().strike_grids), product


def test_an_option_and_its_future_share_a_family_and_the_vola_facility():
    pairs = [(p, catalogue()[p.future]) for p in catalogue().values() if p.future]
    # With many shards, a pair that the layout parted would be two families.
    families = Registry(Store(), date(2017, 7, 28), (0, 64)).families
    for option, future in pairs:
        assert families[option.product] == families[future.product] == future.product
        assert ("vola" in option.facilities) == ("vola" in future.facilities), option
    # GC 9.4: 17 indices, 2 x 19 sectors, 3 bonds and EURIBOR.
    assert sum("vola" in option.facilities for option, _ in pairs) == 17 + 38 + 4


@pytest.mark.parametrize(
    ("product", "expected"),
    [
        ("FDAX", {"tick": Decimal("0.5"), "point_value": 25, "min_block": 250}),
        ("FESX", {"hours": "08:00-22:00", "min_block": 1000}),  # the scan has 80:00
        ("F2MX", {"tick": 1, "point_value": 5, "last_day_close": "13:05"}),
        ("FSLI", {"hours": "08:00-19:00"}),  # 2010 wins over 2009
        ("FSTX", {"hours": "08:00-22:00", "point_value": 10}),  # not a sector
        ("FSTB", {"hours": "08:05-22:00", "point_value": 50}),
        ("FMXR", {"asset_class": "msci_index", "min_block": None}),  # lost, and in no list
        ("FGBS", {"tick": Decimal("0.005"), "min_block": 4000, "reference_time": "17:15"}),
        ("CONF", {"currency": "CHF", "hours": "08:30-17:00", "reference_time": "17:00"}),
        ("OEU3", {"facilities": ("block", "vola")}),  # the Clearing Conditions bar flexible
        ("OSTX", {"min_block": 1000, "min_flexible": 250}),
        ("FHOG", {"facilities": ("efpi", "efs"), "hours": "09:55-18:00"}),
    ],
)
def test_values_from_the_texts(product, expected):
    assert {name: getattr(catalogue()[product], name) for name in expected} == expected


def test_ticks_and_point_values_agree_with_the_product_list(data_dir):
    with open(data_dir / "products-2016.csv", encoding="latin-1") as file:
        rows = [r for r in csv.DictReader(file, delimiter=";") if r["Eurex Code"] in catalogue()]
    assert len(rows) > 180
    other_tick = set()
    for row in rows:
        product, tick = catalogue()[row["Eurex Code"]], Decimal(row["Tick Size"])
        point_value = Decimal(row["Tick Value"]) * Decimal(row["Trad Unit"]) / tick
        assert product.currency == row["CUR"], product
        assert product.point_value in (None, point_value), product
        if product.tick != tick:
            other_tick.add(product.product)
    # Halved between 2010 and 2016.
    assert other_tick == {"OESB", "OSTB"}


def test_a_change_keeps_the_other_fields_and_shows_in_the_source():
    before, after = catalogue()["FDAX"], changed("FDAX", min_block=10)
    source = f"{before.source}; operator"
    assert after == msgspec.structs.replace(before, min_block=10, source=source)
    assert changed("FDAX", after, min_block=20).source == source


def test_a_share_product_takes_what_its_group_gives():
    future = changed("FXYZ", kind="future", group="US01")
    assert (future.asset_class, future.hours) == ("stock", "09:01-22:30")
    assert (future.reference_time, future.settlement_type) == ("17:45", "cash")
    option = changed("XYZ", kind="option", group="RU11", min_block=5)
    assert (option.hours, option.min_block, option.min_flexible) == ("09:15-19:00", 5, 250)
    assert changed("XYZ", kind="option", group="ZZ99").hours == "09:00-19:00"


def test_a_dividend_future_takes_nothing_from_the_share_futures_of_its_group():
    assert changed("D1AI", kind="future", asset_class="stock_dividend", group="DE01").hours is None


def test_an_asset_class_gives_values_too():
    hurricane = changed("HF17", kind="future", asset_class="hurricane")
    assert (hurricane.hours, hurricane.min_block, hurricane.tick) == ("10:00-22:00", 1, None)


@pytest.mark.parametrize(
    ("product", "fields", "named"),
    [
        ("FXYZ", {"tick": "1"}, "kind"),
        ("FDAX", {"kind": "option"}, "kind"),
        ("FDAX", {"tick": "0"}, "tick"),
        ("FDAX", {"point_value": "-1"}, "point_value"),
        ("FDAX", {"hours": "22:00-08:00"}, "hours"),
        ("FDAX", {"hours": "08:00-08:00"}, "hours"),
        ("FDAX", {"ticks": {"efs": "0"}}, "ticks"),
        ("FDAX", {"later_minimums": [{"from_expiry": 2, "min_block": 1}] * 2}, "later_minimums"),
        ("FDAX", {"cycle": "daily"}, "cycle"),
        ("ODAX", {"strike_grid": "7"}, "strike_grid"),
        ("ODAX", {"future": "ODAX"}, "future"),
    ],
)
def test_a_senseless_change_names_its_field(product, fields, named):
    with pytest.raises(ValueError, match=f"^{named} "):
        changed(product, **fields)


@pytest.mark.parametrize(
    ("future", "codes"),
    [
        ("FESX", []),
        ("FGBL", ["malformed"]),
        ("FSMI", ["malformed"]),
        ("OESX", ["malformed"]),
        ("FNONE", ["unknown_product"]),
    ],
)
def test_a_future_of_another_name_must_be_known_and_of_the_options_class_and_currency(
    future, codes
):
    terms = {"kind": "option", "asset_class": "index", "currency": "EUR"}
    assert Venue().ask(OPERATOR, "product", product="MINI", future=future, **terms).codes == codes


def test_a_product_stored_by_an_older_release_gains_what_the_catalogue_has_since():
    venue, bund = Venue(), catalogue()["OGBL"]
    stored = msgspec.structs.replace(bund, cycle=None, min_block=7)
    venue.engine._store.table(PRODUCTS).put("OGBL", stored)
    venue.restart()
    assert venue.engine._day().registry.product("OGBL") == msgspec.structs.replace(
        bund, min_block=7, set_by_operator=("min_block",)
    )
    venue.set("product", product="OGBL", min_block=8)
    product = venue.engine._day().registry.product("OGBL")
    assert (product.cycle, product.min_block) == ("bond_options", 8)


def test_every_product_that_lacks_nothing_can_trade():
    venue = Venue()
    for name, product in catalogue().items():
        expiry = [*expiries_on(product, date(2017, 7, 28), Calendar()), "2017-09"][0]
        series = {"strike": 1000, "put_call": "call"} if product.kind == "option" else {}
        contract = {"product": name, "expiry": expiry, **series}
        venue.set("interval_override", **contract, low=1, high=200, until="2017-07-28T20:00:00Z")
        codes = venue.check(contract, price=100, quantity=5000).codes
        tradable = product.listed and not product.lacks() and not product.lacks_for("block")
        assert (codes == []) == tradable, (name, codes)


def test_a_serial_euribor_option_is_on_the_quarterly_future():
    venue = Venue()
    venue.print("100.33", product="FEU3")
    venue.set("volatility", product="OEU3", expiry="2017-08", value=1)
    venue.set("quote_spread", product="OEU3", bands=[{"spread": "0.1"}])
    answer = venue.enter(
        product="OEU3", expiry="2017-08", strike=100, put_call="call", price="0.33"
    )
    assert (answer.status, answer["interval"]["inputs"]["underlying"]) == (
        "pending",
        "FEU3 2017-09",
    )
