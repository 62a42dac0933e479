"""What all input messages share."""

import datetime as dt

from msgspec import Struct

from gateway.messages.scalars import Id

# The date of a request that says that it is sent again, and not when it first was.
UNKNOWN_DAY = dt.date.min


class Part(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A nested object. A misspelt field is refused, never ignored."""


class Message(Part, tag_field="type", kw_only=True):
    # These two stand in for topic and timestamp in files; decoding clears them.
    sender: str | None = None
    time: str | int | float | None = None
    # The day in Frankfurt on which it was first sent. On another day it is not carried out.
    business_date: dt.date | None = None


class Request(Message, kw_only=True):
    """A message that is always answered."""

    id: Id


class Notice(Message, kw_only=True):
    """A message that is answered only if it is refused or has an `id`."""

    id: Id | None = None
