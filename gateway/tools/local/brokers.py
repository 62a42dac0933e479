"""Chooses a local broker: Apache Kafka, or one that needs no Java."""

from importlib.util import find_spec
from pathlib import Path

from gateway.errors import GatewayError
from gateway.tools.local.apache import ApacheKafka
from gateway.tools.local.broker import Broker
from gateway.tools.local.child import LOOPBACK, Child, free_port


class EmbeddedBroker(Broker):
    """To try things on. No guarantee rests on it."""

    name = "the embedded broker"

    def __init__(self, data: Path, port: int | None = None) -> None:
        super().__init__(data, [port or free_port()])
        package = find_spec("noida_db")
        if package is None or package.origin is None:
            raise GatewayError(
                "the embedded broker is not installed: pip install 'pretrade-gateway[local]'"
            )
        self._program = Path(package.origin).with_name("noida-db")

    def _launch(self, node: int) -> Child:
        command = [str(self._program), "start", "--only", "kafka", "--host", LOOPBACK]
        command += ["--kafka-port", str(self.ports[node]), "--data-dir", str(self.data)]
        return Child(command, self.data / "broker.log")


KINDS = ("embedded", "kafka")


def local_broker(kind: str, data: Path, port: int | None = None) -> Broker:
    """Not yet started: use it in a `with` statement."""
    return ApacheKafka(data, port) if kind == "kafka" else EmbeddedBroker(data, port)
