"""A product's specification."""

import datetime as dt

from msgspec import Struct

from gateway.messages.clock import FRANKFURT
from gateway.messages.operator import LaterMinimum, TickUse
from gateway.messages.scalars import AssetClass, Exercise, FacilityName, Kind, Price, SettlementType


class Product(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """None means that no source gives the value. A check that needs it then refuses."""

    product: str
    kind: Kind
    name: str | None = None
    asset_class: AssetClass | None = None
    group: str | None = None
    currency: str | None = None
    tick: Price | None = None
    point_value: Price | None = None
    facilities: tuple[FacilityName, ...] = ("block",)
    min_block: int | None = None
    min_flexible: int | None = None
    # The exchange's own maximum per off-book trade.
    max_quantity: int | None = None
    # Frankfurt time: "08:00-22:00" for `hours`, "22:30" for the others.
    hours: str | None = None
    post_trading_end: str | None = None
    last_day_close: str | None = None
    reference_time: str | None = None
    # Names of rules in the catalogue. Without a cycle, `contract` messages list the expiries.
    cycle: str | None = None
    strike_grid: str | None = None
    settlement_type: SettlementType | None = None
    # Options only. `future` is the future of the same family: the underlying or the Vola hedge.
    future: str | None = None
    exercise: Exercise | None = None
    futures_style: bool = False
    max_flexible_strike: Price | None = None
    source: str | None = None
    # Off-book terms. Without the first two, `tick` and `min_block` hold everywhere.
    ticks: dict[TickUse, Price] | None = None
    later_minimums: tuple[LaterMinimum, ...] | None = None
    # General Conditions 3.4.
    confirm_minutes: int = 30
    strategies: bool = True
    broker_entry: bool = True
    summer_hours: str | None = None
    # False before the exchange lists it, and once it has been withdrawn.
    listed: bool = True
    # Whether customer orders may be added up to reach a minimum size.
    bundling: bool = False
    # Options only: by how much the underlying's daily range is widened.
    underlying_widening_percent: Price | None = None
    # The fields that the catalogue's dated changes leave alone.
    set_by_operator: tuple[str, ...] | None = None

    @property
    def is_on_future(self) -> bool:
        """Whether an option's underlying is a future, rather than a share, an index or a metal."""
        return self.asset_class in ("fixed_income", "money_market")

    def hours_on(self, day: dt.date) -> str | None:
        is_summer = self.summer_hours and dt.datetime.combine(day, dt.time(12), FRANKFURT).dst()
        return self.summer_hours if is_summer else self.hours

    def tick_in(self, facility: FacilityName, *, is_strategy: bool = False) -> Price | None:
        ticks = self.ticks or {}
        return (ticks.get("strategy") if is_strategy else None) or ticks.get(facility, self.tick)

    def lacks(self) -> list[str]:
        """The fields for want of which it refuses every trade. A listing replaces a cycle."""
        needed = ["cycle", "hours", "tick", *(["exercise"] if self.kind == "option" else [])]
        if all(map(self.lacks_for, self.facilities)):
            needed += [name for each in self.facilities for name in self.lacks_for(each)]
        return [name for name in needed if getattr(self, name) is None]

    def lacks_for(self, facility: FacilityName) -> list[str]:
        """The fields that only this facility needs, and that are not set."""
        needed = {"block": ["min_block"], "flexible": ["min_flexible"]}.get(facility, [])
        if facility == "flexible" and self.kind == "option":
            needed.append("max_flexible_strike")
        return [name for name in needed if getattr(self, name) is None]
