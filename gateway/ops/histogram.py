"""A histogram that takes a whole batch at once."""

from bisect import bisect_right
from collections.abc import Sequence


class Histogram:
    """Counts whole numbers, and reports them in units of `per_unit`: 1000 turns ms into seconds."""

    def __init__(self, bounds: Sequence[int], per_unit: int = 1) -> None:
        self._bounds = bounds
        self._per_unit = per_unit
        self._at_most = [0] * len(bounds)
        self._count = self._sum = 0

    def add(self, ascending: Sequence[int]) -> None:
        for index, bound in enumerate(self._bounds):
            self._at_most[index] += bisect_right(ascending, bound)
        self._count += len(ascending)
        self._sum += sum(ascending)

    @property
    def buckets(self) -> list[tuple[str, float]]:
        bounds = (str(bound / self._per_unit) for bound in self._bounds)
        return [*zip(bounds, self._at_most, strict=True), ("+Inf", self._count)]

    @property
    def sum(self) -> float:
        return self._sum / self._per_unit
