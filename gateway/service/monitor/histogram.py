"""A histogram that counts many equal values at once."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate


class Histogram:
    """Counts whole numbers, and reports them in units of `per_unit`: 1000 turns ms into seconds."""

    def __init__(self, bounds: Sequence[int], per_unit: int = 1) -> None:
        self._bounds = bounds
        self._per_unit = per_unit
        # Per bound, those over the one before it. The last are over all bounds.
        self._counts = [0] * (len(bounds) + 1)
        self._sum = 0

    def add(self, value: int, count: int = 1) -> None:
        self._counts[bisect_left(self._bounds, value)] += count
        self._sum += value * count

    @property
    def buckets(self) -> list[tuple[str, float]]:
        bounds = [*(str(bound / self._per_unit) for bound in self._bounds), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True))

    @property
    def sum(self) -> float:
        return self._sum / self._per_unit
