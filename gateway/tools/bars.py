"""One-minute bars of the Deutsche Börse Public Dataset (Eurex), as market messages."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from msgspec import Struct

from gateway.errors import GatewayError
from gateway.messages.clock import format_time, local_date, local_ms, to_ms
from gateway.messages.market import MarginParameter, MarketMessage, MarketTrade, Settlement
from gateway.messages.scalars import (
    MAX_QUANTITY,
    Price,
    ProductId,
    PutCall,
    conforms,
    parse_price,
    plain,
)
from gateway.reference.calendar import Calendar
from gateway.reference.catalogue import catalogue
from gateway.reference.expiries import expiries_on
from gateway.tools.files.tables import CellError, Column, Dialect, Row, read_table

_PRICES = ("StartPrice", "MaxPrice", "MinPrice", "EndPrice")
_COLUMNS = (
    Column("MarketSegment", required=True),
    Column("SecurityType", required=True),
    Column("MaturityDate", "date", required=True),
    Column("StrikePrice", "number"),
    Column("PutOrCall"),
    Column("Date", "date", required=True),
    Column("Time", required=True),
    *(Column(name, "number", required=True) for name in _PRICES),
    Column("NumberOfContracts", "number", required=True),
)
_PUBLISHED_HEADER = b"ISIN,MarketSegment,"
_CLOCK = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?")
_PUT_CALL: dict[str, PutCall] = {"put": "put", "call": "call"}
# A bar does not say when in its minute the prices traded.
_PRINT_GAP_MS = 15_000
_STAND_IN = "stand-in"


class Bar(Struct, gc=False):
    time_ms: int
    product: str
    maturity: dt.date
    strike: Price | None
    put_call: PutCall | None
    # Those of open, high, low and close that it takes to retrace the bar.
    prices: list[Price]
    contracts: int


@dataclass
class Reading:
    """The usable bars, and an account of every other row."""

    bars: list[Bar] = field(default_factory=list)
    empty_files: int = 0
    spread_rows: int = 0
    unchosen_rows: int = 0
    # Rows by product.
    unknown: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)


def bar_files(paths: Iterable[str]) -> list[Path]:
    """A directory stands for its CSV files. A file named twice is read once."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise GatewayError(f"cannot read {path}: no such file")
        inside = [path]
        if path.is_dir() and not (inside := sorted(path.glob("*.[cC][sS][vV]"))):
            raise GatewayError(f"{path} holds no CSV file")
        found |= {each.resolve(): each for each in inside}
    return list(found.values())


def read_bars(
    files: Iterable[Path], dialect: Dialect, products: Collection[str], keep_unknown: bool
) -> Reading:
    """With no `products`, all are chosen."""
    reading = Reading()
    for path in files:
        rows = _rows(path, dialect)
        reading.empty_files += not rows
        for row in rows:
            try:
                _take(row, reading, products, keep_unknown)
            except CellError as error:
                reading.problems.append(f"{path} row {row.line}: {error}")
    return reading


def _rows(path: Path, dialect: Dialect) -> list[Row]:
    if path.is_file():
        with path.open("rb") as file:
            if not (head := file.read(len(_PUBLISHED_HEADER))):
                return []
        # As published, 112.085 is a price and never a thousands separator.
        if head == _PUBLISHED_HEADER:
            dialect = replace(dialect, decimal=dialect.decimal or "point")
    return read_table(str(path), _COLUMNS, dialect).rows


def _take(row: Row, reading: Reading, products: Collection[str], keep_unknown: bool) -> None:
    product, kind = row.parsed("MarketSegment", _product) or "", row.parsed("SecurityType", _kind)
    if products and product not in products:
        reading.unchosen_rows += 1
    elif kind == "MLEG":
        reading.spread_rows += 1
    elif product in catalogue():
        reading.bars.append(_bar(row, product, kind == "OPT"))
    else:
        if keep_unknown:
            reading.bars.append(_bar(row, product, kind == "OPT"))
        reading.unknown[product] += 1


def _bar(row: Row, product: str, is_option: bool) -> Bar:
    date, maturity, clock = row.date("Date"), row.date("MaturityDate"), row.parsed("Time", _clock)
    assert date is not None and maturity is not None and clock is not None
    if not (2000 <= date.year < 2100 and date <= maturity and maturity.year < 2200):
        raise CellError(f"Date {date} and MaturityDate {maturity} do not fit a traded contract")
    strike = put_call = None
    if is_option:
        strike = _price(row, "StrikePrice")
        if (put_call := _PUT_CALL.get((row.text("PutOrCall") or "").lower())) is None:
            raise CellError("PutOrCall must be Put or Call")
    prices = _path(*(_price(row, name) for name in _PRICES))
    if not 0 <= (contracts := row.whole("NumberOfContracts") or 0) <= MAX_QUANTITY:
        raise CellError(f"NumberOfContracts must be from 0 to {MAX_QUANTITY}")
    time_ms = to_ms(dt.datetime.combine(date, clock, dt.UTC))
    return Bar(time_ms, product, maturity, strike, put_call, prices, contracts)


