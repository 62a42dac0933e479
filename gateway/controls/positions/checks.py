"""Holds a trade against the controls that look at positions: margin, net, notional, close-only."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from gateway.controls.checks import breach, exceeded
from gateway.controls.exposure import Allowance
from gateway.controls.limits.settings import Limits
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.probes import PositionProbes
from gateway.controls.positions.steps import Steps
from gateway.controls.positions.views import PositionViews
from gateway.controls.stake import Stake, by_side
from gateway.controls.stops import LEVEL_NAMES, StoredStop
from gateway.margin import money
from gateway.margin.risks import UNIT, Lack
from gateway.margin.series import Legs, summed
from gateway.messages.positions import MarginEffect
from gateway.messages.reasons import PROTOCOL, Code, Failure, Reason
from gateway.messages.scalars import plain
from gateway.messages.trading import ShareLeg
from gateway.reference.registry import Registry

_Margin = int | Lack


@dataclass
class PositionChecks:
    _registry: Registry
    _limits: Limits
    exposures: Exposures
    _steps: Steps
    _probes: PositionProbes
    views: PositionViews

    def check(
        self,
        stakes: Sequence[Stake],
        given: Sequence[Stake],
        reasons: list[Reason],
        tried_by: str | None,
        is_dry_run: bool,
    ) -> list[str]:
        """`given` is given up or reversed. Returns the firms left to their own confirmation."""
        deferred = []
        for stake in given:
            stake.party.exposure.touch()
        doubtful = [
            stake for stake in stakes if (each := stake.party.exposure).is_exact or each.may_exceed
        ]
        for firm, (own, legs) in _by_firm(doubtful, given).items():
            if tried_by and tried_by != own[0].party.clearer:
                if self._probes.defers(firm, tried_by):
                    deferred.append(firm)
                    continue
                if is_dry_run and self._probes.has_had_its_checks(firm, tried_by):
                    continue
            exposure = self.exposures[firm]
            if exposure.has_close_only or self._steps.close_only(firm):
                reasons += self._not_closing(firm, own, legs)
            if exposure.has_net:
                reasons += self._net(firm, legs)
            if exposure.may_exceed:
                reasons += self._margin(firm, legs)
        return deferred

    def check_notional(self, stakes: Sequence[Stake], shares: ShareLeg | None) -> Iterator[Reason]:
        for own in by_side([stake for stake in stakes if stake.party.exposure.has_notional]):
            party = own[0].party
            for cap in [cap for s in own for cap in party.caps[s.controls.key].of["max_notional"]]:
                currency = cap.currency or own[0].product.currency or ""
                if isinstance(notional := self._notional(own, shares, currency), Lack):
                    yield _lacking(party.firm, notional, "notional")
                elif notional > Fraction(cap.value):
                    what = f"notional {money.up(notional * UNIT)} {currency}".rstrip()
                    yield breach(party.firm, cap, what)

    def close_only(self, stake: Stake) -> list[StoredStop]:
        """The close-only stops that reach the stake."""
        products, party = (None, stake.product.product, *stake.controls.other_ids), stake.party
        own = [stop for stop in party.close_only if stop.target.product in products]
        return own + self._steps.close_only(party.firm)

    def effects(self, stakes: Sequence[Stake], reader: str) -> list[MarginEffect]:
        return [
            MarginEffect(
                firm,
                allowance.cap.scope.level,
                allowance.currency,
                money.down(allowance.amount),
                money.up(before),
                money.up(after),
            )
            for firm, (own, legs) in _by_firm(stakes, ()).items()
            if reader in (firm, own[0].party.clearer)
            for allowance, before, after in self._margins(firm, legs)
            if not (isinstance(before, Lack) or isinstance(after, Lack))
        ]

    def explain(self, stakes: Sequence[Stake], firms: Iterable[str]) -> Iterator[str]:
        """Of those firms whose positions any control looks at."""
        exposures = self.exposures
        touched = dict.fromkeys(series for stake in stakes for series, _ in stake.legs)
        for firm in (firm for firm in firms if exposures[firm].is_bound):
            portfolio, margin = exposures.portfolio(firm), self.views.margin(firm)
            for series in touched:
                yield f"{firm} holds {portfolio.quantity(series)} {series}"
            for product in dict.fromkeys(exposures.risks[s].net_product for s in touched):
                if (net := self.views.net(firm, product)).limit is not None:
                    yield f"{firm} is net {net.net or 'an unknown number of'} {product}"
            for use in margin.limits:
                part = f", of which this shard has {use.allowance}" if exposures.shards > 1 else ""
                yield (
                    f"{firm}: margin {use.used or 'unknown'} of at most {use.limit} {use.currency}"
                    f"{part}, set by {LEVEL_NAMES[use.level]}"
                )
            for each in margin.families if margin.limits else ():
                yield (
                    f"{firm} in {each.family}: {each.margin} {each.currency} (scan {each.scan}, "
                    f"spread charge {each.spread_charge}, short option minimum "
                    f"{each.short_option_minimum}, pending {each.pending})"
                )
            yield from margin.missing if margin.limits else ()

    def _not_closing(self, firm: str, own: list[Stake], legs: Legs) -> Iterator[Reason]:
        stops = [stop for stake in own for stop in self.close_only(stake)]
        portfolio = self.exposures[firm].portfolio
        for series, more in legs if stops else ():
            held = portfolio.quantity(series) if portfolio else 0
            if held * more >= 0 or abs(more) > abs(held):
                change = f", and its position in {series} would go from {held} to {held + more}"
                yield from (stop.failure(firm, change) for stop in stops)
                return

    def _net(self, firm: str, legs: Legs) -> Iterator[Reason]:
        risks, portfolio = self.exposures.risks, self.exposures.portfolio(firm)
        for name in dict.fromkeys(risks[series].net_product for series, _ in legs):
            caps = self._limits.net_caps(firm, self._registry.known_board(name).product)
            lacks, more = [*portfolio.net_lacks[name]], 0
            for series, quantity in legs if caps else ():
                if risks[series].net_product != name:
                    continue
                if isinstance(delta := risks[series].delta, Lack):
                    lacks.append(delta)
                else:
                    more += quantity * delta
            before = portfolio.nets[name]
            if caps and lacks:
                yield _lacking(firm, min(lacks), "net")
            elif caps and abs(before + more) > max(abs(before), int(caps[0].value) * UNIT):
                change = " to ".join(map(money.away_from_zero, (before, before + more)))
                what = f"the net position in {name} goes from {change}"
                for cap in caps:
                    if abs(before + more) > int(cap.value) * UNIT:
                        yield breach(firm, cap, f"{what}, which")

    def _margin(self, firm: str, legs: Legs) -> Iterator[Reason]:
        for allowance, before, after in self._margins(firm, legs):
            if isinstance(after, Lack) or isinstance(before, Lack):
                yield _lacking(firm, Lack(after if isinstance(after, Lack) else before), "margin")
            elif after > allowance.amount and after > before:
                text = (
                    f"the margin goes from {money.up(before)} to {money.up(after)} "
                    f"{allowance.currency}, which is above {self._name(firm, allowance)}"
                )
                yield exceeded(allowance.cap.scope.level, text, firm)

    def _margins(self, firm: str, legs: Legs) -> Iterator[tuple[Allowance, _Margin, _Margin]]:
        """For each allowance, the margin before and after."""
        allowances = self.exposures[firm].allowances
        if not allowances:
            return iter(())
        portfolio = self.exposures.portfolio(firm)

        def margins() -> list[_Margin]:
            return [
                money.margin_in(each.currency, portfolio, self._registry, with_pending=True)
                for each in allowances
            ]

        before = margins()
        portfolio.add(legs, 1)
        after = margins()
        portfolio.add(legs, -1)
        return zip(allowances, before, after, strict=True)

    def _name(self, firm: str, allowance: Allowance) -> str:
        cap = allowance.cap
        limit = f"the limit of {plain(cap.value)} set by {LEVEL_NAMES[cap.scope.level]} for {firm}"
        shard, shards = self.exposures.shard, self.exposures.shards
        if shards == 1:
            return limit
        return (
            f"{money.down(allowance.amount)}, the allowance of shard {shard} out of {limit}; "
            f"the other shards' allowances may have room"
        )

    def _notional(
        self, own: list[Stake], shares: ShareLeg | None, currency: str
    ) -> Fraction | Lack:
        total = Fraction(0)
        for stake in own:
            value = abs(shares.price) * shares.quantity if shares else Decimal(0)
            for series, ratio in stake.legs:
                if isinstance(each := self.exposures.risks[series].notional, Lack):
                    return each
                value += abs(ratio) * each
            factor = money.rate(self._registry, stake.product.currency or "", currency)
            if isinstance(factor, Lack):
                return factor
            total += Fraction(value) * stake.units * factor
        return total


def _by_firm(
    stakes: Sequence[Stake], given: Sequence[Stake]
) -> dict[str, tuple[list[Stake], Legs]]:
    """For each firm that is bound, its stakes and how its positions would change."""
    signed = defaultdict(list)
    for sign, some in ((1, stakes), (-1, given)):
        for stake in some:
            if stake.party.exposure.is_bound:
                signed[stake.party.firm].append((stake, sign))
    return {
        firm: ([stake for stake, _ in own], summed((s.legs, sign * s.units) for s, sign in own))
        for firm, own in signed.items()
    }


def _lacking(firm: str, lack: Lack, limit: str) -> Reason:
    text = f"{lack}, which {firm}'s {limit} limit needs"
    return Failure(Code.NO_REFERENCE_PRICE, PROTOCOL, text, firm, "limits")
