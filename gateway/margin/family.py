"""One firm's positions in one family, with running totals that a trade updates."""

from collections import Counter, defaultdict
from itertools import islice, repeat
from operator import add, mul
from typing import Literal, TypeVar

from gateway.margin.bases import Lack
from gateway.margin.risks import NO_LOSSES, Risk, Risks, times
from gateway.margin.series import SeriesId
from gateway.messages.scalars import Price

# Contracts; how many of them cost the previous settlement; what the rest cost, in scaled points.
Row = tuple[int, int, int]
NO_ROW = (0, 0, 0)
K = TypeVar("K")
Part = Literal["margin", "result", "net"]


class Family:
    """A change is only noted. Call `settle` before reading any total."""

    def __init__(self) -> None:
        self.rows: dict[SeriesId, Row] = {}
        self.strikes: dict[Price, int] = {}
        # The rows that have changed, as the totals have them. None if the totals count for nothing.
        self._counted: dict[SeriesId, Row] | None = None
        self._losses: tuple[int, ...]
        self._reset()

    @property
    def has_changes(self) -> bool:
        return bool(self._counted)

    @property
    def uncounted(self) -> int:
        return len(self.rows if self._counted is None else self._counted)

    def lack(self, part: Part) -> Lack | None:
        """The least, since their order depends on when they were counted."""
        return min(self.lacks[part], default=None)

    def add(self, series: SeriesId, more: Row) -> int:
        """Returns by how many its rows have grown."""
        old = self.rows.get(series, NO_ROW)
        new = old[0] + more[0], old[1] + more[1], old[2] + more[2]
        if self._counted is not None:
            self._counted.setdefault(series, old)
        if new != NO_ROW:
            self.rows[series] = new
        else:
            self.rows.pop(series, None)
        if (change := (new != NO_ROW) - (old != NO_ROW)) and series.strike is not None:
            add_count(self.strikes, series.strike, change)
        return change

    def outdate(self) -> None:
        self._counted = None

    def next_to_count(self, most: int) -> list[SeriesId]:
        """What `settle` would take, if given `most`."""
        return list(islice(reversed(self._changes()), most))

    def settle(self, risks: Risks, most: int | None = None) -> None:
        """With `most`, the totals are right only once nothing is `uncounted`."""
        counted, rows = self._changes(), self.rows
        if most is None or most >= len(counted):
            taken, self._counted = list(counted.items()), {}
        else:
            taken = [counted.popitem() for _ in range(most)]
        changes = [(risks[series], old, rows.get(series, NO_ROW)) for series, old in taken]
        quantities: list[int] = []
        losses: list[tuple[int, ...]] = []
        for risk, old, new in changes:
            self._count_result(risk, old, -1)
            self._count_result(risk, new, 1)
            if more := new[0] - old[0]:
                self._count_position(risk, old[0], new[0])
                if not isinstance(risk.scan, Lack):
                    quantities.append(more)
                    losses.append(risk.scan.losses)
        if len(losses) == 1:
            self._losses = tuple(map(add, self._losses, map(mul, losses[0], repeat(quantities[0]))))
        elif losses:
            sums = (sum(map(mul, quantities, scenario)) for scenario in zip(*losses, strict=True))
            self._losses = tuple(map(add, self._losses, sums))
        by_expiry = self._risks.values()
        # The smaller of the summed long and the summed short risks.
        spread = (sum(map(abs, by_expiry)) - abs(sum(by_expiry))) // 2
        self.scan = max(0, *self._losses)
        self.spread_charge = spread and times(spread, risks.shares["spread"])
        self.margin = max(self.scan + self.spread_charge, self.minimum)

    def _changes(self) -> dict[SeriesId, Row]:
        if self._counted is None:
            self._reset()
            self._counted = dict.fromkeys(self.rows, NO_ROW)
        return self._counted

    def _reset(self) -> None:
        self._losses = NO_LOSSES
        self.minimum: int = 0
        self._risks: defaultdict[str, int] = defaultdict(int)
        self.scan = self.spread_charge = self.margin = self.net = self.result = 0
        self.lacks: defaultdict[Part, Counter[Lack]] = defaultdict(Counter)

    def _count_position(self, risk: Risk, old: int, new: int) -> None:
        if isinstance(risk.delta, Lack):
            add_count(self.lacks["net"], risk.delta, bool(new) - bool(old))
        else:
            self.net += (new - old) * risk.delta
        if isinstance(scan := risk.scan, Lack):
            add_count(self.lacks["margin"], scan, bool(new) - bool(old))
        else:
            self._risks[scan.expiry] += (new - old) * scan.risk
            if scan.minimum:
                self.minimum += (min(old, 0) - min(new, 0)) * scan.minimum

    def _count_result(self, risk: Risk, row: Row, sign: int) -> None:
        if row == NO_ROW:
            return
        quantity, carried, paid = row
        point, mark, previous = risk.point, quantity and risk.mark, carried and risk.previous
        if isinstance(point, Lack) or isinstance(mark, Lack) or isinstance(previous, Lack):
            lack = next(each for each in (point, mark, previous) if isinstance(each, Lack))
            add_count(self.lacks["result"], lack, sign)
        else:
            self.result += sign * point * (quantity * mark - carried * previous - paid)


def add_count(counts: dict[K, int], key: K, more: int) -> None:
    if count := counts.get(key, 0) + more:
        counts[key] = count
    else:
        counts.pop(key, None)
