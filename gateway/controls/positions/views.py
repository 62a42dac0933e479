"""Positions and margin as `query`, `explain` and the metrics show them."""

from dataclasses import dataclass

from gateway.controls.handlers import Controls
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.steps import Steps
from gateway.margin import money
from gateway.margin.portfolio import Family
from gateway.margin.risks import Lack
from gateway.margin.series import SeriesId
from gateway.messages.control import Query
from gateway.messages.outputs import Standing, StopInForce
from gateway.messages.positions import FamilyMargin, Margin, MarginUse, NetPosition, PositionHeld
from gateway.messages.reasons import malformed
from gateway.messages.records import family_of
from gateway.messages.scalars import plain
from gateway.reference.registry import Registry

# These keep an answer well within Kafka's default record size.
_MOST_POSITIONS = 1000
_MOST_MISSING = 20


@dataclass
class PositionViews:
    _registry: Registry
    _controls: Controls
    _exposures: Exposures
    _steps: Steps

    def complete(self, standing: Standing, query: Query) -> None:
        exposures, firm = self._exposures, query.participant
        if query.shard is not None and (query.product or query.shard >= exposures.shards):
            raise malformed(f"`shard` is from 0 to {exposures.shards - 1}, and not with `product`")
        family = family_of(query.product) if query.product else None
        held = sorted(
            (s for s in exposures.portfolio(firm).held if family in (None, family_of(s.product))),
            key=lambda series: series.rank,
        )
        shown = held[query.skip : query.skip + _MOST_POSITIONS]
        standing.positions = [self._position(firm, series) for series in shown] or None
        standing.more_positions = max(len(held) - query.skip - len(shown), 0)
        products = {exposures.risks[series].net_product for series in held}
        standing.net = [self.net(firm, product) for product in sorted(products)] or None
        margin = self.margin(firm)
        standing.margin = margin if margin.families or margin.limits or margin.missing else None
        standing.stops = self.stops(firm)
        standing.shard, standing.shards = exposures.shard, exposures.shards

    def stops(self, firm: str) -> list[StopInForce]:
        """With those that its margin steps stand for."""
        by_steps = [stop.in_force() for stop in self._steps.close_only(firm)]
        return self._controls.stops.in_force(self._registry.known_member(firm)) + by_steps

    def net(self, firm: str, product: str) -> NetPosition:
        portfolio = self._exposures.portfolio(firm)
        caps = self._controls.limits.net_caps(firm, self._registry.known_board(product).product)
        net = (
            None if portfolio.net_lacks[product] else money.away_from_zero(portfolio.nets[product])
        )
        return NetPosition(product, net, int(caps[0].value) if caps else None)

    def margin(self, firm: str) -> Margin:
        portfolio = self._exposures.portfolio(firm)
        families, limits = [], []
        for name in sorted({*portfolio.families, *portfolio.pending}):
            each, pending = portfolio.families.get(name) or Family(), portfolio.pending[name]
            parts = (each.margin + pending, each.scan, each.spread_charge, each.minimum, pending)
            families.append(FamilyMargin(*name, *map(money.up, parts)))
        missing = {*portfolio.lacks, *portfolio.pending_lacks}
        for allowance in self._exposures[firm].allowances:
            cap, currency = allowance.cap, allowance.currency
            use = MarginUse(
                cap.scope.level, currency, plain(cap.value), money.down(allowance.amount)
            )
            used = money.margin_in(currency, portfolio, self._registry, with_pending=True)
            if isinstance(used, Lack):
                missing.add(used)
            else:
                use.used = money.up(used)
            limits.append(use)
        lacks = [str(lack) for lack in sorted(missing)[:_MOST_MISSING]]
        return Margin(families, limits, self._steps.reached(firm), lacks)

    def _position(self, firm: str, series: SeriesId) -> PositionHeld:
        return PositionHeld(
            series.product,
            series.expiry,
            self._exposures.portfolio(firm).quantity(series),
            self._exposures.holdings.stated(firm, series),
            None if series.strike is None else series.strike.text,
            series.put_call,
            series.version,
            series.flexible,
            series.exercise,
        )
