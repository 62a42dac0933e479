"""`gateway report`: a day's reports from Kafka or from `gateway replay`'s output."""

import argparse
import json
import sys
import time
from collections.abc import AsyncIterator, Callable, Collection
from datetime import date
from pathlib import Path
from typing import Never

from tqdm import tqdm

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.times import day
from gateway.cli.render.terminal import table
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.fetch import latest_input_ms, where
from gateway.kafka.topics import FIRM
from gateway.messages.clock import local_date
from gateway.messages.outputs import Decision
from gateway.tools.reports import books, logs, margins
from gateway.tools.reports.events import DayEvents, Event, business_date, decode_event, read_events
from gateway.tools.reports.sheets import Sheet, write_csv, write_xlsx
from gateway.tools.reports.topics import cut_short, read_outputs

_FORMATS = ("csv", "xlsx")


def add_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="`gateway replay`'s output, instead of Kafka")
    add("--date", type=day, help="the business day (default: today, or the last one played)")
    add("--firm", type=_firm, help="only what this firm may see (default: all firms)")
    add("--output", type=Path, default=Path("reports"), metavar="DIR", help="(default: reports)")
    add("--format", choices=_FORMATS, help="(default: both)")
    add("--json", action="store_true", help="print one JSON line per file written")
    add_connection_options(parser, required=False)
    parser.set_defaults(run=_report)


def _report(args: argparse.Namespace) -> int:
    if not args.files and not args.bootstrap:
        raise GatewayError("give --bootstrap, or files that `gateway replay` has written")
    with _progress("reading") as progress:
        if args.files:
            found, gaps = _from_files(args, progress.update)
        else:
            found, gaps = run_async(_from_kafka(args, progress.update))
    events, booked = found.events(), books.bookings(found)
    if not events:
        whose = f" for {args.firm}" if args.firm else ""
        _note(f"nothing was decided{whose} on {found.date}")
    sheets = [books.trades(booked), logs.log(events), logs.risk(events), books.positions(booked)]
    sheets += [*books.fees(booked), *margins.sheets(events)]
    written = _write(sheets, f"{found.date}-{args.firm or 'all'}", args)
    if args.json:
        for path, rows in written:
            print(json.dumps({"file": str(path), "rows": rows}))
    else:
        print(table(("file", "rows"), written))
    for gap in gaps:
        _note(f"the reports may be incomplete: {gap}")
    return int(bool(gaps))


def _from_files(
    args: argparse.Namespace, progress: Callable[[], object]
) -> tuple[DayEvents, list[str]]:
    events = []
    for event in read_events(args.files):
        events.append(event)
        progress()
    if args.date is None and not events:
        raise GatewayError("the files hold no decision, so give --date")
    found = DayEvents(args.date or max(map(business_date, events)), args.firm)
    for event in events:
        found.add(event)
    older = found.older_trades()
    for event in events:
        if isinstance(event, Decision) and event.trade_ref in older:
            found.add_earlier(event)
    days = found.missing_days()
    return found, [f"the files lack {each}, so its give-ups show only the taker" for each in days]


async def _from_kafka(
    args: argparse.Namespace, progress: Callable[[], object]
) -> tuple[DayEvents, list[str]]:
    today = local_date(time.time_ns() // 10**6)
    async with Cluster.open(connection(args)) as cluster:
        is_simulated = not args.date and await cluster.is_simulation()
        now_ms = await latest_input_ms(cluster) if is_simulated else 0
        found = DayEvents(args.date or (local_date(now_ms) if now_ms else today))
        home = cluster.topics.home
        names = [home("accepted"), home("rejected"), home("events")]
        # A firm's own topic already holds just what it may see, its clients' trades included.
        names = [cluster.topics.reports(args.firm)] if args.firm else names
        async for event in _events(cluster, names, found.date, found.date):
            found.add(event)
            progress()
        older = found.older_trades()
        first = min(older.values(), default=found.date)
        if older:
            async for event in _events(cluster, names[:1], first, found.date, older):
                found.add_earlier(event)
        # No retention is shorter than a day.
        cut = await cut_short(cluster, names, first) if first < today else []
    return found, [f"{topic} no longer goes back to {first}" for topic in cut]


async def _events(
    cluster: Cluster, topics: list[str], first: date, last: date, keys: Collection[str] = ()
) -> AsyncIterator[Event]:
    async for partition, records in read_outputs(cluster, topics, first, last):
        place = where(partition)
        for record in records:
            if keys and (record.key or b"").decode(errors="replace") not in keys:
                continue
            if event := decode_event(record.value or b"", f"{place} at offset {record.offset}"):
                yield event


def _write(sheets: list[Sheet], stem: str, args: argparse.Namespace) -> list[tuple[Path, int]]:
    formats = (args.format,) if args.format else _FORMATS
    rows = sum(sheet.count for sheet in sheets)
    args.output.mkdir(parents=True, exist_ok=True)
    written = []
    with _progress("writing", rows * len(formats)) as progress:
        for sheet in sheets if "csv" in formats else ():
            write_csv(sheet, path := args.output / f"{stem}-{sheet.name}.csv", progress.update)
            written.append((path, sheet.count))
        if "xlsx" in formats:
            write_xlsx(sheets, path := args.output / f"{stem}.xlsx", progress.update)
            written.append((path, rows))
    return written


def _note(text: str) -> None:
    print(f"gateway report: {text}", file=sys.stderr)


def _progress(what: str, total: int | None = None) -> "tqdm[Never]":
    return tqdm(desc=what, total=total, unit=" rows", delay=1, leave=False, disable=None)


def _firm(text: str) -> str:
    if not FIRM.fullmatch(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a participant ID such as ABCFR")
    return text
