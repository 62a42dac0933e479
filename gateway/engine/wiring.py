"""The engine's parts for one business day."""

import datetime as dt
from collections.abc import Iterable

from gateway.controls.handlers import Controls
from gateway.controls.positions.checks import PositionChecks
from gateway.controls.positions.course import Course
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.statements import Statements
from gateway.controls.positions.steps import NET_WARNED, REACHED, Steps
from gateway.controls.positions.views import PositionViews
from gateway.controls.positions.waiting import WaitingFirms
from gateway.controls.probes import Probes
from gateway.controls.rate import RateLimit
from gateway.engine.ids import Ids
from gateway.engine.pieces import Pieces
from gateway.engine.plain import Plain
from gateway.engine.publish import Publisher
from gateway.engine.schema_ids import SchemaIds
from gateway.engine.tally import Tally
from gateway.intervals.contracts import Intervals
from gateway.margin.bases import Bases
from gateway.market.counting import Prices
from gateway.market.feed import Feed
from gateway.market.markets import Markets
from gateway.market.marks import Marks
from gateway.messages.clock import to_ms
from gateway.messages.operator import IntervalOverride
from gateway.messages.scalars import Rulebook
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.schedule import Due, Schedule
from gateway.state.store import Store
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.busts import Busts
from gateway.trades.contract import Contracts
from gateway.trades.entry import Entries
from gateway.trades.facilities import FACILITIES
from gateway.trades.fees import FeeRates
from gateway.trades.giveup import GiveUps
from gateway.trades.instruments import Instruments
from gateway.trades.judge import Judge
from gateway.trades.ledger import Ledger
from gateway.trades.lifecycle import Lifecycle
from gateway.trades.portfolios import add_trades
from gateway.trades.recalled import Recalled
from gateway.trades.rechecks import Rechecks
from gateway.trades.tickets import Tickets


class Day:
    """Holds nothing that the store does not, so a restore and a new day both just build one."""

    def __init__(
        self, store: Store, rulebook: Rulebook, date: dt.date, now_ms: int, place: tuple[int, int]
    ) -> None:
        """`place` is the shard's number, and how many there are."""
        self.place = place
        registry = self.registry = Registry(store, date, place)
        self.stamp = registry.day.stamp
        self.schedule = Schedule(registry.day.end_ms, now_ms)
        ledger = self.ledger = Ledger(store, date)
        tally = self.tally = Tally(store, date, place, ledger)
        publisher = self.publisher = Publisher(registry, tally)
        self.rate = RateLimit(store, registry)
        self.schema_ids = SchemaIds(store, registry)
        controls = self.controls = Controls(store, registry, self.schedule)
        # The senders whose entries need more than the ledger: one look-up spares all others.
        self.watched: set[str] = set()
        self.ids = Ids(store, date, self.watched)
        markets = self.markets = Markets(store, registry)
        intervals = self.intervals = Intervals(store, registry, markets, rulebook)
        fee_rates = self.fee_rates = FeeRates(store, registry)
        instruments = Instruments(registry, intervals, controls)

        marks = Marks(store, registry, markets)
        bases = Bases(registry, markets, marks, intervals, self.schedule)
        exposures = self.exposures = Exposures(
            store, registry, controls, bases, lambda *of: add_trades(ledger, self.tickets, *of)
        )
        tables = store.table(REACHED, day=date), store.table(NET_WARNED)
        waiting, course = WaitingFirms(store, date, self.schedule), Course(store, date)
        steps = self.steps = Steps(*tables, registry, controls, exposures, waiting, course)
        self.statements = Statements(store, registry, controls.approvals, exposures, steps)
        views = self.views = PositionViews(registry, controls, exposures, steps, self.statements)
        positions = PositionChecks(registry, controls.limits, exposures, steps, views)

        self.tickets: Tickets = Tickets(registry, controls, exposures, instruments)
        tickets, contracts = self.tickets, Contracts(registry, intervals, instruments)
        self.contracts = contracts
        parts = registry, markets, intervals, contracts, ledger
        facilities = {name: kind(store, *parts) for name, kind in FACILITIES.items()}
        judge = self.judge = Judge(
            registry, tickets, contracts, intervals, controls.overrides, facilities, positions
        )
        bookkeeper = self.bookkeeper = Bookkeeper(
            store, date, ledger, tickets, facilities, self.schedule, exposures.holdings
        )
        self.recalled = Recalled(store, registry, tickets, exposures.holdings)
        probes = Probes(store, date)
        self.entries = Entries(registry, tickets, judge, bookkeeper, fee_rates, positions, probes)
        self.lifecycle = Lifecycle(registry, tickets, judge, bookkeeper, fee_rates)
        self.busts = Busts(registry, bookkeeper)
        self.give_ups = GiveUps(registry, tickets, judge, bookkeeper, probes)
        pieces = Pieces(registry, tickets, instruments, fee_rates)
        self.plain: Plain | None = Plain(
            registry, pieces, contracts, intervals, judge, self.entries, bookkeeper, ledger,
            self.ids, publisher, tally,
        )  # fmt: skip

        self.rechecks = Rechecks(*parts, tickets, facilities)
        self.prices = Prices(registry, markets, marks, self.rechecks.find)
        self.feed = Feed(store, registry, markets, self.prices)
        self.take_small_move = self.feed.small_moves.take_record

        exposures.refresh(registry.participants)
        # A restore is no news: stored steps are up to date, or wait in a table.
        exposures.due.clear()
        self._closes: dict[int, set[str]] = {}
        self.schedule_products(registry.products().values(), now_ms)
        for override in intervals.overrides.values():
            self.schedule_override(override, now_ms)

    def schedule_products(self, products: Iterable[Product], now_ms: int) -> None:
        """Their reference times, and when their expiring contracts end."""
        day, self.schedule.passed_ms = self.registry.day, now_ms
        for product in products:
            if (time_ms := day.reference_ms(product)) > now_ms:
                self.schedule.add(time_ms, Due.REFERENCE_TIME, product.product)
            if day.is_open and (time_ms := day.last_close_ms(product)) > now_ms:
                if time_ms not in self._closes:
                    self.schedule.add(time_ms, Due.CONTRACTS_END, "")
                self._closes.setdefault(time_ms, set()).add(product.product)

    def end_contracts(self, time_ms: int) -> None:
        boards = (self.registry.product(name) for name in sorted(self._closes.pop(time_ms)))
        # The schedule also holds the times that a change of the product has replaced.
        ending = (p.product for p in boards if p and self.registry.day.last_close_ms(p) == time_ms)
        self.exposures.end_contracts(ending)

    def schedule_override(self, override: IntervalOverride, now_ms: int) -> None:
        if (until_ms := to_ms(override.until)) > now_ms:
            self.schedule.add(until_ms, Due.OVERRIDE_ENDS, override.product)
