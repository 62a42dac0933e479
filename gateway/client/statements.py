"""A `positions` statement as records, and what every shard says about it."""

from collections.abc import Iterator, Sequence
from hashlib import sha256

from msgspec import structs

from gateway.client import reading
from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST, Cluster
from gateway.messages.codec import encode
from gateway.messages.control import MOST_PARTS, Line, Positions
from gateway.messages.outputs import Decision
from gateway.messages.positions import Statement
from gateway.messages.scalars import MAX_RECORD_BYTES

# The rest is for the other fields, also the sender and time that a file adds.
_LINE_BYTES_PER_PART = MAX_RECORD_BYTES - 2048


def in_parts(statement: Positions) -> list[Positions]:
    """The last part has its `id`. The others' ids follow from that, so a retry repeats them."""
    shares = list(_shared_out(statement.positions))
    if len(shares) == 1 or statement.parts > 1:
        return [statement]
    if len(shares) > MOST_PARTS:
        raise GatewayError(f"the book of {statement.participant} needs over {MOST_PARTS} records")
    edition = sha256(encode(statement)).hexdigest()[:24]
    head = structs.replace(statement, edition=statement.edition or edition, parts=len(shares))
    parts = [
        structs.replace(head, id=f"{edition}.{number}", part=number, positions=share)
        for number, share in enumerate(shares, 1)
    ]
    parts[-1].id = statement.id
    return parts


def _shared_out(lines: Sequence[Line]) -> Iterator[tuple[Line, ...]]:
    start = size = 0
    for index, line in enumerate(lines):
        length = len(encode(line)) + 1
        if size + length > _LINE_BYTES_PER_PART:
            yield tuple(lines[start:index])
            start, size = index, 0
        size += length
    yield tuple(lines[start:])


async def add_other_shards(
    decision: Decision, whole: Statement, cluster: Cluster, firm: str, starts: reading.Offsets
) -> None:
    """Adds what they have told `firm` since `starts`. Each must have dealt with the statement."""
    ends = await reading.bounds(cluster, cluster.topics.reports(firm), LATEST)
    found = {}
    async for record in reading.past(cluster, starts, ends):
        report = reading.publication(record.value) if b'"statement"' in record.value else None
        if isinstance(report, Decision) and report.id is None and report.time == decision.time:
            other = report.statement
            if other and other.participant == whole.participant and other.shard != whole.shard:
                found[other.shard] = other, report.note
    for _, (other, note) in sorted(found.items()):
        whole.differences += other.differences
        whole.more_differences += other.more_differences
        if note and note not in (decision.note or ""):
            decision.note = "; ".join(filter(None, (decision.note, note)))
