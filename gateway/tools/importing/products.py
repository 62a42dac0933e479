"""A row of a product list, Eurex's or one's own, as a `product` message."""

import re

from gateway.messages.scalars import EXACT, AssetClass, Exercise, Kind, SettlementType
from gateway.reference.changes import is_outdated
from gateway.reference.currencies import currency_code
from gateway.reference.product import Product
from gateway.tools.files.fields import Fields, code, facilities, given, price, word
from gateway.tools.files.tables import CellError, Column, Row

_CLOCKS = ("hours", "summer_hours", "post_trading_end", "last_day_close", "reference_time")
_FLAGS = ("futures_style", "strategies", "broker_entry", "listed", "bundling")
COLUMNS = (
    Column("product", required=True, aliases=("Eurex Code", "Product ID", "Symbol")),
    Column("kind", aliases=("Product Line",)),
    Column("product_type", aliases=("Type",)),
    Column("name", aliases=("Product Name",)),
    Column("asset_class", aliases=("Class",)),
    Column("group", aliases=("Group ID",)),
    Column("underlying_isin"),
    Column("currency", aliases=("CUR", "CCY")),
    Column("tick", "number", aliases=("Tick Size",)),
    Column("tick_value", "number"),
    Column("contract_size", "number", aliases=("Trad Unit",)),
    Column("point_value", "number"),
    Column("min_block", "number", aliases=("Min Block Size", "Minimum Block Size")),
    Column("min_flexible", "number"),
    Column("max_quantity", "number", aliases=("Max TES Qty (TSL)",)),
    Column("max_flexible_strike", "number"),
    *map(Column, ("facilities", "settlement_type", "cycle", "strike_grid", *_CLOCKS)),
    *map(Column, ("future", "exercise", "source")),
    *map(Column, ("ticks", "later_minimums", *_FLAGS)),
    Column("confirm_minutes", "number"),
    Column("underlying_widening_percent", "number"),
)
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::00)?")
# The 2021 list's `Product Type`. Types that no asset class describes are absent on purpose.
_CLASS_OF_TYPE = {
    "SINGLE STOCK FUTURES": "stock",
    "SINGLE STOCK OPTIONS": "stock",
    "SINGLE STOCK DIVIDEND FUTURES": "stock_dividend",
    "INDEX DIVIDEND FUTURES": "index_dividend",
    "INDEX DIVIDEND OPTIONS": "index_dividend",
    "COMMODITY INDEX FUTURES": "commodity_index",
    "COMMODITY INDEX OPTIONS": "commodity_index",
    "VOLATILITY INDEX FUTURES": "volatility_index",
    "VOLATILITY INDEX OPTIONS": "volatility_index",
    "FIXED INCOME FUTURES": "fixed_income",
    "OPTIONS ON FIXED INCOME FUTURES": "fixed_income",
    "MONEY MARKET FUTURES": "money_market",
    "OPTIONS ON MONEY MARKET FUTURES": "money_market",
    "EXTF-FUTURES": "etf",
    "EXTF-OPTIONS": "etf",
}
# Types that span several classes: the first pattern that the name matches decides. The symbols
# are those of the 2016 list, whose FINX also holds gold, property and commodity indices.
_DIVIDENDS = r"\bDIV(ID\w*)?\b"
_INDICES = (
    (r"\bMSCI\b", "msci_index"),
    (r"\bTA-? ?35\b", "ta35_index"),
    (r"\bIPD\b|KOSPI|\bTA-? ?25\b", None),
    ("", "index"),
)
_SHARES = (
    (_DIVIDENDS, "stock_dividend"),
    (r"\bETFS\b|\bETC\b|XETRA.GOLD|PHYS", None),
    (r"\bETF\b|ISHARES|\bDB X|TRACKER|LYXOR|\bSOURCE\b", "etf"),
    ("", "stock"),
)
_MIXED_INDICES = (
    (rf"\b(IND|INDEX|IDX|KURSIND)\b\W*{_DIVIDENDS}", "index_dividend"),
    (rf"{_DIVIDENDS}|\bDVP\b", None),
    (r"\bMSCI\b", "msci_index"),
)
_CLASS_BY_NAME: dict[str, tuple[tuple[str, str | None], ...]] = {
    "INDEX FUTURES": _INDICES,
    "INDEX OPTIONS": _INDICES,
    "KOSPI-FUTURES": (("MINI KOSPI 200", "mini_kospi_daily"),),
    "FSTK": _SHARES,
    "OSTK": _SHARES,
    "FINX": _MIXED_INDICES,
    "OINX": _MIXED_INDICES,
    "FBND": (("CONSTANT MATURITY", "ldx_irs"), (r"BOND|BTP|OAT|BONO", "fixed_income")),
}
_CLASS_OF_SYMBOL = {
    "FINT": "money_market",
    "OFIT": "money_market",
    "OFBD": "fixed_income",
    "FCUR": "fx",
    "OCUR": "fx",
    "FVOL": "volatility_index",
}
_NARROWER = {
    "stock": ("stock_dividend", "etf", "precious_metal"),
    "index": ("msci_index", "ta35_index", "mini_kospi_daily", "property_index"),
}
_SYMBOL = re.compile("([FO])(?:STK|INX|BND|FBD|INT|FIT|CUR|FIX|VOL)")
# The price list names one group in euros for each of these countries. Many companies registered
# in the Netherlands, Ireland or Luxembourg have their home market elsewhere; Switzerland has two
# groups; a dollar future may be on a US share (5%) or on a Russian depositary receipt (0.2%).
_ONE_EURO_GROUP = {"AT", "BE", "DE", "ES", "FI", "FR", "GR", "IT", "NO", "PT", "SE"}


