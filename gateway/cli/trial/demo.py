"""`gateway demo`."""

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path

from gateway.cli.options.connection import run_async
from gateway.cli.options.local import add_broker_kind, add_page_address
from gateway.cli.signals import interrupt_on_signal
from gateway.cli.trial.ticker import Ticker
from gateway.tools.local.demo import Stage, play, stage
from gateway.tools.local.prices import DATE
from gateway.tools.local.simulated_day import SimulatedDay, simulated_day

_MAX_SECONDS = 86_400


def _seconds(text: str) -> float:
    if not 0 <= (seconds := float(text)) <= _MAX_SECONDS:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to {_MAX_SECONDS}")
    return seconds


def add_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=_seconds, default=30, metavar="N", help="the day's length (default: 30)"
    )
    add_broker_kind(parser, "--broker")
    add_page_address(parser)
    parser.add_argument("--hold", action="store_true", help="keep running at the end, until Ctrl-C")
    parser.add_argument(
        "--write", metavar="FILE", help="only write the day as JSON Lines; - is stdout"
    )
    parser.set_defaults(run=_demo)


def _demo(args: argparse.Namespace) -> int:
    day = simulated_day(with_monday=True)
    if args.write:
        _write(day, args.write)
        return 0
    interrupt_on_signal()
    print(f"A simulated {DATE:%A, %d %B %Y}, and the Monday morning after it, in Frankfurt time.")
    print("Firms and prices are made up.")
    print("Starting a broker and the gateway...", flush=True)
    with stage(args.broker, args.http) as on:
        print(f"Running {on.broker_name} on {on.connection.bootstrap}")
        print(f"Live page: {on.url}/  Metrics: {on.url}/metrics", flush=True)
        run_async(_show(on, day, args.seconds))
        if args.hold:
            _hold(on, day)
    return 0


def _write(day: SimulatedDay, path: str) -> None:
    if path == "-":
        sys.stdout.buffer.write(day.json_lines())
    else:
        Path(path).write_bytes(day.json_lines())
        print(f"Wrote {len(day.lines)} lines with made-up prices. `gateway replay` decides them.")


async def _show(on: Stage, day: SimulatedDay, seconds: float) -> None:
    ticker = Ticker(day.captions)
    async for output in play(on, day, seconds):
        ticker.show(output)
    ticker.summarise()


def _hold(on: Stage, day: SimulatedDay) -> None:
    first = next(each for each in day.lines if each["type"] == "trade")
    trade_ref = f"{DATE:%Y%m%d}:{first['product']}:{first['sender']}:{first['id']}"
    with suppress(KeyboardInterrupt):
        print(f"\nTry: gateway explain {trade_ref} --bootstrap {on.connection.bootstrap}")
        print(f"Still running at {on.url}/ until Ctrl-C.", flush=True)
        while True:
            on.require_running()
            time.sleep(0.5)
