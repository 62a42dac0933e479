"""Reads the settlement price file: a `P` line has `E` lines, and each of those has `S` lines."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from gateway.messages.listing import ListedSeries
from gateway.messages.scalars import Price, ProductId, PutCall, conforms, parse_price
from gateway.tools.importing.clearing_files import damaged, read_clearing_file

_FIELDS = {"P": 6, "E": 7, "S": 13}
_PUT_CALL: dict[str, PutCall | None] = {"C": "call", "P": "put", "": None}


@dataclass
class FileExpiry:
    # None if it has only flexible contracts.
    month: str | None
    day: dt.date
    close: Price
    series: list[ListedSeries] = field(default_factory=list)


@dataclass
class FileProduct:
    """With its active standard series."""

    line: int
    id: str
    tick: Price
    tick_value: Price
    currency: str
    futures_style: bool
    expiries: list[FileExpiry] = field(default_factory=list)
    # The letters for settlement type and exercise style that its series have.
    styles: set[tuple[str, str]] = field(default_factory=set)


@dataclass
class SettlementFile:
    date: dt.date
    products: list[FileProduct] = field(default_factory=list)
    # By line, why it cannot be used. The product that it belongs to is left out whole.
    bad: dict[int, str] = field(default_factory=dict)
    # Every product that the file names, usable or not.
    named: set[str] = field(default_factory=set)


def read_settlement_file(
    path: str, is_chosen: Callable[[str], bool], progress: Callable[[list[str]], Iterable[str]]
) -> SettlementFile:
    lines, date = read_clearing_file(path, "S", "SETTLEMENT PRICE")
    result, products = SettlementFile(date), {}
    name, product = "", None
    for number, line in enumerate(progress(lines), 1):
        cells = line.split(";")
        if not line:
            continue
        if cells[0] not in _FIELDS or not (name or cells[0] == "P"):
            # It could have begun a product, whose series would then pass for another's.
            raise damaged(path, f"line {number} is no P line, and no E or S line of a product")
        try:
            if cells[0] == "P":
                name, product = "".join(cells[1:2]) or "?", None
                is_repeat = name in result.named
                result.named.add(name)
                if is_chosen(name):
                    if is_repeat:
                        raise ValueError("it is in the file twice")
                    product = products[name] = _product(number, _complete(cells))
            elif product is not None:
                _add(product, _complete(cells))
        except ValueError as error:
            result.bad[number] = f"{name} is left out: {error}"
            products.pop(name, None)
            product = None
    result.products = list(products.values())
    return result


def _complete(cells: list[str]) -> list[str]:
    if len(cells) < _FIELDS[cells[0]]:
        raise ValueError(f"the line has {len(cells)} fields, not {_FIELDS[cells[0]]}")
    return cells


def _product(line: int, cells: list[str]) -> FileProduct:
    _, name, tick, tick_value, currency, style, *_ = cells
    if not conforms(name, ProductId):
        raise ValueError("that is no product ID")
    ticks = _number("tick", tick), _number("tick value", tick_value)
    if min(ticks) <= 0:
        raise ValueError("the tick and its value must be above zero")
    return FileProduct(
        line, name, *ticks, currency, _one_of("margin style", style, "F", "T") == "F"
    )


def _add(product: FileProduct, cells: list[str]) -> None:
    if cells[0] == "E":
        product.expiries.append(_expiry(cells))
        return
    _, side, strike, version, status, unit, settles, exercise, _, flexible, price, *_ = cells
    if not product.expiries:
        raise ValueError("a series comes before any expiry")
    if (status, flexible) != ("A", "N"):
        _one_of("status", status, "A", "I")
        _one_of("flexible", flexible, "Y", "N")
        return
    expiry = product.expiries[-1]
    if expiry.month is None:
        raise ValueError("a standard series has no contract month")
    if not (version.isascii() and version.isdigit() and len(version) < 10):
        raise ValueError(f"version {version[:40]!r} is not a whole number")
    put_call = _PUT_CALL[_one_of("put or call", side, "C", "P", "")]
    expiry.series.append(
        ListedSeries(
            put_call,
            _number("strike", strike) if put_call else None,
            _number("settlement price", price),
            int(version),
            _number("trading unit", unit),
        )
    )
    product.styles.add((settles, exercise))


def _expiry(cells: list[str]) -> FileExpiry:
    _, year, month, *day, close = cells[: _FIELDS["E"]]
    try:
        named = f"{_date(year, month, '1'):%Y-%m}" if year or month else None
        ends = _date(*day)
    except (ValueError, OverflowError):
        raise ValueError("the contract month or the expiry is no date") from None
    return FileExpiry(named, ends, _number("the underlying's close", close))


def _date(year: str, month: str, day: str) -> dt.date:
    if not 0 <= int(year) < 100:
        raise ValueError(year)
    return dt.date(2000 + int(year), int(month), int(day))


@lru_cache(maxsize=1 << 16)
def _number(name: str, text: str) -> Price:
    try:
        return parse_price(text)
    except ValueError:
        raise ValueError(f"{name} {text[:40]!r} is not a number") from None


def _one_of(name: str, text: str, *choices: str) -> str:
    if text not in choices:
        raise ValueError(f"{name} {text[:40]!r} is none of {', '.join(filter(None, choices))}")
    return text
