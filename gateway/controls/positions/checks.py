"""Holds a trade against the controls that look at positions. docs/positions.md has the rules.

Where a family's margin is not known, a closing trade must take no hedge away: the family is flat
afterwards, or all its positions are of one kind and side, or the rest's margin does not rise and
its net falls, whatever the missing deltas are. A missing delta is passed in the same way.

A reversal binds its sender at each request, and every party at the last. Under close-only, one that
all parties ask for also passes if it does not raise the firm's margin.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from gateway.controls.checks import breach, exceeded
from gateway.controls.exposure import Allowance
from gateway.controls.limits.settings import Limits
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.steps import Steps
from gateway.controls.positions.trial import Trial
from gateway.controls.positions.views import PositionViews
from gateway.controls.stake import Stake, by_side
from gateway.controls.stops import LEVEL_NAMES, StoredStop
from gateway.margin import money
from gateway.margin.bases import Lack
from gateway.margin.risks import UNIT
from gateway.margin.series import SHARES
from gateway.messages.positions import MarginEffect
from gateway.messages.reasons import PROTOCOL, Code, Failure, Reason
from gateway.messages.scalars import Level, plain
from gateway.messages.trading import ShareLeg
from gateway.reference.registry import Registry

# Stakes, each with 1 if the firm takes it on and -1 if it parts with it.
_Signed = list[tuple[Stake, int]]


@dataclass
class PositionChecks:
    _registry: Registry
    _limits: Limits
    exposures: Exposures
    _steps: Steps
    views: PositionViews

    def check(
        self,
        stakes: Sequence[Stake],
        given: Sequence[Stake],
        trading: Container[str],
        *,
        is_reversal: bool = False,
    ) -> Iterator[Reason]:
        """`given` is given up or reversed. The firms in `trading` have agreed in earnest."""
        for stake in given:
            stake.party.exposure.touch()
        doubtful = [
            stake
            for stake in stakes
            if (each := stake.party.exposure).is_exact or each.moved or each.may_exceed
        ]
        for firm, own in _by_firm(doubtful, given).items():
            exposure, steps = self.exposures[firm], self._steps
            exposure.charge_moves()
            if firm in trading:
                steps.unblocked.add(firm)
            is_half = firm not in trading and steps.waiting.is_for_book(firm)
            stops = steps.close_only(firm) if is_half else steps.bars(firm)
            if exposure.has_close_only:
                stops += [stop for stake, _ in own for stop in _own_close_only(stake)]
            if not (stops or exposure.has_net or exposure.may_exceed or exposure.is_exact):
                continue
            trial = self._trial(firm, own)
            yield from _stopped(firm, stops, trial, is_reversal)
            if exposure.has_net:
                yield from self._net(firm, trial)
            for allowance in exposure.allowances:
                if reason := self._money(firm, allowance, trial):
                    yield reason

    def check_notional(self, stakes: Sequence[Stake], shares: ShareLeg | None) -> Iterator[Reason]:
        for own in by_side([stake for stake in stakes if stake.party.exposure.has_notional]):
            party = own[0].party
            for cap in [cap for s in own for cap in party.caps[s.controls.key].of["max_notional"]]:
                currency = cap.currency or own[0].product.currency or ""
                if isinstance(notional := self._notional(own, shares, currency), Lack):
                    yield _lacking(party.firm, notional, "notional", cap.scope.level)
                elif notional > Fraction(cap.value):
                    what = f"notional {money.up(notional * UNIT)} {currency}".rstrip()
                    yield breach(party.firm, cap, what)

    def close_only(self, stake: Stake) -> list[StoredStop]:
        """The close-only stops that reach the stake."""
        steps, firm = self._steps, stake.party.firm
        by_steps = steps.close_only(firm) if steps.waiting.is_for_book(firm) else steps.bars(firm)
        return _own_close_only(stake) + [stop for stop in by_steps if stop.target.close_only]

    def effects(self, stakes: Sequence[Stake], reader: str) -> list[MarginEffect]:
        effects = []
        for firm, own in _by_firm(stakes, ()).items():
            allowances = self.exposures[firm].allowances
            if not allowances or reader not in (firm, own[0][0].party.clearer):
                continue
            trial = self._trial(firm, own)
            for each in allowances:
                both = trial.totals_before[each.currency], trial.totals_after[each.currency]
                if not any(totals.lack(each.figure) for totals in both):
                    before, after = (money.up(totals.used(each.figure)) for totals in both)
                    about = firm, each.level, each.currency, money.down(max(each.most, 0))
                    effects.append(MarginEffect(*about, before, after, each.figure))
        return effects

    def explain(self, stakes: Sequence[Stake]) -> Iterator[str]:
        touched = list(dict.fromkeys(series for stake in stakes for series, _ in stake.legs))
        for firm in dict.fromkeys(stake.party.firm for stake in stakes if stake.party.member):
            yield from self.views.explain(firm, touched)

    def _trial(self, firm: str, own: _Signed) -> Trial:
        currencies = {each.currency for each in self.exposures[firm].allowances}
        return Trial(self.exposures.book(firm), own, currencies)

    def _net(self, firm: str, trial: Trial) -> Iterator[Reason]:
        name, before, after = trial.head, trial.before.net, trial.after.net
        head = self._registry.families.head_of(name)
        if head != name:
            after = Lack(f"{name} lacks a place in the shard of {head} (`gateway reshard`)")
        for cap in self._limits.net_caps(firm, self._registry.known_board(name).product):
            if isinstance(after, Lack):
                if not trial.is_closing:
                    yield _lacking(firm, after, "net", cap.scope.level)
            elif abs(after) > int(cap.value) * UNIT:
                if isinstance(before, Lack):
                    is_lower, start = trial.is_closing, "an unknown number"
                else:
                    is_lower = abs(after) < abs(before) and after * before >= 0
                    start = money.away_from_zero(before)
                if not is_lower:
                    change = f"from {start} to {money.away_from_zero(after)}"
                    yield breach(firm, cap, f"the net position in {name} goes {change}, which")

    def _money(self, firm: str, allowance: Allowance, trial: Trial) -> Reason | None:
        figure, currency, level = allowance.figure, allowance.currency, allowance.level
        before, after = trial.totals_before[currency], trial.totals_after[currency]
        lack, name = after.lack(figure), figure.removeprefix("max_")
        if not lack and (shard := self.exposures.peers.lacking(firm, figure)) is not None:
            lack = Lack(f"shard {shard} lacks an input")
        was, used = before.used(figure), after.used(figure)
        # Marks lag, so a gain against them must not let a firm buy its way back under a limit.
        adds_risk = was > allowance.most and not (trial.raises_no_margin or before.lack(figure))
        is_within = used <= allowance.most and not adds_risk
        if is_within and not lack:
            return None
        if trial.is_closing:
            # What it does to the figure is known only if its own family counts in it.
            is_counted = trial.raises_no_margin and trial.before.has_result
            if is_within or figure == "max_loss" or not is_counted or (lack and used == was):
                return None
        elif lack:
            return _lacking(firm, lack, name, level)
        lowers = used < was or (used == was and trial.after.margin != trial.before.margin)
        if allowance.excess_elsewhere:
            # A gain here offsets the other shards' loss, so giving it away raises the figure.
            saved = before.margin - after.margin if figure == "max_margin" else 0
            lowers = lowers and before.result - after.result <= saved
        if lowers and trial.raises_no_margin and not trial.turns:
            return None
        what = "the margin" if figure == "max_margin" else "the day's loss"
        if figure == "max_margin" and after.loss:
            what = "the margin plus the day's loss"
        change, most = (
            f"{money.up(was)} to {money.up(used)} {currency}",
            self._name(firm, allowance),
        )
        text = f"{what} goes from {change}, which is above {most}"
        if used <= allowance.most:
            text = f"{what} is {money.up(was)} {currency}, which is above {most}"
        if figure == "max_margin" and after.loss:
            text += f" (the loss would be {money.up(after.loss)})"
        if lowers and not trial.raises_no_margin:
            text += ", and the trade adds risk"
        elif trial.turns:
            text += f", and the trade turns {self._registry.families.name(trial.head)} round"
        return exceeded(level, text, firm)

    def _name(self, firm: str, allowance: Allowance) -> str:
        cap = allowance.cap
        limit = f"the limit of {plain(cap.value)} set by {LEVEL_NAMES[cap.scope.level]} for {firm}"
        if self.exposures.shards == 1:
            return limit
        most, shard = money.down(allowance.amount), self.exposures.shard
        text = f"{most}, the allowance of shard {shard} out of {limit}"
        if allowance.excess_elsewhere:
            return (
                f"{text}, less an excess of {money.up(allowance.excess_elsewhere)} in other shards"
            )
        return f"{text}; the other shards' allowances may have room"

    def _notional(
        self, own: list[Stake], shares: ShareLeg | None, currency: str
    ) -> Fraction | Lack:
        total = Fraction(0)
        for stake in own:
            value = abs(shares.price) * shares.quantity if shares else Decimal(0)
            for series, ratio in (leg for leg in stake.legs if leg[0].expiry != SHARES):
                if isinstance(each := self.exposures.risks[series].notional, Lack):
                    return each
                value += abs(ratio) * each
            factor = money.rate(self._registry, stake.product.currency or "", currency)
            if isinstance(factor, Lack):
                return factor
            total += Fraction(value) * stake.units * factor
        return total


def _own_close_only(stake: Stake) -> list[StoredStop]:
    products = (None, stake.product.product, *stake.controls.other_ids)
    return [stop for stop in stake.party.close_only if stop.target.product in products]


def _stopped(
    firm: str, stops: list[StoredStop], trial: Trial, is_reversal: bool
) -> Iterator[Reason]:
    opening = trial.opening_leg() if stops else None
    for stop in stops:
        if not stop.target.close_only:
            # A stopped firm can still ask for a reversal.
            yield from () if is_reversal else [stop.failure(firm)]
        elif opening and not (is_reversal and trial.raises_no_margin):
            series, before, after = opening
            yield stop.failure(
                firm, f", and its position in {series} would go from {before} to {after}"
            )


def _by_firm(stakes: Sequence[Stake], given: Sequence[Stake]) -> dict[str, _Signed]:
    """Of the firms that are bound."""
    signed = defaultdict(list)
    for sign, some in ((1, stakes), (-1, given)):
        for stake in some:
            if stake.party.exposure.is_bound:
                signed[stake.party.firm].append((stake, sign))
    return signed


def _lacking(firm: str, lack: Lack, limit: str, level: Level) -> Reason:
    text = f"{lack}, which {firm}'s {limit} limit needs"
    return Failure(Code.NO_REFERENCE_PRICE, PROTOCOL, text, firm, "limits", level)
