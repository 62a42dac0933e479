"""What a trade asks of one party, as the risk controls see it."""

from msgspec import Struct

from gateway.messages.scalars import Price
from gateway.messages.trading import Side, Trade
from gateway.reference.product import Product


class Stake(Struct, gc=False):
    side: Side
    product: Product
    # Contracts. Bought calls and sold puts count as long.
    long: int
    short: int
    # For the value limit: `price` is paid `units` times.
    units: int
    price: Price


def largest_size(trade: Trade) -> int:
    """The most contracts that the trade has in any one product."""
    size = trade.quantity * (sum(leg.ratio for leg in trade.legs) if trade.legs else 1)
    return max(size, trade.futures_leg.quantity) if trade.futures_leg else size
