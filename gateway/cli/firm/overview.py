"""`gateway pending` and `gateway clients`."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from msgspec import convert

from gateway.cli.options.connection import run_async
from gateway.cli.render.decisions import (
    LIMIT_HEADS,
    STOP_HEADS,
    in_words,
    limit_row,
    old_and_new,
    stop_row,
)
from gateway.cli.render.positions import FirmRisk, statement_of, use_in_words
from gateway.cli.render.terminal import table
from gateway.cli.requests import add_client_options, connect
from gateway.client.overview import Refused
from gateway.messages.changes import ControlChange
from gateway.messages.codec import encode
from gateway.messages.control import OverviewPart
from gateway.messages.outputs import FirmOverview, FirmSummary, PendingTrade, StopInForce
from gateway.messages.positions import MarginUse
from gateway.messages.scalars import OPERATOR
from gateway.messages.signing import batch_digest
from gateway.messages.trading import Side, buyer_count, sides_of

_OF_CLIENTS: tuple[OverviewPart, ...] = ("firms", "stops", "approvals", "pending")
_FIRMS = ("Firm", "Cleared by", "State", "Limits", "Margin used", "Pending", "Loss", "Statement")
_USAGE = ("Firm", "Product", "Long today", "Short today")
_PENDING = ("Trade", "Terms", "Buyer", "Seller", "Waits for", "From", "Until")
_APPROVALS = ("Awaits approval", "Asked by", "Request", "For", "Batch")
_PROPOSED = ("Request", "Firm", "Changes", "Now", "If approved")
_BATCHES = ("Batch", "Requests", "To approve exactly these")
_DIFFERENCES = ("Statement", "Firm", "Series", "Now", "If approved")
_Tables = dict[Sequence[str], Sequence[Sequence[object]]]


def add_pending(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--participant", help="only this client's (default: --firm and all)")
    add_client_options(parser)
    parser.set_defaults(run=_pending)


def add_clients(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--participant", help="only this client (default: all)")
    add_client_options(parser)
    parser.set_defaults(run=_clients)


def _ask(args: argparse.Namespace, *parts: OverviewPart) -> FirmOverview:
    async def ask() -> FirmOverview:
        async with connect(args) as client:
            return await client.overview(*parts, participant=args.participant)

    return run_async(ask())


def show_clients_instead(args: argparse.Namespace) -> bool:
    """For `limits` without a participant. False if the firm's own answer is still to be shown."""
    if args.participant or args.json:
        return False
    try:
        found = _ask(args, *_OF_CLIENTS)
    except Refused:
        return False
    if [firm.participant for firm in found.firms] == [args.firm]:
        return False
    _print(args, found, client_sections)
    if args.product and args.firm != OPERATOR:
        print(f"\n{args.firm} itself:")
        return False
    return True


def _pending(args: argparse.Namespace) -> int:
    return _print(args, _ask(args, "pending", "approvals"), pending_sections)


def _clients(args: argparse.Namespace) -> int:
    return _print(args, _ask(args, *_OF_CLIENTS), client_sections)


def _print(
    args: argparse.Namespace, found: FirmOverview, sections: Callable[[FirmOverview], list[str]]
) -> int:
    print(encode(found).decode() if args.json else "\n\n".join(sections(found)))
    return 0


def pending_sections(found: FirmOverview) -> list[str]:
    return _filled(_waiting(found)) or ["Nothing is pending."]


def client_sections(found: FirmOverview) -> list[str]:
    firms = found.firms
    tables: _Tables = {
        _FIRMS: [_firm_row(firm, found.pending) for firm in firms],
        ("Firm", *LIMIT_HEADS): [(f.participant, *limit_row(x)) for f in firms for x in f.limits],
        _USAGE: [
            (f.participant, x.product, _of(x.long, x.max_long), _of(x.short, x.max_short))
            for f in firms
            for x in f.usage
        ],
        STOP_HEADS: [stop_row(stop) for stop in found.stops],
    }
    sections = _filled(tables | _waiting(found))
    if cut := [firm.participant for firm in firms if firm.is_cut]:
        sections.append(f"There is more on {', '.join(cut)}: see `gateway limits --participant`.")
    return sections or ["There are no firms."]


