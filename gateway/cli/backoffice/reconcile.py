"""`gateway reconcile`: a blotter against the trades that stand."""

import argparse
import time
from pathlib import Path

from msgspec import structs

from gateway.cli.input_files import add_table_options, dialect_of, require_files
from gateway.cli.options.connection import add_connection_options
from gateway.cli.options.record import add_record_option, current_record, firm_id
from gateway.cli.options.times import day
from gateway.cli.progress import say
from gateway.cli.render.terminal import table
from gateway.errors import GatewayError
from gateway.messages.clock import local_date
from gateway.messages.codec import encode
from gateway.tools.reconcile.breaks import Break, reconcile
from gateway.tools.reports.sheets import Sheet, write_table


def add_reconcile(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the blotter, as CSV or xlsx")
    add("--firm", type=firm_id, required=True, help="whose record; it covers the firm's clients")
    add("--date", type=day, required=True, help="the business day")
    add("--participant", type=firm_id, help="compare only this firm's sides")
    add("--output", type=Path, metavar="FILE", help="also write the breaks as .csv or .xlsx")
    add("--json", action="store_true", help="print one JSON line per break")
    add_table_options(parser)
    add_record_option(parser)
    add_connection_options(parser, required=False)
    parser.set_defaults(run=_reconcile)


def _reconcile(args: argparse.Namespace) -> int:
    require_files([args.file])
    if args.output and args.output.exists() and args.output.samefile(args.file):
        raise GatewayError("--output would replace the blotter")
    if args.date > local_date(time.time_ns() // 1_000_000):
        raise GatewayError(f"{args.date} has yet to come")
    with current_record(args, args.firm) as record:
        blotter = args.file, dialect_of(args), args.participant
        found = reconcile(record, args.date, *blotter, is_current=bool(args.bootstrap))
    for note in found.notes:
        say(f"{args.file}: {note}")
    rows = list(map(structs.astuple, found.breaks))
    if args.output:
        write_table(Sheet.of("breaks", Break.__struct_fields__, rows), args.output)
    if args.json:
        for each in found.breaks:
            print(encode(each).decode())
    elif rows:
        print(table(("Break", "Row", "Trade", "Terms", "Detail"), rows))
    breaks = {0: "No breaks", 1: "1 break"}.get(len(rows), f"{len(rows)} breaks")
    (say if args.json else print)(f"{breaks} on {args.date}. Sides that agree: {found.agreed}.")
    return int(bool(rows))
