"""What happens when a firm's margin reaches a share of its limit, or falls below it again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from gateway.controls.exposure import Exposure, Threshold
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.probes import PositionProbes
from gateway.controls.stops import Stops, StoredStop, Target
from gateway.margin import money
from gateway.margin.risks import Lack
from gateway.messages.clock import format_time
from gateway.messages.positions import MarginStep, Step
from gateway.messages.scalars import Level
from gateway.reference.registry import Registry
from gateway.state.store import Table, TableKind

# By firm and then by "<level>:<step>", when it was reached. Each shard has its own.
REACHED = TableKind[dict[str, int]]("margin_steps", dict[str, int])


@dataclass
class Steps:
    _table: Table[dict[str, int]]
    _registry: Registry
    _stops: Stops
    _exposures: Exposures
    _probes: PositionProbes

    def reached(self, firm: str) -> list[Step]:
        steps = {_names(key)[1] for key in self._table.get(firm, ())}
        return [step for step in ("warning", "close_only", "stop") if step in steps]

    def close_only(self, firm: str) -> list[StoredStop]:
        if firm not in self._table:
            return []
        target = Target(firm, None, None, None, close_only=True, by_margin=True)
        return [
            StoredStop(target, _names(key)[0], time_ms, None)
            for key, time_ms in sorted(self._table.get(firm, {}).items())
            if _names(key)[1] == "close_only"
        ]

    def review(self, time_ms: int) -> list[MarginStep]:
        """For the firms that are due. It changes nothing for one that was due needlessly."""
        exposures, notices = self._exposures, list[MarginStep]()
        exposures.trim()
        for firm in sorted(exposures.due):
            if (exposure := exposures[firm]).room < 0:
                notices += self._review(exposure, time_ms)
                exposure.is_exact = (
                    bool(self.close_only(firm))
                    or self._probes.defers_any(firm)
                    or exposure.has_exact_control
                )
        exposures.due.clear()
        return notices

    def _review(self, exposure: Exposure, time_ms: int) -> Iterator[MarginStep]:
        firm, exposure.spare = exposure.firm, 0
        margins = self._margins(exposure, with_pending=False)
        if margins is None:
            # Its trades are refused until the input is there, so the steps can stay as they are.
            return
        before, now = self._table.get(firm, {}), {}
        rooms = [money.UNKNOWN - 1]
        for each in exposure.thresholds:
            margin = margins[each.allowance.currency]
            # Being flat reaches no step, even of a limit of 0.
            if is_reached := margin >= each.amount and margin > 0:
                now[each.key] = before.get(each.key, time_ms)
            rooms.append(abs(margin - each.amount) - 1)
            if is_reached != (each.key in before):
                yield self._notice(firm, each, is_reached, margin, time_ms)
                if is_reached and each.step == "stop":
                    self._stops.stop_by_margin(firm, each.level, time_ms)
        gone = before.keys() - {each.key for each in exposure.thresholds} if before else ()
        for key in sorted(gone):
            (level, step), shard = _names(key), self._exposures.shard
            yield MarginStep(format_time(time_ms), firm, step, False, level, shard=shard)
        if not now:
            self._table.remove(firm)
        elif now != before:
            self._table.put(firm, now)
        portfolio = exposure.portfolio
        has_pending = portfolio and (portfolio.pending or portfolio.pending_lacks)
        if (
            used := self._margins(exposure, with_pending=True) if has_pending else margins
        ) is not None:
            left = [each.amount - used[each.currency] for each in exposure.allowances]
            exposure.room = min(rooms + left)
            exposure.spare = min(left) - exposure.room if left else 0

    def _margins(self, exposure: Exposure, *, with_pending: bool) -> dict[str, int] | None:
        margins = {}
        for each in exposure.allowances:
            currency, portfolio = each.currency, self._exposures.portfolio(exposure.firm)
            margin = money.margin_in(currency, portfolio, self._registry, with_pending=with_pending)
            if isinstance(margin, Lack):
                return None
            margins[currency] = margin
        return margins

    def _notice(
        self, firm: str, threshold: Threshold, is_reached: bool, margin: int, time_ms: int
    ) -> MarginStep:
        return MarginStep(
            format_time(time_ms),
            firm,
            threshold.step,
            is_reached,
            threshold.level,
            threshold.percent,
            money.up(margin),
            money.down(threshold.allowance.amount),
            threshold.allowance.currency,
            self._exposures.shard,
        )


def _names(key: str) -> tuple[Level, Step]:
    return cast("tuple[Level, Step]", tuple(key.split(":")))
