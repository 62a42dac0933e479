"""What a position is held in, and the legs by which a trade changes positions."""

import datetime as dt
from collections.abc import Iterable

from msgspec import Struct

from gateway.messages.scalars import Exercise, Price, PutCall
from gateway.messages.trading import Trade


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
    def rank(self) -> tuple[str, str, int, str]:
        return self.product, self.expiry, self.strike.scaled if self.strike else 0, str(self)


# Series and contracts; below zero if sold.
Legs = tuple[tuple[SeriesId, int], ...]


def legs_of(trade: Trade) -> Legs:
    """What the buyer of one unit gets in the trade's own product."""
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
