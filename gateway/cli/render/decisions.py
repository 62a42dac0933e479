"""Decisions as `submit`, `limits` and `tail` show them."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from gateway.cli.render import trades
from gateway.cli.render.terminal import joined, table
from gateway.messages.changes import ControlChange
from gateway.messages.outputs import Decision, LimitInForce, Standing, StopInForce
from gateway.messages.positions import Statement

LIMIT_HEADS = ("Limit", "Value", "For", "Trader", "Set by")
STOP_HEADS = ("Stopped", "Trader", "Product", "By", "Since")
# What narrows a control, and how to say so.
SCOPE = {
    "trader": "trader {} of",
    "account": "account {} of",
    "participant": "{}",
    "clearing_member": "all that {} clears",
    "product": "in {}",
    "asset_class": "in the class {}",
}
CONTROLS = ("limit", "stop", "release")
_USES = {"max_margin": "Margin", "max_loss": "Loss"}
# What an overview adds to a waiting request, and what is about the request.
_BESIDE = ("type", "id", "by", "batch", "asked_by", "digest", "proposed")
_UNSAID = {*_BESIDE, *SCOPE}


def status_of(decision: Decision) -> str:
    outcome, present = decision.outcome, decision.trade_status
    since = f", now {present}" if present not in (None, outcome) else ""
    return decision.status + (f" ({outcome}{since})" if outcome else "")


def decision_facts(decision: Decision) -> Iterator[tuple[str, str | None]]:
    yield "Status", status_of(decision)
    yield "Id", decision.id
    yield "Trade", decision.trade_ref
    # The line would make a refused control look set.
    if decision.content and decision.content.get("type") in CONTROLS and not decision.reasons:
        yield decision.content["type"].capitalize(), in_words(decision.content)
    if (book := decision.content) and book.get("type") == "carrying" and not decision.reasons:
        how = (
            "with the last day's positions" if book["carry"] else "flat, unless it has a statement"
        )
        yield "Carrying", f"{book['participant']} starts each day {how}"
    for label, changes in (("Changed", decision.changes), ("Proposed", decision.proposed)):
        yield from ((label, change_in_words(each)) for each in changes or ())
    for label, person in (("Asked by", decision.asked_by), ("Approved", decision.approved_by)):
        yield label, str(person) if person else None
    if transfer := decision.transfer:
        yield "Give-up", f"the {transfer.side} side, by {transfer.giver} to {transfer.taker}"
    if legs := decision.leg_prices:
        yield "Legs", trades.leg_prices(msgspec.to_builtins(legs))
    if interval := decision.interval:
        yield "Interval", f"{interval.low} to {interval.high}"
    for label, reasons in (("Reason", decision.reasons), ("Waived", decision.waived)):
        for reason in reasons or ():
            yield label, f"{reason.code}: {reason.message} ({reason.rule})"
    for each in decision.margins or ():
        change = f"{each.participant} from {each.before} to {each.after} {each.currency}"
        with_loss = ", with the day's loss" * (each.figure == "max_margin")
        yield _USES[each.figure], f"{change}, of {each.allowance} ({each.level}){with_loss}"
    if decision.unchecked:
        yield "Unchecked", f"the private controls on {', '.join(decision.unchecked)}"
    if decision.statement:
        yield from statement_facts(decision.statement)
    if decision.remaining == []:
        yield "Remaining", "no stop"
    for stop in decision.remaining or ():
        yield "Remaining", _stop_in_words(stop)
    if decision.awaiting:
        until = f" until {decision.deadline}" if decision.deadline else ""
        yield "Awaiting", ", ".join(decision.awaiting) + until
    for side, fee in msgspec.to_builtins(decision.fees or {}).items():
        for money in filter(None, fee if isinstance(fee, list) else [fee]):
            yield (
                "Fee",
                f"{money['amount']} {money['currency']} ({money.get('paid_by') or payer(side)})",
            )
    yield "Note", decision.note


def change_in_words(change: ControlChange) -> str:
    return f"{change.field} {' -> '.join(old_and_new(change))}" + " (dropped)" * change.dropped


def old_and_new(change: ControlChange) -> tuple[str, str]:
    unset = f"none (a wider {change.displaces} binds)" if change.displaces else "none"
    return str(change.old or unset) or "empty", str(change.new or "none") or "empty"


def statement_facts(statement: Statement) -> Iterator[tuple[str, str]]:
    count = len(statement.differences) + statement.more_differences
    differs = f"differs from the gateway's book in {count} series"
    summary = differs if count else "equals the gateway's book"
    yield "Statement", f"{statement.participant} as of {statement.as_of} {summary}"
    for each in statement.differences:
        yield "Differs", f"{each.series}: {each.carried} -> {each.stated}"
    if statement.more_differences:
        yield "Differs", f"and {statement.more_differences} more"


def payer(field: str) -> str:
    """Who pays a field of `fees`, in words."""
    return field.removesuffix("s").replace("_futures_leg", "'s futures leg")


def standing_sections(standing: Standing) -> list[str]:
    limits, stops = standing.limits, standing.stops
    sections = [
        table(LIMIT_HEADS, map(limit_row, limits)) if limits else "No limits.",
        table(STOP_HEADS, map(stop_row, stops)) if stops else "No stops.",
    ]
    if standing.product:
        usage = f"{standing.long} long, {standing.short} short"
        sections.append(f"In use today in {standing.product}: {usage}.")
    return sections


def limit_row(limit: LimitInForce) -> Sequence[object]:
    return limit.figure, _value(limit), _subject(limit), limit.trader, limit.level


def stop_row(stop: StopInForce) -> Sequence[object]:
    whom = stop.participant or stop.clearing_member
    return whom, stop.trader, stop.product, _set_by(stop), stop.since


def _set_by(stop: StopInForce) -> str:
    return stop.level + " (margin step)" * stop.by_margin + ", close-only" * stop.close_only


def _stop_in_words(stop: StopInForce) -> str:
    scope = {name: value for name in SCOPE if (value := getattr(stop, name, None))}
    return f"{in_words({'type': 'stop', **scope})}: by {_set_by(stop)}, since {stop.since}"


def _value(limit: LimitInForce) -> str:
    return " ".join(
        filter(None, (limit.value, limit.currency, limit.until and f"until {limit.until}"))
    )


def _subject(limit: LimitInForce) -> str | None:
    account = limit.account and f"account {limit.account}"
    clients = limit.clearing_member and f"clients of {limit.clearing_member}"
    return ", ".join(filter(None, (limit.product or limit.asset_class, account, clients))) or None


def _text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def report_line(report: dict[str, Any]) -> str:
    if report["type"] != "decision":
        details = [f"{name}={_text(value)}" for name, value in report.items() if name != "type"]
        return joined([report["type"], *details])
    trade = report.get("trade")
    return joined(
        [
            f"{report['time']:<24}",
            f"{report['status']:<11}",
            report.get("request"),
            report.get("trade_ref") or joined([report.get("sender"), report.get("id")]),
            trade and f"{trade['quantity']} at {trade['price']}",
            "; ".join(f"{r['code']}: {r['message']}" for r in report.get("reasons", ())),
            *_aftermath(report),
        ]
    )


def _aftermath(report: dict[str, Any]) -> Iterator[str]:
    if each := report.get("statement"):
        count = len(each["differences"]) + each.get("more_differences", 0)
        yield f"{each['participant']} as of {each['as_of']}, differences: {count}"
    if remaining := report.get("remaining"):
        yield f"stops that remain: {len(remaining)}"
    if unchecked := report.get("unchecked"):
        yield f"unchecked: {' '.join(unchecked)}"


def in_words(control: dict[str, Any]) -> str:
    """Names also what the control leaves open, since that is the part to overlook."""
    if control["type"] not in CONTROLS:
        # A waiting statement comes without its lines.
        unsaid = (*_BESIDE, "positions", "statement", "people")
        said = {k: v if isinstance(v, list) else [v] for k, v in control.items() if k not in unsaid}
        return ", ".join(" ".join(map(str, (k, *v))) for k, v in said.items())
    words = [form.format(control[name]) for name, form in SCOPE.items() if name in control]
    if not {"participant", "clearing_member"} & control.keys():
        words.insert(0, "every firm")
    if not {"product", "asset_class"} & control.keys():
        words.append("in all products")
    terms = [_term(name, value) for name, value in control.items() if name not in _UNSAID]
    return ": ".join(filter(None, (" ".join(words), ", ".join(terms))))


def _term(name: str, value: object) -> str:
    return name if value is True else f"{name} {'removed' if value is None else value}"
