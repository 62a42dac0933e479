"""What all input messages share."""

import datetime as dt

from msgspec import Struct

from gateway.messages.scalars import Id

# The date of a request that says that it is sent again, and not when it first was.
UNKNOWN_DAY = dt.date.min


class Part(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A nested object. A misspelt field is refused, never ignored."""


class Message(Part, tag_field="type", kw_only=True):
    # In files, who sends it: `OPERATOR` by default. On Kafka it must be the topic's firm.
    sender: str | None = None
    # In files, its time, which holds until a later line gives another. Kafka's timestamp replaces
    # it.
    time: str | int | float | None = None
    # The day in Frankfurt on which it was first sent. On another day it is not carried out.
    business_date: dt.date | None = None


class Request(Message, kw_only=True):
    """A message that is always answered."""

    # Unique per sender, product and business day. Controls count separately.
    id: Id


class OneWay(Message, kw_only=True):
    """A message that is answered only if it is refused or has an `id`."""

    # Without one, only a refusal is answered.
    id: Id | None = None
