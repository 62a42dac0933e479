"""One trade or one request from its beginning: how it stands, its steps, and what can follow."""

from collections.abc import Iterator, Sequence

from msgspec import json

from gateway.messages.scalars import OPERATOR
from gateway.web.console import telling, waiting, words
from gateway.web.console.entries import Entry
from gateway.web.console.waiting import Step
from gateway.web.console.words import Json

_STATES = {
    "accepted": ("accepted", "good"),
    "transferred": ("given up", "plain"),
    "reversed": ("reversed", "plain"),
    "cancelled": ("cancelled", "plain"),
    "expired": ("expired", "warn"),
}


def story(entries: Sequence[Entry], reader: str, today: str) -> Json:
    """`today` is as a trade's reference begins."""
    reports = [json.decode(entry.report) for entry in entries]
    steps = [_step(e, report, reader) for e, report in zip(entries, reports, strict=True)]
    # Only these move a trade on. A refused confirmation or a give-up that waits leaves it as it is.
    moves = [
        each
        for each in reports
        if each.get("trade")
        and (each["status"] in _STATES or each.get("request") in ("trade", "change", "confirm"))
        and (each["status"] != "rejected" or each.get("request") == "trade")
    ]
    # A second entry under the same id is refused, and the first stands.
    moves = [each for each in moves if each["status"] != "rejected"] or moves
    if not moves:
        return {"steps": steps, "words": steps[0]["told"].words if steps else None} | _end(reports)
    last, trade = moves[-1], moves[-1]["trade"]
    state, tone = _STATES.get(last["status"], ("pending", "warn"))
    if last["status"] == "rejected":
        state, tone = "refused", "bad"
    elif last["status"] == "transferred" and last["transfer"]["taker"] == reader:
        state, tone = "taken up", "good"
    return {
        "steps": steps,
        "words": words.terms(trade, reader),
        "state": state,
        "tone": tone,
        "facts": waiting.facts(trade),
        "product": trade["product"],
        "actions": [*_actions(last, reader, today)],
    }


def _end(reports: Sequence[Json]) -> Json:
    """Of a request that has waited for a second person."""
    for each in reports:
        if each["type"] == "request_lapsed":
            return {"state": "not approved", "tone": "bad"}
        if each.get("request") == "approve" and each["status"] == "applied":
            return {"state": "approved", "tone": "good"}
    return {}


def _step(entry: Entry, report: Json, reader: str) -> Json:
    told = telling.tell(report, reader)
    if report["type"] == "decision":
        told.lines += telling.fees(report)
        told.lines += [
            f"Leg {words.series(leg)} at {leg['price']}" for leg in report.get("leg_prices") or ()
        ]
        if (interval := report.get("interval")) and report.get("request") in ("trade", "change"):
            told.lines.append(f"Judged against {interval['low']} to {interval['high']}")
    rules = (reason["rule"] for reason in report.get("reasons") or ())
    person = report.get("approved_by") or report.get("asked_by") or {}
    return {
        "number": entry.number,
        "id": entry.id if entry.sender == reader else None,
        "time_ms": entry.time_ms,
        "by": words.join(entry.sender, person.get("name"), between=", "),
        "told": told,
        "rules": [*dict.fromkeys(rules)],
    }


def _actions(last: Json, reader: str, today: str) -> Iterator[Step]:
    if last["status"] not in ("accepted", "transferred"):
        return
    trade, about = last["trade"], {"trade_ref": last["trade_ref"]}
    is_of_today = last["trade_ref"].startswith(today)
    if reader == OPERATOR and is_of_today:
        effect = "The trade is reversed without its parties' consent. They read the reason."
        yield Step(
            "Bust", {"type": "bust", **about}, effect, "danger", {"reason": None, "by": None}
        )
    own = [
        side
        for side, role in (("buy", "buyer"), ("sell", "seller"))
        if any(each["participant"] == reader for each in words.sides(trade, role))
    ]
    if own and is_of_today and last["status"] == "accepted":
        effect = "Once every party has asked, the trade is undone."
        yield Step("Reverse", {"type": "cancel", **about}, effect, "danger")
    for side in own:
        verb = "Give up" + f" the {side} side" * (len(own) > 1)
        effect = "The side moves once the taker and both Clearing Members have agreed."
        yield Step(verb, {"type": "give_up", **about, "side": side}, effect, "", {"to": None})