def fields_of(row: Row, known: Product | None) -> Fields:
    """A cell counts first. `--set` only fills what neither the list nor the state gives."""
    stated = _stated(row)
    fields = {name: value for name, value in stated.items() if row.has(name)}
    for name in passed_over(row, known):
        del fields[name], stated[name]
    product_type = code(row, "product_type")

    def fill(name: str, derived: object = None) -> object:
        if name not in fields and getattr(known, name, None) is None:
            fields.update(given({name: derived or stated.get(name)}))
        return fields.get(name, getattr(known, name, None))

    # Stated even if known, so that a list that contradicts the catalogue is caught.
    if "kind" not in fields and (kind := kind_of(product_type or "")):
        fields["kind"] = kind
    if fill("kind") is None:
        raise CellError("nothing says whether this new product is a future or an option")
    listed = asset_class_of(product_type or "", row.text("name"))
    if contradicts(listed, getattr(known, "asset_class", None)):
        fields.setdefault("asset_class", listed)
    asset_class = fill("asset_class", listed)
    currency = fill("currency")
    if asset_class == "stock" and fill("kind") == "future":
        fill("group", share_future_group(str(currency), code(row, "underlying_isin")))
    elif asset_class is None and product_type is None:
        fill("group")
    if "point_value" not in fields and (point_value := _point_value(row)):
        fields["point_value"] = point_value
    for name in sorted(stated.keys() - {"group"}):
        fill(name)
    if _is_barred_from_blocks(row):
        admitted = fields.get("facilities", known.facilities if known else ())
        fields["facilities"] = [facility for facility in admitted if facility != "block"]
    return fields | {"product": stated["product"]}


def passed_over(row: Row, known: Product | None) -> dict[str, str]:
    """By field, why a figure in one of Eurex's lists is not taken. One's own table always is."""
    product_type, tick_value = code(row, "product_type"), row.number("tick_value")
    if not (product_type and tick_value):
        return {}
    product = known or Product(product=code(row, "product") or "", kind="future")
    why = {
        name: "a later circular has replaced it"
        for name in ("tick", "min_block", "max_quantity")
        if row.has(name)
        and not (name == "min_block" and _is_barred_from_blocks(row))
        and is_outdated(product, name, row.number(name))
    }
    # The list of 2021 has the finest step that any trade can have: for FESX, EUR 0.10 and not 10.
    is_fine = product_type == "INDEX FUTURES" and tick_value <= 1 and row.has("tick")
    if is_fine and row.number("tick") != product.tick:
        why["tick"] = "it is the trading system's finest step, and no tick"
    return why


