"""`gateway sandbox`."""

import argparse
import asyncio
import time
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from gateway.cli.options.connection import run_async
from gateway.cli.options.local import add_broker_kind, add_page_address
from gateway.cli.signals import interrupt_on_signal, set_on_signal
from gateway.service.owner import first_of
from gateway.tools.local.sandbox import market
from gateway.tools.local.sandbox.firms import (
    AUTO_APPROVING,
    BY_HAND,
    CONFIRMING,
    FOUR_EYES,
    ROLES,
    TRADER,
)
from gateway.tools.local.sandbox.running import Sandbox
from gateway.tools.local.sandbox.stage import Stage, stage
from gateway.web import console

_DEFAULT_PORT = 9092


def add_sandbox(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="keep it there, to go on with it later")
    add(
        "--port",
        type=int,
        default=_DEFAULT_PORT,
        help=f"the broker's, on loopback; 0 picks a free one (default: {_DEFAULT_PORT})",
    )
    add_broker_kind(parser, "--broker")
    # Not --bootstrap, whose variable may well name a real cluster.
    add("--attach", metavar="HOST:PORT", help="start no broker, and use this empty one")
    add_page_address(parser)
    add("--no-consoles", action="store_true", help="start no consoles")
    parser.set_defaults(run=_sandbox)


def _sandbox(args: argparse.Namespace) -> int:
    interrupt_on_signal()
    print("Starting a sandbox. Its firms and prices are made up, and it never closes.", flush=True)
    with (
        suppress(KeyboardInterrupt),
        stage(
            kind=args.broker, port=args.port, http=args.http, data=args.data, attach=args.attach
        ) as on,
    ):
        run_async(_until_signalled(on, args))
    return 0


async def _until_signalled(on: Stage, args: argparse.Namespace) -> None:
    stop = asyncio.Event()
    set_on_signal(stop)
    await first_of(_run(on, args), stop.wait())


async def _run(on: Stage, args: argparse.Namespace) -> None:
    async with Sandbox.open(on) as sandbox, AsyncExitStack() as consoles:
        lines = []
        for firm, role in () if args.no_consoles else ROLES.items():
            address = await consoles.enter_async_context(console.serve(on.connection, firm))
            lines += [f"  {firm:<9} {role}", f"  {'':<9} {address}"]
        if lines:
            print("", "Consoles:", *lines, sep="\n")
        print(f"\nLive page: {on.url}/")
        print("\nTo try in another terminal:", *_commands(on.connection.bootstrap), sep="\n  ")
        kept = f"It is kept in {args.data}." if args.data else "Nothing is kept."
        print(f"\nRunning until Ctrl-C. {'' if args.attach else kept}".rstrip(), flush=True)
        await sandbox.run()


def _commands(bootstrap: str) -> list[str]:
    expiry = market.traded("FDAX", time.time_ns() // 1_000_000)[0]
    submit = (
        f"gateway submit --firm {TRADER} --product FDAX --expiry {expiry} --price 12200.5 "
        f"--quantity 250 --buyer {TRADER}:TRD001:A1:open --seller"
    )
    return [
        f"export GATEWAY_BOOTSTRAP={bootstrap}",
        f"{submit} {AUTO_APPROVING}:TRD001:A1:open  # accepted at once",
        f"{submit} {CONFIRMING}  # confirmed in a moment",
        f"{submit} {BY_HAND}  # waits for you",
        f"gateway pending --firm {BY_HAND}",
        f"gateway limits --firm {FOUR_EYES}",
        f"gateway tail --firm {TRADER} --no-follow",
    ]
