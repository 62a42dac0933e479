"""`gateway console`."""

import argparse
import asyncio

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.person import add_key_options, key_of
from gateway.cli.options.record import add_record_option
from gateway.cli.options.spare_record import chosen_or_spare
from gateway.cli.options.times import add_timeout_option
from gateway.cli.signals import set_on_signal
from gateway.errors import GatewayError
from gateway.web.console import serve


def add_console(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--firm", required=True, help="whose desk: a participant ID, or OPERATOR")
    parser.add_argument("--port", type=int, default=0, help="on loopback (default: a free one)")
    add_key_options(parser)
    add_record_option(parser)
    add_timeout_option(parser)
    add_connection_options(parser)
    parser.set_defaults(run=_run)


def _run(args: argparse.Namespace) -> int:
    with chosen_or_spare(args.record) as args.record:
        return run_async(_console(args))


async def _console(args: argparse.Namespace) -> int:
    if not 0 <= args.port <= 65535:
        raise GatewayError(f"--port must be 0 to 65535, not {args.port}")
    ended = asyncio.Event()
    console = serve(
        connection(args),
        args.firm,
        port=args.port,
        timeout_s=args.timeout,
        record=args.record,
        key=key_of(args),
    )
    async with console as page:
        set_on_signal(ended)
        print(f"The console of {args.firm}: {page}")
        signs = ", and sign with your key" * bool(args.key)
        print(f"Whoever has this address can act for the firm{signs}. Ctrl-C ends it.", flush=True)
        await ended.wait()
    return 0
