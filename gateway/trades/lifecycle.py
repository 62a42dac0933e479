"""What becomes of an entry: confirmed, declined, withdrawn, expired or reversed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct, structs

from gateway.controls.checks import warnings
from gateway.messages.clock import format_time
from gateway.messages.outputs import Decision
from gateway.messages.reasons import PROTOCOL, Code, Failure, Reason, Refusal
from gateway.messages.trading import (
    Cancel,
    Confirm,
    Decline,
    FollowUp,
    Trade,
    buyer_count,
    sides_of,
    with_sides,
)
from gateway.reference.registry import Registry
from gateway.trades.answers import describe, involved, require_state, settle
from gateway.trades.bookkeeper import Bookkeeper
from gateway.trades.deal import Deal
from gateway.trades.facilities import FACILITIES
from gateway.trades.fees import FeeRates, cancellation_fee
from gateway.trades.judge import Judge
from gateway.trades.ledger import Found
from gateway.trades.ticket import Outcome
from gateway.trades.tickets import Tickets

_CONFIRMING = "General Conditions 7.1"
_REVERSING = "General Conditions 13.1"
# Whatever both messages have is compared as it stands, so a new term cannot be overlooked.
_SHARED = [
    name
    for name in Confirm.__struct_fields__
    if name in Trade.__struct_fields__
    and name not in (*FollowUp.__struct_fields__, "expiry", "version", "quantity")
]


@dataclass
class Lifecycle:
    _registry: Registry
    _tickets: Tickets
    _judge: Judge
    _bookkeeper: Bookkeeper
    _fee_rates: FeeRates

    def confirm(self, message: Confirm, sender: str, time_ms: int) -> Outcome:
        """A refused confirmation leaves the trade pending."""
        found = self._bookkeeper.find_own(message.trade_ref, sender)
        deal = found.deal
        require_state(found, "pending")
        own = _unconfirmed_sides(deal, sender)
        if not own:
            raise Refusal(Code.NOT_AUTHORIZED, _CONFIRMING, f"the trade does not wait for {sender}")
        trade = _completed(deal.trade, own, message)
        ticket = self._tickets.of(trade)
        reasons = differences(message, deal, own)
        with self._bookkeeper.uncounted(deal):
            reasons += self._judge.reasons(
                ticket, found.entered_by, found.ref, time_ms, "confirmation"
            )
        if deal.waived:
            reasons += self._judge.overrides.withdrawn(found.ref, trade, time_ms, deal.waived)
        if reasons:
            # It has an interval only if a correction made it meet the interval again.
            interval = ticket.interval.published if ticket.interval else deal.interval
            decision = Decision("rejected", "", interval=interval, reasons=reasons, trade=trade)
            return Outcome(decision, involved(found))

        deal.trade = trade
        # A bad print can have moved the legs and left the net price as it is.
        earlier = None if ticket.interval else deal.leg_prices
        deal.leg_prices = self._judge.price_legs(ticket, time_ms, earlier)
        counted = self._bookkeeper.confirm(found, ticket, own)
        if ticket.waived:
            deal.waived = list(dict.fromkeys([*(deal.waived or ()), *ticket.waived]))
        if deal.unconfirmed:
            found.save()
            outcome = Outcome(describe("pending", deal), involved(found))
        else:
            deal.fees = self._fee_rates.fees(trade, ticket.stakes)
            outcome = settle(found, "accepted")
        if ticket.near_limit:
            outcome.warnings = warnings(counted, found.ref, time_ms)
        return outcome

    def decline(self, message: Decline, sender: str) -> Outcome:
        is_for_reversal = message.waits_for == "reversal"
        may_keep = is_for_reversal or not (message.waits_for or message.revision)
        if may_keep and (kept := self.take_back(message.trade_ref, sender)):
            return kept
        found = self._bookkeeper.find_own(message.trade_ref, sender)
        require_state(found, "accepted" if is_for_reversal else "pending")
        if is_for_reversal:
            raise Refusal(Code.WRONG_STATE, _REVERSING, f"{sender} has not asked for a reversal")
        _require_revision(found, message.revision)
        if sender == found.entered_by:
            raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, "withdraw your own entry with `cancel`")
        return self._lapse(found, "cancelled")

    def take_back(self, trade_ref: str, firm: str) -> Outcome | None:
        """The firm's request for a reversal. None if it has made none."""
        found = self._bookkeeper.ledger.find(trade_ref)
        if found is None or found.deal.state != "accepted":
            return None
        return _keep(found, firm) if firm in (found.deal.reversal_asked_by or ()) else None

    def cancel(self, message: Cancel, sender: str, time_ms: int) -> Outcome:
        found = self._bookkeeper.find_own(message.trade_ref, sender)
        _require_revision(found, message.revision)
        if message.only_agreeing:
            require_state(found, "accepted")
            if not found.deal.reversal_asked_by:
                raise Refusal(Code.WRONG_STATE, _REVERSING, "no party asks for a reversal")
        if found.deal.state == "accepted" and not message.only_pending:
            return self._reverse(found, sender, time_ms)
        require_state(found, "pending")
        if sender != found.entered_by:
            text = f"only {found.entered_by} can withdraw its entry; refuse it with `decline`"
            raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, text)
        return self._lapse(found, "cancelled")

    def expire(self, trade_ref: str, time_ms: int) -> Outcome | None:
        found = (
            self._bookkeeper.ledger.find(trade_ref)
            if self._bookkeeper.is_overdue(trade_ref, time_ms)
            else None
        )
        if found is None:
            return None
        outcome = self._lapse(found, "expired")
        decision = outcome.decision
        decision.time, decision.sender = format_time(found.deal.deadline_ms), found.entered_by
        decision.trade_ref = trade_ref
        text = f"it was not confirmed by {decision.time}"
        decision.reasons = [Reason(Code.RATIFICATION_EXPIRED, "General Conditions 3.4", text)]
        return outcome

    def _lapse(self, found: Found, state: Literal["cancelled", "expired"]) -> Outcome:
        self._bookkeeper.release(found)
        found.deal.state = state
        return settle(found, state)

    def _reverse(self, found: Found, sender: str, time_ms: int) -> Outcome:
        deal = found.deal
        board = self._registry.known_board(deal.trade.product)
        parties = list(dict.fromkeys(side.participant for side in sides_of(deal.trade)))
        asked = deal.reversal_asked_by or []
        if sender not in parties:
            raise Refusal(Code.NOT_AUTHORIZED, _REVERSING, "only a party can ask for a reversal")
        if found.day != self._registry.day.date or time_ms >= board.post_trading_end_ms:
            text = f"post-trading in {board.id} on {found.day} has ended"
            raise Refusal(Code.DEADLINE_PASSED, _REVERSING, text)
        if not FACILITIES[deal.trade.facility].is_listed or deal.transferred:
            what = "has been given up" if deal.transferred else "is in a flexible contract"
            raise Refusal(Code.WRONG_STATE, _REVERSING, f"the trade {what} and cannot be reversed")
        self._bookkeeper.check_reversal(found)
        if sender in asked:
            raise Refusal(
                Code.WRONG_STATE, _REVERSING, f"{sender} has already asked for a reversal"
            )

        awaiting = [firm for firm in parties if firm not in (*asked, sender)]
        # Until the others have agreed, the answer must say nothing of their positions.
        judged = [sender] if awaiting else parties
        if reasons := self._judge.against_reversal(self._tickets.of(deal.trade), judged):
            decision = Decision("rejected", "", reasons=reasons)
            return Outcome(decision, [r.participant for r in reasons if r.participant])

        deal.reversal_asked_by = [*asked, sender]
        if awaiting:
            found.save()
            decision = describe("pending", deal)
            decision.awaiting, decision.deadline = (
                awaiting,
                format_time(board.post_trading_end_ms),
            )
            decision.note = "the trade stands until every party has asked for its reversal"
            return Outcome(decision, involved(found))
        self._bookkeeper.reverse(deal)
        outcome = settle(found, "reversed")
        outcome.decision.fees = deal.fees
        # GC 13.4: each firm pays once, also when it is on both sides.
        if fee := cancellation_fee(board.product.currency):
            outcome.decision.cancellation_fees = dict.fromkeys(parties, fee)
        return outcome


