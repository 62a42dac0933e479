"""Entering a trade, trying one out, and changing one that is pending."""

from msgspec import structs

from gateway.messages.outputs import Decision
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.trading import Change, Trade
from gateway.reference.registry import Registry
from gateway.trades.blotter import Blotter, describe, involved, require_state
from gateway.trades.charges import Charges
from gateway.trades.deal import Deal
from gateway.trades.judge import Judge, Verdict
from gateway.trades.outcome import Outcome
from gateway.trades.parties import Sides, lacking

RATIFICATION_MS = 30 * 60 * 1000


class Entries:
    def __init__(
        self, registry: Registry, judge: Judge, blotter: Blotter, charges: Charges
    ) -> None:
        self._registry = registry
        self._judge = judge
        self._blotter = blotter
        self._charges = charges

    def enter(self, trade: Trade, sender: str, trade_ref: str, time_ms: int) -> Outcome:
        verdict = self._judge.entry(trade, sender, trade_ref, time_ms)
        outcome = self._conclude(trade, sender, time_ms, verdict)
        if outcome.deal is not None:
            self._book(outcome, outcome.deal, verdict, trade_ref, time_ms)
        return outcome

    def check(self, check: Trade, sender: str, trade_ref: str, time_ms: int) -> Outcome:
        trade = _as_trade(check, check.id)
        verdict = self._judge.entry(trade, sender, trade_ref, time_ms)
        outcome = self._conclude(trade, sender, time_ms, verdict)
        outcome.decision.outcome, outcome.decision.status = outcome.decision.status, "checked"
        return outcome

    def change(self, change: Change, sender: str, time_ms: int) -> Outcome:
        """A refused change leaves the trade pending as it was."""
        found = self._blotter.find_own(change.trade_ref, sender)
        if sender != found.entered_by:
            text = f"only {found.entered_by}, who entered the trade, can change it"
            raise Refusal(Code.NOT_AUTHORIZED, PROTOCOL, text)
        require_state(found, "pending")
        old = found.deal
        if (change.product, change.facility) != (old.trade.product, old.trade.facility):
            raise malformed("a change keeps `product` and `facility`; cancel and enter a new trade")
        trade = _as_trade(change, old.trade.id)
        # The new terms are judged as if the old ones held nothing.
        held = self._judge.stakes(old.trade)
        self._blotter.give_back(old.trade, held)
        try:
            verdict = self._judge.entry(trade, sender, found.ref, time_ms)
        finally:
            self._blotter.reserve(old.trade, held)
        if {side.participant for side in verdict.sides} | {sender} != set(involved(found)):
            raise malformed("a change keeps the parties; cancel and enter a new trade")
        outcome = self._conclude(trade, sender, time_ms, verdict)
        if outcome.deal is not None:
            self._blotter.give_back(old.trade, held)
            self._blotter.stop_waiting(found)
            self._book(outcome, outcome.deal, verdict, found.ref, time_ms)
            found.deal, outcome.deal = outcome.deal, None
            outcome.decision.revision = found.deal.revision = old.revision + 1
            found.save()
        return outcome

    def _conclude(self, trade: Trade, sender: str, time_ms: int, verdict: Verdict) -> Outcome:
        """What follows from the verdict. Nothing is booked yet."""
        band, sides = verdict.band, verdict.sides
        deal = None
        if verdict.reasons:
            decision = Decision("rejected", "", reasons=verdict.reasons, trade=trade)
        elif unconfirmed := self._unconfirmed(trade, sides, sender):
            deal = self._pending(trade, unconfirmed, time_ms, verdict)
            decision = describe("pending", deal)
        else:
            deal = Deal("accepted", trade, self._charges.fees(trade, verdict.stakes))
            decision = Decision("accepted", "", trade=trade, fees=deal.fees)
        decision.waived = verdict.waived
        if verdict.leg_band:
            decision.leg_interval = verdict.leg_band.encoded
        concerned = [side.participant for side in sides]
        if band is None:
            return Outcome(decision, concerned, deal)
        decision.interval = band.encoded
        return Outcome(decision, concerned, deal, (band.interval.low, band.interval.high))

    def _unconfirmed(self, trade: Trade, sides: Sides, sender: str) -> list[int]:
        """A side is agreed if it is given in full, by its firm or by one that the firm trusts."""
        unconfirmed = []
        for index, side in enumerate(sides):
            if side.participant != sender:
                trusted = self._registry.known_member(side.participant).auto_approve
                if "*" not in trusted and sender not in trusted:
                    unconfirmed.append(index)
                    continue
            if lacking(side, trade):
                unconfirmed.append(index)
        return unconfirmed

    def _pending(
        self, trade: Trade, unconfirmed: list[int], time_ms: int, verdict: Verdict
    ) -> Deal:
        return Deal(
            "pending",
            trade,
            unconfirmed=unconfirmed,
            deadline_ms=min(time_ms + RATIFICATION_MS, self._registry.day.end_ms - 1),
            interval=verdict.band.interval if verdict.band else None,
            leg_interval=verdict.leg_band.interval if verdict.leg_band else None,
            waived=verdict.waived,
        )

    def _book(
        self, outcome: Outcome, deal: Deal, verdict: Verdict, trade_ref: str, time_ms: int
    ) -> None:
        self._blotter.reserve(deal.trade, verdict.stakes)
        if deal.state == "pending":
            self._blotter.start_waiting(deal.trade.product, trade_ref, deal.deadline_ms)
        if verdict.near_limit:
            outcome.warnings = self._judge.screen.warnings(verdict.stakes, trade_ref, time_ms)


def _as_trade(message: Trade, trade_id: str) -> Trade:
    fields = structs.asdict(message)
    fields["id"] = trade_id
    fields.pop("trade_ref", None)
    return Trade(**fields)
