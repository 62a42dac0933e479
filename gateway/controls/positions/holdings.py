"""The part of today's positions that today's trades do not give."""

import datetime as dt
from collections.abc import Container, Iterable, Iterator

from msgspec import Struct

from gateway.controls.stake import Stake
from gateway.margin.series import SeriesId
from gateway.messages.control import Position
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.reference.board import Board
from gateway.reference.product import Product
from gateway.state.store import Store, TableKind


class Holding(Struct, frozen=True, array_like=True, gc=False):
    firm: str
    series: SeriesId
    quantity: int


# By "<firm>:<series>": the last `position`, and what give-ups of earlier days' trades have moved.
STATED = TableKind[Holding]("positions", Holding)
MOVED = TableKind[Holding]("positions_moved", Holding)


class Holdings:
    def __init__(self, store: Store, day: dt.date) -> None:
        self._store = store
        self._day = day

    def of(self, firms: Container[str]) -> Iterator[Holding]:
        for table in (*self._store.all(STATED), *self._store.all(MOVED)):
            yield from (holding for holding in table.values() if holding.firm in firms)

    def stated(self, firm: str, series: SeriesId) -> int:
        return self._quantity(STATED, firm, series)

    def state(self, firm: str, series: SeriesId, quantity: int) -> None:
        self._put(STATED, Holding(firm, series, quantity))

    def move(self, given: Iterable[Stake], taken: Iterable[Stake]) -> None:
        for sign, stakes in ((-1, given), (1, taken)):
            for stake in stakes:
                for series, ratio in stake.legs:
                    firm = stake.party.firm
                    moved = self._quantity(MOVED, firm, series) + sign * ratio * stake.units
                    self._put(MOVED, Holding(firm, series, moved))

    def _quantity(self, kind: TableKind[Holding], firm: str, series: SeriesId) -> int:
        table = self._store.find(kind, series.product, self._day)
        holding = table.get(f"{firm}:{series}") if table else None
        return holding.quantity if holding else 0

    def _put(self, kind: TableKind[Holding], holding: Holding) -> None:
        table = self._store.table(kind, holding.series.product, self._day)
        key = f"{holding.firm}:{holding.series}"
        if holding.quantity:
            table.put(key, holding)
        else:
            table.remove(key)


def series_named(message: Position) -> SeriesId:
    terms = message.strike, message.put_call, message.version or 0
    return SeriesId(message.product, message.expiry, *terms, message.flexible, message.exercise)


def check_terms(series: SeriesId, product: Product | None) -> None:
    is_option = product.kind == "option" if product else series.strike is not None
    if (series.strike is not None, series.put_call is not None) != (is_option, is_option):
        raise malformed("`strike` and `put_call` are needed for an option, and only there")
    if series.strike is not None and series.strike <= 0:
        raise malformed("`strike` must be above zero")
    if (series.exercise is not None) != (series.flexible and is_option):
        raise malformed("`exercise` is needed for a flexible option, and only there")


def check_series(series: SeriesId, board: Board, today: dt.date) -> None:
    """Raises a Refusal unless a position can be held in it."""
    check_terms(series, board.product)
    if series.flexible:
        if (last_day := series.last_day) is None:
            raise malformed("a flexible contract's `expiry` is a date, YYYY-MM-DD")
        is_listed = last_day >= today and board.covering(last_day) is not None
    else:
        terms = series.expiry, series.strike, series.put_call, series.version
        is_listed = series.expiry in board.expiries and bool(
            board.listing is None or board.series(*terms)
        )
    if not is_listed:
        raise Refusal(Code.UNKNOWN_CONTRACT, PROTOCOL, f"{series} is not listed on {today}")
