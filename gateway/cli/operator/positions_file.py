"""`gateway import positions`: each firm's rows as one statement."""

import argparse
import datetime as dt
from collections import Counter
from collections.abc import Mapping
from functools import partial

from msgspec.structs import replace

from gateway.cli.options.connection import connection, run_async
from gateway.cli.progress import counted, say
from gateway.cli.render.decisions import statement_facts
from gateway.cli.requests import connect, has_failed
from gateway.client.client import new_id
from gateway.controls.approvals import NOTE
from gateway.controls.positions.statements import FIRST_CLOSE
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.messages.clock import local_ms
from gateway.messages.control import Query
from gateway.messages.outputs import Decision, reasons_of
from gateway.messages.scalars import OPERATOR
from gateway.text import first_few
from gateway.tools.files.tables import Row, Table
from gateway.tools.importing.baseline import Baseline, engine_after
from gateway.tools.importing.books import Books, read_books
from gateway.tools.importing.forecast import Forecast, stand_in
from gateway.tools.importing.kinds import IMPORTABLES
from gateway.tools.importing.plan import Plan, Proposal, is_chosen, judge, read_plan, sum_row
from gateway.tools.importing.statements import (
    broken_books,
    check_age,
    check_sides,
    firm_of,
    gather_statements,
    is_flat,
    settle_date,
    with_rows,
)
from gateway.tools.importing.views import present_view

_KIND = IMPORTABLES["positions"]
_some = partial(first_few, most=10)


def plan(args: argparse.Namespace, table: Table, only: Mapping[str, set[str]]) -> Plan:
    check_sides(args.file, table)
    is_part = bool(only.keys() - {"participant", "as_of"})
    if is_part and (args.as_of or args.flat):
        raise GatewayError("a statement has a firm's whole book, so --only can choose only firms")
    flat_rows = [row for row in table.rows if is_flat(row) and not is_part and is_chosen(row, only)]
    others = Table([row for row in table.rows if not is_flat(row)], table.notes)
    result = read_plan(_KIND, others, stand_in(Books(), args.firm, 0), only)
    rows = [row for row in others.rows if row.line in result.bad or is_chosen(row, only)]
    rows = sorted(rows + flat_rows, key=lambda row: row.line)
    flat = dict.fromkeys(args.flat or (), 0)
    flat |= {firm_of(row) or "": row.line for row in flat_rows}
    if not rows and not flat:
        raise GatewayError(f"{args.file} has no rows{' that --only chooses' if only else ''}")
    firms = {*flat, *filter(None, map(firm_of, rows))}
    products = {row.message.product for row in result.proposals}
    baseline, books = run_async(_state(args, firms, products))
    as_of = settle_date(result, rows, args.as_of, _usual_day(args, rows, baseline, books, is_part))
    if as_of is None or is_part:
        _plan_series(result, args, baseline, books, is_part=is_part, has_flat=bool(flat))
    else:
        check_age(args.file, table, as_of)
        _plan_statements(result, flat, as_of, args.by, baseline, books)
        _note_absent(books.others if not only else [])
    if "participant" in only:
        _note_unchosen(table, only["participant"])
    _leave_out_broken(result, rows, firms, books.unknown)
    return result


def _usual_day(
    args: argparse.Namespace, rows: list[Row], baseline: Baseline, books: Books, is_part: bool
) -> dt.date | None:
    """The last exchange day, unless today has closed too and the file could be of either."""
    day = baseline.registry.day
    if args.as_of or not baseline.has_clock:
        return None
    if is_part or not day.is_open or baseline.now_ms < local_ms(day.date, FIRST_CLOSE):
        return day.previous
    if any(row.has("as_of") for row in rows) or "as_of" in dict(args.set or ()):
        return None
    advice = f"give --as-of {day.date} if it has today's trades, or else --as-of {day.previous}"
    if traded := books.have_traded():
        raise GatewayError(
            f"{args.file} has no date, and could count today's trades of {_some(traded)} twice: "
            + advice
        )
    say(f"The file has no date, and is taken as of {day.previous}; {advice}.")
    return day.previous


