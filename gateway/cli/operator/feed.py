"""The operator's say over the feed: `held`, `release-price`, `drop-price` and `reset-range`."""

import argparse
from typing import Any

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.render.terminal import joined, table
from gateway.cli.requests import add_request_options, message
from gateway.kafka.cluster import Cluster
from gateway.messages.codec import FEED_TYPES, encode
from gateway.messages.market import DropPrice, ReleasePrice, ResetRange
from gateway.messages.outputs import HeldPrice
from gateway.tools.importing.views import operator_view

_HEADER = ("Product", "Held as", "Since", "What", "Price", "Reference", "Waits for")


def add_held(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON Lines, for programs")
    add_connection_options(parser)
    parser.set_defaults(run=lambda args: run_async(_held(args)))


def add_release_price(parser: argparse.ArgumentParser) -> None:
    _add_held_price(parser, ReleasePrice)


def add_drop_price(parser: argparse.ArgumentParser) -> None:
    _add_held_price(parser, DropPrice)


def add_reset_range(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("product", metavar="PRODUCT")
    parser.add_argument("expiry", nargs="?", metavar="EXPIRY", help="or give --underlying")
    parser.add_argument("--underlying", action="store_true", help="the underlying's range")
    parser.add_argument("--low", metavar="PRICE", help="of a range to put in its place")
    parser.add_argument("--high", metavar="PRICE", help="of the same")
    names = ("product", "expiry", "underlying", "low", "high")
    add_request_options(parser, lambda args: message(ResetRange, args, *names))


def _add_held_price(parser: argparse.ArgumentParser, kind: Any) -> None:
    parser.add_argument("product", metavar="PRODUCT")
    parser.add_argument("held_id", nargs="?", metavar="HELD_ID", help="as `gateway held` shows it")
    parser.add_argument(
        "--all", action="store_true", help="all that the product holds, up to HELD_ID if given"
    )
    add_request_options(parser, lambda args: message(kind, args, "product", "held_id", "all"))


async def _held(args: argparse.Namespace) -> int:
    async with Cluster.open(connection(args)) as cluster:
        prices = (await operator_view(cluster, FEED_TYPES)).overview().held
    if args.json:
        for price in prices:
            print(encode(price).decode())
    else:
        print(table(_HEADER, map(_row, prices)) if prices else "No price is held.")
    return 0


def _row(held: HeldPrice) -> tuple[str, ...]:
    what = joined([held.kind, held.expiry, held.strike, held.put_call, held.date, held.print_id])
    waits_for = "the operator" if held.needs_operator else "further prices"
    return held.product, held.held_id, held.time, what, held.price, held.reference, waits_for
