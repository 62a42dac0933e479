"""The options that choose what the HTTP port shows."""

import argparse

import msgspec

from gateway.errors import GatewayError
from gateway.messages.scalars import ProductId
from gateway.service.monitor.monitor import Monitor

# Each adds four series for every expiry.
_MAX_WATCHED = 50


def add_monitoring_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--live-page",
        action="store_true",
        help="serve a read-only page on the HTTP port; it shows every firm's trades, with no login",
    )
    parser.add_argument(
        "--page-host",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="host names by which the page may be opened, besides localhost and any address",
    )
    parser.add_argument(
        "--watch",
        type=_product,
        nargs="+",
        action="extend",
        default=[],
        metavar="PRODUCT",
        help="futures whose intervals and daily ranges are in the metrics and on the page",
    )


def monitor_for(args: argparse.Namespace) -> Monitor:
    if (count := len(set(args.watch))) > _MAX_WATCHED:
        raise GatewayError(f"--watch takes at most {_MAX_WATCHED} products, not {count}")
    return Monitor(args.watch, live_page=args.live_page)


def _product(text: str) -> str:
    try:
        msgspec.convert(text, ProductId)
    except msgspec.ValidationError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a product ID, such as FDAX") from None
    return text
