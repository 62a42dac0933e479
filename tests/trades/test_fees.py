from decimal import Decimal

import msgspec
import pytest

from gateway.messages.operator import FeeRate
from gateway.messages.outputs import Money
from gateway.messages.scalars import decode_price
from gateway.reference.catalogue import catalogue
from gateway.reference.product import Product
from gateway.trades.fees import FeeList, cancellation_fee, format_amount

PRODUCTS = {
    **catalogue(),
    "SIE": Product(product="SIE", kind="option", asset_class="stock", group="DE11"),
    "SIEG": Product(product="SIEG", kind="future", asset_class="stock", group="DE01"),
    "VOL": Product(product="VOL", kind="option", asset_class="stock", group="SE12"),
    "HF17": Product(product="HF17", kind="future", asset_class="hurricane"),
}


def fee(product, facility, account, contracts, multilateral=False, loaded=()):
    rows = [msgspec.convert(row, FeeRate, dec_hook=decode_price) for row in loaded]
    rate = FeeList(rows).rate(PRODUCTS[product], facility, account, multilateral)
    money = rate and rate.charge(contracts)
    return money and f"{money.currency} {money.amount}"


@pytest.mark.parametrize(
    ("product", "facility", "account", "contracts", "expected"),
    [
        ("FDAX", "block", "A", 250, "EUR 187.50"),
        ("FDAX", "block", "M", 999_999_999, "EUR 749999999.25"),
        ("FESX", "efpi", "P", 1000, "EUR 450.00"),
        ("FGBL", "efp", "A", 7, "EUR 2.10"),
        ("CONF", "efs", "A", 100, "CHF 45.00"),
        ("FGBL", "vola", "A", 100, "EUR 30.00"),
        ("FSLI", "block", "A", 250, "CHF 75.00"),
        ("FSLI", "flexible", "A", 250, "CHF 50.00"),
        ("FCCO", "block", "A", 100, "USD 150.00"),
        ("HF17", "block", "A", 3, "USD 15.00"),
        ("ODAX", "block", "A", 1999, "EUR 1499.25"),
        ("ODAX", "block", "P", 2001, "EUR 1500.00"),
        ("ODAX", "block", "M", 500, "EUR 100.00"),
        ("ODAX", "block", "M", 2001, "EUR 400.00"),
        ("ODAX", "flexible", "M", 500, "EUR 375.00"),
        ("OSMI", "block", "M", 500, "CHF 225.00"),
        ("OGBL", "flexible", "M", 5000, "EUR 160.00"),
        ("SIE", "block", "A", 5000, "EUR 200.00"),
        ("SIE", "block", "P", 5000, "EUR 100.00"),
        ("SIE", "block", "M", 5000, "EUR 80.00"),
        ("SIE", "flexible", "A", 5000, "EUR 400.00"),
        ("SIEG", "block", "A", 5000, "EUR 200.00"),
        ("FDAX", "efs", "A", 100, None),
        ("OEU3", "block", "A", 100, None),
        ("FEU3", "vola", "A", 100, None),
        ("FXXP", "block", "A", 100, None),
        ("VOL", "block", "A", 100, None),
    ],
)
def test_price_list(product, facility, account, contracts, expected):
    assert fee(product, facility, account, contracts) == expected


def test_a_multilateral_block_trade_is_capped_only_in_share_options():
    assert fee("ODAX", "block", "A", 4000, multilateral=True) == "EUR 3000.00"
    assert fee("SIEG", "block", "A", 4000, multilateral=True) == "EUR 800.00"
    assert fee("SIE", "block", "A", 4000, multilateral=True) == "EUR 200.00"


def test_loaded_rows_win_and_the_most_specific_of_them():
    row = {"facility": "block", "currency": "EUR"}
    loaded = [
        row | {"product": "SIE", "account": "M", "per_contract": "0.001"},
        row | {"product": "SIE", "per_contract": "0.5", "cap": "10"},
        row | {"group": "DE01", "kind": "future", "per_contract": "2"},
        row | {"group": "DE11", "per_contract": "9"},
        row | {"product": "FDAX", "per_contract": "0"},
    ]
    assert fee("SIE", "block", "M", 5, loaded=loaded) == "EUR 0.005"
    assert fee("SIE", "block", "A", 50, loaded=loaded) == "EUR 10.00"
    assert fee("SIEG", "block", "A", 500, loaded=loaded) == "EUR 1000.00"
    assert fee("FDAX", "block", "A", 500, loaded=loaded) == "EUR 0.00"
    assert fee("FDAX", "vola", "A", 500, loaded=loaded) == "EUR 375.00"


def test_shipped_fees_are_in_the_products_currency():
    rates = [
        (product, FeeList().rate(product, facility, "A", False))
        for product in catalogue().values()
        for facility in product.facilities
    ]
    assert [p.product for p, rate in rates if rate and rate.currency != p.currency] == []


def test_cancellation_fees():
    assert cancellation_fee("EUR") == Money("500.00", "EUR")
    assert cancellation_fee("CHF") == Money("800.00", "CHF")
    assert cancellation_fee("USD") is None


@pytest.mark.parametrize(
    ("amount", "text"), [("1E+3", "1000.00"), ("1.5E-7", "0.00000015"), ("0.500", "0.50")]
)
def test_amounts_are_plain(amount, text):
    assert format_amount(Decimal(amount)) == text
