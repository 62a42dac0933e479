"""The part of today's positions that today's trades do not give."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from gateway.margin.family import Row
from gateway.margin.series import SeriesId, adjusted
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind


class Holding(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    firm: str
    series: SeriesId
    quantity: int
    # What it cost, in scaled points. None for the previous settlement.
    paid: Decimal | None = None
    # The day in whose terms it is, if corporate actions since then are to adjust it.
    day: dt.date | None = None
    # Whether a give-up takes it out of an earlier day's book.
    is_given: bool = False

    @property
    def key(self) -> str:
        key = f"{self.firm}:{self.series}"
        return f"{key}:{self.day}:{self.is_given}:{self.paid is None}" if self.day else key


# The book at the start of the day, in yesterday's terms. These tables have no day.
CARRIED = TableKind[Holding]("positions_carried", Holding)
# Today's `position` messages.
STATED = TableKind[Holding]("positions", Holding)
# What give-ups of earlier days' trades, and a statement of today's close, have moved.
MOVED = TableKind[Holding]("positions_moved", Holding)
# The firms that have no book today, because carrying is off.
BOOKLESS = TableKind[bool]("without_book", bool)

_Kind = TableKind[Holding]
_KINDS = (CARRIED, STATED, MOVED)
# Valuing more positions than this in one go would hold up a stop.
LARGE = 500


class Holdings:
    def __init__(
        self, store: Store, registry: Registry, on_change: Callable[[str, SeriesId, Row], None]
    ) -> None:
        self._store = store
        self._actions = registry.actions
        self._today = registry.day.date
        self._on_change = on_change
        self._bookless = store.table(BOOKLESS, day=self._today)
        # The same rows again, by kind and firm.
        self._rows = {kind: defaultdict[str, dict[str, Holding]](dict) for kind in _KINDS}
        for kind, by_firm in self._rows.items():
            for table in store.all(kind):
                for key, holding in table.items():
                    by_firm[holding.firm][key] = holding
        firms = {firm for by_firm in self._rows.values() for firm in by_firm}
        self.large = {firm for firm in firms if self._is_large(firm)}

    def of(self, firm: str, kinds: Iterable[_Kind] = _KINDS) -> Iterator[tuple[SeriesId, Row]]:
        """In today's terms."""
        for kind in kinds:
            yield from (self._counted(kind, each) for each in self._rows[kind][firm].values())

    def has_book(self, firm: str) -> bool:
        """Whether its earlier days' trades are in its positions."""
        return firm not in self._bookless

    def count(self, firm: str) -> int:
        return len(self._rows[CARRIED][firm]) + len(self._rows[STATED][firm])

    def stated(self, firm: str, series: SeriesId) -> int | None:
        """What today's `position` messages, or else the book, have in that series."""
        found = [each.quantity for _, each in self._in_series(firm, series)]
        return sum(found) if found else None

    def state(self, firm: str, series: SeriesId, quantity: int) -> None:
        for kind, holding in self._in_series(firm, series):
            self._put(kind, replace(holding, quantity=0))
        self._put(STATED, Holding(firm, series, quantity))

    def replace(self, firm: str, book: Mapping[SeriesId, int], *, keep_lines: bool = False) -> None:
        """`book` is in yesterday's terms."""
        if not keep_lines:
            for holding in list(self._rows[STATED][firm].values()):
                self._put(STATED, replace(holding, quantity=0))
        for holding in list(self._rows[CARRIED][firm].values()):
            if holding.series not in book:
                self._put(CARRIED, replace(holding, quantity=0))
        for series, quantity in sorted(book.items(), key=lambda each: each[0].rank):
            self._put(CARRIED, Holding(firm, series, quantity))
        if firm in self._bookless:
            with self._recounting(firm):
                self._bookless.remove(firm)

    def begin_book(self, firm: str) -> None:
        """A statement of today's close has today's give-ups in it, and later ones count."""
        if not self.has_book(firm):
            for holding in [each for each in self._rows[MOVED][firm].values() if each.is_given]:
                self._put(MOVED, replace(holding, quantity=0))
            self._bookless.remove(firm)

    def move(self, more: Holding) -> None:
        old = self._rows[MOVED][more.firm].get(more.key)
        if old:
            paid = None if old.paid is None or more.paid is None else old.paid + more.paid
            more = replace(more, quantity=old.quantity + more.quantity, paid=paid)
        self._put(MOVED, more)

    def _in_series(self, firm: str, series: SeriesId) -> list[tuple[_Kind, Holding]]:
        key, carried = Holding(firm, series, 0).key, self._rows[CARRIED][firm]
        found = [(STATED, line)] if (line := self._rows[STATED][firm].get(key)) else []
        if self._actions.of(series.product, self._today - dt.timedelta(1)):
            keys = [k for k, each in carried.items() if self._counted(CARRIED, each)[0] == series]
        else:
            keys = [key] if key in carried else []
        return found + [(CARRIED, carried[each]) for each in keys]

    def _counted(self, kind: _Kind, holding: Holding) -> tuple[SeriesId, Row]:
        series, quantity, paid = holding.series, holding.quantity, holding.paid
        if holding.is_given and not self.has_book(holding.firm):
            return series, (0, 0, 0)
        if self._actions.table:
            since = self._today - dt.timedelta(1) if kind is CARRIED else holding.day
            for action in self._actions.of(series.product, since or self._today):
                series, paid = adjusted(series, action), paid and paid * action.r_factor
        return series, (quantity, quantity, 0) if paid is None else (quantity, 0, int(paid))

    @contextmanager
    def _recounting(self, firm: str) -> Iterator[None]:
        for holding in self._rows[MOVED][firm].values():
            self._tell(MOVED, holding, -1)
        yield
        for holding in self._rows[MOVED][firm].values():
            self._tell(MOVED, holding, 1)

    def _put(self, kind: _Kind, holding: Holding) -> None:
        rows, key = self._rows[kind][holding.firm], holding.key
        if (old := rows.get(key)) == holding:
            return
        table = self._store.table(
            kind, holding.series.product, None if kind is CARRIED else self._today
        )
        if old:
            self._tell(kind, rows.pop(key), -1)
            table.remove(key)
        if holding.quantity:
            rows[key] = holding
            table.put(key, holding)
            self._tell(kind, holding, 1)
            if len(rows) > LARGE // len(_KINDS) and self._is_large(holding.firm):
                self.large.add(holding.firm)

    def _is_large(self, firm: str) -> bool:
        return sum(len(by_firm[firm]) for by_firm in self._rows.values()) > LARGE

    def _tell(self, kind: _Kind, holding: Holding, sign: int) -> None:
        series, (quantity, carried, paid) = self._counted(kind, holding)
        self._on_change(holding.firm, series, (sign * quantity, sign * carried, sign * paid))
