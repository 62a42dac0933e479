"""One firm's positions beside the limits on them."""

from fractions import Fraction

from msgspec import Struct

from gateway.controls.limits.caps import LEVELS, Layers, warn_percent
from gateway.controls.limits.figures import Cap
from gateway.margin.portfolio import Portfolio, times
from gateway.margin.risks import UNIT
from gateway.margin.series import Legs, SeriesId
from gateway.messages.positions import Step
from gateway.messages.scalars import Level


class Allowance(Struct, gc=False):
    """This shard's part of one level's margin limit."""

    cap: Cap
    currency: str
    amount: int


class Threshold(Struct, gc=False):
    level: Level
    step: Step
    percent: int
    allowance: Allowance
    amount: int

    @property
    def key(self) -> str:
        return f"{self.level}:{self.step}"


class Exposure:
    def __init__(self, firm: str, due: set[str]) -> None:
        self.firm = firm
        # None until something needs it. From then on it follows every trade of the day.
        self.portfolio: Portfolio | None = None
        # Whether any control looks at its positions, and whether one does so for every trade.
        self.is_bound = self.is_exact = False
        # Whether it has a net limit, a notional limit, or a close-only stop that may reach it.
        self.has_net = self.has_notional = self.has_close_only = False
        self.allowances: list[Allowance] = []
        self.thresholds: list[Threshold] = []
        # Its margin can move by this much, up or down, without meeting a limit or a step.
        self.room = -1
        # A step can be nearer than a limit: the margin can rise by this much beyond `room`.
        self.spare = 0
        self.bounds: dict[SeriesId, int] = {}
        self._due = due

    @property
    def has_exact_control(self) -> bool:
        """Whether it has one for which an upper bound on the margin is of no use."""
        return self.has_net or self.has_notional or self.has_close_only

    @property
    def may_exceed(self) -> bool:
        """Whether the trade that is being judged could take its margin above a limit."""
        return self.room + self.spare < 0

    def make_room(self, legs: Legs, units: int) -> None:
        """For a trade that is being judged. If that is not all it takes, the firm is due."""
        if self.allowances:
            for series, ratio in legs:
                self.room -= self.bounds[series] * abs(ratio) * units
        if self.room < 0 or self.is_exact:
            self._due.add(self.firm)

    def touch(self) -> None:
        """Its margin or its limits may have changed by any amount."""
        self.room, self.spare = -1, 0
        if self.is_bound:
            self._due.add(self.firm)

    def read_limits(self, layers: Layers, shard: int, shards: int) -> None:
        allowances = {}
        for cap in layers.caps("max_margin"):
            percents = cap.shard_percents or ()
            part = (
                Fraction(percents[shard], 100) if len(percents) == shards else Fraction(1, shards)
            )
            amount = int(Fraction(cap.value) * UNIT * part)
            allowances[cap.scope.level] = Allowance(cap, cap.currency or "", amount)
        self.allowances = [allowances[level] for level in LEVELS if level in allowances]
        warning = warn_percent(layers.caps("warn_percent"))
        steps: list[tuple[Level, Step, int]] = [(level, "warning", warning) for level in allowances]
        for step in ("close_only", "stop"):
            steps += [(c.scope.level, step, int(c.value)) for c in layers.caps(f"{step}_percent")]
        self.thresholds = [
            Threshold(
                level, step, percent, allowance, times(allowance.amount, Fraction(percent, 100))
            )
            for level, step, percent in steps
            if (allowance := allowances.get(level) or allowances.get("exchange"))
        ]
