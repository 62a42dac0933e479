"""A portfolio's margin and result in the currency of a limit, and amounts as they are shown."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from msgspec import Struct

from gateway.margin.bases import Lack
from gateway.margin.portfolio import Portfolio, Share
from gateway.margin.risks import MOST_SPARE_RISKS, UNIT, Risks, times
from gateway.margin.series import SeriesId
from gateway.messages.positions import MoneyFigure
from gateway.messages.reasons import Reason
from gateway.messages.scalars import EXACT, plain
from gateway.reference.registry import Registry

# Above any room that a limit leaves.
UNKNOWN = 10**100
CENT = UNIT // 100
# A bound's exchange rate is a whole number with so many bits after the point.
RATE_BITS = 24
_PAR = Fraction(1)


class Totals(Struct, gc=False):
    """Where an input is missing, they are those of the families that lack none."""

    margin: int
    result: int
    margin_lack: Lack | None
    result_lack: Lack | None

    @property
    def loss(self) -> int:
        return max(-self.result, 0)

    def used(self, figure: MoneyFigure) -> int:
        return self.loss + (self.margin if figure == "max_margin" else 0)

    def lack(self, figure: MoneyFigure) -> Lack | None:
        return (self.margin_lack if figure == "max_margin" else None) or self.result_lack


def rate(registry: Registry, source: str, target: str) -> Fraction | Lack:
    found = registry.exchange_rates.conversion(source, target, registry.day)
    return Lack(found.message) if isinstance(found, Reason) else found.factor


def _highest_rate(registry: Registry, source: str, targets: Iterable[str]) -> Fraction | None:
    """None if one is missing."""
    factors = []
    for target in targets:
        if isinstance(factor := _PAR if target == source else rate(registry, source, target), Lack):
            return None
        factors.append(factor)
    return max(factors, default=_PAR)


def distance(old: Share, new: Share, currencies: Iterable[str], registry: Registry) -> int:
    """The most by which margin plus loss changes, in any of the currencies, if a share does."""
    own = old[0] or new[0]
    if old == new:
        return 0
    if new[0] not in ("", own) or (factor := _highest_rate(registry, own, currencies)) is None:
        return UNKNOWN
    # Margin and result are each rounded when they are converted.
    return times(abs(new[1] - old[1]) + abs(new[2] - old[2]), factor) + 2


def totals(portfolio: Portfolio, currency: str, *, with_pending: bool) -> Totals:
    portfolio.settle()
    families, lacking, margins = portfolio.families, portfolio.lacking, portfolio.margins
    of_margin = [lack for head in lacking["margin"] for lack in families[head].lacks["margin"]]
    of_result = [lack for head in lacking["result"] for lack in families[head].lacks["result"]]
    if with_pending and (portfolio.pending or portfolio.pending_lacks):
        of_margin += portfolio.pending_lacks
        margins = margins.copy()
        for head, margin in portfolio.pending.items():
            margins[portfolio.currency(head)] += margin
    margin, result = margins.get(currency, 0), portfolio.results.get(currency, 0)
    for source, own in margins.items():
        gain = portfolio.results.get(source, 0)
        if source == currency or not (own or gain):
            continue
        if isinstance(factor := rate(portfolio.risks.bases.registry, source, currency), Lack):
            of_margin += [factor] if own else []
            of_result += [factor] if gain else []
        else:
            margin, result = margin + times(own, factor), result - times(-gain, factor)
    # The least, since their order depends on when they were counted.
    return Totals(margin, result, min(of_margin, default=None), min(of_result, default=None))


class Bounds(dict[SeriesId, tuple[int, int, int, int]]):
    """What is needed to bound a trade's effect on margin and loss, in any of some currencies.

    For one contract: the most by which it can change a margin, its worth, and the worth of 1 in its
    scaled price. Last comes the highest exchange rate.
    """

    def __init__(self, currencies: frozenset[str], risks: Risks) -> None:
        self._currencies = currencies
        self._risks = risks

    def __missing__(self, series: SeriesId) -> tuple[int, int, int, int]:
        risks, unknown = self._risks, (UNKNOWN, 0, 0, 1 << RATE_BITS)
        registry = risks.bases.registry
        # Beyond that number only the exact check values a series, since a trim follows it.
        risk = risks[series] if risks.bases.resolved < MOST_SPARE_RISKS else risks.get(series)
        if risk is None or risks.bases.held_as(series) != series:
            return unknown
        if (
            isinstance(risk.scan, Lack)
            or isinstance(risk.mark, Lack)
            or isinstance(risk.point, Lack)
        ):
            return unknown
        own = registry.known_board(series.product).product.currency or ""
        if (highest := _highest_rate(registry, own, self._currencies)) is None:
            return unknown
        found = risk.scan.bound, risk.mark * risk.point, risk.point, times(1 << RATE_BITS, highest)
        self[series] = found
        return found


def up(amount: Fraction | int) -> str:
    """Rounded up to the cent."""
    return _of_cents(-(-amount // CENT))


def down(amount: Fraction | int) -> str:
    return _of_cents(amount // CENT)


def away_from_zero(amount: int) -> str:
    return up(amount) if amount >= 0 else down(amount)


def _of_cents(cents: int) -> str:
    return plain(Decimal(cents).scaleb(-2, EXACT))
