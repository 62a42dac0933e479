"""All that the gateway knows of earlier formats of its state.

A migration changes a loaded table in place, and leaves alone what is in the new form already. It
records no changes, because every restore from the same pieces runs it again. A new field that has
a default needs none.
"""

from collections.abc import Callable
from typing import Any

from msgspec import msgpack, structs

Rows = dict[str, Any]
_WAIVED_BY = "; waived by "
# In place of a firm, marks a day's usage that need not add up.
UNPROVEN = ""
# In place of a stem, marks state whose products were placed by the spelling of their IDs alone.
BY_SPELLING = ""
# A table whose one row says that the day's decisions for clearing have yet to be counted.
UNTALLIED = "untallied"
# One whose row says that an earlier release began the day.
INHERITED = "inherited_day"
# Kinds of table that no rule needs any more.
RETIRED = ("probes", "position_probes", "stop_steps")
_LEVELS = {"Exchange limit": "exchange", "General Conditions 3.5.1": "clearing_member"}
_CHECKS = {"limit_exceeded": "limits", "below_minimum_size": "size"}
_LEGS = {"the futures leg's price": "futures_leg", "the share price": "share_leg"}


def _stops_in_capitals(stops: Rows) -> None:
    """Version 1 kept a trader's letter case in the key. Of such rows the latest is the stop."""
    rows = sorted(stops.items(), key=lambda row: (row[1].time_ms, row[0]))
    stops.clear()
    stops.update((stop.target.key(stop.level), stop) for _, stop in rows)


def _limits_in_capitals(limits: Rows) -> None:
    """So it did in limits. Of such rows the lowest figures bind."""
    for key, setting in list(limits.items()):
        scope = structs.replace(setting.scope, trader=setting.scope.trader.upper())
        if key != scope.key:
            known = limits[scope.key].figures if scope.key in limits else {}
            lower = {n: min(v, known.get(n, v)) for n, v in limits.pop(key).figures.items()}
            limits[scope.key] = structs.replace(setting, scope=scope, figures=known | lower)


def _subjects_of_approvals(waiting: Rows) -> None:
    """And in the subjects of waiting requests, where it also gave all overrides the same."""
    for key, row in waiting.items():
        if trade_ref := getattr(row.request, "trade_ref", None):
            row.subject = f"override:{key.partition(':')[0]}:{trade_ref}"
        elif getattr(row.request, "trader", None):
            kind, level, firm, trader, rest = row.subject.split(":", 4)
            row.subject = ":".join((kind, level, firm, trader.upper(), rest))


def _waived_with_their_checks(ledger: Rows) -> None:
    """Up to version 2, only a waived reason's words told its waiver, level and leg."""
    for key, packed in ledger.items():
        if _WAIVED_BY.encode() not in packed:
            continue
        row = msgpack.decode(packed)
        # The row's `deal`, and the deal's `waived`.
        deal = row[4] if len(row) > 4 and row[4] else []
        for each in deal[7] if len(deal) > 7 and deal[7] else ():
            if "waiver" not in each:
                each["message"], _, each["waiver"] = each["message"].partition(_WAIVED_BY)
                each["check"] = _CHECKS.get(each["code"], "interval")
                legs = (leg for words, leg in _LEGS.items() if each["message"].startswith(words))
                each["leg"], each["level"] = next(legs, None), _LEVELS.get(each["rule"])
        ledger[key] = msgpack.encode(row)


# By the version that they upgrade from, and then by kind of table.
MIGRATIONS: dict[int, dict[str, Callable[[Rows], None]]] = {
    1: {},
    # Version 2 left the rows of version 1 as they were.
    2: {
        "stops": _stops_in_capitals,
        "limits": _limits_in_capitals,
        "awaiting_approval": _subjects_of_approvals,
        # Its futures legs stayed where they were when their option got another future.
        "usage": lambda usage: usage.update({UNPROVEN: (0, 0)}),
        "ledger": _waived_with_their_checks,
    },
}
# In the same way, the rows that an earlier version stands for without having them.
IMPLIED: dict[int, dict[str, Rows]] = {
    1: {},
    2: {"shard_homes": {BY_SPELLING: ""}, UNTALLIED: {"": True}, INHERITED: {"": True}},
}
