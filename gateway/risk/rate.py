"""The message rate limit: records per firm in each second of append time."""

from gateway.messages.clock import MAX_TIME_MS
from gateway.messages.codec import channel_of, peek
from gateway.messages.reasons import Code, Reason
from gateway.messages.records import Record
from gateway.reference.registry import Registry
from gateway.state import Store, TableKind

# Firm to (second, records in it). Every shard counts every record, so all agree.
RATES = TableKind[tuple[int, int]]("rates", tuple[int, int])


class RateLimit:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._windows = store.table(RATES)

    def count(self, record: Record) -> Reason | None:
        """Gives a reason if the record is over the limit. Control messages are never counted."""
        member = self._registry.members[record.sender]
        limit = member and (
            member.record.max_messages_per_second or self._registry.settings.max_messages_per_second
        )
        if not limit or _channel(record) != "entries" or record.time_ms >= MAX_TIME_MS:
            return None
        second, count = self._windows.get(record.sender, (0, 0))
        if record.time_ms // 1000 > second:
            second, count = record.time_ms // 1000, 0
        self._windows.put(record.sender, (second, count + 1))
        if count < limit:
            return None
        text = f"{record.sender} sent more than its limit of {limit} messages in one second"
        return Reason(Code.RATE_LIMITED, "Message rate limit", text)


def _channel(record: Record) -> str:
    if record.channel != "file":
        return record.channel
    return channel_of(peek(record.value).type or "")
