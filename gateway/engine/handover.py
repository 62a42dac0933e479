"""What a firm's new Clearing Member is told: its standing, and the business that is still open."""

from collections.abc import Iterator

from msgspec.structs import replace

from gateway.engine.wiring import Day
from gateway.messages.clock import format_time
from gateway.messages.control import Query
from gateway.messages.outputs import Decision
from gateway.messages.records import Output
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import sides_of
from gateway.trades.bookkeeper import describe
from gateway.trades.ledger import Found


def hand_over(day: Day, firm: str, clearer: str, now_ms: int) -> list[Output]:
    standing = day.controls.standing(Query(id="-", participant=firm), OPERATOR)
    outputs, deals = [], day.ledger.search(firm.encode())
    for decision, first in ((standing, None), *(e for found in deals for e in _open(found, firm))):
        decision.time, decision.note = format_time(now_ms), f"{clearer} now clears {firm}"
        decision.sender, decision.request = OPERATOR, "participant"
        outputs.append(day.publisher.handover(decision, firm, clearer, first))
    # Every shard has the same standing, and its status lets only one of them send it.
    outputs[0].status = standing.status
    return outputs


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