def _filled(tables: _Tables) -> list[str]:
    return [table(heads, rows) for heads, rows in tables.items() if rows]


def _waiting(found: FirmOverview) -> _Tables:
    return {
        _PENDING: [_pending_row(row) for row in found.pending],
        _APPROVALS: [
            (x["id"], _asker(x), x["type"], in_words(x), x.get("batch")) for x in found.approvals
        ],
        _PROPOSED: [
            (x["id"], each.participant or each.clearing_member, each.field, *old_and_new(each))
            for x in found.approvals
            for each in convert(x.get("proposed", ()), list[ControlChange])
        ],
        _DIFFERENCES: [
            (x["id"], x["participant"], *row) for x in found.approvals for row in _differences(x)
        ],
        _BATCHES: [*_batches(found.approvals)],
    }


def _asker(request: dict[str, Any]) -> str:
    is_verified = bool(request.get("asked_by", {}).get("verified"))
    return f"{request.get('by')}{' (verified)' * is_verified}"


def _batches(requests: list[dict[str, Any]]) -> Iterator[Sequence[object]]:
    digests = defaultdict(list)
    for each in requests:
        if "batch" in each:
            digests[each["batch"]].append(each["digest"])
    for name, some in digests.items():
        if len(some) > 1:
            yield name, len(some), f"gateway approve --batch={name} --digest={batch_digest(some)}"


def _differences(request: dict[str, Any]) -> Iterator[Sequence[object]]:
    if "statement" not in request:
        return
    if (statement := request["statement"]) is None:
        yield "it can no longer be applied", None, None
        return
    yield from ((x["series"], x["carried"], x["stated"]) for x in statement["differences"])
    if more := statement.get("more_differences"):
        yield f"and {more} more", None, None
    elif not statement["differences"]:
        yield "no difference", None, None


def _firm_row(firm: FirmSummary, pending: list[PendingTrade]) -> Sequence[object]:
    name, risk = firm.participant, FirmRisk(firm.participant, firm.margins, firm.book)
    margin, _, loss = (risk.currency and f"{each} {risk.currency}" for each in risk.totals)
    return (
        *(name, firm.clearing_member, _state(firm.stops), len(firm.limits)),
        _used(risk.uses("max_margin"), "margin", margin),
        sum(name in _firms_in(row) for row in pending),
        _used(risk.uses("max_loss"), "loss", loss),
        statement_of(firm.book),
    )


def _used(uses: list[MarginUse], name: str, total: str | None) -> str | None:
    """One figure per level, or per level and shard, and what is known if one is not."""
    is_known = not total or "?" in total or all(use.used for use in uses)
    return "; ".join([*map(use_in_words, uses), *[f"{name} {total}"] * (not is_known)]) or total


def _state(stops: list[StopInForce]) -> str:
    whole = [stop for stop in stops if not (stop.trader or stop.product)]
    if whole:
        return "close-only" if all(stop.close_only for stop in whole) else "stopped"
    return "partly stopped" if stops else "trading"


def _firms_in(row: PendingTrade) -> list[str]:
    taker = [row.transfer.taker] if row.transfer else []
    return [*(side.participant for side in sides_of(row.trade)), *taker]


def _pending_row(row: PendingTrade) -> Sequence[object]:
    trade, sides, buyers = row.trade, sides_of(row.trade), buyer_count(row.trade)
    legs = trade.legs and f"{len(trade.legs)} legs"
    facility = trade.facility != "block" and trade.facility
    contract = (trade.product, trade.expiry, trade.strike, trade.put_call, legs, facility)
    terms = " ".join(str(part) for part in (trade.quantity, *contract, "at", trade.price) if part)
    what = row.waits_for.replace("_", "-")
    if row.transfer:
        what += f" by {row.transfer.giver} to {row.transfer.taker}"
    if row.revision:
        what += f" of revision {row.revision}"
    names = _names(sides[:buyers]), _names(sides[buyers:])
    return row.trade_ref, terms, *names, what, " ".join(row.awaiting), row.deadline


def _names(sides: Sequence[Side]) -> str:
    return " ".join(side.participant for side in sides)


def _of(used: int, limit: int | None) -> str:
    return str(used) if limit is None else f"{used} of {limit}"
