"""What one shard tells the others. They read it like any input, so the journal holds it."""

import datetime as dt
from typing import Annotated

from msgspec import Meta

from gateway.messages.base import OneWay, Part
from gateway.messages.positions import MoneyFigure
from gateway.messages.scalars import Count, Currency, Firm, Level

MOST_CENTS = 2**63 - 1


class Excess(Part, kw_only=True):
    """By how much a firm is over the shard's allowance, in cents."""

    level: Level
    figure: MoneyFigure
    currency: Currency
    cents: Annotated[int, Meta(ge=1, le=MOST_CENTS)]


class ShardNotice(OneWay, tag="shard_notice", kw_only=True):
    """How a firm stands in one shard. It replaces that shard's last notice about the firm."""

    participant: Firm
    shard: Count
    # The notice is ignored unless there are this many.
    shards: Count
    excess: tuple[Excess, ...] = ()
    # The levels whose close-only step it has reached.
    close_only: tuple[Level, ...] = ()
    # Whether an input of its margin, or of its loss, is missing.
    lacks: tuple[MoneyFigure, ...] = ()
    # The levels whose step has just stopped it.
    stopped: tuple[Level, ...] = ()
    # It has just had a `position` message, on this day.
    stated_on: dt.date | None = None
    # Who sent that.
    stated_by: Firm | None = None
    # Whether that had `keep_book`.
    keep_book: bool = False
