"""Entering a trade, trying one out, and changing one that is pending."""

from dataclasses import dataclass

from msgspec import structs

from gateway.controls.checks import warnings
from gateway.controls.positions.checks import PositionChecks
from gateway.controls.probes import Probes
from gateway.errors import invariant
from gateway.messages.outputs import Decision
from gateway.messages.reasons import PROTOCOL, Code, Reason, Refusal, malformed
from gateway.messages.trading import Change, Trade
from gateway.reference.registry import Registry
from gateway.trades.answers import describe, for_clearing, involved, require_state
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.deal import Deal
from gateway.trades.fees import FeeRates
from gateway.trades.judge import Judge, unconfirmed_sides
from gateway.trades.ticket import Outcome, Ticket
from gateway.trades.tickets import Tickets

MINUTE_MS = 60_000


@dataclass
class Entries:
    _registry: Registry
    _tickets: Tickets
    _judge: Judge
    _bookkeeper: Bookkeeper
    _fee_rates: FeeRates
    _positions: PositionChecks
    _probes: Probes

    def enter(self, trade: Trade, sender: str, trade_ref: str, time_ms: int) -> Outcome:
        ticket = self._tickets.read(trade, sender)
        reasons = self._judge.reasons(ticket, sender, trade_ref, time_ms)
        return self.conclude(ticket, reasons, sender, trade_ref, time_ms)

    def conclude(
        self, ticket: Ticket, reasons: list[Reason], sender: str, trade_ref: str, time_ms: int
    ) -> Outcome:
        outcome = self._outcome(ticket, reasons, sender, time_ms)
        if outcome.deal is not None:
            self._book(outcome, outcome.deal, ticket, trade_ref, time_ms)
        else:
            outcome.warnings = self._probes.count(
                ticket.stakes, reasons, sender, trade_ref, time_ms
            )
        return outcome

    def check(self, check: Trade, sender: str, trade_ref: str, time_ms: int) -> Outcome:
        ticket = self._tickets.read(_as_trade(check, check.id), sender)
        ticket.is_dry_run = True
        others = (each.firm for each in ticket.parties if sender not in (each.firm, each.clearer))
        ticket.unchecked = list(dict.fromkeys(others))
        reasons = self._judge.reasons(ticket, sender, trade_ref, time_ms)
        outcome = self._outcome(ticket, reasons, sender, time_ms)
        outcome.decision.outcome, outcome.decision.status = outcome.decision.status, "checked"
        outcome.decision.margins = self._positions.effects(ticket.stakes, sender) or None
        outcome.decision.unchecked = [*ticket.unchecked] or None
        return outcome

    def change(self, change: Change, sender: str, time_ms: int) -> Outcome:
        """A refused change leaves the trade pending as it was."""
        found = self._bookkeeper.find_own(change.trade_ref, sender)
        if sender != found.entered_by:
            text = f"only {found.entered_by}, who entered the trade, can change it"
            raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, text)
        require_state(found, "pending")
        old = found.deal
        if (change.product, change.facility) != (old.trade.product, old.trade.facility):
            raise malformed("a change keeps `product` and `facility`; cancel and enter a new trade")
        ticket = self._tickets.read(_as_trade(change, old.trade.id), sender)
        with self._bookkeeper.uncounted(old):
            reasons = self._judge.reasons(ticket, sender, found.ref, time_ms)
        if {party.firm for party in ticket.parties} | {sender} != set(involved(found)):
            raise malformed("a change keeps the parties; cancel and enter a new trade")
        outcome = self._outcome(ticket, reasons, sender, time_ms)
        if outcome.deal is not None:
            self._bookkeeper.release(found)
            self._book(outcome, outcome.deal, ticket, found.ref, time_ms)
            found.deal, outcome.deal = outcome.deal, None
            outcome.decision.revision = found.deal.revision = old.revision + 1
            found.save()
        else:
            outcome.warnings = self._probes.count(
                ticket.stakes, reasons, sender, found.ref, time_ms
            )
        return outcome

    def _outcome(self, ticket: Ticket, reasons: list[Reason], sender: str, time_ms: int) -> Outcome:
        """What follows from the checks. Nothing is booked yet."""
        trade, interval, deal = ticket.trade, ticket.interval, None
        if reasons:
            decision = Decision("rejected", "", reasons=reasons, trade=trade)
        elif unconfirmed := unconfirmed_sides(ticket, sender):
            deal = self.pending(ticket, unconfirmed, time_ms)
            decision = describe("pending", deal)
        else:
            deal = Deal("accepted", trade, self._fee_rates.fees(trade, ticket.stakes))
            decision = Decision("accepted", "", trade=trade, fees=deal.fees)
        decision.waived = [*ticket.waived] if ticket.waived else None
        if ticket.leg_interval:
            decision.leg_interval = ticket.leg_interval.encoded
        concerned = [party.firm for party in ticket.parties]
        outcome = Outcome(decision, concerned, deal)
        if interval is not None:
            decision.interval, outcome.ends = interval.encoded, interval.ends
        return outcome

    def pending(self, ticket: Ticket, unconfirmed: list[int], time_ms: int) -> Deal:
        minutes = self._registry.known_board(ticket.trade.product).product.confirm_minutes
        return Deal(
            "pending",
            ticket.trade,
            unconfirmed=unconfirmed,
            unreserved=unconfirmed,
            deadline_ms=min(time_ms + minutes * MINUTE_MS, self._registry.day.end_ms - 1),
            interval=ticket.interval.published if ticket.interval else None,
            leg_interval=ticket.leg_interval.published if ticket.leg_interval else None,
            waived=ticket.waived,
        )

    def _book(
        self, outcome: Outcome, deal: Deal, ticket: Ticket, trade_ref: str, time_ms: int
    ) -> None:
        trade, interval = deal.trade, ticket.interval
        is_inside = interval and (interval.low <= trade.price <= interval.high or ticket.waived)
        invariant(is_inside, "a trade that passes has an interval, and is inside it or waived")
        invariant(sum(s.long - s.short for s in ticket.stakes) == 0, "every long has its short")
        deal.leg_prices = self._judge.price_legs(ticket, time_ms)
        counted = self._bookkeeper.book(deal, ticket, trade_ref)
        if deal.state == "accepted":
            for_clearing(outcome.decision, deal)
        if ticket.near_limit:
            outcome.warnings = warnings(counted, trade_ref, time_ms)


def _as_trade(message: Trade, trade_id: str) -> Trade:
    fields = structs.asdict(message)
    fields["id"] = trade_id
    fields.pop("trade_ref", None)
    return Trade(**fields)
