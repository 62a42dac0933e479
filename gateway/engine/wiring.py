"""The engine's parts for one business day."""

import datetime as dt
from collections.abc import Iterable

from gateway.controls.handlers import Controls
from gateway.controls.positions.checks import PositionChecks
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.probes import PositionProbes
from gateway.controls.positions.steps import REACHED, Steps
from gateway.controls.positions.views import PositionViews
from gateway.controls.probes import Probes
from gateway.controls.rate import RateLimit
from gateway.engine.ids import Ids
from gateway.engine.plain import Plain
from gateway.engine.publish import Publisher
from gateway.intervals.contracts import Intervals
from gateway.margin.risks import Risks
from gateway.market.counting import Prices
from gateway.market.feed import Feed
from gateway.market.markets import Markets
from gateway.messages.clock import to_ms
from gateway.messages.operator import IntervalOverride
from gateway.messages.scalars import Rulebook
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.schedule import Due, Schedule
from gateway.state.store import Store
from gateway.trades.bookkeeper import Bookkeeper, live_sides
from gateway.trades.contract import Contracts
from gateway.trades.entry import Entries
from gateway.trades.facilities import FACILITIES
from gateway.trades.fees import FeeRates
from gateway.trades.giveup import GiveUps
from gateway.trades.instruments import Instruments
from gateway.trades.judge import Judge
from gateway.trades.ledger import Ledger
from gateway.trades.lifecycle import Lifecycle
from gateway.trades.rechecks import Rechecks
from gateway.trades.tickets import Tickets


class Day:
    """Holds nothing that the store does not, so a restore and a new day both just build one."""

    def __init__(
        self, store: Store, rulebook: Rulebook, date: dt.date, now_ms: int, place: tuple[int, int]
    ) -> None:
        """`place` is the shard's number, and how many there are."""
        self.place = place
        registry = self.registry = Registry(store, date)
        self.stamp = registry.day.stamp
        self.schedule = Schedule(registry.day.end_ms)
        self.publisher = Publisher(registry)
        self.rate = RateLimit(store, registry)
        controls = self.controls = Controls(store, registry, self.schedule)
        # The senders whose entries need more than the ledger: one look-up spares all others.
        self.watched: set[str] = set()
        self.ids = Ids(store, date, self.watched)
        self.probes = Probes(store, registry, controls.limits, self.watched)
        markets = self.markets = Markets(store, registry)
        intervals = self.intervals = Intervals(store, registry, markets, rulebook)
        ledger = self.ledger = Ledger(store, date)
        fee_rates = self.fee_rates = FeeRates(store, registry)
        instruments = Instruments(registry, intervals, controls)

        risks = Risks(registry, markets, intervals)
        exposures = self.exposures = Exposures(
            store, registry, controls, risks, lambda f: live_sides(ledger, self.tickets, f), place
        )
        probes = self.position_probes = PositionProbes(store, date)
        reached = store.table(REACHED, day=date)
        steps = self.steps = Steps(reached, registry, controls.stops, exposures, probes)
        views = self.views = PositionViews(registry, controls, exposures, steps)
        positions = PositionChecks(registry, controls.limits, exposures, steps, probes, views)

        self.tickets: Tickets = Tickets(registry, controls, exposures, instruments)
        tickets, contracts = self.tickets, Contracts(registry, intervals, instruments)
        parts = registry, markets, intervals, contracts, ledger
        facilities = {name: kind(store, *parts) for name, kind in FACILITIES.items()}
        judge = self.judge = Judge(
            registry, tickets, contracts, intervals, controls.overrides, facilities, positions
        )
        books = self.books = Bookkeeper(store, date, ledger, tickets, facilities, self.schedule)
        self.entries = Entries(registry, tickets, judge, books, fee_rates, positions)
        self.lifecycle = Lifecycle(registry, tickets, judge, books, fee_rates)
        self.give_ups = GiveUps(registry, tickets, judge, books)
        self.plain: Plain | None = Plain(
            registry, tickets, contracts, judge, self.entries, fee_rates, ledger, self.publisher
        )

        self.rechecks = Rechecks(*parts, tickets, facilities)
        self.prices = Prices(registry, markets, self.rechecks.find)
        self.feed = Feed(store, registry, markets, self.prices)

        exposures.refresh(registry.participants)
        self.schedule_reference_times(registry.products().values(), now_ms)
        for override in intervals.overrides.values():
            self.schedule_override(override, now_ms)

    def schedule_reference_times(self, products: Iterable[Product], now_ms: int) -> None:
        for product in products:
            if (time_ms := self.registry.day.reference_ms(product)) > now_ms:
                self.schedule.add(time_ms, Due.REFERENCE_TIME, product.product)

    def schedule_override(self, override: IntervalOverride, now_ms: int) -> None:
        if (until_ms := to_ms(override.until)) > now_ms:
            self.schedule.add(until_ms, Due.OVERRIDE_ENDS, override.product)
