"""A file without dates is for today, so sent again on a later day it would book all twice."""

import datetime as dt
import time
from collections.abc import Mapping

from gateway.cli.progress import say
from gateway.client import Client
from gateway.client.requests import Requests
from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.kafka.cluster import Forbidden
from gateway.messages import formats
from gateway.messages.clock import local_date
from gateway.messages.reasons import Refusal
from gateway.messages.records import Record
from gateway.messages.trading import Trade, sides_of

_Terms = tuple[object, ...]


async def refuse_repeats(client: Client, trades: Mapping[str, Trade]) -> None:
    """`trades` are by where the file has them."""
    places = {_terms(trade): place for place, trade in trades.items() if not trade.business_date}
    if not places:
        return
    async for date, entered in client.earlier_entries():
        if place := places.get(_terms(entered)):
            raise GatewayError(
                f"nothing is sent: {place} has no business_date, and was entered on {date} with "
                "the same id and terms. Date the trades in the file, or give --business-date"
            )


class EarlierEntries:
    """The same for lines that are sent as they come. A sender's reports are read once a day."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        # None where the reports cannot be read, until that has been said.
        self._dates: dict[tuple[str, dt.date], dict[_Terms, dt.date] | None] = {}

    async def refuse_repeat(self, record: Record) -> None:
        """A simulation decides a file as `gateway replay` does."""
        if self._sender.simulation or formats.envelope(record).type != "trade":
            return
        key = record.sender, local_date(time.time_ns() // 1_000_000)
        if key not in self._dates:
            self._dates[key] = await self._read(record.sender)
        if (dates := self._dates[key]) == {}:
            return
        try:
            trade = formats.read(record.value, record.sender)
        except Refusal:
            return
        if type(trade) is not Trade or trade.business_date:
            return
        if dates is None:
            # To refuse would stop the programs that have always sent with such a login.
            self._dates[key] = {}
            say(
                f"Warning: this login cannot read {self._sender.cluster.topics.reports(key[0])}, "
                "so an undated repeat of an earlier day's trade would be booked again. "
                "Give each trade its business_date, or let the login read that topic."
            )
        elif date := dates.get(_terms(trade)):
            raise GatewayError(
                f"it has no business_date, and was entered on {date} with the same id and terms"
            )

    async def _read(self, firm: str) -> dict[_Terms, dt.date] | None:
        cluster = self._sender.cluster
        # A login that may only write does not see the topic, or may not read it.
        if not cluster.partition_count(cluster.topics.reports(firm)):
            return None
        entries = Requests(self._sender, firm, 0, None).earlier_entries()
        try:
            return {_terms(trade): date async for date, trade in entries}
        except Forbidden:
            return None


def _terms(trade: Trade) -> _Terms:
    """Those that a report gives as they were sent."""
    firms = tuple(side.participant for side in sides_of(trade))
    return trade.id, trade.product, trade.strike, trade.put_call, trade.price, trade.quantity, firms
