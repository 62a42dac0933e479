"""CSV and xlsx as people save them.

    table = read_table(path, [Column("product", required=True), Column("price", "number")])
    for row in table.rows:
        try:
            product, price = row.text("product"), row.number("price")
        except CellError as error:
            print(f"row {row.line}: {error}")

An empty or absent cell is None, or an error if its column is required.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeVar

from gateway.tools.files import cells
from gateway.tools.files.cells import CellError, DateOrder, DecimalMark, Placeholder, Typed
from gateway.tools.files.grids import Unreadable
from gateway.tools.files.layout import Column, Dialect, find_table

__all__ = ["CellError", "Column", "Dialect", "Row", "Table", "read_table"]

T = TypeVar("T")

_SHOWN_CHARS = 40


@dataclass
class Table:
    rows: list["Row"]
    # What the user should know of how the file was read.
    notes: list[str]
    # By header, the values in each column that is not understood.
    unused: dict[str, set[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Reading:
    headers: dict[str, str]
    required: frozenset[str]
    given: Dialect
    decimal: DecimalMark | None
    date_order: DateOrder | None


class Row:
    def __init__(self, line: int, texts: dict[str, str], fault: str | None, how: _Reading) -> None:
        self.line = line
        self._texts, self._fault, self._how = texts, fault, how

    def parsed(self, name: str, parse: Callable[[str], T]) -> T | None:
        """The cell through `parse`, whose ValueError completes the sentence `Price 'abc' ...`."""
        if self._fault:
            raise CellError(self._fault)
        text, header = self._texts.get(name), self.header(name)
        if isinstance(text, Unreadable):
            raise CellError(f"{header} {text}")
        if not (text := text or self._how.given.defaults.get(name)):
            if name in self._how.required:
                raise CellError(f"{header} is empty")
            return None
        try:
            return parse(text)
        except ValueError as error:
            raise CellError(f"{header} {text[:_SHOWN_CHARS]!r} {error}") from None

    @property
    def is_garbled(self) -> bool:
        """Whether its cells do not lie under their headers."""
        return self._fault is not None

    def has(self, name: str) -> bool:
        """Whether the file itself fills the cell."""
        return bool(self._texts.get(name))

    def placeholder(self, name: str) -> str | None:
        """What the file has in a cell that is read as empty, such as `N/A`."""
        text = self._texts.get(name)
        if isinstance(text, Placeholder) and name not in self._how.given.defaults:
            return text.written
        return None

    def header(self, name: str) -> str:
        """What the file calls the column."""
        return self._how.headers.get(name, name)

    def text(self, name: str) -> str | None:
        return self.parsed(name, str)

    def number(self, name: str) -> Decimal | None:
        return self.parsed(name, self._number)

    def percent(self, name: str) -> Decimal | None:
        """8 for both `8` and `8%`."""
        return self.parsed(name, lambda text: self._number(_without_percent(text)))

    def whole(self, name: str) -> int | None:
        return self.parsed(name, self._whole)

    def date(self, name: str) -> dt.date | None:
        return self.parsed(name, self._date)

    def instant(self, name: str) -> dt.datetime | None:
        return self.parsed(name, lambda text: cells.parse_instant(text, self._how.date_order))

    def expiry(self, name: str) -> str | None:
        """YYYY-MM for a month, YYYY-MM-DD for a day."""
        return self.parsed(name, self._expiry)

    def flag(self, name: str) -> bool | None:
        return self.parsed(name, cells.parse_flag)

    def _number(self, text: str) -> Decimal:
        return cells.parse_number(text, self._how.decimal)

    def _whole(self, text: str) -> int:
        # Nobody gives a count three decimals, so other cells cannot prove that `1.000` is 1.
        mark = self._how.decimal
        if self._how.given.decimal is None and ("." if mark == "point" else ",") in text:
            mark = None
        number = cells.parse_number(text, mark)
        if number != number.to_integral_value() or number.adjusted() > 18:
            raise CellError("is not a whole number of at most 18 digits")
        return int(number)

    def _date(self, text: str) -> dt.date:
        return cells.parse_date(text, self._how.date_order)

    def _expiry(self, text: str) -> str:
        if month := cells.parse_month(text):
            return month
        if not cells.date_readings(text):
            raise CellError("is not an expiry such as 2017-09")
        day = self._date(text)
        if day.day == 1 and (isinstance(text, Typed) or text != day.isoformat()):
            # A spreadsheet turns a typed month into its first day.
            raise CellError(f"is ambiguous: write {day:%Y-%m} or {day} as text")
        return day.isoformat()


def read_table(
    path: str, columns: Sequence[Column], dialect: Dialect | None = None, *, closed: bool = False
) -> Table:
    """Raises GatewayError for the file as a whole; a bad row raises only when it is read.

    In a `closed` table any column could change what a row means, so none is passed over.
    """
    dialect = dialect or Dialect()
    layout = find_table(path, columns, dialect, closed)

    def sample(holds: str) -> set[str]:
        wanted = [c.name for c in columns if c.holds == holds and c.name in layout.headers]
        return {_without_percent(row[name]) for _, row, _ in layout.rows for name in wanted}

    how = _Reading(
        layout.headers,
        frozenset(column.name for column in columns if column.is_needed(layout.headers)),
        dialect,
        dialect.decimal or cells.settled_by(map(cells.number_readings, sample("number"))),
        dialect.date_order or cells.settled_by(map(cells.likely_dates, sample("date"))),
    )
    return Table([Row(*row, how) for row in layout.rows], layout.notes, layout.unused)


def _without_percent(text: str) -> str:
    return type(text)(text.removesuffix("%"))
