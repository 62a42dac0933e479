"""Sets up a large desk on a local broker, to time its consoles, picture them or try them."""

import argparse
import asyncio
import re
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from gateway.cli.signals import interrupt_on_signal
from gateway.client import Client, Connection
from gateway.client.sender import Sender
from gateway.messages.clock import local_date, local_ms, parse_time
from gateway.messages.codec import encode
from gateway.messages.detail import Fullness
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.service.owner import first_of
from gateway.service.setup import init
from gateway.tools.local.brokers import KINDS, local_broker
from gateway.tools.local.child import LOOPBACK, Child, scratch_directory
from gateway.tools.local.prices import Line
from gateway.tools.local.sandbox.firms import agree
from gateway.tools.local.service import Service
from loadtest.console import looking
from loadtest.console.day import CLEARER, CONFIRMING, OTHER_CLEARER, OTHER_TRADER, TRADER, Day
from tests.support.kafka.venue import GATEWAY, until

_ROLES = {
    CLEARER: "the risk desk, under four-eyes",
    TRADER: "a trader that it clears",
    OPERATOR: "the clearing house",
    OTHER_TRADER: "a counterparty",
    OTHER_CLEARER: "its Clearing Member",
}
_PRINT_EVERY_S = 2


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.console", description=__doc__)
    add = parser.add_argument
    add("--clients", type=int, default=150)
    add("--trades", type=int, default=5000)
    add("--broker", choices=KINDS, default="kafka")
    add("--keep", action="store_true", help="print the consoles' addresses, and run until Ctrl-C")
    add("--simulation", action="store_true", help="spread the trades from 08:00 to 15:00")
    add("--pictures", type=Path, metavar="DOCS", help="write the README's two; a simulation")
    add("--screens", type=Path, metavar="FOLDER", help="write one of each view, scheme and width")
    args = parser.parse_args()
    if args.clients < 10 or args.trades < 100:
        parser.error("it takes at least 10 clients and 100 trades")
    args.simulation |= bool(args.pictures)
    interrupt_on_signal()
    sys.stdout.reconfigure(line_buffering=True)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = stack.enter_context(scratch_directory("gateway-console-"))
        broker = local_broker(args.broker, folder / "broker")
        broker.start()
        stack.callback(broker.kill)
        return asyncio.run(_run(args, Connection(broker.bootstrap), folder, stack))
    return 0


async def _run(
    args: argparse.Namespace, connection: Connection, folder: Path, stack: ExitStack
) -> int:
    now_ms = _now_ms()
    span = [local_ms(local_date(now_ms), clock) for clock in ("08:00", "15:00")]
    start_ms, end_ms = span if args.simulation else (now_ms, now_ms + 1000)
    day = Day(args.clients, start_ms, end_ms)
    await init(connection, day.clearers, simulation=args.simulation)
    mode = ["--simulation"] * args.simulation
    service = Service(connection, f"{LOOPBACK}:0", folder / "service.log", *mode)
    stack.callback(service.kill)
    async with (
        Sender.open(connection) as sender,
        Client.connect(connection, OPERATOR, timeout_s=300) as operator,
        Client.connect(connection, CONFIRMING) as confirming,
    ):

        async def send(lines: Iterable[Line]) -> None:
            await sender.send(map(_record, lines))

        async def keep_printing() -> None:
            ahead_ms = end_ms - _now_ms() if args.simulation else 0
            while True:
                await asyncio.sleep(_PRINT_EVERY_S)
                await send(day.prints(_now_ms() + ahead_ms))

        await send([*day.opening(), *day.trading(args.trades)])
        await send(day.limits(await _settled(operator)))
        await send(day.open_matters())
        await operator.overview("held")
        consoles = _start_consoles(connection, folder, stack)
        print(f"{args.clients} clients and {args.trades:,} trades on {connection.bootstrap}")
        looked = asyncio.create_task(_look(args, consoles, service.url(), operator))
        await first_of(asyncio.wait([looked]), keep_printing(), agree(confirming))
        return looked.result()


async def _settled(operator: Client) -> list[Fullness]:
    """A query overtakes the trades that wait, so it asks until the figures stand still."""
    last = None
    while (found := (await operator.overview("fullness")).fullness) != last:
        last = found
        await asyncio.sleep(1)
    return found


async def _look(
    args: argparse.Namespace, consoles: dict[str, str], live: str, operator: Client
) -> int:
    if args.pictures or args.screens or not args.keep:
        async with looking.chromium() as browser:
            if args.pictures:
                await looking.write_pictures(browser, consoles, args.pictures)
            if args.screens:
                await looking.write_screens(browser, consoles, args.screens)
            if not (args.pictures or args.screens):
                return 0 if await looking.measure(browser, consoles, operator) else 1
    if args.keep:
        for firm, role in _ROLES.items():
            print(f"  {firm:<9} {consoles[firm]}  {role}")
        print(f"  Live page {live}/\n{CONFIRMING} confirms by itself. Running until Ctrl-C.")
        await asyncio.Event().wait()
    return 0


def _start_consoles(connection: Connection, folder: Path, stack: ExitStack) -> dict[str, str]:
    children = {}
    for firm in _ROLES:
        options = ["--firm", firm, "--bootstrap", connection.bootstrap, f"--record={folder / firm}"]
        children[firm] = Child([*GATEWAY, "console", *options], folder / f"{firm}.log")
        stack.callback(children[firm].kill)
    return {
        firm: until(lambda log=child.log: re.search(r"(http\S+)\n", log.read_text()), firm)[1]
        for firm, child in children.items()
    }


def _record(line: Line) -> Record:
    content = {name: each for name, each in line.items() if name not in ("sender", "time")}
    return Record(line["sender"], parse_time(line["time"]), encode(content))


def _now_ms() -> int:
    return time.time_ns() // 1_000_000


if __name__ == "__main__":
    raise SystemExit(main())
