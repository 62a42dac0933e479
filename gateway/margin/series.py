"""What a position is held in, and the legs by which a trade changes positions."""

import datetime as dt
from collections.abc import Iterable
from typing import Protocol

from msgspec import Struct
from msgspec.structs import replace

from gateway.messages.scalars import Exercise, Price, PutCall
from gateway.messages.trading import Trade
from gateway.reference.actions import Action

# In place of an expiry: the shares that an option is on.
SHARES = "shares"


class SeriesId(Struct, frozen=True, cache_hash=True, array_like=True, gc=False):
    """A future or an option series. A flexible one has its last day in `expiry`."""

    product: str
    expiry: str
    strike: Price | None = None
    put_call: PutCall | None = None
    version: int = 0
    flexible: bool = False
    # Only for a flexible option.
    exercise: Exercise | None = None

    def __str__(self) -> str:
        version, flexible = self.version and f"version {self.version}", self.flexible and "flexible"
        strike = None if self.strike is None else self.strike.text
        names = (self.product, self.expiry, strike, self.put_call, version, flexible, self.exercise)
        return " ".join(str(name) for name in names if name)

    @property
    def last_day(self) -> dt.date | None:
        """Of a flexible one. None if it is no date, since limits come before a trade's terms."""
        try:
            return dt.date.fromisoformat(self.expiry)
        except ValueError:
            return None

    @property
    def rank(self) -> tuple[str, str, int, str, str, bool, str]:
        """By strike, and otherwise in the order of their names."""
        return (
            self.product,
            self.expiry,
            self.strike.scaled if self.strike else 0,
            self.put_call or "",
            str(self.version) if self.version else "",
            self.flexible,
            self.exercise or "",
        )


# Series and contracts; below zero if sold.
Legs = tuple[tuple[SeriesId, int], ...]


class Fill(Protocol):
    """So many units of some legs, and what one unit costs, times SCALE."""

    legs: Legs
    units: int
    # In points of the first leg. Shares have a price of their own, and are the last leg.
    paid: int
    paid_for_shares: int


def legs_of(trade: Trade) -> Legs:
    """What the buyer of one unit gets, apart from a futures leg."""
    if (leg := trade.share_leg) is None:
        return _contracts(trade)
    shares = leg.quantity if leg.side == "buy" else -leg.quantity
    return (*_contracts(trade), (SeriesId(trade.product, SHARES), shares))


def adjusted(series: SeriesId, action: Action) -> SeriesId:
    if series.strike is None:
        return series
    strike = action.strike(series.strike, flexible=series.flexible)
    return replace(series, strike=strike, version=series.version + 1)


def _contracts(trade: Trade) -> Legs:
    product, version = trade.product, trade.version or 0
    if trade.legs:
        return tuple(
            (
                SeriesId(product, leg.expiry, leg.strike, leg.put_call, version),
                leg.ratio if leg.side == "buy" else -leg.ratio,
            )
            for leg in trade.legs
        )
    terms = trade.strike, trade.put_call, version, trade.facility == "flexible", trade.exercise
    return ((SeriesId(product, trade.expiry or "", *terms), 1),)


def opposite(legs: Legs) -> Legs:
    return tuple((series, -ratio) for series, ratio in legs)


def summed(parts: Iterable[tuple[Legs, int]]) -> Legs:
    """Of so many units of each. A series that nets to nothing stays, with 0."""
    totals: dict[SeriesId, int] = {}
    for legs, units in parts:
        for series, ratio in legs:
            totals[series] = totals.get(series, 0) + ratio * units
    return tuple(totals.items())
