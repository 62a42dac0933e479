"""Turns rows of positions into one statement for each firm, which goes whole or not at all."""

import datetime as dt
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
from gateway.tools.files.fields import code
from gateway.tools.files.tables import CellError, Row
from gateway.tools.importing.plan import Plan, Proposal


def is_flat(row: Row) -> bool:
    """A row with a firm, no contract and a quantity of 0 says that the firm holds nothing."""
    try:
        is_bare = not any(map(row.has, ("product", "expiry", "strike")))
        return is_bare and row.whole("quantity") == 0 and firm_of(row) is not None
    except CellError:
        return False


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


def broken_books(plan: Plan, rows: Iterable[Row], firms: Iterable[str]) -> dict[str, int]:
    """By firm, its first bad row. A position whose firm cannot be read may be any firm's."""
    broken: dict[str, int] = {}
    for row in (row for row in rows if row.line in plan.bad):
        is_position = row.is_garbled or row.has("product")
        owners = [firm] if (firm := firm_of(row)) else firms if is_position else ()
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
        lines = sorted((line_of(row.message) for row in rows), key=lambda x: series_named(x).rank)
        content = Positions(participant=firm, as_of=as_of, positions=tuple(lines))
        # With the content alone for an id, a book that goes back to an earlier one would be lost.
        message = replace(content, id=f"{_stem(content)}{uuid.uuid4().hex[:8]}", by=by)
        statements.append((Proposal(rows[0].line if rows else flat[firm], firm, message), rows))
    return statements


def is_same(statement: Positions, earlier_id: str | None) -> bool:
    """Whether an earlier import gave that id to the same book for the same day."""
    return (earlier_id or "").startswith(_stem(replace(statement, id=None, by=None)))


def _stem(content: Positions) -> str:
    return f"import-{sha256(encode(content)).hexdigest()[:16]}-"


def line_of(position: Position) -> Line:
    return Line(**{name: getattr(position, name) for name in Line.__struct_fields__})
