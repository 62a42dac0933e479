"""Chooses a local broker by name."""

from pathlib import Path

from gateway.tools.local.apache import ApacheKafka
from gateway.tools.local.broker import Broker
from gateway.tools.local.embedded import EmbeddedBroker

KINDS = ("embedded", "kafka")


def local_broker(kind: str, data: Path, port: int | None = None) -> Broker:
    """Not yet started: use it in a `with` statement."""
    return ApacheKafka(data, port) if kind == "kafka" else EmbeddedBroker(data, port)
