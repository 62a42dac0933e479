"""Limits that overtook an open transaction or a flood, which may still bring older ones."""

from gateway.controls.limits.figures import given_figures
from gateway.messages.control import Limit
from gateway.messages.records import Record
from gateway.state.store import Store, TableKind

# By subject and figure, the time and offset of the last such limit.
EARLY_LIMITS = TableKind[dict[str, tuple[int, int]]]("early_limits", dict[str, tuple[int, int]])


class EarlyLimits:
    def __init__(self, store: Store) -> None:
        self._table = store.table(EARLY_LIMITS)

    def note(self, subject: str, message: Limit, record: Record) -> set[str]:
        """Returns the subject's figures that a later message has set already."""
        place, known = (record.time_ms, record.offset), self._table.get(subject, {})
        later = {figure: at for figure, at in known.items() if at > place}
        if record.early:
            given = {figure: place for figure, _ in given_figures(message)}
            self._table.put(subject, known | given | later)
        elif known and not later:
            self._table.remove(subject)
        return set(later)


def remove_early_limits(store: Store, before_ms: int) -> None:
    """No transaction stays open for a day, so nothing older can still come."""
    table = store.table(EARLY_LIMITS)
    for subject, places in list(table.items()):
        if all(time_ms < before_ms for time_ms, _ in places.values()):
            table.remove(subject)
