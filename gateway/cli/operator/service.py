"""`gateway init` and `gateway run`."""

import argparse
import asyncio
import socket
from typing import get_args

import msgspec

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.progress import say
from gateway.cli.signals import set_on_signal
from gateway.errors import GatewayError
from gateway.messages.scalars import ProductId, Rulebook
from gateway.service import memory
from gateway.service.group import SESSION_TIMEOUT_MS
from gateway.service.logs import log, log_as_json
from gateway.service.monitor.monitor import Monitor
from gateway.service.owner import Options, first_of
from gateway.service.process import DEFAULT_CLOCK_SKEW_MS, check_topics, serve
from gateway.service.setup import init
from gateway.service.topic_settings import parse_setting
from gateway.web.http import serve_http

_DEFAULT_HTTP = "127.0.0.1:9400"
# Each adds four series for every expiry.
_MAX_WATCHED = 50


def _positive(text: str) -> int:
    if (number := int(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not 1 or more")
    return number


def _milliseconds(text: str) -> int:
    if not 0 <= (number := int(text)) <= 60_000:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to 60000")
    return number


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and int(port) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as {_DEFAULT_HTTP}")
    return host.strip("[]") or "127.0.0.1", int(port)


def _default_address() -> tuple[str, int]:
    """A second instance on the same machine should not need an option to start."""
    host, port = _address(_DEFAULT_HTTP)
    try:
        socket.create_server((host, port)).close()
    except OSError:
        port = 0
    return host, port


def add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--firm", nargs="+", action="extend", default=[], help="participants and Clearing Members"
    )
    parser.add_argument(
        "--shards",
        type=_positive,
        metavar="N",
        help="one is exact, and enough for a real day; more split each margin and loss limit "
        "(default: as it is, or 1)",
    )
    parser.add_argument(
        "--simulation", action="store_true", help="let producers set the time, to play any day"
    )
    parser.add_argument(
        "--replication-factor",
        type=_positive,
        metavar="N",
        help="of new topics (default: 3, or the number of brokers if that is lower)",
    )
    parser.add_argument(
        "--retention-days",
        type=_positive,
        metavar="N",
        help="of new topics; it is how far back an audit can go (default: for ever)",
    )
    parser.add_argument(
        "--topic-setting",
        nargs="+",
        action="extend",
        default=[],
        metavar="[KIND:]NAME=VALUE",
        help="of new topics, or of one kind such as state; an empty value leaves it to the broker",
    )
    add_connection_options(parser)
    parser.set_defaults(run=_init)


def _init(args: argparse.Namespace) -> int:
    work = init(
        connection(args),
        args.firm,
        shards=args.shards,
        simulation=args.simulation,
        replication_factor=args.replication_factor,
        retention_days=args.retention_days,
        settings=[parse_setting(text) for text in args.topic_setting],
        progress=_show_created,
    )
    setup, _ = run_async(work)
    mode = "simulation" if setup.simulation else "live"
    print(f"Ready: {mode}, {setup.shards} shard{'s' * (setup.shards > 1)}.")
    return 0


def _show_created(topics: list[str], left: int) -> None:
    print(*(f"Created {topic}" for topic in topics), sep="\n", flush=True)
    if left:
        say(f"{left} more topics to create")


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--http",
        type=_address,
        metavar="HOST:PORT",
        help=f"for /metrics, /healthz and /readyz; port 0 picks a free one "
        f"(default: {_DEFAULT_HTTP}, or a free port if that is taken)",
    )
    parser.add_argument(
        "--rulebook",
        choices=get_args(Rulebook),
        default="t7",
        help="of the entry intervals; it cannot change within a business day (default: t7)",
    )
    parser.add_argument(
        "--simulation", action="store_true", help="take the time from the producers' timestamps"
    )
    parser.add_argument(
        "--clock-skew-ms",
        type=_milliseconds,
        metavar="MS",
        help="how far the brokers' clocks may differ "
        f"(default: {DEFAULT_CLOCK_SKEW_MS}, or 0 with one broker)",
    )
    parser.add_argument(
        "--session-timeout-ms",
        type=_positive,
        default=SESSION_TIMEOUT_MS,
        metavar="MS",
        help=f"after which a silent process loses its shards (default: {SESSION_TIMEOUT_MS})",
    )
    add_monitoring_options(parser)
    add_connection_options(parser)
    parser.set_defaults(run=lambda args: run_async(_run(args)))


async def _run(args: argparse.Namespace) -> int:
    options = Options(args.rulebook, args.simulation, args.clock_skew_ms, args.session_timeout_ms)
    monitor, stop = monitor_for(args), asyncio.Event()
    set_on_signal(stop)
    memory.collect_in_moments()
    memory.reuse_buffers()
    host, port = args.http or _default_address()
    async with serve_http(monitor, host, port, args.page_host) as port:
        await first_of(check_topics(connection(args), options), stop.wait())
        if stop.is_set():
            return 0
        # Only now, so that a failure to start is one plain line.
        log_as_json()
        log("listening", host=host, port=port)
        await serve(connection(args), options, monitor, stop)
    return 0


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
