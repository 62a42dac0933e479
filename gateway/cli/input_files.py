"""The files that commands take: JSON Lines as one stream of records, and CSV or xlsx."""

import argparse
from collections.abc import Iterator
from itertools import islice
from os.path import exists, isfile
from typing import get_args

from gateway.errors import GatewayError
from gateway.messages.records import Record
from gateway.tools.files.cells import DateOrder, DecimalMark
from gateway.tools.files.hidden import HiddenRows
from gateway.tools.files.jsonl import STDIN, read_records
from gateway.tools.files.tables import Dialect

_BATCH_RECORDS = 1000


def add_encoding_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of files without a byte-order mark (default: UTF-8)")


def require_files(paths: list[str]) -> None:
    """Before the first file has any effect."""
    for path in paths:
        if path != STDIN and not exists(path):
            raise GatewayError(f"cannot read {path}: no such file")


def batches(
    paths: list[str], encoding: str | None, *, interactive: bool = False
) -> Iterator[list[Record]]:
    """A line without a time has the last one given, also in an earlier file.

    `interactive` gives a pipe's lines singly, since its writer may wait for each answer.
    """
    time_ms = 0
    for path in paths:
        records = read_records(path, time_ms=time_ms, encoding=encoding)
        is_pipe = path == STDIN or not isfile(path)
        size = 1 if interactive and is_pipe else _BATCH_RECORDS
        while batch := list(islice(records, size)):
            time_ms = batch[-1].time_ms
            yield batch


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file", "Needed only where it is ambiguous.")
    group.add_argument("--decimal", choices=get_args(DecimalMark), help="the mark in 1.250")
    group.add_argument("--date-order", choices=get_args(DateOrder), help="the order in 03/04/2017")
    group.add_argument("--encoding", help="of a CSV file without a byte-order mark, such as cp1250")
    group.add_argument("--sheet", help="the workbook's sheet")
    group.add_argument(
        "--hidden-rows",
        choices=get_args(HiddenRows),
        help="what to do with rows that a workbook hides or filters out",
    )
    group.add_argument(
        "--column",
        action="append",
        type=assignment,
        metavar="HEADER=NAME",
        help="read the file's column HEADER as NAME; HEADER=- ignores it",
    )


def dialect_of(args: argparse.Namespace) -> Dialect:
    headers = dict(args.column or ())
    given = (args.encoding, args.sheet, args.decimal, args.date_order, headers)
    return Dialect(*given, hidden_rows=args.hidden_rows)


def assignment(text: str) -> tuple[str, str]:
    """An argparse type for `left=right`."""
    left, _, right = text.rpartition("=")
    if not left.strip() or not right.strip():
        raise argparse.ArgumentTypeError(f"{text!r} needs text on both sides of =")
    return left.strip(), right.strip()
