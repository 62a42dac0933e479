"""The options of every command that talks to Kafka."""

import argparse
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

import uvloop
from aiokafka.errors import KafkaError

from gateway.errors import GatewayError
from gateway.kafka.connection import Connection, describe
from gateway.kafka.topics import DEFAULT_PREFIX, Topics

T = TypeVar("T")


def add_connection_options(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("Kafka")
    group.add_argument(
        "--bootstrap", required=required, metavar="HOST:PORT", help="brokers, separated by commas"
    )
    group.add_argument(
        "--prefix", default=DEFAULT_PREFIX, help=f"of the topics (default: {DEFAULT_PREFIX})"
    )


def connection(args: argparse.Namespace) -> Connection:
    return Connection(args.bootstrap, Topics(args.prefix))


def run_async(work: Coroutine[Any, Any, T]) -> T:
    """Runs a command's work, so that a Kafka failure is one line and aiokafka says no more."""
    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
    try:
        return uvloop.run(work)
    except KafkaError as error:
        raise GatewayError(f"Kafka failed: {describe(error)}") from None
