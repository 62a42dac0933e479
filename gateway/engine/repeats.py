"""Keeps each request's first answer, and gives it again when the request comes again."""

from gateway.controls import capacity
from gateway.engine.wiring import Day
from gateway.errors import invariant
from gateway.messages.codec import Input
from gateway.messages.formats.names import drop_product
from gateway.messages.outputs import Decision
from gateway.messages.reasons import PROTOCOL, Code, Reason, published
from gateway.trades.ledger import Row, digest_of, first_outcome, pack_row
from gateway.trades.ticket import Outcome

# There is at most one of these for each trade, so they need no cap of their own.
_UNCOUNTED = ("accepted", "cancelled", "reversed")


def answer(day: Day, message: Input, product: str, sender: str) -> Outcome | None:
    """None if the id is new."""
    if packed := day.ids.row(product, f"{sender}:{message.id}"):
        return of_row(packed, message)
    if (brief := day.ids.brief(sender, product, message.id or "")) is None:
        return None
    digest, code = brief
    if digest != digest_of(message):
        return _other_content(message)
    reasons = [Reason(code, PROTOCOL, f"it was refused before as `{code}`")]
    return Outcome(Decision("duplicate", "", reasons=reasons, outcome="rejected"))


def of_row(packed: bytes, message: Input) -> Outcome:
    """A repeat gets the first answer again, even if it would pass now."""
    if (decision := first_outcome(packed, message)) is None:
        return _other_content(message)
    return Outcome(decision, [r.participant for r in decision.reasons or () if r.participant])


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
    return pack_row(Row(digest_of(message), first.status, reasons, outcome.ends, outcome.deal))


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


def _other_content(message: Input) -> Outcome:
    text = f"the id {message.id} was used today for other content"
    return Outcome(Decision("rejected", "", reasons=[Reason(Code.DUPLICATE_ID, PROTOCOL, text)]))
