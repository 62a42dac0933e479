"""What the service tells those who watch it. Every call must be quick: a shard waits for it."""

from collections import Counter as Tally
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge

from gateway.engine import Engine
from gateway.messages.records import Output, Record


class Monitor:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        # The shards that this process owns; None while one restores.
        self.engines: dict[int, Engine | None] = {}
        self._joined = False
        self._cut_off: set[int | None] = set()
        self._decisions = Counter("gateway_decisions", "Decisions", ["status"], registry=registry)
        self._lag = Gauge("gateway_lag_records", "Input not decided", ["shard"], registry=registry)
        self._failures = Counter("gateway_transaction_failures", "Failures", registry=registry)
        self._undelivered = Counter("gateway_undelivered", "Outputs set aside", registry=registry)

    @property
    def ready(self) -> bool:
        return self._joined and not self._cut_off and None not in self.engines.values()

    def group_joined(self) -> None:
        """Follows the first `shard_assigned` calls. A standby has none."""
        self._joined = True

    def shard_assigned(self, shard: int) -> None:
        self.engines[shard] = None

    def shard_restoring(self, shard: int) -> None:
        """At the start, and again after every failure."""
        self.engines[shard] = None

    def shard_restored(self, shard: int, engine: Engine, seconds: float) -> None:
        self.engines[shard] = engine

    def shard_released(self, shard: int) -> None:
        self.engines.pop(shard, None)
        self._cut_off.discard(shard)

    def batch_committed(
        self,
        shard: int,
        records: Sequence[Record],
        outputs: Sequence[Output],
        commit_s: float,
        broker_time_ms: int,
    ) -> None:
        """`records` includes those of other shards. `broker_time_ms` is the time now."""
        for status, count in Tally(output.status for output in outputs if output.status).items():
            self._decisions.labels(status).inc(count)

    def lag(self, shard: int, records: int) -> None:
        """About once a second. It counts offsets, so transaction markers too."""
        self._lag.labels(shard).set(records)

    def transaction_failed(self, shard: int) -> None:
        self._failures.inc()

    def kafka_reachable(self, reachable: bool, shard: int | None = None) -> None:
        """Of the cluster as a whole, or of the brokers that lead a shard's inputs."""
        (self._cut_off.discard if reachable else self._cut_off.add)(shard)

    def undeliverable(self, shard: int, count: int) -> None:
        """Outputs went to the `undelivered` topic."""
        self._undelivered.inc(count)
