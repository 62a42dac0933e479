"""As of when the inputs have been read, broker by broker."""

from collections.abc import Mapping

from aiokafka import TopicPartition
from msgspec import Struct

from gateway.kafka.fetch import Fetched
from gateway.service.ordering.backlog import Backlog


class Fetch(Struct, gc=False):
    """One question to a broker, and its answer."""

    broker: int
    offsets: Mapping[TopicPartition, int]
    # By the monotonic clock.
    asked_s: float
    answered_s: float
    # A partition that is left out has not changed.
    answers: Mapping[TopicPartition, Fetched]


class Broker:
    """A quiet partition costs nothing here: it is read as of its broker's last answer."""

    def __init__(self, backlogs: list[Backlog]) -> None:
        self.read_s = 0.0
        self.backlogs = {backlog.partition: backlog for backlog in backlogs}
        # Those that are not known to be read to their end, and so keep a time of their own.
        self.behind = dict.fromkeys(backlogs)
        self._offsets = {backlog.partition: backlog.marks.fetched for backlog in backlogs}
        self._left_out: list[Backlog] = []

    def offsets(self) -> dict[TopicPartition, int]:
        """What to ask for next."""
        offsets = self._offsets.copy()
        self._left_out = [backlog for backlog in self.behind if backlog.is_full]
        for backlog in self._left_out:
            del offsets[backlog.partition]
        return offsets

    def has_room(self) -> bool:
        """Whether a partition that was too full to be asked about no longer is."""
        return not all(backlog.is_full for backlog in self._left_out)

    def fall_behind(self, backlog: Backlog) -> None:
        if backlog not in self.behind:
            backlog.marks.assume_read(self.read_s)
            self.behind[backlog] = None

    def moved(self, backlog: Backlog) -> None:
        self._offsets[backlog.partition] = backlog.marks.fetched
        if backlog.is_full:
            self.fall_behind(backlog)

    def answered(self, fetch: Fetch) -> None:
        if len(fetch.offsets) < len(self.backlogs):
            for partition in self.backlogs.keys() - fetch.offsets.keys():
                self.fall_behind(self.backlogs[partition])
        self.read_s = max(self.read_s, fetch.asked_s)
        for backlog in [each for each in self.behind if each.partition in fetch.offsets]:
            marks = backlog.marks
            marks.check(fetch.asked_s)
            if marks.fetched >= marks.end and fetch.asked_s >= self.read_s and not backlog.is_full:
                del self.behind[backlog]

    def read_as_of_s(self, backlog: Backlog) -> float:
        return backlog.marks.read_as_of.time_s if backlog in self.behind else self.read_s

    def gate_s(self) -> float:
        """Whatever was acknowledged before this has been fetched, or has a record ahead of it."""
        gate_s = self.read_s
        for backlog in self.behind:
            head = backlog.head() if backlog.sets or backlog.batches else None
            # A control partition is read as far as it can be, for the stops that may overtake.
            if not (head and backlog.sets) or (
                backlog.is_control and not backlog.is_full and not backlog.is_flood(head)
            ):
                gate_s = min(gate_s, backlog.marks.read_as_of.time_s)
        return gate_s
