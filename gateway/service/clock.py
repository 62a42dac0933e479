"""The brokers' time, as far as their stamps on this shard's commits can be believed."""

import math
import time

from gateway.errors import StateError
from gateway.messages.clock import format_time, local_date
from gateway.service.logs import warn
from gateway.service.ordering import MAX_AHEAD_MS, Now

# A smaller step back is not told from the drift between two machines' clocks.
_LEAST_STEP_MS, _DRIFT_MS_PER_S = 100, 0.5


class BrokerClock:
    """Time never goes back in the engine, so a jump that is believed once is there for good."""

    def __init__(self, *, simulation: bool, skew_ms: int) -> None:
        # The last stamp that was believed, and when that was by the monotonic clock.
        self.stamp_ms, self.stamp_s = _local_ms(), time.monotonic()
        # The stamp was made no sooner than this.
        self._asked_s = self.stamp_s
        self._is_set = self._is_ahead = False
        self._simulation = simulation
        self._slack_ms = _LEAST_STEP_MS + skew_ms
        self._stepped_from_ms = -1

    def now(self, day_end_ms: int = 0, until_ms: int | None = None) -> Now:
        read_s = math.inf if self._simulation else self._asked_s
        return Now(self.now_ms(), _local_ms(), day_end_ms, until_ms, read_s, self._stepped_from_ms)

    def now_ms(self) -> int:
        return self.stamp_ms + int((time.monotonic() - self.stamp_s) * 1000)

    def set(self, stamp_ms: int | None, asked_s: float) -> None:
        """A stamp is not believed if it is far ahead of both the last one and this machine."""
        local_ms, expected_ms, latest_ms = _local_ms(), self.now_ms(), self._latest_ms()
        stamp_ms = stamp_ms or local_ms
        is_ahead = stamp_ms > max(expected_ms, local_ms) + MAX_AHEAD_MS
        if is_ahead and not self._is_ahead:
            warn("broker_clock_ahead", broker=format_time(stamp_ms), local=format_time(local_ms))
        if is_ahead and not self._is_set and local_date(stamp_ms) > local_date(local_ms):
            raise StateError(
                f"Kafka's clock says {format_time(stamp_ms)} and this machine's "
                f"{format_time(local_ms)}: nothing is decided until they agree on the day"
            )
        since_s = asked_s - self.stamp_s
        earliest_ms = self.stamp_ms + since_s * (1000 - _DRIFT_MS_PER_S) - self._slack_ms
        if self._is_set and stamp_ms < earliest_ms:
            self._note_step(latest_ms, stamp_ms)
        self.stamp_ms = expected_ms if is_ahead and self._is_set else stamp_ms
        self.stamp_s, self._is_set, self._is_ahead = time.monotonic(), True, is_ahead
        self._asked_s = asked_s

    def check(self, stamps_ms: list[int]) -> None:
        """A partition's stamps show a step back if they fall, or are ahead of the brokers' time."""
        believed_ms = max(self.now_ms(), _local_ms()) + MAX_AHEAD_MS
        following = (*stamps_ms[1:], self._latest_ms())
        for stamp_ms, next_ms in zip(stamps_ms, following, strict=True):
            if max(next_ms + self._slack_ms, self._stepped_from_ms) < stamp_ms <= believed_ms:
                self._note_step(stamp_ms, next_ms)

    def _latest_ms(self) -> int:
        return self.stamp_ms + int((time.monotonic() - self._asked_s) * (1000 + _DRIFT_MS_PER_S))

    def _note_step(self, from_ms: int, to_ms: int) -> None:
        """A leap that a record shows before a commit does looks the same, and is taken alike."""
        if self._simulation:
            return
        if to_ms > self._stepped_from_ms:
            warn("broker_clock_jumped", earlier=format_time(to_ms), later=format_time(from_ms))
        self._stepped_from_ms = max(self._stepped_from_ms, from_ms)


def _local_ms() -> int:
    return time.time_ns() // 1_000_000