def _path(first: Price, high: Price, low: Price, last: Price) -> list[Price]:
    if not (low <= first <= high and low <= last <= high):
        raise CellError("StartPrice and EndPrice must lie between MinPrice and MaxPrice")
    if low == high:
        return [first]
    extremes = (low, high) if first <= last else (high, low)
    return [first, *(price for price in extremes if price not in (first, last)), last]


def _price(row: Row, name: str) -> Price:
    if (number := row.number(name)) is None:
        raise CellError(f"{name} is empty")
    try:
        return parse_price(plain(number))
    except ValueError as error:
        raise CellError(f"{name}: {error}") from None


def _product(text: str) -> str:
    if not conforms(text.upper(), ProductId):
        raise ValueError("is not a product ID")
    return text.upper()


def _kind(text: str) -> str:
    if text.upper() not in ("FUT", "OPT", "MLEG"):
        raise ValueError("is not FUT, OPT or MLEG")
    return text.upper()


def _clock(text: str) -> dt.time:
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError("is not a minute such as 08:15")
    return dt.time(int(match[1]), int(match[2]))


def messages(
    bars: Iterable[Bar], *, settlements: bool = False, margin_percent: Price | None = None
) -> Iterator[MarketMessage]:
    """In order of time. The two options add stand-ins for what the dataset lacks."""
    days = defaultdict(list)
    for bar in sorted(bars, key=lambda bar: bar.time_ms):
        days[local_date(bar.time_ms)].append(bar)
    for date, of_day in days.items():
        expiries = _expiries(date, of_day)
        firsts: dict[tuple[str, str], Price] = {}
        for bar in of_day:
            if bar.strike is None:
                firsts.setdefault((bar.product, expiries[bar.product, bar.maturity]), bar.prices[0])
        if settlements:
            yield from _stand_in_settlements(date, firsts)
        if margin_percent is not None:
            yield from _stand_in_margins(date, {product for product, _ in firsts}, margin_percent)
        prints = [p for bar in of_day for p in _prints(bar, expiries[bar.product, bar.maturity])]
        yield from (trade for _, trade in sorted(prints, key=lambda each: each[0]))


def _expiries(date: dt.date, bars: list[Bar]) -> dict[tuple[str, dt.date], str]:
    """The dataset gives a day. An expiry is its month, unless that would merge two contracts."""
    contracts = {(bar.product, bar.maturity) for bar in bars}
    in_month = Counter((product, f"{day:%Y-%m}") for product, day in contracts)
    known = {
        (name, last_day): expiry
        for name in {product for product, _ in contracts} & catalogue().keys()
        for expiry, last_day in expiries_on(catalogue()[name], date, Calendar()).items()
    }
    return {
        (product, day): known.get((product, day))
        or (f"{day:%Y-%m}" if in_month[product, f"{day:%Y-%m}"] == 1 else day.isoformat())
        for product, day in contracts
    }


def _prints(bar: Bar, expiry: str) -> Iterator[tuple[int, MarketTrade]]:
    # A few published bars have fewer contracts than prices, and a print needs at least one.
    share, rest = divmod(max(bar.contracts, len(bar.prices)), len(bar.prices))
    for index, price in enumerate(bar.prices):
        time_ms = bar.time_ms + index * _PRINT_GAP_MS
        trade = MarketTrade(
            time=format_time(time_ms),
            product=bar.product,
            expiry=expiry,
            price=price,
            quantity=share + (index < rest),
            strike=bar.strike,
            put_call=bar.put_call,
        )
        yield time_ms, trade


def _stand_in_settlements(
    date: dt.date, firsts: dict[tuple[str, str], Price]
) -> Iterator[Settlement]:
    """Their ids put on the gateway's own record that they are not the exchange's figures."""
    time, previous = format_time(local_ms(date, "00:00")), Calendar().previous(date)
    for (product, expiry), price in sorted(firsts.items()):
        name = f"{_STAND_IN}.settlement.{expiry}"
        yield Settlement(
            time=time, id=name, product=product, expiry=expiry, date=previous, price=price
        )


def _stand_in_margins(
    date: dt.date, products: set[str], percent: Price
) -> Iterator[MarginParameter]:
    time, name = format_time(local_ms(date, "00:00")), f"{_STAND_IN}.margin"
    for product in sorted(products):
        yield MarginParameter(time=time, id=name, product=product, value=percent, unit="percent")
