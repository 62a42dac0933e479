"""The kinds of `gateway import` that read Eurex Clearing's daily files."""

import argparse
import datetime as dt
import gc
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from tqdm import tqdm

from gateway.cli.input_files import dialect_of
from gateway.cli.progress import say
from gateway.errors import GatewayError
from gateway.messages.clock import local_date
from gateway.tools.files.fields import code
from gateway.tools.files.tables import CellError, Row, read_table
from gateway.tools.importing import products
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.clearing_files import plan_rates, read_clearing_file
from gateway.tools.importing.gaps import Gaps
from gateway.tools.importing.listing import Extras, plan_listing
from gateway.tools.importing.plan import Plan
from gateway.tools.importing.settlement_file import read_settlement_file

KINDS = ("listing", "fx-rates")

T = TypeVar("T")


def plan(args: argparse.Namespace, baseline: Callable[[], Baseline]) -> Plan:
    """The file is read first, so that a damaged one needs no connection to be refused."""
    # Nothing that is read is garbage, and searching it for some would take seconds.
    gc.disable()
    try:
        result = (_listing if args.kind == "listing" else _rates)(args, baseline)
    finally:
        gc.enable()
    if not result.proposals and not result.bad:
        raise GatewayError(f"{args.file} has no rows{' that --only chooses' if args.only else ''}")
    return result


def _rates(args: argparse.Namespace, baseline: Callable[[], Baseline]) -> Plan:
    if args.set or args.only:
        raise GatewayError("fx-rates take neither --set nor --only")
    file = read_clearing_file(args.file, "FX", "FOREIGN EXCHANGE")
    return plan_rates(file, _on(file.date, baseline, args))


def _listing(args: argparse.Namespace, baseline: Callable[[], Baseline]) -> Plan:
    gaps = Gaps(args.set or ())
    if any(name != "product" for name, _ in args.only or ()):
        raise GatewayError("with a listing, --only takes only product")
    chosen = {value.upper() for _, value in args.only or ()}
    file = read_settlement_file(
        args.file,
        lambda product: not chosen or product in chosen,
        partial(_progress, doing="Reading", unit="lines"),
    )
    if absent := chosen - file.named:
        raise GatewayError(f"{args.file} does not list {', '.join(sorted(absent))}")
    extras, state = Extras(_product_list(args), gaps), _on(file.date, baseline, args)
    progress = partial(_progress, doing="Checking", unit="products")
    result = plan_listing(file, state, extras, progress, is_whole=bool(file.named and not chosen))
    result.held = state.held
    return result


def _on(date: dt.date, baseline: Callable[[], Baseline], args: argparse.Namespace) -> Baseline:
    if date > local_date(args.time or time.time_ns() // 1_000_000):
        raise GatewayError(f"{args.file} is of {date}, which has yet to come")
    state = baseline()
    state.reach(date)
    return state


def _product_list(args: argparse.Namespace) -> dict[str, Row]:
    if not args.product_list:
        return {}
    table, rows = read_table(args.product_list, products.COLUMNS, dialect_of(args)), {}
    for note in table.notes:
        say(f"{args.product_list}: {note}")
    for row in table.rows:
        try:
            rows[code(row, "product") or ""] = row
        except CellError as error:
            say(f"{args.product_list}, row {row.line} is not used: {error}")
    return rows


def _progress(items: list[T], doing: str, unit: str) -> Iterable[T]:
    """A bar on a terminal, and in a log a line for each stage."""
    bar = tqdm(items, doing, unit=f" {unit}", leave=False, disable=None)
    if bar.disable:
        say(f"{doing} {len(items)} {unit}.")
    return bar
