"""Where a blotter and the record disagree."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import localcontext
from typing import Literal

from msgspec import Struct

from gateway.errors import GatewayError
from gateway.messages.scalars import EXACT
from gateway.tools.files.tables import Dialect
from gateway.tools.reconcile.pairing import Pairing
from gateway.tools.reconcile.rows import Claim, read_blotter
from gateway.tools.reconcile.sides import Recorded, State, sides_of_day
from gateway.tools.reconcile.terms import differences, shown
from gateway.tools.record.record import Record
from gateway.tools.reports.events import entered

Kind = (
    Literal["differs", "not_in_record", "not_in_blotter", "doubled", "unreadable", "incomplete"]
    | State
)


class Break(Struct):
    kind: Kind
    row: int | None
    trade_ref: str | None
    # As the record has it, or else the blotter.
    terms: str | None
    detail: str | None


@dataclass
class Result:
    breaks: list[Break]
    # How many sides, or legs of them, are the same in both.
    agreed: int
    notes: list[str]


def reconcile(
    record: Record,
    date: dt.date,
    path: str,
    dialect: Dialect,
    participant: str | None,
    *,
    is_current: bool,
) -> Result:
    """Of the record's firm and its clients, or of `participant` alone."""
    firm, sides = participant or record.source.firm, sides_of_day(record, date)
    clients = {side.terms.participant or firm for side in sides if side.is_visible}
    firms = {firm} if participant else {firm, *clients}
    # A side that was taken up on this date may be listed under its trade's.
    dates = {date, *(entered(side.trade_ref) for side in sides)}
    blotter = read_blotter(path, dialect, firm, firms, dates)
    # A pending trade shows no details of a client that has yet to confirm it.
    named = {claim.terms.participant for claim in blotter.claims}
    sides = [each for each in sides if each.terms.participant in (firms | named)]
    if participant:
        # A slip in the name would otherwise compare nothing, and find no break.
        if participant not in named and not record.mentions(participant):
            raise GatewayError(f"neither the record nor {path} has anything on {participant}")
        blotter.keep(lambda c: c.terms.participant in (None, firm), "of other participants")
        sides = [side for side in sides if side.terms.participant == firm]
    pairing = Pairing(blotter.claims, sides)
    pairs, doubles = pairing.pairs, pairing.doubles
    blotter.keep(lambda c: c in pairs or c in doubles or not c.earlier, "of other dates")

    claims = {side: claim for claim, side in pairs.items()}
    legs = {leg for side in sides for leg, _ in side.legs}
    found = {c: _of_row(c, pairs.get(c), is_leg=pairs.get(c) in legs) for c in blotter.claims}
    for claim, first in doubles.items():
        about = pairs[first].trade_ref, claim.terms.words()
        found[claim] = Break("doubled", claim.line, *about, f"repeats row {first.line}")
    lists_futures = any(side.futures_leg in claims for side in sides)
    lacking = list[Break]()
    for side in sides:
        if side.state == "stands":
            found |= _of_net_price(side, claims, found)
            lacking += _lacking(side, claims, lists_futures)
    breaks = [each for each in found.values() if each]
    agreed = len(found) - len(breaks)
    breaks += [Break("unreadable", line, None, None, why) for line, why in blotter.bad.items()]
    breaks.sort(key=lambda each: each.row or 0)
    unsure = record.doubts(date, date, is_current=is_current)
    gaps = [Break("incomplete", None, None, None, why) for why in unsure]
    notes = [f"rows not compared, {why}: {count}" for why, count in blotter.passed_over.items()]
    notes += _notes(sides, claims, lists_futures)
    return Result(gaps + breaks + lacking, agreed, blotter.notes + notes)


def _of_row(claim: Claim, side: Recorded | None, *, is_leg: bool) -> Break | None:
    if side is None:
        return Break("not_in_record", claim.line, claim.trade_ref, claim.terms.words(), None)
    # Of a strategy's legs only the sum of the prices counts.
    names = [n for n in differences(claim.terms, side.terms) if not (is_leg and n == "price")]
    details = [_both(n, getattr(claim.terms, n), getattr(side.terms, n)) for n in names]
    if claim.trade_ref not in (None, side.trade_ref):
        details.append(_both("trade_ref", claim.trade_ref, side.trade_ref))
    if side.state == "stands" and not details:
        return None
    kind: Kind = "differs" if side.state == "stands" else side.state
    detail = "; ".join(filter(None, (_why(side), *details)))
    return Break(kind, claim.line, side.trade_ref, side.terms.words(), detail)


def _both(name: str, claimed: object, recorded: object) -> str:
    return f"{name}: {shown(claimed)} in the blotter, {shown(recorded)} in the record"


def _why(side: Recorded) -> str | None:
    decision = side.decision
    if side.state == "stands":
        return None
    if side.state == "pending":
        return f"awaits {' '.join(decision.awaiting or ())}"
    if transfer := decision.transfer:
        return f"to {transfer.taker} at {decision.time}"
    codes = " ".join(dict.fromkeys(reason.code for reason in decision.reasons or ()))
    why = codes or (decision.content or {}).get("reason")
    return f"at {decision.time}" + f": {why}" * bool(why)


def _of_net_price(
    side: Recorded, claims: dict[Recorded, Claim], found: dict[Claim, Break | None]
) -> dict[Claim, Break]:
    """For a strategy that the blotter lists by its legs. The first leg's row has the break."""
    if not side.legs or any(leg not in claims for leg, _ in side.legs):
        return {}
    prices = [(claims[leg].terms.price or 0, factor) for leg, factor in side.legs]
    with localcontext(EXACT):
        net = sum(price * factor for price, factor in prices)
    # Some blotters repeat the net price in each leg.
    if net == side.terms.price or all(price == side.terms.price for price, _ in prices):
        return {}
    first = claims[side.legs[0][0]]
    earlier = found[first]
    details = (earlier.detail if earlier else None, _both("net price", net, side.terms.price))
    detail = "; ".join(filter(None, details))
    return {first: Break("differs", first.line, side.trade_ref, side.terms.words(), detail)}


def _lacking(side: Recorded, claims: dict[Recorded, Claim], lists_futures: bool) -> list[Break]:
    legs = [leg for leg, _ in side.legs]
    due = legs if any(leg in claims for leg in legs) else [side]
    due += [side.futures_leg] if side.futures_leg and lists_futures else []
    if side.is_optional and not any(each in claims for each in due):
        return []
    how = f"{'taken up' if side.decision.transfer else 'accepted'} at {side.decision.time}"
    return [
        Break("not_in_blotter", None, side.trade_ref, each.terms.words(), how)
        for each in due
        if each not in claims
    ]


def _notes(
    sides: list[Recorded], claims: dict[Recorded, Claim], lists_futures: bool
) -> Iterator[str]:
    counts = Counter[str]()
    for side in sides:
        is_listed = any(part in claims for part in side.parts())
        if side.state == "pending" and not is_listed:
            counts["pending sides that the blotter does not list"] += 1
        elif side.state == "stands" and side.terms.quantity > 0:
            if side.is_optional:
                counts["sides that changed hands on a later day, and need not be listed"] += 1
            if side.futures_leg and not lists_futures:
                counts["futures legs that are not compared, since the blotter lists none"] += 1
    return (f"{words}: {count}" for words, count in counts.items())
