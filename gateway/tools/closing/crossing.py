"""Cross trades and pre-arranged trades need a cross request first (Trading Conditions 2.3)."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Literal

from msgspec import Struct

EARLIEST_MS = 5_000
_LATEST_MS = 35_000
_LATEST_FOR_RATES_MS = 65_000
_RATES = ("money_market", "fixed_income")

Verdict = Literal[
    "ok", "exempt", "no_request", "too_early", "too_late", "wrong_quantity", "request_used"
]
_time = attrgetter("time_ms")


class Entry(Struct, frozen=True, kw_only=True):
    """A cross request, or an order that crosses."""

    line: int
    is_request: bool
    time_ms: int
    participant: str
    contract: str
    asset_class: str
    quantity: int
    side: str | None = None
    # The other firm of a pre-arranged trade; its request serves both.
    counterparty: str | None = None
    # Matched in the opening or the closing auction.
    auction: bool = False


class Finding(Struct, frozen=True):
    order: Entry
    verdict: Verdict
    # The request that covers the order or, failing that, comes closest.
    request: Entry | None = None


def latest_ms(asset_class: str) -> int:
    return _LATEST_FOR_RATES_MS if asset_class in _RATES else _LATEST_MS


def check(entries: Iterable[Entry]) -> list[Finding]:
    """One finding per order, in time order. A request covers one buy and one sell order."""
    ordered = sorted(entries, key=_time)
    requests: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in ordered:
        if entry.is_request:
            requests[entry.participant, entry.contract].append(entry)
    used: dict[Entry, list[str | None]] = defaultdict(list)
    findings = []
    for order in (entry for entry in ordered if not entry.is_request):
        firms = dict.fromkeys((order.participant, order.counterparty or order.participant))
        nearby = [r for firm in firms for r in _nearby(requests[firm, order.contract], order)]
        finding = _judge(order, sorted(nearby, key=_time), used)
        if finding.verdict == "ok" and finding.request is not None:
            used[finding.request].append(order.side)
        findings.append(finding)
    return findings


def _nearby(requests: list[Entry], order: Entry) -> list[Entry]:
    """The requests up to the order that are not too old, and the last one that is."""
    start = bisect_left(requests, order.time_ms - latest_ms(order.asset_class), key=_time)
    return requests[max(start - 1, 0) : bisect_right(requests, order.time_ms, key=_time)]


def _judge(order: Entry, requests: list[Entry], used: dict[Entry, list[str | None]]) -> Finding:
    if order.auction:
        return Finding(order, "exempt")
    closest = Finding(order, "no_request")
    # The oldest first: it is the first to lapse, so the others stay free for later orders.
    for request in requests:
        verdict = _verdict(order, request, used[request])
        if verdict == "ok":
            return Finding(order, verdict, request)
        if closest.request is None or request.quantity == order.quantity:
            closest = Finding(order, verdict, request)
    return closest


def _verdict(order: Entry, request: Entry, sides_used: list[str | None]) -> Verdict:
    waited_ms = order.time_ms - request.time_ms
    if waited_ms < EARLIEST_MS:
        return "too_early"
    if waited_ms > latest_ms(order.asset_class):
        return "too_late"
    if request.quantity != order.quantity:
        return "wrong_quantity"
    if len(sides_used) == 2 or (order.side is not None and order.side in sides_used):
        return "request_used"
    return "ok"
