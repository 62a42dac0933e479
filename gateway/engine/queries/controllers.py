"""What depends on whose control records, so that nothing need wait for any other firm's."""

from gateway.engine import intake
from gateway.engine.wiring import Day
from gateway.messages.operator import Participant, ProductChange
from gateway.messages.reasons import Refusal
from gateway.messages.records import Record
from gateway.messages.trading import Change, FollowUp, GiveUp, Trade


def controllers(day: Day, record: Record) -> set[str]:
    """The sender, broker, parties and takers, and their Clearing Members."""
    try:
        message = intake.read(record)
    except Refusal:
        return set()
    trades = [message] if isinstance(message, Trade) else []
    firms = {record.sender, message.to} if isinstance(message, GiveUp) else {record.sender}
    # One about an unknown trade is refused whatever the controls say.
    if isinstance(message, FollowUp | Change) and (found := day.ledger.find(message.trade_ref)):
        trades.append(found.deal.trade)
        firms.update((found.entered_by, *(offer.taker for offer in found.deal.offers or ())))
    for trade in trades:
        sides = (trade.buyer, trade.seller, *(trade.buyers or ()), *(trade.sellers or ()))
        firms.update(side.participant for side in sides if side)
    participants = day.registry.participants
    return firms | {participants[firm].clearing_member for firm in firms if firm in participants}


def changes_rights(day: Day, record: Record, senders: set[str]) -> bool:
    """Whether the operator's record could change how a control of one of `senders` is answered."""
    try:
        message = intake.read(record)
    except Refusal:
        return False
    if isinstance(message, ProductChange):
        return day.registry.product(message.product) is None
    if not isinstance(message, Participant):
        return False
    firms = {message.participant, message.clearing_member}
    if old := day.registry.participants.get(message.participant):
        if (old.clearing_member, old.four_eyes) == (message.clearing_member, message.four_eyes):
            return False
        firms.add(old.clearing_member)
    return not senders.isdisjoint(firms)
