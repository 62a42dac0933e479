"""One product's prices that count for nothing until they are confirmed or released."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from itertools import takewhile
from typing import Literal

from msgspec import Struct

from gateway.market.inputs import volatility_key
from gateway.market.prices import DAYS_KEPT
from gateway.messages import market as m
from gateway.messages.clock import format_time, local_date
from gateway.messages.codec import type_of
from gateway.messages.outputs import HeldPrice
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.scalars import plain
from gateway.state.store import Store, TableKind

_MOST_HELD = 100
# Among the streaks, the whole product's. Only a print ends it, since an underlying can be stale.
WHOLE = "*"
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
    # With the held ones that it has replaced.
    in_a_row: int = 1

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
            doubt.is_jump or source_of(message) is None,
            *(None if value is None else str(value) for value in about),
        )


HELD = TableKind[Held]("held_prices", Held)
# By expiry, and under none for the underlying: the prices held since its last that counted.
STREAKS = TableKind[tuple[str, ...]]("held_runs", tuple[str, ...])
COUNTS = TableKind[int]("held_counts", int)


def source_of(message: m.MarketMessage) -> str | None:
    """For a price that makes a range, its expiry, or none for the underlying."""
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
        self.rows = store.table(HELD, product)
        self._count = store.table(COUNTS, product, day)
        self.streaks = store.table(STREAKS, product, day)
        # Of held prints and corrections.
        self.print_ids = {_print_id(each) for each in self} - {None}

    def __iter__(self) -> Iterator[Held]:
        """The oldest first."""
        return iter(list(self.rows.values()))

    def __len__(self) -> int:
        return len(self.rows)

    def chosen(self, held_id: str | None, every: bool) -> list[Held]:
        """With both, all up to that one, so that none is taken that the operator has not seen."""
        if held_id is None and not every:
            raise malformed("give `held_id` or `all`")
        if held_id is None and not self.rows:
            raise Refusal(Code.UNKNOWN_TRADE, PROTOCOL, "no price is held")
        if held_id is None:
            return list(self)
        if held_id not in self.rows:
            raise Refusal(Code.UNKNOWN_TRADE, PROTOCOL, f"no price {held_id} is held")
        return list(self)[: list(self.rows).index(held_id) + 1] if every else [self.rows[held_id]]

    def of_print(self, print_id: str | None) -> Held | None:
        """The print, or its correction."""
        if print_id not in self.print_ids:
            return None
        return next(each for each in self if _print_id(each) == print_id)

    def streak(self, source: str) -> list[Held]:
        return [self.rows[held_id] for held_id in self.streaks.get(source, ())]

    def add(self, message: m.MarketMessage, time_ms: int, doubt: Doubt, replaced: int = 0) -> Held:
        if len(self.rows) >= _MOST_HELD:
            # A flood of prints must not push out the settlement that would explain them.
            self.remove(min(self, key=lambda each: not isinstance(each.message, INTRADAY)))
        number = self._count.get("", 0) + 1
        self._count.put("", number)
        held = Held(f"{self._day:%Y%m%d}-{number}", time_ms, message, doubt, replaced + 1)
        self.rows.put(held.id, held)
        self.print_ids |= {_print_id(held)} - {None}
        if (source := source_of(message)) is not None:
            for name in (source, WHOLE):
                self.streaks.put(name, (*self.streaks.get(name, ()), held.id))
        return held

    def remove(self, held: Held) -> None:
        self.rows.remove(held.id)
        self.print_ids.discard(_print_id(held))
        if (source := source_of(held.message)) is not None:
            for name in (source, WHOLE):
                self._shorten(name, {held.id})

    def end_streak(self, source: str, time_ms: int, released: Held | None = None) -> None:
        """A price of that time counts, so those held before it are strays."""
        earlier = takewhile(lambda each: each is not released, self)
        strays = [each for each in earlier if each.time_ms <= time_ms]
        own = {each.id for each in strays if source_of(each.message) == source}
        self._shorten(source, own)
        self._shorten(WHOLE, {each.id for each in strays} if source else own)

    def _shorten(self, name: str, gone: set[str]) -> None:
        ids = self.streaks.get(name, ())
        if not (left := tuple(each for each in ids if each not in gone)):
            self.streaks.remove(name)
        elif left != ids:
            self.streaks.put(name, left)

    def remove_replaced(self, message: m.MarketMessage) -> int:
        """Returns how many were held in a row."""
        for each in self:
            if type(each.message) is type(message) and _subject(each.message) == _subject(message):
                self.remove(each)
                return each.in_a_row
        return 0

    def end_day(self, next_day: dt.date) -> None:
        for each in self:
            age = next_day - local_date(each.time_ms)
            if isinstance(each.message, INTRADAY) or age.days > DAYS_KEPT:
                self.rows.remove(each.id)
