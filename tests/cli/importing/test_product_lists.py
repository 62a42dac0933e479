"""Eurex's product lists, and the class that a product is given from its type and name."""

import csv

import pytest

from gateway.reference.catalogue import catalogue
from gateway.tools.importing import products
from tests.support import kit


def trade_in(messages, product):
    venue = kit.Venue()
    for message in messages:
        venue.set(message)
    venue.set("contract", product=product, expiry=kit.SEP, last_trading_day="2017-09-15")
    venue.set("settlement", product=product, expiry=kit.SEP, date=kit.YESTERDAY, price=100)
    venue.set("margin_parameter", product=product, value=10, unit="percent")
    return lambda **changes: venue.enter(product=product, **{"price": 100, "quantity": 1} | changes)


def test_both_eurex_lists(run, data_dir):
    old = run("products", data_dir / "products-2016.csv", "--skip-bad-rows")
    with (data_dir / "products-2016.csv").open() as file:
        rows = dict(enumerate(csv.DictReader(file, delimiter=";"), 2))
    assert old.bad.keys() == {line for line, row in rows.items() if not row["Type"]}
    assert {m["product"] for m in old.messages} == {
        row["Eurex Code"] for row in rows.values() if row["Type"]
    }
    new = run("products", data_dir / "products-2021.csv", "--after", old.path)
    assert (old.code, new.code, new.bad, len(new.messages)) == (0, 0, {}, 2729)

    # The texts and the lists are independent sources, and must agree on the class.
    for message in old.messages + new.messages:
        if known := catalogue().get(message["product"]):
            assert message.get("asset_class", known.asset_class) == known.asset_class
    by_id = {message["product"]: message for message in old.messages}
    assert [by_id[p]["point_value"] for p in ("FDAX", "FGBL", "AAPF")] == ["25", "1000", "700"]

    # 100 -+ 20% of 10%, widened by 0.2%.
    allianz = trade_in(old.messages + new.messages, "ALVG")
    assert (allianz().status, allianz().limits) == ("pending", ("97.804", "102.204"))
    assert allianz(price="102.2041").codes == ["price_outside_interval"]
    apple = trade_in(old.messages + new.messages, "AAPG")()
    assert (apple.status, "interval" in apple) == ("rejected", False)
    assert "group" in apple.text


def test_a_group_by_option_and_a_minimum_from_the_list(run, data_dir):
    path = data_dir / "products-2016.csv"
    only = ("--only", "product=AAPF", "--only", "product=XMTF", "--only", "product=A2MZ")
    result = run("products", path, *only, "--set", "group=US01", "--set", "hours=09:00-17:30")
    groups = {message["product"]: message.get("group") for message in result.messages}
    assert groups == {"AAPF": "US01", "XMTF": None, "A2MZ": None}
    assert trade_in(result.messages, "AAPF")().limits == ("93.1", "107.1")
    assert trade_in(result.messages, "A2MZ")().limits == ("93.59", "106.59")
    fund = trade_in(result.messages, "XMTF")
    assert (fund(quantity=999).codes, fund(quantity=1000).codes) == (["below_minimum_size"], [])


@pytest.mark.parametrize(
    ("product_type", "name", "expected"),
    [
        ("INDEX FUTURES", "FUT ON MSCI POLAND", "msci_index"),
        ("INDEX FUTURES", "FUT ON SELECT DIV 30", "index"),
        ("TOTAL RETURN FUTURES", "TRF ON AN INDEX", None),
        ("FINX", "FUTURE ON PLATINUM", None),
        ("FINX", "BANKS IND.DIV. FUT.", "index_dividend"),
        ("FSTK", "ACME DIVID. FUT.", "stock_dividend"),
        ("FSTK", "FUT ON ETFS PHYS SILVER", None),
        ("FSTK", None, None),
        ("FBND", "7Y EURO CONSTANT MATURITY FUT", "ldx_irs"),
    ],
)
def test_classes(product_type, name, expected):
    assert products.asset_class_of(product_type, name) == expected


def test_a_reused_id_takes_its_new_class(run):
    old = run("products", "product,type,name\nFXYZ,FSTK,ACME")
    new = run("products", "product,type,name\nFXYZ,INDEX FUTURES,MSCI X", "--after", old.path)
    assert "asset_class stock -> msci_index" in new.out


def test_a_list_brings_back_neither_a_technical_step_nor_a_replaced_figure(run, data_dir):
    names = ("FESX", "FESB", "FXXP", "FMJP", "FMWO", "FESJ", "FDAX", "OESB")
    only = [word for name in names for word in ("--only", f"product={name}")]
    new = run("products", data_dir / "products-2021.csv", *only)
    ticks = {message["product"]: message.get("tick") for message in new.messages}
    assert ticks == dict.fromkeys(names) | {"FESJ": "0.1", "OESB": "0.05"}
    assert not any("max_quantity" in message for message in new.messages)
    assert "tick is not taken for FDAX: a later circular" in new.err
    assert "FESB, FESX, FMJP, FMWO, FXXP: it is the trading system's finest step" in new.err
    (old,) = run("products", data_dir / "products-2016.csv", "--only", "product=FESX").messages
    assert (old["tick"], "min_block" in old) == ("1", False)


def test_ones_own_table_is_taken_as_it_is(run):
    (message,) = run("products", "product,tick,min_block\nFESX,0.01,1000\n").messages
    assert (message["tick"], message["min_block"]) == ("0.01", 1000)


@pytest.mark.parametrize(
    ("cell", "code"),
    [("GBp", "GBX"), ("gbx", "GBX"), ("gbp", "GBP"), ("ZAc", "ZAC"), ("ILs", "ILA"), ("EUr", None)],
)
def test_hundredths_are_never_read_as_the_whole_currency(run, cell, code):
    result = run("products", f"product,kind,currency\nBPXF,future,{cell}\n", "--skip-bad-rows")
    assert [message["currency"] for message in result.messages] == [code] * bool(code)
    assert bool(result.bad) != bool(code)
