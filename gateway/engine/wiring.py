"""The engine's parts for one business day, and which of them handles which message."""

import datetime as dt

from msgspec import structs

from gateway.controls import approvals
from gateway.controls.handlers import Controls
from gateway.controls.positions.checks import PositionChecks
from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.probes import PositionProbes
from gateway.controls.positions.steps import Steps
from gateway.controls.positions.views import PositionViews
from gateway.controls.probes import Probes
from gateway.controls.rate import RateLimit
from gateway.engine.handover import open_business
from gateway.engine.ids import Ids
from gateway.engine.publish import Publisher
from gateway.intervals.contracts import Intervals
from gateway.margin.risks import Risks
from gateway.market.counting import Prices
from gateway.market.feed import Feed
from gateway.market.listings import Listings
from gateway.market.markets import Markets
from gateway.messages import operator as op
from gateway.messages import trading
from gateway.messages.clock import format_time, to_ms
from gateway.messages.codec import embed, encode
from gateway.messages.control import ControlMessage, Limit, Position, Query
from gateway.messages.outputs import Decision
from gateway.messages.records import Output, Record
from gateway.messages.scalars import OPERATOR, Rulebook
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.schedule import Due, Schedule
from gateway.state.store import Store
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.charges import FeeRates
from gateway.trades.contract import Contracts
from gateway.trades.entry import Entries
from gateway.trades.facilities.vola import Vola
from gateway.trades.giveup import GiveUps
from gateway.trades.instruments import Instruments
from gateway.trades.judge import Judge
from gateway.trades.ledger import Ledger
from gateway.trades.lifecycle import Lifecycle
from gateway.trades.live import live_sides
from gateway.trades.naming import listed_name
from gateway.trades.outcome import Outcome
from gateway.trades.rechecks import Rechecks
from gateway.trades.tickets import Tickets


