"""What is known about one shard that this process owns."""

import datetime as dt
import time
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate

from gateway.engine import Engine
from gateway.engine.queries.survey import Books, Survey
from gateway.messages.clock import local_date
from gateway.service.monitor.valuations import Valuations


class Histogram:
    """Counts whole numbers, and reports them in units of `per_unit`: 1000 turns ms into seconds."""

    def __init__(self, bounds: Sequence[int], per_unit: int = 1) -> None:
        self._bounds = bounds
        self._per_unit = per_unit
        # Per bound, those over the one before it. The last are over all bounds.
        self._counts = [0] * (len(bounds) + 1)
        self._sum = 0

    def add(self, value: int, count: int = 1) -> None:
        self._counts[bisect_left(self._bounds, value)] += count
        self._sum += value * count

    @property
    def buckets(self) -> list[tuple[str, float]]:
        bounds = [*(str(bound / self._per_unit) for bound in self._bounds), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True))

    @property
    def sum(self) -> float:
        return self._sum / self._per_unit


_LATENCY_MS = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 15_000, 60_000)
_BATCH_RECORDS = (1, 4, 16, 64, 256, 1024, 4096)
# A survey is taken on the shard's own thread. However often it is asked for, it is taken at
# most twenty times a second, and costs at most a fiftieth of the time. So does valuing firms.
_SURVEY_EVERY_S = 0.05
_SURVEY_REST_FACTOR = 50


class ShardStats:
    def __init__(self, watch: Sequence[str]) -> None:
        self._watch = watch
        self.restore_s: float | None = None
        self.failures = 0
        self.undelivered = 0
        self.latency = Histogram(_LATENCY_MS, per_unit=1000)
        self.commit_time = Histogram([1000 * ms for ms in _LATENCY_MS], per_unit=1_000_000)
        self.batch_size = Histogram(_BATCH_RECORDS)
        # The broker's clock, less the monotonic one. Every restore ends with a commit that sets it.
        self._clock_offset_ms = 0
        self.attach(None)

    def attach(self, engine: Engine | None) -> None:
        """None while the shard restores. Nothing read from an earlier engine is shown again."""
        self._engine = engine
        self._survey: Survey | None = None
        self._survey_due_s = 0.0
        self.lag: int | None = None
        self.open_transactions: Mapping[str, float] = {}
        self.leaderless: Collection[str] = ()
        self.is_blind = False
        self._valuations, self._valuing_due_s = Valuations(), 0.0
        self._books: tuple[dt.date, Books] | None = None
        # One pass over the day's trades for all firms, before the shard begins to decide.
        if books := self._todays_books():
            books.open(books.unopened())

    @property
    def is_restored(self) -> bool:
        return self._engine is not None

    @property
    def broker_time_ms(self) -> int:
        return self._clock_offset_ms + _monotonic_ms()

    def committed(self, size: int, commit_s: float, broker_time_ms: int) -> None:
        self._clock_offset_ms = broker_time_ms - _monotonic_ms()
        self.commit_time.add(round(commit_s * 1_000_000))
        if size:
            self.batch_size.add(size)

    def waited(self, times: Mapping[int, int], until_ms: int) -> None:
        for time_ms, count in times.items():
            # Another broker's clock can be ahead, and a histogram's sum must never fall.
            self.latency.add(max(until_ms - time_ms, 0), count)

    def survey(self) -> Survey | None:
        if self._engine is not None and time.monotonic() >= self._survey_due_s:
            # CPU time, so that a busy machine does not make the figures older.
            started_s = time.thread_time()
            self._survey = self._engine.overview(self._watch)
            self._survey_due_s = _rested_s(started_s)
        return self._survey

    def valuations(self, share: float) -> Valuations:
        """After that share of a turn. The other firms keep their figures until `go_on_valuing`."""
        if books := self._todays_books():
            self._valuations.outdate(books)
            self.go_on_valuing(share)
        return self._valuations

    def go_on_valuing(self, share: float = 1) -> None:
        if time.monotonic() >= self._valuing_due_s and (books := self._todays_books()):
            started_s = time.thread_time()
            self._valuations.take_turn(books, share)
            self._valuing_due_s = _rested_s(started_s)

    def _todays_books(self) -> Books | None:
        if self._engine is None:
            return None
        if self._books is None or self._books[0] != local_date(self._engine.now_ms):
            survey = self._engine.overview()
            self._books = survey.business_day, survey.books
        return self._books[1]


def _rested_s(started_s: float) -> float:
    rest_s = _SURVEY_REST_FACTOR * (time.thread_time() - started_s)
    return time.monotonic() + max(rest_s, _SURVEY_EVERY_S)


def _monotonic_ms() -> int:
    return int(time.monotonic() * 1000)
