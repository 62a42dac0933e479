"""The business day that a report is for, so that it is carried out on no other."""

import datetime as dt
import re
from contextlib import suppress

from gateway.messages.base import UNKNOWN_DAY
from gateway.messages.clock import FRANKFURT
from gateway.messages.formats.fix.fields import Fields, Tag
from gateway.messages.reasons import Refusal

_DATE = re.compile(r"[0-9]{8}")
# The minute is enough for the day, so a leap second needs no care.
_TIMESTAMP = re.compile(r"([0-9]{8})-([0-9]{2}:[0-9]{2}):[0-9]{2}(?:\.[0-9]{1,12})?")


def business_date(fields: Fields, kind: str) -> dt.date | None:
    stated = trade_date(fields)
    is_new_message = fields.flag(Tag.PossResend) or fields.flag(Tag.ApplResendFlag)
    if not (fields.flag(Tag.PossDupFlag) or is_new_message):
        # A give-up can be declined days after its trade.
        if kind == "decline" and stated and Tag.SendingTime in fields:
            return _day_of(fields, Tag.SendingTime)
        return stated
    first_sent = _day_of(fields, Tag.OrigSendingTime) if Tag.OrigSendingTime in fields else None
    # OrigSendingTime goes back only to when this message was made, not to the one before it.
    goes_by_deal = Tag.TransactTime in fields and (is_new_message or not first_sent)
    done = _day_of(fields, Tag.TransactTime) if goes_by_deal else None
    if kind == "decline" and (first_sent or done):
        stated = None
    # An engine that stamps TradeDate anew must not make yesterday's report today's.
    return min(filter(None, (stated, first_sent, done)), default=UNKNOWN_DAY)


def stamped(fields: Fields) -> frozenset[dt.date]:
    """The days of those timestamps that can be read."""
    found = set()
    for tag in (Tag.SendingTime, Tag.OrigSendingTime, Tag.TransactTime):
        if tag in fields:
            with suppress(Refusal):
                found.add(_day_of(fields, tag))
    return frozenset(found)


def trade_date(fields: Fields) -> dt.date | None:
    """A trade is cleared on its own day, so either tag gives it."""
    days = [date(fields, tag) for tag in (Tag.TradeDate, Tag.ClearingBusinessDate) if tag in fields]
    if len(set(days)) > 1:
        raise fields.invalid(Tag.ClearingBusinessDate, f"{days[0]:%Y%m%d}, as tag 75 has it")
    return days[0] if days else None


def date(fields: Fields, tag: Tag) -> dt.date:
    if _DATE.fullmatch(text := fields.text(tag)):
        with suppress(ValueError):
            return dt.date.fromisoformat(text)
    raise fields.invalid(tag, "a date as YYYYMMDD")


def _day_of(fields: Fields, tag: Tag) -> dt.date:
    if parts := _TIMESTAMP.fullmatch(fields.text(tag)):
        with suppress(ValueError, OverflowError):
            day = dt.date.fromisoformat(parts[1])
            instant = dt.datetime.combine(day, dt.time.fromisoformat(parts[2]), dt.UTC)
            return instant.astimezone(FRANKFURT).date()
    raise fields.invalid(tag, "a time in UTC as YYYYMMDD-HH:MM:SS")
