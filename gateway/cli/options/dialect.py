"""The options of every command that reads CSV or xlsx."""

import argparse
from typing import get_args

from gateway.tools.files.cells import DateOrder, DecimalMark
from gateway.tools.files.tables import Dialect


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file", "Needed only where it is ambiguous.")
    group.add_argument("--decimal", choices=get_args(DecimalMark), help="the mark in 1.250")
    group.add_argument("--date-order", choices=get_args(DateOrder), help="the order in 03/04/2017")
    group.add_argument("--encoding", help="of a CSV file without a byte-order mark, such as cp1250")
    group.add_argument("--sheet", help="the workbook's sheet")
    group.add_argument(
        "--column",
        action="append",
        type=assignment,
        metavar="HEADER=NAME",
        help="read the file's column HEADER as NAME; HEADER=- ignores it",
    )


def dialect_of(args: argparse.Namespace) -> Dialect:
    headers = dict(args.column or ())
    return Dialect(args.encoding, args.sheet, args.decimal, args.date_order, headers)


def assignment(text: str) -> tuple[str, str]:
    """An argparse type for `left=right`."""
    left, _, right = text.rpartition("=")
    if not left.strip() or not right.strip():
        raise argparse.ArgumentTypeError(f"{text!r} needs text on both sides of =")
    return left.strip(), right.strip()
