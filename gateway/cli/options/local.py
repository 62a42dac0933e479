"""The options of the commands that start a broker or a service on this machine."""

import argparse

from gateway.tools.local.brokers import KINDS


def add_broker_kind(parser: argparse.ArgumentParser, flag: str) -> None:
    parser.add_argument(
        flag,
        choices=KINDS,
        default="embedded",
        help="kafka is Apache Kafka, and needs Java 17 and Maven (default: embedded)",
    )


def add_page_address(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--http",
        default="127.0.0.1:0",
        metavar="HOST:PORT",
        help="for the live page and /metrics (default: a free port on loopback)",
    )
