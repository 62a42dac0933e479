"""A bust, at once or on its approval.

Every shard holds it for four-eyes, so that all agree on what waits. Only the trade's shard can
judge it, and that one answers.
"""

from gateway.controls.approvals import NOTE
from gateway.engine.wiring import Day
from gateway.messages.bust import Bust
from gateway.messages.clock import format_time
from gateway.messages.codec import embed, encode
from gateway.messages.outputs import Decision
from gateway.messages.reasons import Refusal
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import sides_of
from gateway.trades.ticket import Outcome


def ask(day: Day, message: Bust, time_ms: int) -> Outcome:
    approvals = day.controls.approvals
    if not approvals.must_wait(message, OPERATOR):
        return carry_out(day, message, time_ms)
    approvals.hold(message, OPERATOR, f"bust:{message.trade_ref}")
    try:
        trade = day.busts.find(message.trade_ref).deal.trade
    except Refusal as refusal:
        effect = f"as things stand it will be refused as `{refusal.reason.code}`"
    else:
        firms = ", ".join(side.participant for side in sides_of(trade))
        effect = f"it reverses {trade.quantity} {trade.product} at {trade.price!s} for {firms}"
    return _about(message, Outcome(Decision("pending", "", note=f"{NOTE}; {effect}")))


def carry_out(day: Day, message: Bust, time_ms: int) -> Outcome:
    if not day.registry.layout.owns(message.trade_ref.split(":")[1]):
        return _about(message, Outcome(Decision("applied", "")))
    try:
        outcome, *ended = day.busts.bust(message)
    except Refusal as refusal:
        return _about(message, Outcome(Decision("rejected", "", reasons=[refusal.reason])))
    for each in ended:
        each.decision.time, each.decision.trade_ref = format_time(time_ms), message.trade_ref
        each.decision.sender, each.decision.request = OPERATOR, "bust"
    outcome.follows = [
        day.publisher.decision(e.decision, e.concerned, e.first_parties) for e in ended
    ]
    return _about(message, outcome)


def _about(message: Bust, outcome: Outcome) -> Outcome:
    outcome.decision.trade_ref, outcome.decision.content = message.trade_ref, embed(encode(message))
    return outcome
