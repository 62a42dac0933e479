"""The part of today's positions that today's trades do not give."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal

from msgspec import Raw, Struct
from msgspec.structs import replace

from gateway.margin.family import NO_ROW, Row, add_count
from gateway.margin.series import SeriesId, adjusted
from gateway.reference.registry import Registry
from gateway.state.store import Store, Table, TableKind, pack
from gateway.state.work import pieces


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
# What give-ups of earlier days' trades, a statement of today's close and a recovery have moved.
MOVED = TableKind[Holding]("positions_moved", Holding)
# The firms that have no book today, because carrying is off.
BOOKLESS = TableKind[bool]("without_book", bool)

_Kind = TableKind[Holding]
_KINDS = (CARRIED, STATED, MOVED)
# Is given a firm, a series, by how much its row changes, and whether that is stated.
OnChange = Callable[[str, SeriesId, Row, bool], None]


@dataclass
class Booking:
    """Many changes to one firm's holdings, each to another row, to be made at once."""

    firm: str
    held_as: Callable[[SeriesId], SeriesId]
    # Its portfolio's `stated` afterwards, and by how much the rows there change.
    stated: Counter[SeriesId]
    more: dict[SeriesId, Row] = field(default_factory=dict)
    # By kind and product: the rows to put, and the keys to remove.
    tables: dict[tuple[_Kind, str], tuple[dict[str, Holding], list[str]]] = field(
        default_factory=dict
    )
    # The same rows as a checkpoint has them, a piece at a time.
    writes: list[tuple[_Kind, str, dict[str, Holding], list[str], Raw]] = field(
        default_factory=list
    )
    # By kind, all of the firm's rows afterwards.
    rows: dict[_Kind, dict[str, Holding]] = field(default_factory=dict)

    def packing(self) -> Iterator[None]:
        while self.tables:
            (kind, product), (rows, removed) = self.tables.popitem()
            self.writes.append((kind, product, {}, removed, Raw(pack({}))))
            for piece in map(dict, pieces(rows.items())):
                self.writes.append((kind, product, piece, [], Raw(pack(piece))))
                yield


class Holdings:
    def __init__(self, store: Store, registry: Registry, on_change: OnChange) -> None:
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
        # By firm. It rises whenever its holdings change.
        self.revisions: Counter[str] = Counter()

    def of(self, firm: str) -> Iterator[tuple[SeriesId, Row, bool]]:
        """In today's terms, each with whether it is stated."""
        for kind in _KINDS:
            for each in self._rows[kind][firm].values():
                yield *self._counted(kind, each), kind is not MOVED

    def in_products(self, products: Container[str]) -> Iterator[tuple[str, SeriesId, Row, bool]]:
        """The same of all firms."""
        for kind in _KINDS:
            for table in self._store.all(kind):
                for each in table.values() if table.name[1] in products else ():
                    yield each.firm, *self._counted(kind, each), kind is not MOVED

    def has_book(self, firm: str) -> bool:
        """Whether its earlier days' trades are in its positions."""
        return firm not in self._bookless

    def count(self, firm: str) -> int:
        return len(self._rows[CARRIED][firm]) + len(self._rows[STATED][firm])

    def carried(self, firm: str) -> int:
        return len(self._rows[CARRIED][firm])

    def stated(self, firm: str, series: SeriesId) -> int | None:
        """What today's `position` messages, or else the book, have in that series."""
        found = [each.quantity for _, each in self._in_series(firm, series)]
        return sum(found) if found else None

    def state(self, firm: str, series: SeriesId, quantity: int) -> None:
        for kind, holding in self._in_series(firm, series):
            self._put(kind, replace(holding, quantity=0))
        self._put(STATED, Holding(firm, series, quantity))

    def replacing(
        self, booking: Booking, book: Mapping[SeriesId, int], *, keep_lines: bool
    ) -> Iterator[None]:
        """`book` is in yesterday's terms."""
        for kind in (CARRIED,) if keep_lines else (STATED, CARRIED):
            for piece in pieces(self._rows[kind][booking.firm].values()):
                for holding in piece:
                    if kind is STATED or holding.series not in book:
                        self._add(booking, kind, replace(holding, quantity=0))
                yield
        for lines in pieces(book.items()):
            for series, quantity in lines:
                self._add(booking, CARRIED, Holding(booking.firm, series, quantity))
            yield

    def add_move(self, booking: Booking, more: Holding) -> None:
        self._add(booking, MOVED, self._moved(more))

    def write(self, booking: Booking) -> None:
        """Unlike all other changes, it tells nobody. The booking is left with the old rows."""
        for kind, product, rows, removed, packed in booking.writes:
            self._table(kind, product).write(rows, removed, packed)
        for kind, rows in booking.rows.items():
            booking.rows[kind], self._rows[kind][booking.firm] = (
                self._rows[kind][booking.firm],
                rows,
            )
        self.revisions[booking.firm] += 1

    def resume_book(self, firm: str) -> None:
        """It has been given a book of an earlier close, and so today's give-ups count."""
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
        self._put(MOVED, self._moved(more))

    def _moved(self, more: Holding) -> Holding:
        if (old := self._rows[MOVED][more.firm].get(more.key)) is None:
            return more
        paid = None if old.paid is None or more.paid is None else old.paid + more.paid
        return replace(more, quantity=old.quantity + more.quantity, paid=paid)

    def _add(self, booking: Booking, kind: _Kind, holding: Holding) -> None:
        own, key = self._rows[kind][holding.firm], holding.key
        old, new = own.get(key), holding if holding.quantity or holding.paid else None
        if old == new:
            return
        if kind not in booking.rows:
            booking.rows[kind] = own.copy()
        rows, removed = booking.tables.setdefault((kind, holding.series.product), ({}, []))
        if new:
            rows[key] = booking.rows[kind][key] = new
        else:
            removed.append(key)
            del booking.rows[kind][key]
        for each, sign in ((old, -1), (new, 1)):
            if each:
                series, (quantity, carried, paid) = self._counted(kind, each)
                had = booking.more.get(series := booking.held_as(series), NO_ROW)
                row = had[0] + sign * quantity, had[1] + sign * carried, had[2] + sign * paid
                booking.more[series] = row
                if kind is not MOVED:
                    add_count(booking.stated, series, sign * quantity)

    def _table(self, kind: _Kind, product: str) -> Table[Holding]:
        return self._store.table(kind, product, None if kind is CARRIED else self._today)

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
        table = self._table(kind, holding.series.product)
        if old:
            self._tell(kind, rows.pop(key), -1)
            table.remove(key)
        # Trades that cancel out still leave their result.
        if holding.quantity or holding.paid:
            rows[key] = holding
            table.put(key, holding)
            self._tell(kind, holding, 1)

    def _tell(self, kind: _Kind, holding: Holding, sign: int) -> None:
        series, (quantity, carried, paid) = self._counted(kind, holding)
        self.revisions[holding.firm] += 1
        row = sign * quantity, sign * carried, sign * paid
        self._on_change(holding.firm, series, row, kind is not MOVED)
