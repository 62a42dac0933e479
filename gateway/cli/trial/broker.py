"""`gateway broker`."""

import argparse
import time
from contextlib import suppress
from pathlib import Path

from gateway.cli.options.local import add_broker_kind
from gateway.cli.progress import say
from gateway.cli.signals import interrupt_on_signal
from gateway.errors import GatewayError
from gateway.tools.local.brokers import local_broker


def add_broker(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=9092, help="on loopback (default: 9092)")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="for its logs")
    add_broker_kind(parser, "--kind")
    parser.set_defaults(run=_broker)


def _broker(args: argparse.Namespace) -> int:
    interrupt_on_signal()
    with suppress(KeyboardInterrupt), local_broker(args.kind, args.data, args.port) as broker:
        print(f"Running {broker.name} on {broker.bootstrap}. Ctrl-C stops it.", flush=True)
        if args.kind == "embedded":
            say("After a `gateway run` has been killed, restart this broker too.")
        node = broker.nodes[0]
        while node.alive:
            time.sleep(0.5)
        raise GatewayError(f"{broker.name} ended: {node.last_words()} (see {node.log})")
    return 0