class Day:
    """Holds nothing that the store does not, so a restore and a new day both just build one."""

    def __init__(
        self, store: Store, rulebook: Rulebook, date: dt.date, now_ms: int, place: tuple[int, int]
    ) -> None:
        """`place` is the shard's number, and how many there are."""
        registry = self.registry = Registry(store, date)
        self._store = store
        self.place = place
        self.stamp = registry.day.stamp
        self.schedule = Schedule(registry.day.end_ms)
        self.publisher = Publisher(registry)
        self.rate = RateLimit(store, registry)
        self.controls = Controls(store, registry, self.schedule)
        # The senders whose entries need more than the ledger: one look-up spares all others.
        self.watched: set[str] = set()
        self.ids = Ids(store, date, self.watched)
        self.probes = Probes(store, registry, self.controls.limits, self.watched)
        self.markets = Markets(store, registry)
        self.intervals = Intervals(store, registry, self.markets, rulebook)
        self.ledger = Ledger(store, date)
        fee_rates = self._fee_rates = FeeRates(store, registry)
        instruments = Instruments(registry, self.intervals, self.controls, fee_rates)
        exposures = self.exposures = Exposures(
            registry,
            self.controls,
            Risks(registry, self.markets, self.intervals),
            lambda firms: live_sides(self.ledger, self.tickets, firms),
            place,
        )
        self.intervals.on_new_input = exposures.outdate
        probes = self.position_probes = PositionProbes(store, date)
        steps = self.steps = Steps(store, registry, self.controls.stops, exposures, probes)
        self.positions = PositionChecks(registry, self.controls.limits, exposures, steps, probes)
        self.views = PositionViews(registry, self.controls, exposures, steps)
        tickets = Tickets(registry, self.controls, exposures, instruments)
        self.tickets: Tickets = tickets
        contracts = Contracts(registry, self.intervals, instruments)
        priced = registry, self.markets, self.intervals
        self._outside = Rechecks(*priced, tickets, contracts, self.ledger)
        self._prices = Prices(*priced, self._outside, self.publisher)
        listings = Listings(store, *priced, tickets.forget)
        self.feed = Feed(registry, self.markets, self._prices, listings, self.publisher)

        vola = Vola(store, registry, self.markets, self.intervals, self.ledger)
        judge = Judge(
            registry,
            tickets,
            contracts,
            self.intervals,
            self.controls.overrides,
            vola,
            self.positions,
        )
        self.bookkeeper = Bookkeeper(store, registry, self.ledger, tickets, vola, self.schedule)
        self.entries = Entries(registry, tickets, judge, self.bookkeeper, fee_rates, self.positions)
        self._lifecycle = Lifecycle(registry, tickets, judge, self.bookkeeper, fee_rates)
        self._give_ups = GiveUps(registry, tickets, judge, self.bookkeeper)

        exposures.refresh(registry.participants)
        self._schedule_reference_times(now_ms)
        for override in self.intervals.overrides.values():
            self._schedule_override(override, now_ms)

    def control(self, message: ControlMessage, record: Record) -> Outcome:
        outcome = Outcome(*self.controls.handle(message, record))
        self.tickets.forget_stale()
        if isinstance(message, Limit) and not outcome.decision.note:
            outcome.decision.note = self.exposures.caveat(message, record.sender)
        return outcome

    def state_position(self, message: Position, sender: str) -> Outcome:
        if not message.flexible:
            message.expiry = listed_name(self.registry, message.product, message.expiry)
        self.exposures.state(message, sender)
        decision = Decision("applied", "", content=embed(encode(message)))
        return Outcome(decision, [message.participant])

    def query(self, message: Query, sender: str) -> Outcome:
        decision = self.controls.standing(message, sender)
        assert decision.standing is not None
        self.views.complete(decision.standing, message)
        return Outcome(decision)

    def review_steps(self, time_ms: int) -> list[Output]:
        notices = self.steps.review(time_ms)
        if notices:
            # A step may have stopped a firm.
            self.tickets.forget_stale()
        for notice in notices:
            notice.families = self.views.margin(notice.participant).families
        return [self.publisher.warning(notice) for notice in notices]

    def tighten(self, message: object, record: Record) -> Outcome | None:
        """Applies only what takes risk away. None if that changes nothing."""
        if isinstance(message, ControlMessage):
            answer = self.controls.tighten(message, record)
            self.tickets.forget_stale()
            return answer and Outcome(*answer)
        if not isinstance(message, op.Exclusion) or message.lifted:
            return None
        return None if self.registry.is_excluded(message) else self.operate(message, record.time_ms)

    def operate(self, message: op.OperatorMessage, now_ms: int) -> Outcome:
        registry, outcome = self.registry, Outcome(Decision("applied", ""))
        match message:
            case op.Participant():
                registry.check_record(message)
                if self._holds_four_eyes(message, outcome):
                    message = structs.replace(message, four_eyes=True)
                outcome.follows = self._admit(message, now_ms)
            case op.Exclusion():
                registry.exclude(message)
            case op.ProductChange():
                old = registry.product(message.product)
                registry.change_product(message)
                self.markets.settings.clear()
                self.intervals.invalidate(message.product)
                self.controls.limits.forget_resolved()
                self._fee_rates.forget_rates()
                if old and (
                    message.future not in (None, old.future) or message.kind not in (None, old.kind)
                ):
                    # Futures legs are now in another product.
                    self.tickets.forget()
                    self.exposures.count_again()
                self._schedule_reference_time(registry.known_board(message.product).product, now_ms)
            case op.Contract():
                registry.list_contract(message)
                self.intervals.invalidate(message.product)
            case op.Holiday():
                registry.set_holiday(message)
                self.intervals.invalidate_all()
                self._schedule_reference_times(now_ms)
            case op.IntervalOverride():
                if self.intervals.set_override(message):
                    board = registry.known_board(message.product)
                    outcome.follows = self._prices.recheck(
                        message, board, now_ms, only_futures=True
                    )
                self._schedule_override(message, now_ms)
            case op.FxRate():
                registry.exchange_rates.set(message, registry.day)
                self.exposures.outdate_rates()
            case op.FeeRate():
                self._fee_rates.load(message)
            case op.FeedGuard():
                self.markets.settings.change(message)
            case op.Settings():
                registry.check_settings(message)
                if self._holds_four_eyes(message, outcome):
                    message = structs.replace(message, four_eyes=True)
                registry.change_settings(message)
                self.controls.limits.forget_resolved()
                self.intervals.invalidate_all()
        self.tickets.forget()
        self.tickets.forget_stale()
        return outcome

    def follow_up(
        self, message: trading.TradingMessage, sender: str, ref: str, time_ms: int
    ) -> Outcome:
        """Any trading message but the entry itself."""
        match message:
            case trading.Confirm():
                confirmed = self._lifecycle.confirm(message, sender, time_ms)
                if confirmed.decision.status == "accepted":
                    self._outside.confirmed(message.trade_ref)
                return confirmed
            case trading.Cancel():
                return self._lifecycle.cancel(message, sender, time_ms)
            case trading.Decline():
                return self._decline(message, sender, time_ms)
            case trading.GiveUp():
                return self._give_ups.give_up(message, sender, time_ms)
            case trading.TakeUp():
                return self._give_ups.take_up(message, sender, time_ms)
            case trading.ApproveGiveUp():
                return self._give_ups.approve(message, sender, time_ms)
            case trading.Change():
                changed = self.entries.change(message, sender, time_ms)
                self._outside.changed(ref)
                return changed
            case trading.Trade():
                return self.entries.check(message, sender, ref, time_ms)

    def fall_due(self, due: Due, subject: str, time_ms: int) -> list[Output]:
        if due is Due.RATIFICATION_ENDS:
            outcome = self._lifecycle.expire(subject, time_ms)
            return [self.publisher.decision(outcome.decision, outcome.concerned)] if outcome else []
        if due is Due.RAISE_ENDS:
            self.controls.limits.end_raises(subject, time_ms)
            self.tickets.forget_stale()
            return []
        if due is Due.OVERRIDE_ENDS:
            self.intervals.invalidate(subject)
            return []
        if subject not in self.markets:
            return []
        board = self.registry.known_board(subject)
        return self._prices.settle(board, time_ms) if board.reference_ms == time_ms else []

    def _decline(self, message: trading.Decline, sender: str, time_ms: int) -> Outcome:
        outcome = self._give_ups.decline(message, sender)
        if outcome is None:
            return self._lifecycle.decline(message, sender)
        # A `decline` does not say which it means, so it leaves neither standing. The counterparty
        # may not hear of the give-up, and gets a decision of its own.
        if kept := self._lifecycle.take_back(message.trade_ref, sender):
            decision = kept.decision
            decision.time, decision.trade_ref = format_time(time_ms), message.trade_ref
            decision.sender, decision.request = sender, "decline"
            outcome.follows = [self.publisher.decision(decision, kept.concerned)]
        return outcome

    def _holds_four_eyes(self, message: op.Participant | op.Settings, outcome: Outcome) -> bool:
        if holds := self.controls.holds_four_eyes(message):
            outcome.decision.status = "pending"
            outcome.decision.note = f"the rest is applied; turning four-eyes off {approvals.NOTE}"
        return holds

    def _admit(self, record: op.Participant, now_ms: int) -> list[Output]:
        firm, clearer = record.participant, record.clearing_member
        old = self.registry.participants.get(firm)
        self.registry.admit(record)
        self.controls.limits.forget_firm(firm)
        if old is None or old.clearing_member == clearer:
            return []
        self.controls.stops.carry_over(firm, old.clearing_member)
        if clearer not in self.registry.participants:
            return []
        standing = self.controls.standing(Query(id="-", participant=firm), OPERATOR)
        outputs = []
        for decision in (standing, *open_business(self._store, self.ledger, firm)):
            decision.time, decision.note = format_time(now_ms), f"{clearer} now clears {firm}"
            decision.sender, decision.request = OPERATOR, "participant"
            outputs.append(self.publisher.handover(decision, firm, clearer))
        # Every shard has the same standing, and its status lets only one of them send it.
        outputs[0].status = standing.status
        return outputs

    def _schedule_reference_times(self, now_ms: int) -> None:
        for product in self.registry.products().values():
            self._schedule_reference_time(product, now_ms)

    def _schedule_reference_time(self, product: Product, now_ms: int) -> None:
        time_ms = self.registry.day.reference_ms(product)
        if time_ms > now_ms:
            self.schedule.add(time_ms, Due.REFERENCE_TIME, product.product)

    def _schedule_override(self, override: op.IntervalOverride, now_ms: int) -> None:
        if (until_ms := to_ms(override.until)) > now_ms:
            self.schedule.add(until_ms, Due.OVERRIDE_ENDS, override.product)
