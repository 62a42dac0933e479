"""A file without dates is for today, so sent again on a later day it would book all twice."""

from collections.abc import Mapping

from gateway.client import Client
from gateway.errors import GatewayError
from gateway.messages.trading import Trade, sides_of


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


def _terms(trade: Trade) -> tuple[object, ...]:
    """Those that a report gives as they were sent."""
    firms = tuple(side.participant for side in sides_of(trade))
    return trade.id, trade.product, trade.strike, trade.put_call, trade.price, trade.quantity, firms
