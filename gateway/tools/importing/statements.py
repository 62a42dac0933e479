"""Turns rows of positions into one statement for each firm, which goes whole or not at all."""

import datetime as dt
import re
import uuid
from collections import defaultdict
from collections.abc import Iterable
from hashlib import sha256

import msgspec
from msgspec.structs import replace

from gateway.controls.positions.lines import series_named
from gateway.errors import GatewayError
from gateway.messages.codec import encode
from gateway.messages.control import Line, Position, Positions
from gateway.messages.scalars import Firm
from gateway.tools.files.cells import date_readings
from gateway.tools.files.fields import code
from gateway.tools.files.tables import CellError, Row, Table
from gateway.tools.importing.kinds import SIGNS
from gateway.tools.importing.plan import SUM_LABELS, Plan, Proposal


def is_flat(row: Row) -> bool:
    """A row with a firm, no contract and a quantity of 0 says that the firm holds nothing."""
    try:
        is_bare = not any(map(row.has, ("product", "expiry", "strike")))
        figures = {row.whole(name) for name in ("quantity", "long", "short")} - {None}
        return is_bare and figures == {0} and firm_of(row) is not None
    except CellError:
        return False


def check_sides(path: str, table: Table) -> None:
    """A column that is passed over must not be what makes a position short."""
    has_sides = any(row.has(name) for row in table.rows for name in ("side", "long", "short"))
    for header, values in table.unused.items():
        signs = {SIGNS.get(value.lower()) for value in values}
        if -1 in signs and None not in signs and not has_sides:
            raise _not_understood(path, header, "says long or short", "side")
    read = table.rows[0].header("quantity") if table.rows else ""
    for side, other in (("long", "short"), ("short", "long")):
        if side in read.lower() and (left := [x for x in table.unused if other in x.lower()]):
            raise GatewayError(
                f"{path}: {read} is one side, and {left[0]} would be left out. "
                f"Give --column '{read}={side}' --column '{left[0]}={other}'"
            )


def check_age(path: str, table: Table, as_of: dt.date) -> None:
    """Nor must it be what shows that the file is an old one."""
    for header, values in () if any(r.has("as_of") for r in table.rows) else table.unused.items():
        dates = date_readings(min(values)).values() if len(values) == 1 else ()
        if as_of not in dates and any(date < as_of for date in dates):
            raise _not_understood(path, header, f"has one date, before {as_of}", "as_of")


def _not_understood(path: str, header: str, what: str, name: str) -> GatewayError:
    return GatewayError(
        f"{path}: the column {header} {what}. "
        f"Give --column '{header}={name}', or --column '{header}=-' to ignore it"
    )


def firm_of(row: Row) -> str | None:
    try:
        return msgspec.convert(code(row, "participant"), Firm)
    except (CellError, msgspec.ValidationError):
        return None


def settle_date(
    plan: Plan, rows: Iterable[Row], given: dt.date | None, default: dt.date | None
) -> dt.date | None:
    """The close that the file is of. The file's own date counts only if nothing else gives one."""
    as_of = given or default
    advice = "give --as-of if that is right" if default and not given else "one file is of one day"
    for row in rows:
        try:
            as_of = as_of or row.date("as_of")
            if (date := row.date("as_of")) not in (None, as_of):
                raise CellError(f"it is of {date}, and the statement as of {as_of}: {advice}")
        except CellError as error:
            plan.bad.setdefault(row.line, str(error))
    return as_of


def broken_books(
    plan: Plan, rows: Iterable[Row], firms: Iterable[str], unknown: set[str]
) -> dict[str, int]:
    """By firm, its first bad row. A position of no known firm may be any firm's."""
    broken: dict[str, int] = {}
    for row in (row for row in rows if row.line in plan.bad):
        is_position = row.is_garbled or row.has("product")
        firm = firm_of(row)
        is_stray = firm is None or (firm in unknown and firm not in SUM_LABELS)
        owners = firms if is_position and is_stray else [firm] if firm else ()
        broken = dict.fromkeys(owners, row.line) | broken
    return broken


def gather_statements(
    plan: Plan, flat: dict[str, int], as_of: dt.date, by: str | None
) -> list[tuple[Proposal, list[Proposal]]]:
    """Each with its rows. `flat` has the firms that hold nothing, and the line that says so."""
    rows_of: defaultdict[str, list[Proposal]] = defaultdict(list, {firm: [] for firm in flat})
    for row in plan.proposals:
        rows_of[row.message.participant].append(row)
    statements = []
    for firm, rows in rows_of.items():
        if firm in flat and (held := next((row for row in rows if row.message.quantity), None)):
            if not flat[firm]:
                raise GatewayError(f"--flat names {firm}, which has a position in row {held.line}")
            plan.bad[flat[firm]] = f"{firm} is flat here, and has a position in row {held.line}"
        ordered = sorted(rows, key=lambda row: series_named(row.message).rank)
        lines = tuple(line_of(row.message) for row in ordered)
        content = Positions(participant=firm, as_of=as_of, positions=lines)
        # With the content alone for an id, a book that goes back to an earlier one would be lost.
        message = replace(content, id=f"{_stem(content)}{uuid.uuid4().hex[:8]}", by=by)
        statement = Proposal(rows[0].line if rows else flat[firm], firm, message)
        statement.rows = [row.line for row in ordered]
        statements.append((statement, rows))
    return statements


def with_rows(text: str, statement: Proposal, answered: str | None) -> str:
    """The gateway counts a statement's lines, or a part's until the last has come."""
    rows, start = statement.rows, 0
    for part in statement.messages[:-1]:
        if part.id == answered:
            rows = rows[start:]
        start += len(part.positions)
    names = {f"line {number}": f"row {row}" for number, row in enumerate(rows, 1)}
    return re.sub(r"\bline \d+", lambda found: names.get(found[0], found[0]), text)


def is_same(statement: Positions, earlier_id: str | None) -> bool:
    """Whether an earlier import gave that id to the same book for the same day."""
    return (earlier_id or "").startswith(_stem(replace(statement, id=None, by=None)))


def _stem(content: Positions) -> str:
    return f"import-{sha256(encode(content)).hexdigest()[:16]}-"


def line_of(position: Position) -> Line:
    return Line(**{name: getattr(position, name) for name in Line.__struct_fields__})
