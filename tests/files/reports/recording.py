"""A record that is filled without Kafka."""

from types import SimpleNamespace

from gateway.messages.codec import encode
from gateway.tools.record import writing
from gateway.tools.record.file import Source
from gateway.tools.record.record import Record

_PARTITION = "otc.reports", 0


def new_record(path, firm, reports=()):
    record = Record(path, Source(firm, "otc", "cluster"))
    add(record, *reports)
    return record


def add(record, *reports):
    start = _next(record)
    values = (each if isinstance(each, bytes) else encode(each) for each in reports)
    messages = [
        SimpleNamespace(offset=offset, timestamp=0, value=value)
        for offset, value in enumerate(values, start)
    ]
    writing.add(record, _PARTITION, messages, start + len(messages))


def lose(record, until_ms):
    """Kafka has deleted the next report."""
    writing.skip_to(record, _PARTITION, _next(record) + 1, until_ms)


def _next(record):
    return writing.places(record).get(_PARTITION, writing.Place()).next
