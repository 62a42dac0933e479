"""What a firm and its new Clearing Member are told: its standing, and the business still open."""

from collections.abc import Iterator

from msgspec.structs import replace

from gateway.engine.wiring import Day
from gateway.messages.clock import format_time
from gateway.messages.control import Query
from gateway.messages.operator import Participant
from gateway.messages.outputs import Decision
from gateway.messages.records import Output
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import sides_of
from gateway.reference.trail import differences
from gateway.trades.answers import describe
from gateway.trades.ledger import Found


def welcome(day: Day, admission: Participant, now_ms: int) -> list[Output]:
    """Defaults and stops can be older than a firm that they reach."""
    firm, clearer = admission.participant, admission.clearing_member
    decision = day.controls.standing(Query(id="-", participant=firm), OPERATOR)
    if not (decision.standing and (decision.standing.limits or decision.standing.stops)):
        return []
    if admission.id is None:
        # No decision says so.
        decision.changes = [*differences("participant", None, admission, firm)]
    return [_standing(day, decision, firm, clearer, f"{firm} is admitted", now_ms)]


def hand_over(day: Day, firm: str, clearer: str, now_ms: int) -> list[Output]:
    standing = day.controls.standing(Query(id="-", participant=firm), OPERATOR)
    note, deals = f"{clearer} now clears {firm}", day.ledger.search(firm.encode())
    outputs = [_standing(day, standing, firm, clearer, note, now_ms)]
    for decision, first in (each for found in deals for each in _open(found, firm)):
        outputs.append(
            day.publisher.handover(_stamped(decision, note, now_ms), firm, clearer, first)
        )
    return outputs


def _standing(day: Day, told: Decision, firm: str, clearer: str, note: str, now_ms: int) -> Output:
    output = day.publisher.handover(_stamped(told, note, now_ms), firm, clearer, None)
    if firm != clearer:
        output.reports.append((firm, output.reports[0][1]))
    # Every shard has the same standing, and its status lets only one of them send it.
    output.status = told.status
    return output


def _stamped(decision: Decision, note: str, now_ms: int) -> Decision:
    decision.time, decision.note = format_time(now_ms), note
    decision.sender, decision.request = OPERATOR, "participant"
    return decision


def _open(found: Found, firm: str) -> Iterator[tuple[Decision, dict[int, str] | None]]:
    deal = found.deal
    firms = [side.participant for side in sides_of(deal.trade)]
    if deal.state == "pending" and firm in firms:
        yield replace(describe("pending", deal), trade_ref=found.ref), None
    for offer in deal.offers or ():
        if deal.state == "accepted" and firm in (firms[offer.index], offer.taker):
            transfer = offer.transfer(deal.trade)
            told = Decision("pending", "", trade_ref=found.ref, trade=deal.trade, transfer=transfer)
            yield told, deal.first_parties(offer)
