"""A row of a product list, Eurex's or one's own, as a `product` message."""

import re

from gateway.messages.scalars import EXACT, AssetClass, Exercise, Kind, SettlementType
from gateway.reference.product import Product
from gateway.tools.files.fields import Fields, code, facilities, given, price, word
from gateway.tools.files.tables import CellError, Column, Row
from gateway.tools.importing import classify

_CLOCKS = ("hours", "post_trading_end", "last_day_close", "reference_time")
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
    *map(Column, ("future", "exercise", "futures_style", "source")),
    *map(Column, ("ticks", "later_minimums", "strategies", "broker_entry")),
    Column("confirm_minutes", "number"),
)
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::00)?")


def fields_of(row: Row, known: Product | None) -> Fields:
    """A cell counts first. `--set` only fills what neither the list nor the state gives."""
    stated = _stated(row)
    fields = {name: value for name, value in stated.items() if row.has(name)}
    product_type = code(row, "product_type")

    def fill(name: str, derived: object = None) -> object:
        if name not in fields and getattr(known, name, None) is None:
            fields.update(given({name: derived or stated.get(name)}))
        return fields.get(name, getattr(known, name, None))

    # Stated even if known, so that a list that contradicts the catalogue is caught.
    if "kind" not in fields and (kind := classify.kind_of(product_type or "")):
        fields["kind"] = kind
    if fill("kind") is None:
        raise CellError("nothing says whether this new product is a future or an option")
    listed = classify.asset_class_of(product_type or "", row.text("name"))
    if classify.contradicts(listed, getattr(known, "asset_class", None)):
        fields.setdefault("asset_class", listed)
    asset_class = fill("asset_class", listed)
    currency = fill("currency")
    if asset_class == "stock" and fill("kind") == "future":
        fill("group", classify.share_future_group(str(currency), code(row, "underlying_isin")))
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
            **{name: code(row, name) for name in ("product", "group", "currency", "future")},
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
            **{name: row.flag(name) for name in ("futures_style", "strategies", "broker_entry")},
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
