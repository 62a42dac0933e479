"""Limits as the table that `gateway import limits` reads."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal

from gateway.controls.limits.figures import FIGURES, Cap, Scope, Value
from gateway.messages.clock import format_time
from gateway.messages.scalars import plain
from gateway.tools.record.held import Held, Key
from gateway.tools.reports.sheets import Row, Sheet

_SCOPE = ("level", "participant", "clearing_member", "trader", "account", "product", "asset_class")
_HEADER = (*_SCOPE, *FIGURES, "currency", "shard_percents", "until")
# A row's currency and `shard_percents`.
_Terms = tuple[str | None, tuple[int, ...] | None]


def limits_sheet(limits: Mapping[Key, Held]) -> Sheet:
    """A raise has a row of its own, after that of the figure which comes back when it ends."""
    figures = defaultdict[tuple[Scope, int], dict[str, Value]](dict)
    for (scope, name), held in limits.items():
        if held.lasting is not None:
            figures[scope, 0][name] = held.lasting
        if held.until_ms and held.value is not None:
            figures[scope, held.until_ms][name] = held.value
    keys = sorted(figures, key=lambda key: (_place(key[0]), key[1]))
    return Sheet.of("limits", _HEADER, [row for key in keys for row in _rows(*key, figures[key])])


def _place(scope: Scope) -> tuple[object, ...]:
    return bool(scope.participant), not scope.clearing_member, scope.participant, scope.key


def _rows(scope: Scope, until_ms: int, figures: dict[str, Value]) -> Iterator[Row]:
    """One, unless its amounts differ in their currency or their shards' parts."""
    rows: dict[_Terms, dict[str, Decimal]] = {}
    for name in sorted(figures, key=lambda name: (not FIGURES[name].has_currency, name)):
        cap = Cap.of(figures[name], scope)
        terms = cap.currency, cap.shard_percents
        if not FIGURES[name].has_currency:
            terms = next(iter(rows), terms)
        rows.setdefault(terms, {})[name] = _unambiguous(cap.value)
    whom = "*" if scope.clearing_member or not scope.participant else scope.participant
    subject = (scope.trader, scope.account, scope.product, scope.asset_class)
    for (currency, percents), values in rows.items():
        yield (
            *(scope.level, whom, scope.clearing_member, *subject),
            *map(values.get, FIGURES),
            currency,
            " ".join(map(str, percents or ())),
            format_time(until_ms) if until_ms else None,
        )


def _unambiguous(value: Decimal) -> Decimal:
    """An import refuses 1.234, since it could be a thousand times as much."""
    text = plain(value)
    return Decimal(text + "0" * (len(text.partition(".")[2]) == 3))
