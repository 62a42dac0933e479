"""What is said about a trade in the ledger, and to whom."""

from msgspec.structs import replace

from gateway.messages.clock import format_time
from gateway.messages.outputs import Decision, Status
from gateway.messages.reasons import PROTOCOL, Code, Refusal
from gateway.messages.trading import sides_of, with_sides
from gateway.trades.deal import Deal
from gateway.trades.ledger import Found
from gateway.trades.ticket import Outcome


def for_clearing(decision: Decision, deal: Deal) -> None:
    """Adds what it takes to book the trade as it now stands."""
    sides = zip(sides_of(deal.trade), deal.clearers or (), strict=True)
    decision.trade = with_sides(deal.trade, [replace(s, clearing_member=c) for s, c in sides])
    decision.leg_prices = deal.leg_prices


def unknown_trade(trade_ref: str, sender: str) -> Refusal:
    """Someone else's trade reads exactly like one that does not exist (GC 15.1)."""
    return Refusal(
        Code.UNKNOWN_TRADE, "General Conditions 15.1", f"{sender} has no trade {trade_ref}"
    )


def require_state(found: Found, state: str) -> None:
    deal = found.deal
    if deal.state == "expired" and state == "pending":
        text = f"the time to confirm {found.ref} ended at {format_time(deal.deadline_ms)}"
        raise Refusal(Code.RATIFICATION_EXPIRED, "General Conditions 3.4", text)
    if deal.state != state:
        raise Refusal(Code.WRONG_STATE, PROTOCOL, f"{found.ref} is {deal.state}, not {state}")


def involved(found: Found) -> list[str]:
    return [*(side.participant for side in sides_of(found.deal.trade)), found.entered_by]


def describe(status: Status, deal: Deal) -> Decision:
    decision = Decision(status, "", interval=deal.interval, trade=deal.trade)
    decision.leg_interval = deal.leg_interval
    decision.waived = [*deal.waived] if deal.waived else None
    if deal.revision > 1:
        decision.revision = deal.revision
    if status == "accepted":
        decision.fees = deal.fees
    elif status == "pending" and deal.unconfirmed:
        sides = sides_of(deal.trade)
        decision.awaiting = list(dict.fromkeys(sides[i].participant for i in deal.unconfirmed))
        decision.deadline = format_time(deal.deadline_ms)
    return decision


def settle(found: Found, status: Status) -> Outcome:
    """Saves a deal that is no longer pending, without what only a pending one needs."""
    deal = found.deal
    decision = describe(status, deal)
    if status in ("accepted", "reversed"):
        for_clearing(decision, deal)
    deal.unconfirmed = deal.unreserved = None
    deal.interval = deal.leg_interval = deal.waived = None
    found.save()
    return Outcome(decision, involved(found))
