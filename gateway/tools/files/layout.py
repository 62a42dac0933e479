"""Finds a table in a file: its sheet, its header row, and which cells belong to which column."""

import difflib
import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from gateway.errors import GatewayError
from gateway.tools.files import hidden
from gateway.tools.files.cells import DateOrder, DecimalMark, Placeholder
from gateway.tools.files.grids import Grid, Line, read_grids

IGNORED = "-"
_MAX_TITLE_LINES = 100
_BLANKS = {"-", "\u2013", "n/a", "null"}
_FORCED_TEXT = re.compile(r'="(.*)"|\'(.*)')


@dataclass(frozen=True)
class Column:
    """Headers match whatever their case, spaces and punctuation."""

    name: str
    # The cells of number and date columns together show the file's conventions.
    holds: Literal["text", "number", "date", "sign"] = "text"
    required: bool = False
    aliases: tuple[str, ...] = ()
    # Headers that mean it only where no other does.
    fallbacks: tuple[str, ...] = ()
    # Columns that together make it unnecessary.
    unless: tuple[str, ...] = ()

    def is_needed(self, found: Container[str]) -> bool:
        return self.required and not (self.unless and all(name in found for name in self.unless))


@dataclass(frozen=True)
class Dialect:
    """What the user says about a file; None is found out from the file."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    # From a header in the file to a column's name, or to IGNORED.
    headers: Mapping[str, str] = field(default_factory=dict)
    # By column name, the text that stands in for an empty or absent cell.
    defaults: Mapping[str, str] = field(default_factory=dict)
    # Without it, a workbook that hides rows of the table is refused.
    hidden_rows: hidden.HiddenRows | None = None


@dataclass(frozen=True)
class Layout:
    # The file's header for each column found.
    headers: dict[str, str]
    # Each row's line, its cells by column name, and what is wrong with it as a whole.
    rows: list[tuple[int, dict[str, str], str | None]]
    notes: list[str]
    # By header, the values in each column that is not used.
    unused: dict[str, set[str]]


def find_table(path: str, columns: Sequence[Column], dialect: Dialect, closed: bool) -> Layout:
    names = _names(columns, dialect)
    fallbacks = {_key(text): c.name for c in columns for text in c.fallbacks}
    wanted = [column for column in columns if column.name not in dialect.defaults]
    grids = read_grids(path, dialect.encoding)
    grid, start = _locate(path, grids, fallbacks | names, wanted, dialect.sheet)
    hidden.check_sheet(path, grid, dialect.sheet)
    header = list(map(_clean, grid.lines[start][1]))
    taken = {*dialect.defaults, *(names.get(_key(text)) for text in header)}
    names = {key: name for key, name in fallbacks.items() if name not in taken} | names
    places = _places(path, header, names)
    body = [line for line in grid.lines[start + 1 :] if _is_data(line[1], header)]
    keys = {places[c.name] for c in columns if c.required and c.name in places}
    comments = {number: line for number, line in body if _is_comment(line, keys)}
    body = [line for line in body if line[0] not in comments]
    body, notes = hidden.rows_to_read(path, grid, body, dialect.hidden_rows)
    if full := [str(n) for n, line in comments.items() if _fills(line, keys)]:
        notes.append(f"rows that begin with # are not read: {', '.join(full[:20])}")
    named = set(map(_key, dialect.headers))
    filled = {
        place: (header[place], name)
        for name, place in places.items()
        if _key(header[place]) not in named and any(_filled(row[place:][:1]) for _, row in body)
    }
    hidden.check_columns(path, grid, filled)
    if closed:
        _refuse_unknown(path, header, body, names, grid.delimiter)
    texts = [{name: _cell(line, place) for name, place in places.items()} for _, line in body]
    for name in (c.name for c in columns if c.holds == "sign" and c.name in places):
        if "-" in _values(header, body, place := places[name]):
            for row, (_, line) in zip(texts, body, strict=True):
                row[name] = _clean(line[place]) if place < len(line) else ""
    faults = _faults(body, header, grid.delimiter)
    rows = [(n, row, faults.get(n)) for (n, _), row in zip(body, texts, strict=True)]
    notes += [grid.note] if grid.note else []
    unused = {
        text: _values(header, body, place)
        for place, text in enumerate(header)
        if text and _key(text) not in names
    }
    if unused:
        notes.append(f"columns not used: {', '.join(unused)}")
    if grid.is_open and body and body[-1] is grid.lines[-1]:
        number, cells = body[-1]
        if cells[-1] and len(cells) - 1 in places.values():
            notes.append(
                f"row {number} has no line end: if the file is cut off, "
                f"{header[len(cells) - 1]} {cells[-1][:40]!r} may be incomplete"
            )
    return Layout({name: header[place] for name, place in places.items()}, rows, notes, unused)


def _key(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def _names(columns: Sequence[Column], dialect: Dialect) -> dict[str, str]:
    names = {_key(text): c.name for c in columns for text in (c.name, *c.aliases)}
    for name in dialect.headers.values():
        if name != IGNORED and _key(name) not in names:
            known = ", ".join(column.name for column in columns)
            raise GatewayError(f"--column names {name}, which is none of {known}")
    chosen = {_key(text): names.get(_key(name), IGNORED) for text, name in dialect.headers.items()}
    return {key: name for key, name in names.items() if name not in chosen.values()} | chosen


def _locate(
    path: str, grids: list[Grid], names: dict[str, str], wanted: list[Column], sheet: str | None
) -> tuple[Grid, int]:
    """The grid and the line that hold the header."""

    def lacking(found: set[str]) -> list[str]:
        return sorted(c.name for c in wanted if c.is_needed(found) and c.name not in found)

    if sheet is not None and grids and grids[0].sheet is not None:
        titles = ", ".join(str(grid.sheet) for grid in grids)
        if not (grids := [grid for grid in grids if str(grid.sheet).lower() == sheet.lower()]):
            raise GatewayError(f"{path} has no sheet {sheet}, only {titles}")
    candidates = [
        (found, grid, index)
        for grid in grids
        for index, (_, line) in enumerate(grid.lines[:_MAX_TITLE_LINES])
        if (found := {names.get(_key(text), IGNORED) for text in line} - {IGNORED})
    ]
    complete = [candidate for candidate in candidates if not lacking(candidate[0])]
    if not complete:
        closest = max((found for found, _, _ in candidates), key=len, default=set())
        raise GatewayError(
            f"{path} has no header row with the column {', '.join(lacking(closest))}; "
            "if it goes by another name, give --column HEADER=NAME"
        )
    if len(sheets := {grid.sheet: grid.hidden.sheet for _, grid, _ in complete}) > 1:
        titles = ", ".join(sorted(f"{name}{' (hidden)' * hides}" for name, hides in sheets.items()))
        raise GatewayError(f"{path} has this table on the sheets {titles}; choose with --sheet")
    # A title such as `Product` names one column at most; a second header must not hide rows.
    tables = [candidate for candidate in complete if len(candidate[0]) > 1] or complete
    return min(tables, key=lambda found: (found[1].lines[found[2]][0], -len(found[0])))[1:]


def _places(path: str, header: list[str], names: dict[str, str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, text in enumerate(header):
        name = names.get(_key(text), IGNORED)
        if name != IGNORED and places.setdefault(name, place) != place:
            raise GatewayError(f"{path} has two columns for {name}: {header[places[name]]}, {text}")
    # Ignoring a misspelt `product` would turn a product's limit into a default.
    absent = {key: name for key, name in names.items() if name not in (*places, IGNORED)}
    for text in header:
        close = difflib.get_close_matches(_key(text), absent, 1, 0.85)
        if close and _key(text) not in names:
            name = absent[close[0]]
            raise GatewayError(
                f"{path}: is the column {text} meant as {name}? "
                f"Give --column '{text}={name}', or --column '{text}={IGNORED}' to ignore it"
            )
    return places


def _refuse_unknown(
    path: str, header: list[str], body: list[Line], names: dict[str, str], delimiter: str | None
) -> None:
    # In a text file, cells beyond the last header already make a bad row.
    width = len(header) if delimiter else max((len(line) for _, line in body), default=0)
    for place in range(width):
        text = header[place] if place < len(header) else ""
        if _key(text) in names or not any(_cell(line, place) for _, line in body):
            continue
        if not text:
            raise GatewayError(f"{path}: column {place + 1} has values and no header")
        raise GatewayError(
            f"{path}: the column {text} is not understood, and could change what a row means. "
            f"Give --column '{text}=NAME', or --column '{text}={IGNORED}' to ignore it"
        )


def _clean(text: str) -> str:
    if type(text) is not str:
        return text
    text = " ".join(text.replace("\u200b", "").replace("\0", "").split())
    forced = _FORCED_TEXT.fullmatch(text)
    return "".join(forced.groups("")) if forced else text


def _cell(line: list[str], place: int) -> str:
    text = _clean(line[place]) if place < len(line) else ""
    return Placeholder(text) if text.lower() in _BLANKS else text


def _values(header: list[str], body: list[Line], place: int) -> set[str]:
    """A dash is an empty cell, except among signs."""
    texts = {_clean(line[place]) for _, line in body if place < len(line)}
    has_signs = "+" in texts or _key(header[place]) in ("sign", "vorzeichen")
    return {text for text in texts if _cell([text], 0) or (has_signs and text == "-")}


def _filled(line: Iterable[str]) -> list[str]:
    return [text for text in map(_clean, line) if text]


def _is_data(line: list[str], header: list[str]) -> bool:
    """Not empty, and not the header once more."""
    filled = _filled(line)
    return bool(filled) and filled != _filled(header)


def _is_comment(line: list[str], keys: set[int]) -> bool:
    """`keys` are the required columns. In any other, `# 7` can be a row's own text."""
    first = next(place for place, text in enumerate(line) if _clean(text))
    return _clean(line[first]).startswith("# ") and (first in keys or not _fills(line, keys))


def _fills(line: list[str], keys: set[int]) -> bool:
    return len(_filled(line)) > 1 and all(_filled(line[place:][:1]) for place in keys)


def _faults(body: list[Line], header: list[str], delimiter: str | None) -> dict[int, str]:
    """Rows of a text file whose cells do not lie under their headers."""
    if delimiter is None or not body:
        return {}
    named = max(place for place, text in enumerate(header) if text) + 1
    usual = max(len(header), Counter(len(line) for _, line in body).most_common(1)[0][0])
    faults = {}
    for number, line in body:
        if any("\n" in text and text.count(delimiter) >= named - 1 for text in line):
            faults[number] = "a quote is not closed, so it takes in the rows that follow"
        elif _filled(line[named:]) or len(line) > usual:
            faults[number] = (
                f"has {len(line)} cells under {named} headers; "
                f"put quotes around a value that contains {delimiter!r}"
            )
    return faults
