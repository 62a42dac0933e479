"""The stops that reached a firm at a moment of the past."""

from msgspec import convert, json, structs

from gateway.messages.changes import ControlChange
from gateway.messages.clock import format_time, local_date
from gateway.messages.codec import json_decoder
from gateway.messages.outputs import StopInForce
from gateway.messages.positions import MarginStep
from gateway.tools.record.record import Record, Report
from gateway.tools.record.told import TYPES, read_told

_decode_step = json_decoder(MarginStep).decode
# By what makes it the same stop.
_Stops = dict[bytes, StopInForce]


def stops_as_of(
    record: Record, time_ms: int, firm: str, clearer: str | None
) -> tuple[list[StopInForce], bool]:
    """And whether that is all. A gap can hide a stop or a release, and so could release 1.1."""
    losses = [each for each in record.gaps(of_controls=True) if each.until_ms <= time_ms]
    held: _Stops = {}
    whole_after, is_told = 0, True
    for report in record.reports(
        None,
        local_date(time_ms),
        kinds=("control", "notice"),
        types=(*TYPES, "margin_step"),
        participant=firm,
        order="added",
    ):
        if report.time_ms > time_ms or report.status in ("rejected", "duplicate"):
            continue
        if report.type == "margin_step":
            _step(held, report)
            continue
        told = read_told(report)
        if told.standing.get("participant") == firm:
            # The firm is admitted or handed over, and this is all that reaches it.
            listed = convert(told.standing["stops"], list[StopInForce])
            held, whole_after, is_told = {_key(x): x for x in listed}, report.number, True
        elif told.changes is None and told.content.get("type") in ("stop", "release"):
            is_told &= report.status != "applied"
        for change in told.changes or ():
            if change.kind == "stop":
                _change(held, change, format_time(report.time_ms))
    stops = [each for each in held.values() if _reaches(each, firm, clearer)]
    return stops, is_told and all(each.after < whole_after for each in losses)


def _key(stop: StopInForce) -> bytes:
    return json.encode(structs.replace(stop, since="", trader=(stop.trader or "").upper()))


def _step(held: _Stops, report: Report) -> None:
    """Its stop outlasts it, until a release."""
    step = _decode_step(report.body)
    if step.step == "stop" and step.reached:
        stop = StopInForce(step.level, step.time, step.participant, by_margin=True)
        held.setdefault(_key(stop), stop)


def _change(held: _Stops, change: ControlChange, time: str) -> None:
    stop = StopInForce(
        change.level or "exchange",
        time,
        participant=change.participant,
        trader=change.trader,
        clearing_member=change.clearing_member,
        product=change.product,
        close_only=change.field == "close_only",
        by_margin=change.field == "margin_stop",
    )
    if change.new:
        held.setdefault(_key(stop), stop)
    else:
        held.pop(_key(stop), None)


def _reaches(stop: StopInForce, firm: str, clearer: str | None) -> bool:
    if stop.clearing_member:
        return clearer in (None, stop.clearing_member)
    return stop.participant in (None, firm)
