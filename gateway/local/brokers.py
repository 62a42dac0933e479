"""Chooses a local broker by name."""

from pathlib import Path

from gateway.local.apache import ApacheKafka
from gateway.local.broker import Broker
from gateway.local.embedded import EmbeddedBroker

KINDS = ("embedded", "kafka")


def local_broker(kind: str, data: Path, port: int | None = None) -> Broker:
    """Not yet started: use it in a `with` statement."""
    return ApacheKafka(data, port) if kind == "kafka" else EmbeddedBroker(data, port)
