"""Everything the feed has said about each product, and the synthetic range that follows."""

import datetime as dt
from decimal import Decimal
from typing import Any

from msgspec import Struct

from gateway.market.held import HELD, HeldPrices
from gateway.market.inputs import CARRIES, MARGIN_PARAMETERS, SPREADS, VOLATILITIES, StandingInputs
from gateway.market.prices import (
    CLOSES,
    DAYS_KEPT,
    DERIVED,
    LAST_PRICES,
    SENT_LATER,
    SETTLEMENTS,
    DatedPrices,
)
from gateway.market.ranges import AUCTIONS, PRINTS, QUOTES, RANGES, SPOTS, Tape
from gateway.market.thresholds import GuardSettings
from gateway.messages.scalars import Price
from gateway.reference.registry import Registry
from gateway.state.events import MarketInput
from gateway.state.store import Store, TableKind

# When this shard last applied a market message.
HEARD = TableKind[int]("last_market_data", int)
# Today's trades that a correction has left outside their interval, with their revision then.
OUTSIDE = TableKind[int]("trades_outside", int)

_DATED_KINDS: tuple[TableKind[Any], ...] = (
    SETTLEMENTS, DERIVED, CLOSES, LAST_PRICES, SENT_LATER, VOLATILITIES,
)  # fmt: skip
_STANDING_KINDS: tuple[TableKind[Any], ...] = (MARGIN_PARAMETERS, CARRIES, SPREADS)
_KINDS = (*_DATED_KINDS, *_STANDING_KINDS, RANGES, PRINTS, SPOTS, AUCTIONS, QUOTES, HELD)


class Previous(Struct, gc=False):
    """The previous exchange day's settlement. `method` is set if the gateway derived it."""

    price: Decimal
    method: str | None = None


class Synthetic(Struct, gc=False):
    """A range that includes the expiry's own prints, and the expiries that set its ends."""

    low: Decimal
    high: Decimal
    low_from: str
    high_from: str
    uses_derived: bool = False


class Market:
    """One product on the current business day."""

    def __init__(self, store: Store, registry: Registry, product: str) -> None:
        self.product = product
        self._registry = registry
        self.tape = Tape(store, product, registry.day.date)
        self.prices = DatedPrices(store, product, registry)
        self.inputs = StandingInputs(store, product)
        self.held = HeldPrices(store, product, registry.day.date)
        self.outside = store.table(OUTSIDE, product, registry.day.date)
        # Between two expiries, until a settlement or a setting changes.
        self.spreads: dict[tuple[str, str], tuple[Decimal, bool] | None] = {}
        # By expiry, the close before today, for as long.
        self.closes: dict[str, Price | None] = {}
        # And the scaled prices that are surely near it.
        self.calm: dict[str, range] = {}
        # By expiry, and under none for the underlying: the scaled prices that move no mark.
        self.bands: dict[str, tuple[int, int]] = {}

    @property
    def is_fed(self) -> bool:
        """Whether the feed covers the product, as far as a future's interval goes."""
        return bool(self.tape.ranges or self.inputs.margin_parameter or self.prices.expiries())

    @property
    def has_data(self) -> bool:
        return self.is_fed or self.inputs.has_option_inputs

    def previous_settlement(self, expiry: str) -> Previous | None:
        day = self._registry.day_of(self.product).previous
        official = self.prices.settlement(day, expiry)
        if official is not None:
            return Previous(official)
        if self._registry.settings.allow_derived_settlements and (
            derived := self.prices.derived(day, expiry)
        ):
            return Previous(derived.price, derived.method)
        return None

    def synthetic(self, expiry: str) -> Synthetic | None:
        """Every traded expiry's range, shifted by its settlement spread to this one (GC 5.2.1)."""
        result = None
        for other, span in sorted(self.tape.ranges.items()):
            if (expiry, other) not in self.spreads:
                self.spreads[expiry, other] = self._spread(expiry, other)
            if (spread := self.spreads[expiry, other]) is None:
                continue
            shift, derived = spread
            low, high = span.low + shift, span.high + shift
            result = result or Synthetic(low, high, other, other)
            if low < result.low:
                result.low, result.low_from = low, other
            if high > result.high:
                result.high, result.high_from = high, other
            result.uses_derived |= derived
        return result

    def _spread(self, expiry: str, other: str) -> tuple[Decimal, bool] | None:
        if expiry == other:
            return Decimal(0), False
        today = self._registry.day.date
        own, theirs = self.prices.settlement(today, expiry), self.prices.settlement(today, other)
        if own is not None and theirs is not None:
            return own - theirs, False
        mine, others = self.previous_settlement(expiry), self.previous_settlement(other)
        if mine is None or others is None:
            return None
        return mine.price - others.price, bool(mine.method or others.method)


class Markets(dict[str, Market]):
    """Holds each product that has market data, and any other once it is asked for."""

    def __init__(self, store: Store, registry: Registry) -> None:
        self._store = store
        self._registry = registry
        self.settings = GuardSettings(store, registry)
        self._heard = store.table(HEARD)
        self.last_heard_ms = self._heard.get("", 0)
        registry.events.market.listen(self._on_market)
        for kind in _KINDS:
            for table in store.all(kind):
                self.__missing__(table.name[1])
        # Where prices may be in dispute, so that a trade in any other product need not look.
        self.in_doubt: set[str] = set()

    def heard(self, now_ms: int) -> None:
        self.last_heard_ms = now_ms
        self._heard.put("", now_ms)

    def with_held_prices(self) -> list[str]:
        return [table.name[1] for table in self._store.all(HELD)]

    def end_day(self, next_day: dt.date) -> None:
        """Keeps the last prices, for the next day's first to be compared with."""
        today = self._registry.day.date
        for market in self.values():
            for expiry, span in market.tape.ranges.items():
                if span.last is not None:
                    market.prices.set_last(today, expiry, span.last)
            if market.tape.underlying:
                market.prices.set_last(today, "", market.tape.underlying.last)
            market.held.end_day(next_day)

    def adjust(self, since: dt.date) -> None:
        """Gives standing inputs the factors of the actions since that day, and no others."""
        for product, market in sorted(self.items()):
            actions = self._registry.actions.of(product, since)
            if market.inputs.adjust({str(a.ex_date): a.r_factor for a in actions}, str(since)):
                self._registry.events.market(product, None)

    def _on_market(self, product: str | None, only: MarketInput) -> None:
        if only is None:
            for name in self.keys() & {product} if product else self:
                self[name].spreads.clear()
                self[name].closes.clear()
                self[name].calm.clear()

    def __missing__(self, product: str) -> Market:
        market = self[product] = Market(self._store, self._registry, product)
        return market


def remove_old_prices(store: Store, today: dt.date) -> None:
    first_kept = (today - dt.timedelta(DAYS_KEPT)).isoformat()
    for kind in _DATED_KINDS:
        for table in store.all(kind):
            for key in [key for key in table if key < first_kept]:
                table.remove(key)
