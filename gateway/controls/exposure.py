"""One firm's positions beside the limits on them."""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import get_args

from msgspec import Struct

from gateway.controls.limits.caps import LEVELS, Layers, warn_percent
from gateway.controls.limits.figures import Cap
from gateway.margin.money import RATE_BITS, UNKNOWN, distance
from gateway.margin.portfolio import NO_SHARE, Portfolio, Share
from gateway.margin.risks import UNIT
from gateway.margin.series import Fill, SeriesId
from gateway.messages.positions import MoneyFigure, Step
from gateway.messages.scalars import Level

MONEY_FIGURES: tuple[MoneyFigure, ...] = get_args(MoneyFigure)
_BEYOND_WARNING: tuple[Step, ...] = ("close_only", "stop")


class Allowance(Struct, gc=False):
    """This shard's part of one level's limit."""

    figure: MoneyFigure
    cap: Cap
    currency: str
    amount: int
    # What other shards are over theirs.
    excess_elsewhere: int = 0

    @property
    def level(self) -> Level:
        return self.cap.scope.level

    @property
    def most(self) -> int:
        """Below zero if the firm is over its limit even without this shard."""
        return self.amount - self.excess_elsewhere


class Threshold(Struct, gc=False):
    level: Level
    step: Step
    percent: int
    allowance: Allowance
    amount: int

    @property
    def key(self) -> str:
        return f"{self.level}:{self.step}" + ":max_loss" * (self.allowance.figure == "max_loss")


class Exposure:
    def __init__(self, firm: str, due: set[str]) -> None:
        self.firm = firm
        # None until something needs it. From then on it follows every trade of the day.
        self.portfolio: Portfolio | None = None
        # The products in whose usage it has a row: all that it has traded today.
        self.products: set[str] = set()
        # Whether any control looks at its positions, and whether one does so for every trade.
        self.is_bound = self.is_exact = False
        # Whether it has a net limit, a notional limit, or a close-only stop that may reach it.
        self.has_net = self.has_notional = self.has_close_only = False
        # Whether its net limits have changed since its nets were held against them.
        self.has_new_limits = False
        self.allowances: list[Allowance] = []
        self.thresholds: list[Threshold] = []
        # Margin plus loss can move by this much, up or down, without meeting a limit or a step.
        self.room = -1
        # A step can be nearer than a limit: they can rise by this much beyond `room`.
        self.spare = 0
        # The families that the market has moved since its steps were looked at, while it had room.
        self.moved: set[str] = set()
        # By family, its part of the totals when the room was set, or last charged for a move.
        self.shares: dict[str, Share] = {}
        self.bounds: dict[SeriesId, tuple[int, int, int, int]] = {}
        self._due = due

    @property
    def has_exact_control(self) -> bool:
        """Whether it has one for which an upper bound on margin and loss is of no use."""
        return self.has_net or self.has_notional or self.has_close_only

    @property
    def has_room(self) -> bool:
        """Whether its checks and steps need no family valued but those that have `moved`."""
        return self.room >= 0 and not self.is_exact

    @property
    def is_cold(self) -> bool:
        """Whether its checks or steps could have much to value."""
        if not self.is_bound or self.portfolio is None:
            return False
        if self.has_room:
            return bool(self.moved) and self.portfolio.is_cold(self.moved)
        return self.portfolio.is_cold()

    @property
    def may_exceed(self) -> bool:
        """Whether the trade that is being judged could take it above a limit, moves apart."""
        return self.room + self.spare < 0

    def make_room(self, fill: Fill) -> None:
        """For a trade that is being judged. If that is not all it takes, the firm is due."""
        if self.allowances:
            most = gain = 0
            paid = fill.paid
            for series, ratio in fill.legs:
                bound, worth, point, rate = self.bounds[series]
                most += bound * abs(ratio)
                gain += worth * ratio - paid * point
                paid = 0
            if fill.paid_for_shares:
                gain -= fill.paid_for_shares * point
            self.room -= ((most + abs(gain)) * fill.units * rate >> RATE_BITS) + 1
        if self.room < 0 or self.is_exact or self.moved:
            self._due.add(self.firm)

    def charge_moves(self) -> None:
        """Values only the families that have moved, and takes their change from the room.

        That includes their trades, which have been charged already. To charge twice is safe.
        """
        for head in self.moved:
            assert self.portfolio is not None
            if (new := self.portfolio.share(head)) is None:
                self.room -= UNKNOWN
                return
            old, self.shares[head] = self.shares.get(head, NO_SHARE), new
            currencies = {each.currency for each in self.allowances}
            self.room -= distance(old, new, currencies, self.portfolio.risks.bases.registry)

    def forget_room(self) -> None:
        self.room, self.spare = -1, 0
        self.moved.clear()

    def touch(self) -> None:
        """Its positions or its limits may have changed by any amount."""
        self.forget_room()
        if self.is_bound:
            self._due.add(self.firm)

    def read_limits(self, layers: Layers, shard: int, shards: int) -> None:
        self.allowances, self.thresholds = [], []
        if not (figures := [*filter(layers.has, MONEY_FIGURES)]):
            return
        warning = warn_percent(layers.caps("warn_percent"))
        beyond: list[tuple[Level, Step, int]] = [
            (cap.scope.level, step, int(cap.value))
            for step in _BEYOND_WARNING
            for cap in layers.caps(f"{step}_percent")
        ]
        for figure in figures:
            by_level = {
                cap.scope.level: _allowance(figure, cap, shard, shards)
                for cap in layers.caps(figure)
            }
            self.allowances += [by_level[level] for level in LEVELS if level in by_level]
            steps: list[tuple[Level, Step, int]] = [(each, "warning", warning) for each in by_level]
            self.thresholds += [
                Threshold(level, step, percent, own, -(-own.amount * percent // 100))
                for level, step, percent in steps + beyond
                if (own := by_level.get(level) or by_level.get("exchange"))
            ]


def _allowance(figure: MoneyFigure, cap: Cap, shard: int, shards: int) -> Allowance:
    amount = _part(cap.value, cap.shard_percents or (), shard, shards)
    return Allowance(figure, cap, cap.currency or "", amount)


# A default gives hundreds of firms the same.
@lru_cache(maxsize=1024)
def _part(limit: Decimal, percents: tuple[int, ...], shard: int, shards: int) -> int:
    part = Fraction(percents[shard], 100) if len(percents) == shards else Fraction(1, shards)
    return int(Fraction(limit) * UNIT * part)
