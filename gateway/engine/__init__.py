"""The deterministic core: the same records in the same order give the same bytes.

It has no clock, no I/O and no Kafka.
"""

from gateway.engine.core import Engine
from gateway.engine.reshard import redistribute

__all__ = ["Engine", "redistribute"]