def gap(product: Fields) -> str | None:
    """The field for want of which the engine gives a future no interval."""
    if product["kind"] != "future":
        return None
    if "asset_class" not in product:
        return "asset_class"
    return "group" if product["asset_class"] == "stock" and "group" not in product else None


def _stated(row: Row) -> Fields:
    return given(
        {
            **{name: code(row, name) for name in ("product", "group", "future")},
            "currency": row.parsed("currency", currency_code),
            **{name: row.text(name) for name in ("name", "cycle", "strike_grid", "source")},
            **{name: row.parsed(name, _clocks) for name in _CLOCKS},
            **{n: price(row.number(n)) for n in ("tick", "point_value", "max_flexible_strike")},
            **{
                name: row.whole(name)
                for name in ("min_flexible", "max_quantity", "confirm_minutes")
            },
            "min_block": None if _is_barred_from_blocks(row) else row.whole("min_block"),
            "kind": word(row, "kind", Kind),
            "asset_class": word(row, "asset_class", AssetClass),
            "settlement_type": word(row, "settlement_type", SettlementType),
            "exercise": word(row, "exercise", Exercise),
            "facilities": facilities(row),
            **{name: row.flag(name) for name in _FLAGS},
            "underlying_widening_percent": price(row.percent("underlying_widening_percent")),
            "ticks": row.parsed("ticks", _pairs),
            "later_minimums": row.parsed("later_minimums", _later_minimums),
        }
    )


def _is_barred_from_blocks(row: Row) -> bool:
    return code(row, "min_block") == "NO"


def _pairs(text: str) -> dict[str, str]:
    """`efp=0.005 strategy=0.01`, or `none`."""
    words = [] if text.lower() == "none" else text.lower().split()
    pairs = dict(each.partition("=")[::2] for each in words)
    if len(pairs) < len(words) or not all(pairs.values()):
        raise CellError("is not pairs such as `a=1 b=2`, with each name once")
    return pairs


def _later_minimums(text: str) -> list[Fields]:
    pairs = _pairs(text).items()
    if not all(re.fullmatch("[0-9]{1,9}", number) for pair in pairs for number in pair):
        raise CellError("is not pairs of whole numbers such as `3=100 5=50`")
    return [{"from_expiry": int(place), "min_block": int(size)} for place, size in pairs]


def _clocks(text: str) -> str:
    """`9:00 - 17:30:00` is `09:00-17:30`."""
    text = text.replace(" ", "").replace("\u2013", "-")
    return _CLOCK.sub(lambda clock: f"{clock[1]:0>2}:{clock[2]}", text)


def _point_value(row: Row) -> str | None:
    """Eurex gives a share product's tick value per share, and any other's per contract."""
    tick, tick_value, size = map(row.number, ("tick", "tick_value", "contract_size"))
    if not tick or not tick_value:
        return None
    if tick_value == tick:
        return price(size)
    if size not in (None, 1):
        return None
    value = EXACT.divide(tick_value, tick)
    return price(value) if EXACT.remainder(value.scaleb(8, EXACT), 1) == 0 else None


def kind_of(product_type: str) -> str | None:
    if symbol := _SYMBOL.fullmatch(product_type):
        return "future" if symbol[1] == "F" else "option"
    if "OPTION" in product_type:
        return "option"
    return "future" if "FUTURE" in product_type else None


def asset_class_of(product_type: str, name: str | None) -> str | None:
    """It sets the product's margin, so it is None where the list leaves more than one answer."""
    if product_type not in _CLASS_BY_NAME:
        return _CLASS_OF_TYPE.get(product_type) or _CLASS_OF_SYMBOL.get(product_type)
    rules = _CLASS_BY_NAME[product_type] if name else ()
    return next((found for words, found in rules if re.search(words, str(name).upper())), None)


def contradicts(listed: str | None, known: str | None) -> bool:
    """Eurex reuses IDs. But `stock` and `index` are also what is left when a name says no more."""
    return listed not in (None, known) and known not in _NARROWER.get(str(listed), ())


def share_future_group(currency: str | None, underlying_isin: str | None) -> str | None:
    if currency in ("GBP", "GBX"):
        return "GB01"
    country = (underlying_isin or "")[:2]
    return f"{country}01" if currency == "EUR" and country in _ONE_EURO_GROUP else None
