"""`gateway broker`."""

import argparse
import signal
import time
from contextlib import suppress
from pathlib import Path

from gateway.errors import GatewayError
from gateway.local.brokers import KINDS, local_broker


def add_broker(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, default=9092, help="on loopback (default: 9092)")
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="for its logs")
    parser.add_argument(
        "--kind",
        choices=KINDS,
        default="embedded",
        help="kafka is Apache Kafka, and needs Java 17 and Maven (default: embedded)",
    )
    parser.set_defaults(run=_broker)


def _broker(args: argparse.Namespace) -> int:
    for name in (signal.SIGTERM, signal.SIGINT):
        signal.signal(name, signal.default_int_handler)
    with suppress(KeyboardInterrupt), local_broker(args.kind, args.data, args.port) as broker:
        print(f"Running {broker.name} on {broker.bootstrap}. Ctrl-C stops it.", flush=True)
        node = broker.nodes[0]
        while node.alive:
            time.sleep(0.5)
        raise GatewayError(f"{broker.name} ended: {node.last_words()} (see {node.log})")
    return 0
