"""The tables that can be imported: their columns, their message, and what they replace."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

from msgspec import structs

from gateway.controls.limits.figures import FIGURES
from gateway.messages.control import Limit, Position
from gateway.messages.market import MarginParameter, Settlement
from gateway.messages.operator import Contract, FeeRate, Participant, ProductChange, RecordField
from gateway.messages.scalars import AssetClass, Exercise, FacilityName, Kind
from gateway.reference.currencies import currency_code
from gateway.tools.files.fields import Fields, code, facilities, given, items, price, word
from gateway.tools.files.tables import CellError, Column, Row
from gateway.tools.importing import products
from gateway.tools.importing.baseline import Baseline

_PRODUCT = ("Product ID", "Eurex Code", "Symbol")
_PARTICIPANT = ("Participant ID", "Firm", "Member")
_EXPIRY = ("Maturity", "Contract Month", "Expiry Month")
SIGNS = dict.fromkeys(("l", "long", "b", "buy", "k", "kauf", "+"), 1)
SIGNS |= dict.fromkeys(("s", "short", "sell", "v", "verkauf", "-"), -1)
_NET = ("Position", "Net Position", "Net")
_PARTICIPANT_FLAGS = ("four_eyes", "fix_acks", "require_business_date")
_NO_LIMIT = ("none", "unlimited")
# What else programs and people write for a missing value, and could pass for a name.
_NO_NAME = re.compile(r"nan|none|nil|n\.a\.?|--+", re.IGNORECASE)


@dataclass(frozen=True)
class Importable:
    message: Any
    columns: Sequence[Column]
    # The fields that say what a row is about.
    key: tuple[str, ...]
    read: Callable[[Row, Baseline], Fields]
    # Whether a column that is not understood refuses the file: it could hold a row's scope.
    closed: bool = False
    # Fields that restrict something. A placeholder can keep one's value, but not leave it without.
    bounds: tuple[str, ...] = ()


def _product(row: Row, baseline: Baseline) -> Fields:
    return products.fields_of(row, baseline.registry.product(code(row, "product") or ""))


def _contract(row: Row, _: Baseline) -> Fields:
    return {
        "product": code(row, "product"),
        "expiry": row.expiry("expiry"),
        "last_trading_day": row.date("last_trading_day"),
    }


def _participant(row: Row, baseline: Baseline) -> Fields:
    """The message replaces the whole record, so an empty cell repeats or keeps what is there."""
    firm = code(row, "participant") or ""
    known = baseline.registry.participants.get(firm)
    stated = {
        "participant": firm,
        "clearing_member": code(row, "clearing_member"),
        **{name: row.parsed(name, _firms) for name in ("auto_approve", "brokers")},
        "facilities": facilities(row),
        **{name: row.flag(name) for name in _PARTICIPANT_FLAGS},
    }
    rate = _removable(row, "max_messages_per_second", row.whole)
    traders = _removable(row, "traders", lambda name: row.parsed(name, items))
    fields = given(stated) | rate | traders
    if not baseline.complete:
        return fields | {"keep": [name for name in get_args(RecordField) if name not in fields]}
    return (structs.asdict(known) if known else {}) | fields | {"id": None}


def _firms(text: str) -> list[str]:
    return [] if text.upper() == "NONE" else items(text.upper())


def _limit(row: Row, _: Baseline) -> Fields:
    scope = {
        "participant": row.parsed("participant", _id_or_all),
        "trader": _scope(row, "trader", Row.text),
        "product": (product := _scope(row, "product", code)),
        "account": _scope(row, "account", code),
        "clearing_member": _scope(row, "clearing_member", code),
    }
    # Beside a product, the class has nothing to widen.
    if not (product and row.placeholder("asset_class")):
        scope["asset_class"] = _scope(row, "asset_class", partial(word, choices=AssetClass))

    def figure(name: str) -> object:
        if FIGURES[name].unit == "percent":
            return _whole_percent(row, name)
        return price(row.number(name)) if FIGURES[name].unit == "amount" else row.whole(name)

    fields = given(scope)
    for name in FIGURES:
        fields |= _removable(row, name, figure)
    if any(each.has_currency and fields.get(each.name) is not None for each in FIGURES.values()):
        _refuse_placeholder(row, "currency", "is no currency")
        fields |= given({"currency": row.parsed("currency", currency_code)})
    _refuse_placeholder(row, "level", "is no level")
    _refuse_placeholder(row, "until", "is no time: leave the cell empty if the limit is for good")
    percents = row.parsed("shard_percents", _percents)
    return fields | given({"shard_percents": percents, "until": _until(row)})


def _percents(text: str) -> list[int]:
    if not all(map(str.isdecimal, items(text))):
        raise CellError("is not a list of whole percentages such as 60 40")
    return list(map(int, items(text)))


def _until(row: Row) -> str | None:
    if (instant := row.instant("until")) and instant.tzinfo is None:
        raise CellError(f"{row.header('until')} has no offset from UTC, such as Z or +02:00")
    return instant.isoformat() if instant else None


def _scope(row: Row, name: str, read: Callable[[Row, str], str | None]) -> str | None:
    """None stands for all, which only an empty cell or `*` may say."""
    text = row.text(name)
    if written := row.placeholder(name) or (text and _NO_NAME.fullmatch(text) and text):
        problem = "does not mean all: name one, or write * for all"
        raise CellError(f"{row.header(name)} {written!r} {problem}")
    return None if text == "*" else read(row, name)


def _refuse_placeholder(row: Row, name: str, problem: str) -> None:
    if written := row.placeholder(name):
        raise CellError(f"{row.header(name)} {written!r} {problem}")


def _position(row: Row, _: Baseline) -> Fields:
    return given(
        {
            "participant": code(row, "participant"),
            "product": code(row, "product"),
            "expiry": row.expiry("expiry"),
            "strike": price(row.number("strike")),
            "put_call": row.parsed("put_call", _put_call),
            "version": row.whole("version") or None,
            "quantity": _signed_quantity(row),
            "flexible": row.flag("flexible"),
            "exercise": word(row, "exercise", Exercise),
        }
    )


def _signed_quantity(row: Row) -> int | None:
    quantity, sign = row.whole("quantity"), row.parsed("side", _sign)
    if quantity and quantity > 0 and not (row.has("long") or row.has("short")):
        _refuse_placeholder(row, "side", "is neither long nor short")
    if quantity is not None and sign is not None:
        if quantity < 0 < sign:
            raise CellError(f"the side is long, and the quantity {quantity} is short")
        quantity = sign * abs(quantity)
    long, short = row.whole("long"), row.whole("short")
    if long is None and short is None:
        if quantity is None:
            raise CellError(f"{row.header('long')} and {row.header('short')} are both empty")
        return quantity
    if long is not None and long < 0:
        raise CellError(f"{row.header('long')} {long} is below zero")
    # Some reports give the short side its sign.
    net = (long or 0) - abs(short or 0)
    if quantity not in (None, net):
        raise CellError(f"{row.header('quantity')} is {quantity}, but long minus short is {net}")
    return net


def _gross(side: str) -> Column:
    words = ("Qty", "Quantity", "Position")
    return Column(side, "number", aliases=(f"Gross {side}", *(f"{side} {each}" for each in words)))


def _sign(text: str) -> int:
    if text.lower() not in SIGNS:
        raise CellError("is neither long nor short")
    return SIGNS[text.lower()]


def _put_call(text: str) -> str:
    if text.lower() not in ("p", "put", "c", "call"):
        raise CellError("is neither put nor call")
    return "put" if text[0] in "pP" else "call"


def _id_or_all(text: str) -> str | None:
    return None if text == "*" else text.upper()


def _whole_percent(row: Row, name: str) -> object:
    """A fraction stays text, which the message's type then refuses."""
    number = row.percent(name)
    return int(number) if number is not None and number == int(number) else price(number)


