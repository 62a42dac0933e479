"""What a report tells of a control, whichever release wrote it."""

from typing import Any

from msgspec import Struct, json

from gateway.errors import GatewayError
from gateway.messages.changes import ControlChange, Person
from gateway.messages.formats.json import UNREADABLE
from gateway.tools.record.record import Report

# The types of report that tell of controls.
TYPES = ("decision", "control_changed", "request_lapsed")


class Why(Struct, gc=False):
    """A reason, whose code may be a later release's."""

    code: str
    rule: str = ""
    message: str = ""


class Told(Struct):
    """A decision on a control, a `control_changed` or a `request_lapsed`."""

    content: dict[str, Any] = {}
    # None before release 1.2.0, and for what was refused.
    changes: list[ControlChange] | None = None
    proposed: list[ControlChange] = []
    asked_by: Person | None = None
    approved_by: Person | None = None
    ended_by: Person | None = None
    cause: str | None = None
    reason: str | None = None
    reasons: list[Why] = []
    note: str | None = None
    statement: dict[str, Any] = {}
    standing: dict[str, Any] = {}


_decode = json.Decoder(Told).decode


def read_told(report: Report) -> Told:
    try:
        return _decode(report.body)
    except UNREADABLE as error:
        raise unreadable(report, error) from None


def unreadable(report: Report, error: Exception) -> GatewayError:
    text = f"report {report.number} of the record cannot be read ({error})"
    return GatewayError(f"{text}: a later release may have written it")
