"""A day that release 1.1.0 or 1.0.0 began is finished by its rules, so that it audits clean."""

import datetime as dt

from gateway.state.migrations import INHERITED
from gateway.state.store import Store, TableKind

_INHERITED = TableKind[bool](INHERITED, bool)


def is_inherited(store: Store, day: dt.date) -> bool:
    """A migration knows no date, so its mark gets that of the first day to ask."""
    if undated := store.find(_INHERITED, ""):
        undated.remove("")
        store.table(_INHERITED, day=day).put("", True)
    return bool(store.find(_INHERITED, "", day))
