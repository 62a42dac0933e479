"""A CSV file or a workbook as lines of text cells, before anything is known of its columns."""

import codecs
import csv
import datetime as dt
import io
import re
import sys
import warnings
import zipfile
from dataclasses import dataclass
from decimal import Decimal
from typing import Any
from xml.sax.saxutils import quoteattr

from defusedxml.ElementTree import fromstring

from gateway.errors import GatewayError
from gateway.messages.scalars import plain
from gateway.tools.files.cells import Typed
from gateway.tools.files.encoding import BYTE_ORDER_MARK, encoding_of

_MAX_BYTES = 128 * 2**20
_DELIMITERS = ",;\t|"
_AS_CP1252 = "gateway.cp1252"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# In points and in characters. A row or column that was dragged nearly shut shows nothing either.
_LEAST_HEIGHT, _LEAST_WIDTH = 3, 0.5

Line = tuple[int, list[str]]
_STYLES = "xl/styles.xml"
_NAMESPACE = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
# Sheets and their texts have looks of their own.
_LOOKS = re.compile(
    rb"<(?:\w+:)?(?:tabC|c)olor\b[^<>]*/>"
    rb"|<((?:\w+:)?conditionalFormatting)\b[^<>]*(?<!/)>(?:(?!<\1\b).)*?</\1>",
    re.DOTALL,
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Only the bytes that are not UTF-8, so that one stray byte does not garble the rest."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _as_cp1252)


class Unreadable(str):
    """Stands for a workbook cell that has no value, and says why."""


@dataclass(frozen=True)
class Hidden:
    """What a spreadsheet program does not show of a sheet."""

    sheet: bool = False
    rows: frozenset[int] = frozenset()
    # Counted from 0, like a line's cells.
    columns: tuple[range, ...] = ()

    def has_column(self, place: int) -> bool:
        return any(place in span for span in self.columns)


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a sheet of a workbook, or the text cut at one delimiter."""

    lines: list[Line]
    sheet: str | None = None
    delimiter: str | None = None
    note: str | None = None
    # Whether the text stops in its last cell, with no line end.
    is_open: bool = False
    hidden: Hidden = Hidden()


def read_grids(path: str, encoding: str | None) -> list[Grid]:
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise GatewayError(f"cannot read {path}: {error.strerror or error}") from None
    if len(content) > _MAX_BYTES:
        raise GatewayError(f"{path} is over {_MAX_BYTES >> 20} MiB; split it")
    if content.startswith(_OLD_EXCEL):
        raise GatewayError(f"{path} is an .xls file or has a password; save it as .xlsx or CSV")
    if content.startswith(_ZIP):
        return _sheets(path, content)
    text, note = _decode(path, content, encoding)
    delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in text] or [","]
    is_open = not text.endswith(("\n", "\r"))
    return [Grid(_split(text, each), None, each, note, is_open) for each in delimiters]


def _decode(path: str, content: bytes, declared: str | None) -> tuple[str, str | None]:
    encoding = encoding_of(content[:4], declared)
    try:
        text, note = content.decode(encoding), None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        if declared or encoding != "utf-8":
            raise GatewayError(
                f"{path}, row {line}: not valid {encoding}; name the encoding with --encoding"
            ) from None
        # IDs and figures are ASCII in every code page, so a wrong one can only garble a name.
        text = content.decode("utf-8", _AS_CP1252)
        note = f"row {line} is not UTF-8, so it was read as cp1252; --encoding names another"
    return text.replace(BYTE_ORDER_MARK, "").rstrip("\x1a"), note


def _split(text: str, delimiter: str) -> list[Line]:
    csv.field_size_limit(_MAX_BYTES)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    lines, number = [], 1
    for cells in reader:
        lines.append((number, cells))
        number = reader.line_num + 1
    return lines


def _sheets(path: str, content: bytes) -> list[Grid]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise ValueError(f"it unpacks to over {_MAX_BYTES >> 20} MiB")
        try:
            values, formulas = _load(content)
        except (TypeError, ValueError, IndexError):
            values, formulas = _load(without_looks(content))
    except Exception as error:  # A damaged workbook fails in any of zipfile, XML and openpyxl.
        raise GatewayError(f"{path} is not a readable .xlsx workbook: {error}") from None
    return [
        Grid(_sheet(sheet, formulas[sheet.title]), sheet.title, hidden=_hidden(sheet))
        for sheet in values.worksheets
    ]


def _hidden(sheet: Any) -> Hidden:
    """A filter and a collapsed group mark their rows as hidden too."""
    rows = frozenset(
        number
        for number, row in sheet.row_dimensions.items()
        if row.hidden or (row.height is not None and row.height < _LEAST_HEIGHT)
    )
    columns = tuple(
        range(column.min - 1, column.max or column.min)
        for column in sheet.column_dimensions.values()
        if column.min and (column.hidden or column.width < _LEAST_WIDTH)
    )
    return Hidden(sheet.sheet_state != "visible", rows, columns)


def _load(content: bytes) -> tuple[Any, Any]:
    """The workbook with its formulas' results, and with the formulas."""
    import openpyxl  # Slow to import, and most files are CSV.

    with warnings.catch_warnings(action="ignore"):
        values = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        return values, openpyxl.load_workbook(io.BytesIO(content))


def _sheet(values: Any, formulas: Any) -> list[Line]:
    rows: dict[int, dict[int, str]] = {}
    # `iter_rows` would create every empty cell up to the farthest formatted one.
    for (row, column), cell in values._cells.items():
        if text := _cell_text(cell, formulas.cell(row, column).data_type == "f"):
            rows.setdefault(row, {})[column] = text
    # A cell merged downwards holds for every row that it spans.
    for merged in values.merged_cells.ranges:
        if text := rows.get(merged.min_row, {}).get(merged.min_col, ""):
            for row in range(merged.min_row + 1, merged.max_row + 1):
                if row in rows:
                    rows[row][merged.min_col] = text
    return [
        (row, [cells.get(column, "") for column in range(1, max(cells) + 1)])
        for row, cells in sorted(rows.items())
    ]


def _cell_text(cell: Any, has_formula: bool) -> str:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"holds the error {value}")
    if value is None:
        never_calculated = has_formula and cell.data_type == "n"
        return Unreadable("is a formula without a saved result") if never_calculated else ""
    if isinstance(value, dt.datetime):
        shown = cell.number_format.lower()
        if "d" not in shown and "h" not in shown and value.day == 1:
            return Typed(f"{value:%Y-%m}")
        return Typed(value.isoformat().removesuffix("T00:00:00"))
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # A spreadsheet keeps 15 digits; beyond them lies only the noise of binary fractions.
    number = Decimal(f"{value:.15g}")
    if "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return Typed(f"{plain(number * 100)}%")
    return Typed(plain(number))


def without_looks(workbook: bytes) -> bytes:
    """openpyxl refuses styles that Excel tolerates. Number formats stay, or 8% would read 0.08."""
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(plain, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            new.writestr(name, _number_formats(part) if name == _STYLES else _LOOKS.sub(b"", part))
    return plain.getvalue()


def _number_formats(styles: bytes) -> bytes:
    root = fromstring(styles)
    formats = "".join(
        f'<numFmt numFmtId="{int(each.get("numFmtId", 0))}" '
        f"formatCode={quoteattr(each.get('formatCode', ''))}/>"
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    )
    cells = "".join(
        f'<xf numFmtId="{int(each.get("numFmtId", 0))}"/>'
        for each in root.iterfind("{*}cellXfs/{*}xf")
    )
    return (
        f'<styleSheet xmlns="{_NAMESPACE}"><numFmts>{formats}</numFmts><fonts><font/></fonts>'
        "<fills><fill><patternFill/></fill></fills><borders><border/></borders>"
        f"<cellXfs>{cells}</cellXfs></styleSheet>"
    ).encode()
