"""`gateway ready`: before the open, each product that lacks an input."""

import argparse
import sys
import time

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.times import instant
from gateway.cli.render.terminal import table
from gateway.engine import Engine
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.messages.clock import local_date
from gateway.messages.codec import FEED_TYPES, encode
from gateway.service.setup import require_setup
from gateway.tools.importing.baseline import engine_after
from gateway.tools.importing.views import operator_view


def add_ready(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("products", nargs="*", metavar="PRODUCT", help="default: every product")
    parser.add_argument(
        "--in-use", action="store_true", help="only products with a listing or market data"
    )
    parser.add_argument(
        "--after", action="append", metavar="FILE", help="judge the state after these lines"
    )
    parser.add_argument("--time", type=instant, help="a time on the day to judge (default: now)")
    parser.add_argument("--json", action="store_true", help="print JSON Lines, for programs")
    add_connection_options(parser, required=False)
    parser.set_defaults(run=_ready)


def _ready(args: argparse.Namespace) -> int:
    if not args.after and not args.bootstrap:
        raise GatewayError("give --bootstrap, or --after with a file")
    engine = engine_after(args.after) if args.after else run_async(_running(args))
    engine.advance(args.time or 0)
    if not engine.now_ms:
        raise GatewayError("nothing says which day it is: give --time")
    judged = engine.lacks(map(str.upper, args.products), in_use=args.in_use)
    if not judged:
        raise GatewayError("no product has a listing or market data")
    lacking = {product: lacks for product, lacks in judged.items() if lacks}
    if args.json:
        for product, lacks in lacking.items():
            print(encode({"product": product, "lacks": lacks}).decode())
    elif lacking:
        print(table(("Product", "Lacks"), [(p, "; ".join(lacks)) for p, lacks in lacking.items()]))
    ready, date = len(judged) - len(lacking), local_date(engine.now_ms)
    print(f"{ready} of {len(judged)} products are ready for {date}.", file=sys.stderr)
    return int(bool(lacking))


async def _running(args: argparse.Namespace) -> Engine:
    async with Cluster.open(connection(args)) as cluster:
        engine = await operator_view(cluster, FEED_TYPES)
        if args.time is None and not (await require_setup(cluster)).simulation:
            # An idle engine's clock stands still, and can be on yesterday.
            engine.advance(time.time_ns() // 1_000_000)
    return engine
