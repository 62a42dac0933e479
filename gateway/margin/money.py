"""A portfolio's margin in the currency of a limit, and amounts as they are shown."""

from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from gateway.margin.portfolio import Portfolio, times
from gateway.margin.risks import MOST_SPARE_RISKS, UNIT, Lack, Risks
from gateway.margin.series import SeriesId
from gateway.messages.reasons import Reason
from gateway.messages.scalars import EXACT, plain
from gateway.reference.registry import Registry

# Above any room that a limit leaves.
UNKNOWN = 10**100


def rate(registry: Registry, source: str, target: str) -> Fraction | Lack:
    found = registry.exchange_rates.conversion(source, target, registry.day)
    return Lack(found.message) if isinstance(found, Reason) else found.factor


def margin_in(
    currency: str, portfolio: Portfolio, registry: Registry, *, with_pending: bool
) -> int | Lack:
    portfolio.settle()
    lacks, margins = [*portfolio.lacks], portfolio.margins
    if with_pending:
        lacks += portfolio.pending_lacks
        margins = margins.copy()
        for (_, source), margin in portfolio.pending.items():
            margins[source] += margin
    total = margins.get(currency, 0)
    for source, margin in margins.items():
        if margin and source != currency:
            if isinstance(factor := rate(registry, source, currency), Lack):
                lacks.append(factor)
            else:
                total += times(margin, factor)
    # The least, since their order depends on when they were counted.
    return min(lacks) if lacks else total


class Bounds(dict[SeriesId, int]):
    """The most by which one contract can change a margin, in any of some currencies."""

    def __init__(self, currencies: frozenset[str], risks: Risks, registry: Registry) -> None:
        self._currencies = currencies
        self._risks = risks
        self._registry = registry

    def __missing__(self, series: SeriesId) -> int:
        # Beyond that number only the exact check values a series, since a trim follows it.
        has_room = len(self._risks) < MOST_SPARE_RISKS
        risk = self._risks[series] if has_room else self._risks.get(series)
        if risk is None or isinstance(scan := risk.scan, Lack):
            return UNKNOWN
        rates = [rate(self._registry, scan.family[1], each) for each in self._currencies]
        bounds = (UNKNOWN if isinstance(each, Lack) else times(scan.bound, each) for each in rates)
        self[series] = max(bounds, default=0)
        return self[series]


def up(amount: Fraction | int) -> str:
    """Rounded up to the cent."""
    return _of_cents(ceil(Fraction(amount) * 100 / UNIT))


def down(amount: Fraction | int) -> str:
    return _of_cents(floor(Fraction(amount) * 100 / UNIT))


def away_from_zero(amount: int) -> str:
    return up(amount) if amount >= 0 else down(amount)


def _of_cents(cents: int) -> str:
    return plain(Decimal(cents).scaleb(-2, EXACT))
