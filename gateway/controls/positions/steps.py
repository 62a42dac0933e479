"""What happens when a firm reaches a share of a limit on its positions, or falls below it again.

A move that touches many positions, or a default that reaches over 100 firms, is worked through in
turns. A firm that trades meanwhile meets its steps at once. After a `position` message, steps wait
for a second without another, since more of the book may be on its way.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

from gateway.controls.exposure import Exposure, Threshold
from gateway.controls.handlers import Controls
from gateway.controls.limits.caps import warn_percent
from gateway.controls.positions.course import Course
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.waiting import WaitingFirms
from gateway.controls.stops import StoredStop, Target
from gateway.margin import money
from gateway.margin.bases import Lack
from gateway.margin.money import Totals
from gateway.margin.portfolio import Portfolio
from gateway.margin.risks import UNIT
from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitWarning
from gateway.messages.positions import MarginStep, MoneyFigure, Step
from gateway.messages.scalars import Level
from gateway.messages.shards import MOST_CENTS, Excess, ShardNotice
from gateway.reference.registry import Registry
from gateway.state.store import Table, TableKind

# By firm and then by a threshold's key, when it was reached. Each shard has its own.
REACHED = TableKind[dict[str, int]]("margin_steps", dict[str, int])
# By firm, the families in which it has been warned of its net.
NET_WARNED = TableKind[tuple[str, ...]]("net_warnings", tuple[str, ...])
# How many positions are valued at once after a move, and how many in each later turn.
_AT_ONCE, _PER_TURN = 400, 250
STEPS: tuple[Step, ...] = ("warning", "close_only", "stop")

StepNotice = MarginStep | LimitWarning


@dataclass
class Steps:
    _reached: Table[dict[str, int]]
    _net_warned: Table[tuple[str, ...]]
    _registry: Registry
    _controls: Controls
    _exposures: Exposures
    waiting: WaitingFirms
    course: Course
    # The firms whose steps wait no longer, since they have traded or been given a whole book.
    unblocked: set[str] = field(default_factory=set)

    def reached(self, firm: str) -> list[Threshold]:
        return [e for e in self._exposures[firm].thresholds if e.key in self._reached.get(firm, ())]

    def overnight(self) -> tuple[dict[str, dict[str, int]], dict[str, set[str]]]:
        """What stays reached, and what does not. A new day's loss can stop the firm again."""
        lasting, left = {}, {}
        for firm, reached in sorted(self._reached.items()):
            exposure, over = self._exposures[firm], set[str]()
            for each in (e for e in exposure.thresholds if e.step == "stop" and e.key in reached):
                portfolio, allowance = self._exposures.book(firm), each.allowance
                found = money.totals(portfolio, allowance.currency, with_pending=False)
                by_margin = found.margin_lack or found.margin >= each.amount
                if not (by_margin and allowance.figure == "max_margin"):
                    over.add(each.key)
            if over:
                left[firm] = over
            if stays := {key: at for key, at in reached.items() if key not in over}:
                lasting[firm] = stays
        return lasting, left

    def tell_left(self, left: dict[str, set[str]], time_ms: int) -> list[StepNotice]:
        """Of the steps that were left overnight, unless the new day reaches them again."""
        notices = list[StepNotice]()
        for firm, keys in left.items():
            exposure = self._exposures[firm]
            totals = _totals(exposure, self._exposures.portfolio(firm))
            below = keys - self._now(exposure, totals, {}, time_ms).keys()
            notices += (
                self._notice(firm, each, False, totals, time_ms)
                for each in exposure.thresholds
                if each.key in below
            )
        return notices

    def would_reach(self, portfolio: Portfolio) -> list[Threshold]:
        exposure = self._exposures[portfolio.firm]
        now = self._now(exposure, _totals(exposure, portfolio), {}, 0)
        return [each for each in exposure.thresholds if each.key in now]

    def close_only(self, firm: str) -> list[StoredStop]:
        return self._close_only(firm, self._reached.get(firm, {}))

    def stepped(self) -> set[str]:
        """The firms that may be `close_only`."""
        return self._exposures.peers.firms().union(self._reached)

    def bars(self, firm: str) -> list[StoredStop]:
        """The stops that its steps stand for and `Stops` does not have, even if they still wait."""
        if firm not in self.waiting.table:
            return self.close_only(firm)
        exposure, before = self._exposures[firm], self._reached.get(firm, {})
        exposure.charge_moves()
        if exposure.has_room:
            return self.close_only(firm)
        totals = _totals(exposure, self._exposures.portfolio(firm))
        now = self._now(exposure, totals, before, self.waiting.table[firm][0])
        target = Target(firm, None, None, None, by_margin=True)
        new = {
            _names(key)[0]: now[key]
            for key in now
            if key not in before and _names(key)[1] == "stop"
        }
        return [
            StoredStop(target, level, at, None) for level, at in new.items()
        ] + self._close_only(firm, now)

    def review(self, time_ms: int) -> list[StepNotice]:
        """For the firms that are due. It changes nothing for one that was due needlessly."""
        exposures, waiting = self._exposures, self.waiting
        exposures.trim()
        is_first = bool(exposures.outdated) and not waiting.has_turns()
        waiting.for_turn(exposures.outdated, time_ms)
        due = [f for f in sorted(exposures.due) if f and f not in waiting.table]
        notices = self._review_all([*due, *sorted(self.unblocked & waiting.table.keys())], time_ms)
        return notices + self._review_all(self._at_once(), time_ms) if is_first else notices

    def take_turn(self, time_ms: int) -> list[StepNotice]:
        return self._review_all(self.next_turn(), time_ms)

    def review_overdue(self, time_ms: int) -> list[StepNotice]:
        return self._review_all(self.waiting.overdue(time_ms), time_ms)

    def next_turn(self) -> list[str]:
        """At least one, however large: the service values it ahead."""
        firms, size = list[str](), 0
        for firm in self.waiting.in_turn():
            size += self._exposures.book(firm).size() + 1
            if firms and size > _PER_TURN:
                break
            firms.append(firm)
        return firms

    def _at_once(self) -> list[str]:
        """Nothing can be valued ahead of a move, so a slow book waits even if it is the first."""
        firms, work, bases = list[str](), 0, self._exposures.bases
        for firm in self.waiting.in_turn():
            work += (book := self._exposures.book(firm)).size() + 1
            for series, _ in book.rows():
                if work > _AT_ONCE:
                    break
                work += 0 if isinstance(basis := bases.of(series), Lack) else basis.extra_work
            if work > _AT_ONCE:
                break
            firms.append(firm)
        return firms

    def _review_all(self, firms: Iterable[str], time_ms: int) -> list[StepNotice]:
        exposures, notices = self._exposures, list[StepNotice]()
        for firm in firms:
            exposure = exposures[firm]
            # Only its turn is the same after a restore: it can also be due needlessly.
            if firm in self.waiting.table:
                self._note(exposure, time_ms, is_step=False)
                self.waiting.table.remove(firm)
            exposure.charge_moves()
            exposure.moved.clear()
            if exposure.room < 0:
                notices += self._review(exposure, time_ms)
                is_barred = self.close_only(firm) or exposures.peers.has_news(firm)
                exposure.is_exact = bool(is_barred) or exposure.has_exact_control
            if exposure.has_net or firm in self._net_warned:
                notices += self._review_nets(exposure, time_ms)
        exposures.due.clear()
        exposures.outdated.clear()
        self.unblocked.clear()
        return notices

    def _note(self, exposure: Exposure, time_ms: int, *, is_step: bool) -> None:
        if exposure.allowances:
            book, currency = self._exposures.book(exposure.firm), exposure.allowances[0].currency
            self.course.note(book, currency, time_ms, is_step=is_step)

    def _now(
        self, exposure: Exposure, totals: dict[str, Totals], before: dict[str, int], time_ms: int
    ) -> dict[str, int]:
        now = {}
        for each in exposure.thresholds:
            found, figure = totals[each.allowance.currency], each.allowance.figure
            # A stop lasts, so it does not rest on a loss that an unknown gain may offset.
            is_sure = each.step != "stop" or not found.result_lack
            used = found.used(figure) - (0 if is_sure else found.loss)
            # Being flat reaches no step, even of a limit of 0.
            is_reached = used >= max(each.amount, 1)
            # Yesterday's loss is gone, whatever is missing today.
            since_ms = self._registry.day.start_ms if figure == "max_loss" else 0
            if is_reached or (before.get(each.key, -1) >= since_ms and found.lack(figure)):
                now[each.key] = before.get(each.key, time_ms)
        return now

    def _review(self, exposure: Exposure, time_ms: int) -> Iterator[MarginStep]:
        firm, shard = exposure.firm, self._exposures.shard
        portfolio = self._exposures.book(firm)
        totals, before = _totals(exposure, portfolio), self._reached.get(firm, {})
        now, stopped = self._now(exposure, totals, before, time_ms), list[Level]()
        if now != before:
            self._note(exposure, time_ms, is_step=bool(now.keys() - before.keys()))
            for each in exposure.thresholds:
                if (each.key in now) != (each.key in before):
                    yield self._notice(firm, each, each.key in now, totals, time_ms)
                    stopped += [each.level] if each.key in now and each.step == "stop" else []
            for key in sorted(before.keys() - {each.key for each in exposure.thresholds}):
                level, step, figure = _names(key)
                time = format_time(time_ms)
                yield MarginStep(time, firm, step, False, level, shard=shard, figure=figure)
            self._reached.put(firm, now) if now else self._reached.remove(firm)
        for level in stopped:
            self._controls.stop_by_step(firm, level, time_ms)
        in_use = (
            _totals(exposure, portfolio, with_pending=True) if portfolio.has_pending else totals
        )
        _set_room(exposure, totals, in_use)
        exposure.shares = portfolio.shares.copy()
        if self._exposures.shards > 1:
            self._tell(exposure, in_use, now, stopped, time_ms)

    def _tell(
        self,
        exposure: Exposure,
        totals: dict[str, Totals],
        reached: dict[str, int],
        stopped: list[Level],
        time_ms: int,
    ) -> None:
        excess, lacks = [], list[MoneyFigure]()
        for each in exposure.allowances:
            found, figure = totals[each.currency], each.figure
            if (cents := -((each.amount - found.used(figure)) // money.CENT)) > 0:
                cents = min(cents, MOST_CENTS)
                excess.append(
                    Excess(level=each.level, figure=figure, currency=each.currency, cents=cents)
                )
            lacks += [figure] if found.lack(figure) else []
        close_only = {_names(key)[0] for key in reached if _names(key)[1] == "close_only"}
        notice = ShardNotice(
            participant=exposure.firm,
            shard=self._exposures.shard,
            shards=self._exposures.shards,
            excess=tuple(excess),
            close_only=tuple(sorted(close_only)),
            lacks=tuple(sorted({*lacks})),
            stopped=tuple(sorted({*stopped})),
        )
        self._exposures.peers.tell(notice, time_ms)

    def _review_nets(self, exposure: Exposure, time_ms: int) -> Iterator[LimitWarning]:
        firm, limits = exposure.firm, self._controls.limits
        portfolio = self._exposures.portfolio(firm)
        before = set(self._net_warned.get(firm, ()))
        heads = {*before, *portfolio.families} if exposure.has_new_limits else {*portfolio.changed}
        exposure.has_new_limits, now = False, before - heads
        portfolio.changed.clear()
        for head in sorted(heads & portfolio.families.keys()):
            family, product = portfolio.families[head], self._registry.known_board(head).product
            if not (caps := limits.net_caps(firm, product)):
                continue
            limit, percent = (
                int(caps[0].value),
                warn_percent(limits.caps(firm, product).of["warn_percent"]),
            )
            if family.lack("net"):
                now |= before & {head}
            elif abs(family.net) * 100 >= max(limit * UNIT * percent, 1):
                now.add(head)
                if head not in before:
                    used, level = -(-abs(family.net) // UNIT), caps[0].scope.level
                    yield LimitWarning(
                        format_time(time_ms), firm, head, "long" if family.net > 0 else "short",
                        used, limit, level, "", "max_net",
                    )  # fmt: skip
        if now != before:
            self._net_warned.put(firm, tuple(sorted(now))) if now else self._net_warned.remove(firm)

    def _close_only(self, firm: str, reached: dict[str, int]) -> list[StoredStop]:
        since = self._exposures.peers.close_only(firm)
        for key, at in reached.items():
            level, step, _ = _names(key)
            if step == "close_only":
                since[level] = min(at, since.get(level, at))
        if not since:
            return []
        target = Target(firm, None, None, None, close_only=True, by_margin=True)
        return [StoredStop(target, level, at, None) for level, at in sorted(since.items())]

    def _notice(
        self,
        firm: str,
        threshold: Threshold,
        is_reached: bool,
        totals: dict[str, Totals],
        time_ms: int,
    ) -> MarginStep:
        allowance = threshold.allowance
        found = totals[allowance.currency]
        return MarginStep(
            format_time(time_ms),
            firm,
            threshold.step,
            is_reached,
            threshold.level,
            threshold.percent,
            money.up(found.used(allowance.figure)),
            money.down(allowance.amount),
            allowance.currency,
            self._exposures.shard,
            figure=allowance.figure,
            loss=money.up(found.loss),
        )


def _totals(
    exposure: Exposure, portfolio: Portfolio, *, with_pending: bool = False
) -> dict[str, Totals]:
    """By the currencies of its limits."""
    currencies = {each.currency for each in exposure.allowances}
    return {each: money.totals(portfolio, each, with_pending=with_pending) for each in currencies}


def _set_room(exposure: Exposure, totals: dict[str, Totals], in_use: dict[str, Totals]) -> None:
    exposure.forget_room()
    # A trade can change what is missing, which no bound tells.
    if any(each.margin_lack or each.result_lack for each in in_use.values()):
        return
    left = [each.most - in_use[each.currency].used(each.figure) for each in exposure.allowances]
    rooms = [
        abs(totals[each.allowance.currency].used(each.allowance.figure) - each.amount) - 1
        for each in exposure.thresholds
    ]
    exposure.room = min([money.UNKNOWN // 2, *rooms, *left])
    exposure.spare = min(left) - exposure.room if left else 0


def _names(key: str) -> tuple[Level, Step, MoneyFigure]:
    return cast("tuple[Level, Step, MoneyFigure]", (*key.split(":"), "max_margin")[:3])
