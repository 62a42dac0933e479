"""What the service tells those who watch it. Every call must be quick: a shard waits for it."""

import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter

from gateway.engine import Engine
from gateway.engine.queries.survey import Survey
from gateway.messages.records import Output
from gateway.service.monitor.recent import Recent
from gateway.service.monitor.shards import ShardStats
from gateway.service.monitor.valuations import Valuations

_TOPICS_NAMED = 5
_KIND = attrgetter("status", "facility", "codes")


class Monitor:
    """`watch` names the futures whose intervals are shown. Only the live page needs `recent`."""

    def __init__(self, watch: Sequence[str] = (), *, live_page: bool = False) -> None:
        self.watch = tuple(dict.fromkeys(watch))
        self.recent = Recent(self.watch) if live_page else None
        self.simulation = False
        # In the whole deployment; None until the setup has been read.
        self.shard_count: int | None = None
        self.shards: dict[int, ShardStats] = {}
        # By (status, facility), and by (facility, reason code).
        self.decisions: Counter[tuple[str, str]] = Counter()
        self.rejections: Counter[tuple[str, str]] = Counter()
        # Settings by which the broker would delete state or journal.
        self.unsafe_settings = 0
        # By shard, when it last set a record aside unread.
        self.set_aside_s: dict[int, float] = {}
        self._joined = False
        self._cut_off: set[int | None] = set()

    @property
    def unready(self) -> str | None:
        """Why the process is not ready, or None if it is."""
        if self._cut_off:
            return "cut off from Kafka"
        if topics := sorted({t for s in self.shards.values() if s.is_blind for t in s.leaderless}):
            return f"no leader for {', '.join(topics[:_TOPICS_NAMED])}"
        if not self._joined:
            return "joining the group"
        if not all(stats.is_restored for stats in self.shards.values()):
            return "restoring"
        return None

    @property
    def ready(self) -> bool:
        return self.unready is None

    def is_deciding(self, shard: int) -> bool:
        stats = self.shards[shard]
        return stats.is_restored and not stats.is_blind and self._cut_off.isdisjoint((shard, None))

    def surveys(self) -> dict[int, Survey]:
        """Of the shards that are restored."""
        return {n: survey for n, stats in self.shards.items() if (survey := stats.survey())}

    def valuations(self) -> dict[int, Valuations]:
        """Of the same shards. They run on one thread, and so share one turn."""
        restored = {n: stats for n, stats in self.shards.items() if stats.is_restored}
        return {n: stats.valuations(1 / len(restored)) for n, stats in restored.items()}

    def now_ms(self, shard: int, survey: Survey) -> int:
        """The time that ages are measured against. A simulation has only its records' times."""
        return survey.now_ms if self.simulation else self.shards[shard].broker_time_ms

    def started(self, shards: int, *, simulation: bool) -> None:
        self.shard_count, self.simulation = shards, simulation

    def group_joined(self) -> None:
        """Follows the first `shard_assigned` calls. A standby has none."""
        self._joined = True

    def shard_assigned(self, shard: int) -> None:
        self.shards[shard] = ShardStats(self.watch)

    def shard_restoring(self, shard: int) -> None:
        """At the start, and again after every failure."""
        self.shards[shard].attach(None)

    def shard_restored(self, shard: int, engine: Engine, seconds: float) -> None:
        self.shards[shard].attach(engine)
        self.shards[shard].restore_s = seconds

    def shard_released(self, shard: int) -> None:
        self.shards.pop(shard, None)
        self._cut_off.discard(shard)

    def batch_committed(
        self,
        shard: int,
        times: Counter[int],
        outputs: Sequence[Output],
        commit_s: float,
        broker_time_ms: int,
    ) -> None:
        """`times` counts the records, also other shards'. `broker_time_ms` is the time now."""
        self._count(outputs)
        if self.recent:
            self.recent.add_outputs(outputs)
        if stats := self.shards.get(shard):
            stats.committed(times.total(), commit_s, broker_time_ms)
            # In a simulation a record's time is not when it was appended.
            if not self.simulation:
                stats.waited(times, broker_time_ms)
            self._sample(stats)

    def lag(self, shard: int, records: int) -> None:
        """About twice a second. It counts offsets, so transaction markers too."""
        self.shards[shard].lag = records
        self._sample(self.shards[shard])
        self.shards[shard].go_on_valuing()

    def open_transactions(self, shard: int, seconds: Mapping[str, float]) -> None:
        """By input topic, for how long its oldest open transaction has been seen."""
        self.shards[shard].open_transactions = seconds

    def leaderless(self, shard: int, topics: Collection[str], is_blind: bool) -> None:
        """The inputs that have no leader, and whether all decisions wait for one of them."""
        self.shards[shard].leaderless, self.shards[shard].is_blind = topics, is_blind

    def record_set_aside(self, shard: int) -> None:
        self.set_aside_s[shard] = time.time()

    def transaction_failed(self, shard: int) -> None:
        self.shards[shard].failures += 1

    def kafka_reachable(self, reachable: bool, shard: int | None = None) -> None:
        """Of the cluster as a whole, or of the brokers that lead a shard's inputs."""
        (self._cut_off.discard if reachable else self._cut_off.add)(shard)

    def undeliverable(self, shard: int, count: int) -> None:
        """Outputs went to the `undelivered` topic."""
        if stats := self.shards.get(shard):
            stats.undelivered += count

    def _count(self, outputs: Sequence[Output]) -> None:
        for (status, facility, codes), count in Counter(map(_KIND, outputs)).items():
            if status:
                self.decisions[status, facility] += count
            if status == "rejected":
                for code in set(codes):
                    self.rejections[facility, code] += count

    def _sample(self, stats: ShardStats) -> None:
        if self.recent and self.watch and (survey := stats.survey()):
            self.recent.add_survey(survey)