def _require_revision(found: Found, seen: int | None) -> None:
    if seen not in (None, found.deal.revision):
        text = f"the trade has revision {found.deal.revision}, not {seen}"
        raise Refusal(Code.TERMS_DIFFER, _CONFIRMING, text)


def _keep(found: Found, firm: str) -> Outcome:
    found.deal.take_back_reversal(firm)
    found.save()
    decision = describe("applied", found.deal)
    decision.note = f"{firm} has taken back its request for a reversal, and the trade stands"
    return Outcome(decision, involved(found), first_parties=found.deal.first_parties())


def _unconfirmed_sides(deal: Deal, firm: str) -> list[int]:
    sides = sides_of(deal.trade)
    return [index for index in deal.unconfirmed or () if sides[index].participant == firm]


def _completed(trade: Trade, own: list[int], message: Confirm) -> Trade:
    sides = list(sides_of(trade))
    for index in own:
        sides[index] = structs.replace(
            sides[index],
            trader=message.trader,
            account=message.account,
            open_close=message.open_close,
            settlement_institution=message.settlement_institution,
            **message.notes(),
        )
        trade = with_sides(trade, sides)
        if names := FACILITIES[trade.facility].lacking(sides[index], trade):
            text = f"the confirmation needs `{'`, `'.join(names)}`"
            raise Refusal(Code.MALFORMED, "General Conditions 8.2.2", text)
    return trade


def differences(message: Confirm, deal: Deal, own: list[int]) -> list[Reason]:
    """`own` are the sides that it would confirm."""
    texts = [
        _describe(name, given, actual)
        for name, given, actual in _terms(message, deal, own)
        if given is not None and given != actual
    ]
    return [Failure(Code.TERMS_DIFFER, _CONFIRMING, t, check="terms") for t in dict.fromkeys(texts)]


def _terms(message: Confirm, deal: Deal, own: list[int]) -> Iterator[tuple[str, object, object]]:
    trade = deal.trade
    # Without the revision, a change that crossed the confirmation would bind the firm unseen.
    yield "revision", message.revision or 1, deal.revision
    for name in _SHARED:
        yield name, getattr(message, name), getattr(trade, name)
    yield "expiry", message.expiry, trade.expiry
    yield "version", message.version, trade.version or 0
    sides, buyers = sides_of(trade), buyer_count(trade)
    for index in own:
        yield "quantity", message.quantity, sides[index].quantity or trade.quantity
        yield (
            f"{sides[index].participant} on the side",
            message.side,
            ("buy" if index < buyers else "sell"),
        )
        others = [s.participant for s in (sides[buyers:] if index < buyers else sides[:buyers])]
        if message.counterparty not in others:
            yield "counterparty", message.counterparty, " and ".join(others)


def _describe(name: str, given: object, actual: object) -> str:
    if actual is None:
        return f"the pending trade has no {name}"
    if isinstance(actual, Struct | tuple):
        return f"the pending trade differs in `{name}`"
    return f"the pending trade has {name} {actual!s}, not {given!s}"
