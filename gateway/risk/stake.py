"""What a trade asks of one party, as the risk controls see it."""

from msgspec import Struct

from gateway.messages.scalars import Price
from gateway.messages.trading import Side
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
