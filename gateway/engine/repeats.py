"""Keeps each request's first answer, and gives it again when the request comes again."""

import datetime as dt
from collections.abc import Iterable
from copy import deepcopy

from gateway.controls import capacity
from gateway.engine.queries.controllers import with_clearers
from gateway.engine.wiring import Day
from gateway.errors import invariant
from gateway.messages.codec import Input
from gateway.messages.control import Position
from gateway.messages.formats.names import drop_product
from gateway.messages.outputs import Decision, Status
from gateway.messages.reasons import PROTOCOL, Code, Reason, published
from gateway.messages.trading import Confirm, FuturesLeg, Leg, Trade
from gateway.trades.answers import involved
from gateway.trades.ledger import Row, digest_of, first_outcome, pack_row
from gateway.trades.ticket import Outcome

# There is at most one of these for each trade, so they need no cap of their own.
_UNCOUNTED = ("accepted", "cancelled", "reversed")


def answer(day: Day, message: Input, product: str, sender: str, date: dt.date) -> Outcome | None:
    """None if the id is not known on that date."""
    id_, today = message.id or "", day.registry.day.date
    if packed := day.ids.row(sender, product, id_, date):
        if date < today and first_outcome(packed, message) is None:
            _name_ended_contracts(message := deepcopy(message), date, today)
        return of_row(packed, message, "today" if date == today else f"on {date}")
    if date != today or (brief := day.ids.brief(sender, product, id_)) is None:
        return None
    digest, code = brief
    if digest != digest_of(message):
        return _other_content(message, "today")
    reasons = [Reason(code, PROTOCOL, f"it was refused before as `{code}`")]
    return Outcome(Decision("duplicate", "", reasons=reasons, outcome="rejected"))


def first_day(
    day: Day, message: Input, product: str, sender: str, dates: Iterable[dt.date | None]
) -> dt.date | None:
    """The first of these dates on which the same request is on record."""
    for date in dict.fromkeys(filter(None, dates)):
        known = answer(day, message, product, sender, date)
        if known and known.decision.status == "duplicate":
            return date
    return None


def of_row(packed: bytes, message: Input, when: str = "today") -> Outcome:
    """A repeat gets the first answer again, even if it would pass now."""
    if (decision := first_outcome(packed, message)) is None:
        return _other_content(message, when)
    return Outcome(decision, [r.participant for r in decision.reasons or () if r.participant])


def trade_status(day: Day, trade_ref: str, sender: str) -> Status | None:
    """Only for those who hear of the trade anyway. A give-up is private, so it does not show."""
    if (found := day.ledger.find(trade_ref)) is None:
        return None
    deal = found.deal
    takers, givers = [offer.taker for offer in deal.offers or ()], deal.given_up_by or {}
    firms = {*involved(found), *takers, *givers.values()}
    return deal.state if sender in with_clearers(day, firms) else None


def no_room(day: Day, sender: str) -> Reason | None:
    """The count never falls within a day, so a repeat is refused again without being kept."""
    if not day.ids.has_used(sender, capacity.TRADING_IDS):
        return None
    what = f"ids of {sender} a day that were not answered `accepted`"
    return capacity.exceeded(capacity.TRADING_IDS, what).reason


def keep(day: Day, message: Input, product: str, sender: str, outcome: Outcome) -> None:
    decision = outcome.decision
    if decision.status not in _UNCOUNTED:
        if no_room(day, sender):
            return
        if decision.status == "rejected" and (code := _brief_code(day, decision, product, sender)):
            day.ids.keep_brief(sender, product, message.id or "", digest_of(message), code)
            if day.registry.product(product) is None:
                drop_product(product)
            return
        day.ids.count(sender, product)
    ledger, key = day.ledger[product], f"{sender}:{message.id}"
    invariant(key not in ledger, "a request is decided once")
    ledger.put(key, row(message, outcome))


def row(message: Input, outcome: Outcome) -> bytes:
    first = outcome.decision
    reasons = first.reasons and [*map(published, first.reasons)]
    kept = Row(digest_of(message), first.status, reasons, outcome.ends, outcome.deal)
    kept.busts = first.trade_ref
    return pack_row(kept)


def _brief_code(day: Day, refusal: Decision, product: str, sender: str) -> Code | None:
    """The one code to keep, or None if the refusal is kept in full."""
    reasons = refusal.reasons or []
    codes = [each.code for each in reasons if each.participant in (None, sender)]
    if not (
        Code.RATE_LIMITED in codes
        or (product and day.registry.product(product) is None)
        or day.ids.has_used(sender, capacity.IDS_IN_FULL)
    ):
        return None
    if Code.UNKNOWN_PRODUCT in codes:
        return Code.UNKNOWN_PRODUCT
    return codes[0] if codes else Code.COUNTERPARTY_REFUSED


def _name_ended_contracts(message: Input, date: dt.date, today: dt.date) -> None:
    """A contract named by its last trading day got its month then, and is not listed any more."""
    named: list[Position | Trade | Confirm | Leg | FuturesLeg | None] = []
    if isinstance(message, Trade | Confirm):
        named = [message, *(message.legs or ()), message.futures_leg]
    elif isinstance(message, Position):
        named = [message]
    for each in named:
        if each and each.expiry and str(date) <= each.expiry < str(today):
            each.expiry = each.expiry[: len("YYYY-MM")]


def _other_content(message: Input, when: str) -> Outcome:
    text = f"the id {message.id} was used {when} for other content"
    return Outcome(Decision("rejected", "", reasons=[Reason(Code.DUPLICATE_ID, PROTOCOL, text)]))
