"""What a record says beyond the request that it stands for."""

import datetime as dt
from collections.abc import Mapping

from msgspec import Struct


class Remarks(Struct, frozen=True):
    """None of it is booked, and only the engine knows enough to find a contradiction in it."""

    # The days of its timestamps, on any of which it may have been sent before.
    days: frozenset[dt.date]
    # By what is described: where the record does so, and the value.
    stated: Mapping[str, tuple[str, object]]
