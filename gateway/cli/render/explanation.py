"""A trade's history in plain words."""

from collections.abc import Iterator

from gateway.cli.render import trades
from gateway.cli.render.decisions import payer
from gateway.cli.render.terminal import wrapped
from gateway.cli.render.trades import Json
from gateway.tools.audit.explain import Event, History

_MOMENT = "%Y-%m-%d %H:%M:%S"
_DETAIL = " " * 2
_INPUT = " " * 24
_JUDGED_AGAIN = (
    "A correction had left the trade outside its interval, so the price was judged again."
)


def narrate(history: History) -> Iterator[str]:
    yield f"{history.trade_ref}, in Frankfurt time"
    terms = None
    for event in history.events:
        yield ""
        if event.reproduced is False:
            text = "Deciding again does not give this record: run `gateway audit` for its day."
            yield wrapped(text, "WARNING: ")
        try:
            lines = list(_event(event, terms))
            terms = _terms(event.output) or terms
        except (KeyError, TypeError, ValueError, AttributeError):
            lines = [wrapped(str(event.output), "A record that the gateway does not write: ")]
        yield from lines
        place = f"{event.topic}, partition {event.partition}, offset {event.offset}"
        yield f"{_DETAIL}On record in {place}."
    for note in history.notes:
        yield "\n" + wrapped(note, "")


def _event(event: Event, earlier_terms: str | None) -> Iterator[str]:
    output = event.output
    lead = f"{trades.clock(output['time'], _MOMENT)}  "
    if output["type"] == "limit_warning":
        yield wrapped(f"Warning: {trades.warning(output)}.", lead)
        return
    if output["type"] == "limit_probe":
        text = "{participant} was told that its controls have refused {answers} entries of {by}."
        yield wrapped(text.format_map(output), lead)
        return
    yield wrapped(_headline(output), lead)
    if (terms := _terms(output)) and terms != earlier_terms:
        yield wrapped(terms, _DETAIL)
    yield from (wrapped(text, _DETAIL) for text in _consequences(output))
    for check in event.checks:
        result = "FAILED" if check.result == "failed" else check.result
        texts = [*check.inputs, *map(trades.reason, check.reasons)]
        leads = [f"{_DETAIL}{result:8}{check.name}".ljust(len(_INPUT))] + [_INPUT] * len(texts)
        yield from map(wrapped, texts, leads)
    shown = [reason for check in event.checks for reason in check.reasons]
    for reason in [*output["reasons"], *output.get("waived", ())]:
        if reason not in shown:
            yield wrapped(trades.reason(reason), f"{_DETAIL}- ")
    if event.rulebook and output["request"] == "confirm" and output["status"] != "duplicate":
        interval = next((check for check in event.checks if check.name == "interval"), None)
        if interval and interval.inputs:
            yield _DETAIL + _JUDGED_AGAIN
        elif "interval" in output and not interval:
            yield f"{_DETAIL}The price was judged at entry, and is not checked again."


def _headline(decision: Json) -> str:
    status = decision["status"]
    if outcome := decision.get("outcome"):
        status += f" ({'it would be' if status == 'checked' else 'first answered'} {outcome})"
    if (present := decision.get("trade_status")) not in (None, outcome):
        status += f", with the trade {present}"
    if "request" not in decision:
        return f"The trade has {status}."
    if decision["request"] == "participant":
        return f"A new Clearing Member was told what is {status}."
    if "transfer" in decision and decision["request"] == "bust":
        return "The bust ends a give-up."
    action = f"{decision['sender']} {trades.verb(decision['request'])} the trade"
    return action + (f" (request {decision['id']})" if "id" in decision else "") + f": {status}."


def _terms(decision: Json) -> str | None:
    if not (trade := decision.get("trade")):
        return None
    text = f"{trades.kind_of(trade)}: {trades.terms(trade)}"
    if leg := trade.get("futures_leg") or trade.get("share_leg"):
        what = f"futures {leg['expiry']}" if "expiry" in leg else "shares per combination"
        text += f", and {leg['side']}s {leg['quantity']} {what} at {leg['price']}"
    return f"{text[0].upper()}{text[1:]}."


def _consequences(decision: Json) -> Iterator[str]:
    if (bust := decision.get("content", {})).get("type") == "bust":
        approver = decision.get("approved_by")
        approved = f", and {approver['name']} approved" if approver else ""
        yield f"{bust['by']} asked for the bust{approved}. The reason given: {bust['reason']}"
    if transfer := decision.get("transfer"):
        yield "The {side} side is to go from {giver} to {taker}.".format_map(transfer)
    if awaiting := decision.get("awaiting"):
        until = f" until {trades.clock(decision['deadline'])}" if "deadline" in decision else ""
        yield f"It waits for {', '.join(awaiting)}{until}."
    if unchecked := decision.get("unchecked"):
        yield f"The private controls on {', '.join(unchecked)} were not looked at."
    # A bust's note only repeats its reason.
    if (note := decision.get("note")) and decision["status"] != "reversed":
        yield f"Note: {note}."
    fees = [
        f"{fee.get('paid_by') or payer(role)} {fee['amount']} {fee['currency']}"
        for role, each in decision.get("fees", {}).items()
        for fee in (each if isinstance(each, list) else [each])
        if fee
    ]
    if fees:
        yield f"{'Refunds' if decision['status'] == 'reversed' else 'Fees'}: {', '.join(fees)}."
    for firm, fee in decision.get("cancellation_fees", {}).items():
        yield f"{firm} pays a cancellation fee of {fee['amount']} {fee['currency']}."
    if legs := decision.get("leg_prices"):
        yield f"The legs are booked at {trades.leg_prices(legs)}."
    if "sequence" in decision:
        yield "Clearing has it as number {sequence} of shard {shard} on {date}.".format_map(
            decision
        )
