"""The brokers' time, as far as their stamps on this shard's commits can be believed."""

import time

from gateway.errors import StateError
from gateway.messages.clock import format_time, local_date
from gateway.service.logs import warn
from gateway.service.ordering import MAX_AHEAD_MS, Now


class BrokerClock:
    """Time never goes back in the engine, so a jump that is believed once is there for good."""

    def __init__(self) -> None:
        # The last stamp that was believed, and when that was by the monotonic clock.
        self.stamp_ms, self.stamp_s = _local_ms(), time.monotonic()
        self._is_set = self._is_ahead = False

    def now(self, day_end_ms: int = 0, until_ms: int | None = None) -> Now:
        return Now(self.now_ms(), _local_ms(), day_end_ms, until_ms)

    def now_ms(self) -> int:
        return self.stamp_ms + int((time.monotonic() - self.stamp_s) * 1000)

    def set(self, stamp_ms: int | None) -> None:
        """A stamp is not believed if it is far ahead of both the last one and this machine."""
        local_ms, expected_ms = _local_ms(), self.now_ms()
        stamp_ms = stamp_ms or local_ms
        is_ahead = stamp_ms > max(expected_ms, local_ms) + MAX_AHEAD_MS
        if is_ahead and not self._is_ahead:
            warn("broker_clock_ahead", broker=format_time(stamp_ms), local=format_time(local_ms))
        if is_ahead and not self._is_set and local_date(stamp_ms) > local_date(local_ms):
            raise StateError(
                f"Kafka's clock says {format_time(stamp_ms)} and this machine's "
                f"{format_time(local_ms)}: nothing is decided until they agree on the day"
            )
        self.stamp_ms = expected_ms if is_ahead and self._is_set else stamp_ms
        self.stamp_s, self._is_set, self._is_ahead = time.monotonic(), True, is_ahead


def _local_ms() -> int:
    return time.time_ns() // 1_000_000
