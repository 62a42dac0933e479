"""Tables as CSV and xlsx, in which no text can become a formula."""

import csv
import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

Value = str | int | Decimal | None
Row = tuple[Value, ...]
# Called once for each row written.
Progress = Callable[[], object]

XLSX_MAX_ROWS = 1_048_576
# A spreadsheet's numbers are doubles, and would lose further digits.
_XLSX_MAX_DIGITS = 15
_XLSX_TIME = "yyyy-mm-dd hh:mm:ss.000"
_WIDE_COLUMNS = {"time": 26, "trade_ref": 34, "terms": 40, "detail": 80, "rule": 28, "codes": 28}
# Where a cell can start: where lists are separated by semicolons, each one starts another.
_BEFORE_FORMULA = re.compile(r'(^|;)(?=[ "]*[-+=@])')


@dataclass(frozen=True)
class Sheet:
    name: str
    header: Sequence[str]
    count: int
    # Large sheets are made row by row, and once for each format.
    rows: Callable[[], Iterable[Row]]

    @classmethod
    def of(cls, name: str, header: Sequence[str], rows: Sequence[Row]) -> "Sheet":
        return cls(name, header, len(rows), lambda: rows)


def write_csv(sheet: Sheet, path: Path, progress: Progress) -> None:
    with _replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(sheet.header)
        for row in sheet.rows():
            writer.writerow(map(_csv_cell, row))
            progress()


def write_xlsx(sheets: Sequence[Sheet], path: Path, progress: Progress) -> None:
    """A sheet that is too long for the format goes on in `<name> 2`."""
    # Importing it takes longer than most CSV reports do.
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book, room = Workbook(write_only=True), XLSX_MAX_ROWS - 1

    def cell(page: Any, value: Value) -> Any:
        if isinstance(value, Decimal | int):
            if len(Decimal(value).as_tuple().digits) <= _XLSX_MAX_DIGITS:
                return value if isinstance(value, int) else Decimal(value)
            value = format(Decimal(value), "f")
        if not value:
            return None
        text = _printable(value)
        if text[0] not in "=#+-@":
            return text
        # Left alone, these would be stored as a formula or an error.
        forced = WriteOnlyCell(page, text)
        forced.data_type, forced.quotePrefix = "s", True
        return forced

    def time(page: Any, value: Value) -> Any:
        # A spreadsheet's times have no zone, so they stay in UTC.
        stored = WriteOnlyCell(page, dt.datetime.fromisoformat(str(value)).replace(tzinfo=None))
        stored.number_format = _XLSX_TIME
        return stored

    for sheet in sheets:
        rows = iter(sheet.rows())
        makers = [time if name == "time" else cell for name in sheet.header]
        for number, _ in enumerate(range(0, sheet.count or 1, room), 1):
            page = book.create_sheet(sheet.name if number == 1 else f"{sheet.name} {number}")
            page.freeze_panes = "A2"
            for column, name in enumerate(sheet.header, 1):
                width = _WIDE_COLUMNS.get(name, max(len(name), 12) + 2)
                page.column_dimensions[get_column_letter(column)].width = width
            page.append(list(sheet.header))
            for row in islice(rows, room):
                page.append([make(page, value) for make, value in zip(makers, row, strict=True)])
                progress()
    with _replacing(path) as draft:
        book.save(draft)


def _csv_cell(value: Value) -> Value:
    if isinstance(value, str):
        return _BEFORE_FORMULA.sub(r"\1'", _printable(value))
    return format(value, "f") if isinstance(value, Decimal) else value


def _printable(text: str) -> str:
    """Tabs and line breaks can start a cell too, and XML forbids other control characters."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A report is there whole or not at all."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
