"""Records of the full size that are built to cost a parser time or memory."""

from gateway.messages.scalars import MAX_RECORD_BYTES


def _filled(head, item, tail, size=MAX_RECORD_BYTES):
    """As many items as fit between head and tail, with commas."""
    return head + b",".join([item] * ((size - len(head) - len(tail) + 1) // (len(item) + 1))) + tail


def takes_time():
    """A Connect envelope whose long schema applies to each of many objects."""
    tail = b']}},"payload":[' + b",".join([b"{}"] * 390) + b"]}"
    return _filled(b'{"schema":{"items":{"fields":[', b"0", tail)


def takes_memory():
    """A Connect envelope with a long array under a long key, which each item's path repeats."""
    key = "\U0001f4a5".encode() + b"k" * 16_000
    head = b'{"schema":{"fields":[{"field":"%s"}]},"payload":{"%s":[' % (key, key)
    return _filled(head, b"0", b"]}}")
