"""A request is carried out only on the business date that it states."""

import datetime as dt

from gateway.engine.wiring import Day
from gateway.messages.base import UNKNOWN_DAY
from gateway.messages.clock import local_date
from gateway.messages.codec import SHARED_TYPES, TYPE_NAMES, Input
from gateway.messages.control import Query, Stop
from gateway.messages.reasons import PROTOCOL, Code, Reason
from gateway.messages.records import Record
from gateway.messages.trading import Check


def objection(day: Day, message: Input, stated: dt.date | None, record: Record) -> Reason | None:
    """Why the request is not for today. A query is about the present, whatever it states."""
    if isinstance(message, Query):
        return None
    if stated is None:
        return None if isinstance(message, Stop) else _missing(day, record.sender)
    if stated == UNKNOWN_DAY:
        text = "it is sent again without its day (FIX tag 75, 122 or 60), and is not one of today's"
        return Reason(Code.DAY_FORGOTTEN, PROTOCOL, text)
    today = _today(day, message, record)
    if stated == today:
        return None
    text = f"it is for {stated}, and today is {today} in Frankfurt"
    if stated > today or message.id is None or isinstance(message, Check):
        return Reason(Code.WRONG_DATE, PROTOCOL, text)
    if stated >= day.ids.first_day:
        return Reason(Code.WRONG_DATE, PROTOCOL, f"{text}; it is not on record for that day")
    text += "; that day's ids are not kept, so only its reports tell whether it was carried out"
    return Reason(Code.DAY_FORGOTTEN, PROTOCOL, text)


def _missing(day: Day, sender: str) -> Reason | None:
    record = day.registry.participants.get(sender)
    if record is None or not record.require_business_date:
        return None
    return Reason(Code.MALFORMED, PROTOCOL, f"the requests of {sender} need a `business_date`")


def _today(day: Day, message: Input, record: Record) -> dt.date:
    """What every shard applies goes by its own time, since not all meet it on the same day."""
    today = day.registry.day.date
    if TYPE_NAMES[type(message)] not in SHARED_TYPES:
        return today
    arrived = local_date(record.time_ms)
    return arrived if arrived >= min(today, day.ids.first_day) else today
