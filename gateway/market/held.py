"""One product's prices that count for nothing until they are confirmed or released."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from gateway.market.inputs import volatility_key
from gateway.market.prices import DAYS_KEPT
from gateway.messages import market as m
from gateway.messages.clock import format_time, local_date
from gateway.messages.codec import type_of
from gateway.messages.outputs import HeldPrice
from gateway.messages.reasons import PROTOCOL, Code, Refusal
from gateway.messages.scalars import plain
from gateway.state.store import Store, TableKind

_MOST_HELD = 100
# These mean nothing on another day.
INTRADAY = (
    m.MarketTrade,
    m.MarketBust,
    m.MarketCorrection,
    m.UnderlyingPrice,
    m.Quote,
    m.ClosingAuction,
)


class Doubt(Struct, array_like=True, gc=False):
    """Why a price does not pass."""

    price: Decimal
    reference: Decimal
    is_jump: bool


class Held(Struct, array_like=True, gc=False):
    id: str
    time_ms: int
    message: m.MarketMessage
    doubt: Doubt

    def notice(self, state: Literal["held", "confirmed"]) -> HeldPrice:
        message, doubt = self.message, self.doubt
        names = ("expiry", "strike", "put_call", "date", "print_id")
        about = [getattr(message, name, None) for name in names]
        return HeldPrice(
            format_time(self.time_ms),
            message.product,
            self.id,
            state,
            type_of(message),
            plain(doubt.price),
            plain(doubt.reference),
            doubt.is_jump or run_of(message) is None,
            *(None if value is None else str(value) for value in about),
        )


HELD = TableKind[Held]("held_prices", Held)
# By expiry, and under none for the underlying: the held prices that further ones can confirm.
RUNS = TableKind[tuple[str, ...]]("held_runs", tuple[str, ...])
COUNTS = TableKind[int]("held_counts", int)


def run_of(message: m.MarketMessage) -> str | None:
    if isinstance(message, m.MarketTrade):
        return message.expiry
    return "" if isinstance(message, m.UnderlyingPrice) else None


def _print_id(held: Held) -> str | None:
    return getattr(held.message, "print_id", None)


def _subject(message: m.MarketMessage) -> tuple[object, ...]:
    """What a message sets, so that a later one for the same replaces it."""
    if isinstance(message, m.Volatility):
        return m.Volatility, volatility_key(message)
    names = ("expiry", "near", "date", "print_id")
    return type(message), *(getattr(message, name, None) for name in names)


class HeldPrices:
    def __init__(self, store: Store, product: str, day: dt.date) -> None:
        self._day = day
        self._held = store.table(HELD, product)
        self._count = store.table(COUNTS, product, day)
        self.runs = store.table(RUNS, product, day)
        # Of held prints and corrections.
        self.print_ids = {_print_id(each) for each in self} - {None}

    def __iter__(self) -> Iterator[Held]:
        """The oldest first."""
        return iter(list(self._held.values()))

    def __len__(self) -> int:
        return len(self._held)

    def find(self, held_id: str) -> Held:
        if held_id not in self._held:
            raise Refusal(Code.UNKNOWN_TRADE, PROTOCOL, f"no price {held_id} is held")
        return self._held[held_id]

    def of_print(self, print_id: str | None) -> Held | None:
        """The print, or its correction."""
        if print_id not in self.print_ids:
            return None
        return next(each for each in self if _print_id(each) == print_id)

    def run(self, name: str) -> list[Held]:
        return [self._held[held_id] for held_id in self.runs.get(name, ())]

    def add(self, message: m.MarketMessage, time_ms: int, doubt: Doubt) -> Held:
        if len(self._held) >= _MOST_HELD:
            self.remove(next(iter(self)))
        number = self._count.get("", 0) + 1
        self._count.put("", number)
        held = Held(f"{self._day:%Y%m%d}-{number}", time_ms, message, doubt)
        self._held.put(held.id, held)
        self.print_ids |= {_print_id(held)} - {None}
        return held

    def remove(self, held: Held) -> None:
        self._held.remove(held.id)
        self.print_ids.discard(_print_id(held))
        name = run_of(held.message)
        if name is not None and held.id in self.runs.get(name, ()):
            self.runs.remove(name)

    def remove_replaced(self, message: m.MarketMessage) -> None:
        for each in self:
            if type(each.message) is type(message) and _subject(each.message) == _subject(message):
                self.remove(each)

    def end_day(self, next_day: dt.date) -> None:
        for each in self:
            age = next_day - local_date(each.time_ms)
            if isinstance(each.message, INTRADAY) or age.days > DAYS_KEPT:
                self._held.remove(each.id)
