"""The message rate limit: records per firm in each second of append time."""

from msgspec import Struct

from gateway.messages.clock import MAX_TIME_MS
from gateway.messages.codec import channel_of
from gateway.messages.formats import envelope
from gateway.messages.reasons import Code, Reason
from gateway.messages.records import Record
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind


class Window(Struct, array_like=True, omit_defaults=True, gc=False):
    second: int
    records: int
    # The same for the last earlier second that came after it, as when a clock has stepped back.
    earlier_second: int = 0
    earlier_records: int = 0


# By firm. Every shard counts every record, so all agree.
RATES = TableKind[Window]("rates", Window)
_RULE = "Message rate limit"


class RateLimit:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._members = registry.members
        self._windows = store.table(RATES)

    def count(self, record: Record) -> Reason | None:
        """Gives a reason if the record is over the limit. Control messages are never counted."""
        if record.channel != "entries" and not _is_entry_in_file(record):
            return None
        if record.set_aside:
            # It is not counted, or it would use up the rate of a later second.
            text = f"it was set aside, as {record.set_aside}: send it again under a new id"
            return Reason(Code.RATE_LIMITED, _RULE, text)
        member = self._members[record.sender]
        if member is None or not member.rate_limit or record.time_ms >= MAX_TIME_MS:
            return None
        # A row that is among the changes already can be changed in place.
        window = self._windows.changed.get(record.sender) or self._open(record.sender)
        if (second := record.time_ms // 1000) >= window.second:
            count = window.records + 1 if second == window.second else 1
            window.second, window.records = second, count
        else:
            count = window.earlier_records + 1 if second == window.earlier_second else 1
            window.earlier_second, window.earlier_records = second, count
        if count <= member.rate_limit:
            return None
        limit = member.rate_limit
        text = f"{record.sender} sent more than its limit of {limit} messages in one second"
        return Reason(Code.RATE_LIMITED, _RULE, text)

    def _open(self, firm: str) -> Window:
        window = self._windows.get(firm) or Window(0, 0)
        self._windows.put(firm, window)
        return window


def _is_entry_in_file(record: Record) -> bool:
    return record.channel == "file" and channel_of(envelope(record).type or "") == "entries"