async def _state(
    args: argparse.Namespace, firms: set[str], products: set[str]
) -> tuple[Baseline, Books]:
    async def ask_gateway(query: Query) -> Decision:
        return await client.request(replace(query, id=new_id()))

    async def ask_engine(query: Query) -> Decision:
        return baseline.answer(query)

    if args.after:
        engine, shards = engine_after(args.after), 1
        engine.advance(args.time or 0)
    elif not args.bootstrap:
        return stand_in(Books(), args.firm, args.time or 0), Books()
    elif args.firm == OPERATOR:
        async with Cluster.open(connection(args)) as cluster:
            engine, shards = await present_view(cluster, args.time)
    else:
        async with connect(args) as client:
            books = await read_books(ask_gateway, args.firm, firms, products)
        return stand_in(books, args.firm, books.now_ms), books
    baseline = Baseline(engine, args.firm)
    books = await read_books(ask_engine, args.firm, firms, products)
    books.shards = shards
    if args.firm == OPERATOR:
        books.four_eyes = bool(baseline.registry.settings.four_eyes)
    return baseline, books


def _plan_statements(
    result: Plan,
    flat: dict[str, int],
    as_of: dt.date,
    by: str | None,
    baseline: Baseline,
    books: Books,
) -> None:
    forecast, gathered = (
        Forecast(result, baseline, books),
        gather_statements(result, flat, as_of, by),
    )
    result.proposals, result.statements = [], [statement for statement, _ in gathered]
    for statement, rows in counted(gathered, "firms"):
        if not books.sources and (problem := sum_row(statement.key, baseline)):
            result.bad[statement.line] = problem
        result.proposals += forecast.judge(statement, rows)
        if problem := result.bad.pop(0, None):
            raise GatewayError(f"--flat {statement.key}: {problem}")


def _plan_series(
    result: Plan,
    args: argparse.Namespace,
    baseline: Baseline,
    books: Books,
    *,
    is_part: bool,
    has_flat: bool,
) -> None:
    """A `position` message needs neither a date nor the rest of the book."""
    if has_flat:
        raise GatewayError("nothing says as of which day a firm is flat: give --as-of")
    if is_part:
        say("--only chooses part of a book, so each row is a `position`. All other series stay.")
        for row in result.proposals:
            row.message = replace(row.message, keep_book=True)
    else:
        say(
            "Without --as-of no day is known, so each row is a `position` message. "
            "The day's first drops the carried book."
        )
    result.refuse(
        lambda row: (
            books.refused_firms.get(row.message.participant)
            or books.refused_products.get(row.message.product)
        )
    )
    judge(result, _KIND, baseline, by=args.by)


def _note_unchosen(table: Table, chosen: set[str]) -> None:
    """A misspelt firm would otherwise pass unseen."""
    if others := sorted(set(filter(None, map(firm_of, table.rows))) - chosen):
        say(f"--only leaves out the rows of {_some(others)}.")


def _note_absent(absent: list[str]) -> None:
    if names := _some(absent):
        say(f"These are not in the file, and keep their books unless --flat names them: {names}.")


def _leave_out_broken(result: Plan, rows: list[Row], firms: set[str], unknown: set[str]) -> None:
    broken = broken_books(result, rows, firms, unknown)
    for firm, line in sorted(broken.items()):
        say(f"{firm} is left out whole, because of row {line}.")
    result.proposals = [row for row in result.proposals if row.message.participant not in broken]
    result.statements = [each for each in result.statements if each.key not in broken]


def summarise(plan: Plan) -> None:
    ended = Counter(row.message.participant for row in plan.proposals if row.action == "ended")
    for each in plan.statements:
        count = sum(line.quantity != 0 for line in each.message.positions) - ended[each.key]
        facts = [f"{count} series" if count else "flat"]
        facts += [f"{ended[each.key]} left out, having ended"] * (each.key in ended)
        facts += ["the gateway has this statement already"] * (each.action == "unchanged")
        facts += [f"withdraws {each.ends}, which waits for a second person"] * bool(each.ends)
        facts += ["needs approval"] * each.needs_approval
        facts += ["needs approval if it lowers the margin"] * each.may_need_approval
        facts += [each.doubt] if each.doubt else []
        say(f"{each.key} as of {each.message.as_of}: {'; '.join(facts)}.")


async def send(statements: list[Proposal], args: argparse.Namespace) -> Counter[str]:
    statuses: Counter[str] = Counter()
    async with connect(args) as client:
        for each in counted(statements, "firms"):
            decision = await client.positions(each.message)
            statuses[decision.status] += 1
            for _, text in statement_facts(decision.statement) if decision.statement else ():
                say(text)
            if decision.note and (note := decision.note.removeprefix(NOTE).strip("; ")):
                say(f"{args.file}, {each.key}: {with_rows(note, each, decision.id)}")
            if has_failed(decision):
                reasons = with_rows(reasons_of(decision), each, decision.id)
                say(f"{args.file}, {each.key}: refused: {reasons}")
            elif decision.status == "pending":
                say(f"{args.file}, {each.key}: awaits `gateway approve {decision.id}`")
    return statuses
