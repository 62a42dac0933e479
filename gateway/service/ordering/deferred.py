"""What may pass the records that wait behind a flood."""

from collections.abc import Iterable, Mapping

from gateway.messages.formats import envelope
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.service.ordering.backlog import Backlog
from gateway.service.ordering.records import RecordSet
from gateway.service.ordering.rules import Rules

# Of a partition's waiting control records. More than this are taken to bear on every client.
_MOST_LOOKED_AT = 256


class Deferred:
    """What one pass over the inputs, in order of time, has left waiting so far."""

    def __init__(self, rules: Rules) -> None:
        self.entries: set[str] = set()
        # By sender, the firms that its waiting records bear on. None: all that it controls.
        self.controls: dict[str, set[str] | None] = {}
        self._rules = rules

    def __bool__(self) -> bool:
        return bool(self.entries or self.controls)

    def add(self, backlog: Backlog, *, is_read: bool) -> None:
        """`is_read` if the backlog holds all that matters of its partition."""
        if not backlog.is_control:
            self.entries.add(backlog.sender)
            return
        before = self.controls.get(backlog.sender, set())
        firms = self._controlled(backlog) if is_read and before is not None else None
        self.controls[backlog.sender] = None if firms is None else firms.union(before or ())

    def passing(self, found: RecordSet, limit: int, taken: list[RecordSet]) -> int:
        """How many of the first `limit` records may go, after those `taken` and not yet applied."""
        records = found.records[:limit]
        channel, sender = records[0].channel, records[0].sender
        if channel == "entries":
            waits = (
                sender in self.entries
                or any(firm in self.entries for firm, _ in found.references())
                or self.is_controlled(records, self.controls)
            )
            return 0 if waits else limit
        if channel in ("market", "shards"):
            return limit
        if sender in self.controls:
            return 0
        # A release or a raised limit must not count for an entry that came before it, and the
        # operator's records decide who may send what.
        if not (self.entries or sender == OPERATOR):
            return limit
        if count := next((n for n, each in enumerate(records) if not _never_loosens(each)), limit):
            return count
        # Whether a limit is lower shows only when all before it have been applied.
        is_current = all(each.records[0].channel != "control" for each in taken)
        return int(is_current and self._rules.only_lowers(records[0]))

    def is_controlled(
        self, records: Iterable[Record], controls: Mapping[str, set[str] | None]
    ) -> bool:
        """Whether such controls could bind one of the entries."""
        for record in records if controls else ():
            if (able := self._rules.controllers(record)) is None:
                return True
            for sender in controls.keys() & able:
                if (firms := controls[sender]) is None or not firms.isdisjoint(able):
                    return True
        return False

    def _controlled(self, backlog: Backlog) -> set[str] | None:
        firms, count = set[str](), 0
        for found in (*backlog.sets, *backlog.uncovered):
            if (count := count + len(found.records)) > _MOST_LOOKED_AT:
                return None
            for record in found.records:
                if (each := self._rules.controlled(record)) is None:
                    return None
                firms.update(each)
        return firms


def _never_loosens(record: Record) -> bool:
    return envelope(record).type in ("stop", "query")
