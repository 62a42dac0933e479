"""The files behind `final-settlement` and `cross-requests`. One bad row refuses the whole file."""

import datetime as dt
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import TypeVar, get_args

from gateway.errors import GatewayError
from gateway.messages.clock import FRANKFURT, MAX_TIME_MS, to_ms
from gateway.messages.scalars import AssetClass, plain
from gateway.reference.catalogue import catalogue
from gateway.tools.closing.crossing import Entry
from gateway.tools.files.tables import CellError, Column, Dialect, Row, read_table

T = TypeVar("T")

_FIXINGS = (
    Column("date", "date", required=True, aliases=("day", "datum", "time period")),
    Column("rate", "number", required=True, aliases=("fixing", "value", "eonia", "obs value")),
)
_CROSSES = (
    Column("time", "date", required=True, aliases=("timestamp",)),
    Column("type", required=True),
    Column("participant", required=True, aliases=("firm", "member")),
    Column("product", required=True),
    Column("expiry", "date"),
    Column("strike", "number"),
    Column("put_call"),
    Column("quantity", "number", required=True, aliases=("contracts", "size")),
    Column("side"),
    Column("counterparty"),
    Column("auction"),
    Column("asset_class"),
)
_IS_REQUEST = {"cross_request": True, "request": True, "order": False, "quote": False}
_SIDES = {"buy": "buy", "b": "buy", "sell": "sell", "s": "sell"}
_PUT_CALL = {"put": "put", "p": "put", "call": "call", "c": "call"}
_ASSET_CLASSES = {name: name for name in get_args(AssetClass)}


def read_fixings(path: str, dialect: Dialect) -> dict[dt.date, Decimal]:
    """Rates in percent by day."""
    fixings: dict[dt.date, Decimal] = {}

    def add(row: Row) -> None:
        day, rate = row.date("date"), row.percent("rate")
        assert day is not None and rate is not None
        if abs(rate) >= 100:
            raise CellError(f"{rate} is not a rate in percent")
        if fixings.setdefault(day, rate) != rate:
            raise CellError(f"{day} already has the rate {fixings[day]}")

    _each(path, read_table(path, _FIXINGS, dialect).rows, add)
    return fixings


def read_crosses(path: str, dialect: Dialect) -> list[Entry]:
    return _each(path, read_table(path, _CROSSES, dialect).rows, _entry)


def _each(path: str, rows: list[Row], read: Callable[[Row], T]) -> list[T]:
    if not rows:
        raise GatewayError(f"{path} has a header and no rows")
    results = []
    for row in rows:
        try:
            results.append(read(row))
        except CellError as error:
            raise GatewayError(f"{path}, row {row.line}: {error}") from None
    return results


def _entry(row: Row) -> Entry:
    product = row.parsed("product", str.upper) or ""
    known = catalogue().get(product)
    asset_class = _choice(row, "asset_class", _ASSET_CLASSES) or (known and known.asset_class)
    if not asset_class:
        raise CellError(f"{product} is not in the catalogue; give its class in asset_class")
    quantity, strike = row.whole("quantity") or 0, row.number("strike")
    if quantity < 1:
        raise CellError("the quantity must be at least 1")
    series = (None if strike is None else plain(strike), _choice(row, "put_call", _PUT_CALL))
    return Entry(
        line=row.line,
        is_request=bool(_choice(row, "type", _IS_REQUEST)),
        time_ms=_time_ms(row),
        participant=row.parsed("participant", str.upper) or "",
        contract=" ".join(filter(None, (product, row.expiry("expiry"), *series))),
        asset_class=asset_class,
        quantity=quantity,
        side=_choice(row, "side", _SIDES),
        counterparty=row.parsed("counterparty", str.upper),
        auction=bool(row.flag("auction")),
    )


def _choice(row: Row, name: str, choices: Mapping[str, T]) -> T | None:
    def choose(text: str) -> T:
        word = text.lower().replace(" ", "_").replace("-", "_")
        if word not in choices:
            raise CellError(f"is none of {', '.join(choices)}")
        return choices[word]

    return row.parsed(name, choose)


def _time_ms(row: Row) -> int:
    """Frankfurt time, unless it has an offset."""
    instant = row.instant("time")
    assert instant is not None
    time_ms = to_ms(instant.replace(tzinfo=instant.tzinfo or FRANKFURT))
    if not 0 <= time_ms < MAX_TIME_MS:
        raise CellError(f"the time {instant} is not in the years 1970 to 2199")
    return time_ms