def _removable(row: Row, name: str, read: Callable[[str], object]) -> Fields:
    if row.parsed(name, str.lower) in _NO_LIMIT:
        return {name: None}
    return given({name: read(name)})


def _settlement(row: Row, _: Baseline) -> Fields:
    return {
        "product": code(row, "product"),
        "expiry": row.expiry("expiry"),
        "date": row.date("date"),
        "price": price(row.number("price")),
    }


def _margin(row: Row, baseline: Baseline) -> Fields:
    unit = row.parsed("unit", _unit)
    if "percentile" in row.header("value").lower():
        unit = unit or "percent"
        _check_percentile(row, baseline)
    if (row.text("value") or "").endswith("%"):
        if unit == "points":
            raise CellError("the value is a percentage, but the unit is points")
        unit = "percent"
    if unit is None:
        raise CellError("the unit is missing: add the column, or give --set unit=percent or points")
    return {"product": code(row, "product"), "value": price(row.percent("value")), "unit": unit}


def _check_percentile(row: Row, baseline: Baseline) -> None:
    """Eurex's list also has options, whose figure is about the premium, not the underlying."""
    name, value = code(row, "product") or "", row.percent("value")
    if value is not None and value > 100:
        raise CellError(f"{name} has {price(value)}, and a margin parameter is at most 100 percent")
    if (product := baseline.registry.product(name)) and product.kind == "option":
        raise CellError(f"{name} is an option, and its percentile is no margin parameter")


def _unit(text: str) -> str:
    if text.lower() in ("percent", "%", "pct", "percentage"):
        return "percent"
    if text.lower() in ("points", "point", "pts"):
        return "points"
    raise CellError("is neither percent nor points")


