"""Whose stops and limits can bind a request, so that it need wait for no other firm's."""

from gateway.controls.limits.figures import Scope
from gateway.engine import intake
from gateway.engine.wiring import Day
from gateway.messages.control import BookMessage, Limit, Position, Query, Release, Stop
from gateway.messages.reasons import Refusal
from gateway.messages.records import Record
from gateway.messages.trading import ApproveGiveUp, Change, Confirm, GiveUp, TakeUp, Trade


def controllers(day: Day, record: Record) -> set[str] | None:
    """The sender, broker and parties, and their Clearing Members. None if it could be any firm."""
    try:
        message = intake.read(record)
    except Refusal:
        return set()
    if isinstance(message, GiveUp | TakeUp | ApproveGiveUp):
        return None
    trades = [message] if isinstance(message, Trade) else []
    firms = {record.sender}
    # One about an unknown trade is refused whatever the controls say.
    if isinstance(message, Confirm | Change) and (found := day.ledger.find(message.trade_ref)):
        trades.append(found.deal.trade)
        firms.add(found.entered_by)
    for trade in trades:
        sides = (trade.buyer, trade.seller, *(trade.buyers or ()), *(trade.sellers or ()))
        firms.update(side.participant for side in sides if side)
    participants = day.registry.participants
    return firms | {participants[firm].clearing_member for firm in firms if firm in participants}


def controlled(record: Record) -> set[str] | None:
    try:
        message = intake.read(record)
    except Refusal:
        return set()
    if isinstance(message, Limit | Stop | Release | Position | BookMessage) and message.participant:
        return {message.participant}
    return set() if isinstance(message, Query) else None


def only_lowers(day: Day, record: Record) -> bool:
    limits = day.controls.limits
    try:
        if not isinstance(message := intake.read(record), Limit) or message.until:
            return False
        level = limits.level(message, record.sender)
        limits.validate(message)
    except Refusal:
        return False
    # Where a size limit is required, a firm's first one lets it trade.
    may_admit = day.registry.settings.require_limits and message.max_quantity
    if may_admit and "max_quantity" not in limits.figures(Scope.of(message, level)):
        return False
    return not limits.loosened(message, level)
