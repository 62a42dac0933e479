"""Holds an entry, a change or a check to the bounds on what its sender may learn of others."""

from gateway.engine.wiring import Day
from gateway.messages.reasons import Code, Reason, Refusal
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Check, Trade
from gateway.trades.ticket import Outcome


def barred(day: Day, trade: Trade, sender: str, trade_ref: str) -> Reason | None:
    """For a sender that has had its answers about a party."""
    if sender not in day.watched:
        return None
    try:
        stakes = day.tickets.read(trade, sender).stakes
    except Refusal:
        return None
    # A check uses up no id, so one override would lift the bound for any number of them.
    granters = set() if isinstance(trade, Check) else day.controls.overrides.granters(trade_ref)
    unasked = [stake for stake in stakes if granters.isdisjoint((stake.party.clearer, OPERATOR))]
    return day.probes.bar(unasked, sender, isinstance(trade, Check))


def count_answer(day: Day, outcome: Outcome, record: Record, trade_ref: str) -> None:
    """Notes what the answer tells of limits and positions, and adds the notices that are due."""
    decision, sender = outcome.decision, record.sender
    is_dry_run = decision.status == "checked"
    limited = [r.participant for r in decision.reasons or () if r.code == Code.LIMIT_EXCEEDED]
    # An entry can be withdrawn, or made to fail on something else, and is then as good as a check.
    of_limits = (
        is_dry_run or limited or (sender in day.probes.refused and decision.status != "accepted")
    )
    of_positions = is_dry_run or outcome.of_positions
    if decision.trade is None or not (of_limits or of_positions):
        return
    stakes = outcome.stakes
    tried = is_dry_run, sender, trade_ref, record.time_ms
    notices = day.probes.count(stakes, limited, *tried) if of_limits else []
    if of_positions:
        notices += [
            each
            for each in day.position_probes.count(stakes, outcome.of_positions, *tried)
            if each not in notices
        ]
    outcome.warnings = [*outcome.warnings, *notices]