def _fee(row: Row, _: Baseline) -> Fields:
    account = _scope(row, "account", partial(word, choices=Literal["a", "p", "m"]))
    # The row replaces the old one whole, so there is no cap to keep.
    _refuse_placeholder(row, "cap", "does not mean no cap: give one, or leave the cell empty")
    product = code(row, "product")
    # A product has one kind, so the column says nothing beside it.
    is_moot = product and row.placeholder("kind")
    return {
        "product": product,
        "group": code(row, "group"),
        "currency": row.parsed("currency", currency_code),
        **{name: price(row.number(name)) for name in ("per_contract", "cap")},
        "facility": word(row, "facility", FacilityName),
        "kind": None if is_moot else _scope(row, "kind", partial(word, choices=Kind)),
        "account": account and account.upper(),
    }


IMPORTABLES = {
    "products": Importable(
        ProductChange,
        products.COLUMNS,
        ("product",),
        _product,
        bounds=("max_quantity", "facilities", "strategies", "broker_entry"),
    ),
    "contracts": Importable(
        Contract,
        (
            Column("product", required=True, aliases=_PRODUCT),
            Column("expiry", "date", True, _EXPIRY),
            Column("last_trading_day", "date", True, ("Last Trading Date",)),
        ),
        ("product", "expiry"),
        _contract,
    ),
    "participants": Importable(
        Participant,
        (
            Column("participant", required=True, aliases=_PARTICIPANT),
            Column("clearing_member", required=True, aliases=("Clearer",)),
            *map(Column, ("auto_approve", "brokers", "facilities", *_PARTICIPANT_FLAGS)),
            Column("max_messages_per_second", "number"),
            Column("traders", aliases=("Trader IDs",)),
        ),
        ("participant",),
        _participant,
        bounds=(
            "facilities",
            "traders",
            "max_messages_per_second",
            "four_eyes",
            "require_business_date",
        ),
    ),
    "limits": Importable(
        Limit,
        (
            Column("participant", required=True, aliases=_PARTICIPANT),
            Column("trader", aliases=("Trader ID",)),
            Column("product", aliases=_PRODUCT),
            Column("asset_class", aliases=("Class",)),
            Column("account"),
            Column("currency", aliases=("CUR", "CCY")),
            Column("max_quantity", "number", aliases=("Max Qty", "Limit")),
            *(Column(name, "number") for name in FIGURES if name != "max_quantity"),
            Column("until", "date"),
            *map(Column, ("shard_percents", "clearing_member", "level")),
        ),
        ("participant", "trader", "account", "product", "asset_class", "clearing_member"),
        _limit,
        closed=True,
        bounds=tuple(FIGURES),
    ),
    "positions": Importable(
        Position,
        (
            Column("participant", required=True, aliases=_PARTICIPANT, fallbacks=("Client",)),
            Column("product", required=True, aliases=_PRODUCT),
            Column("expiry", "date", True, _EXPIRY),
            Column("strike", "number", aliases=("Strike Price", "Exercise Price")),
            Column("put_call", aliases=("Call/Put", "Put/Call", "C/P")),
            Column("version", "number"),
            Column("quantity", "number", True, _NET, unless=("long", "short")),
            *map(_gross, ("long", "short")),
            Column("side", "sign", aliases=("Long/Short", "L/S", "Buy/Sell", "B/S", "Direction")),
            Column("account", aliases=("Account ID", "Book", "Portfolio")),
            *map(Column, ("flexible", "exercise")),
            Column("as_of", "date", aliases=("Date", "Business Date", "Position Date", "COB Date")),
        ),
        (
            "participant",
            "product",
            "expiry",
            "strike",
            "put_call",
            "version",
            "flexible",
            "exercise",
        ),
        _position,
    ),
    "settlements": Importable(
        Settlement,
        (
            Column("product", required=True, aliases=_PRODUCT),
            Column("expiry", "date", True, _EXPIRY),
            Column("date", "date", True, ("Business Date", "Settlement Date", "Trade Date")),
            Column("price", "number", True, ("Settlement", "Settlement Price")),
        ),
        ("product", "expiry", "date"),
        _settlement,
    ),
    "margins": Importable(
        MarginParameter,
        (
            Column("product", required=True, aliases=_PRODUCT),
            Column(
                "value", "number", True, ("Margin", "Margin Parameter", "Price Change Percentile")
            ),
            Column("unit"),
        ),
        ("product",),
        _margin,
    ),
    "fees": Importable(
        FeeRate,
        (
            Column("facility", required=True),
            Column("product", aliases=_PRODUCT),
            *map(Column, ("group", "kind", "account")),
            Column("currency", required=True, aliases=("CUR", "CCY")),
            Column("per_contract", "number", True, ("Fee", "Fee per Contract")),
            Column("cap", "number"),
        ),
        ("facility", "product", "group", "kind", "account"),
        _fee,
    ),
}
