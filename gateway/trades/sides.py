"""A trade's sides as one sequence, whether it is bilateral or multilateral."""

from collections.abc import Sequence

from msgspec import structs

from gateway.messages.trading import Side, Trade

Sides = tuple[Side, ...]


def sides_of(trade: Trade) -> Sides:
    """Buyers first, then sellers."""
    if trade.buyer is not None and trade.seller is not None:
        return trade.buyer, trade.seller
    return (*(trade.buyers or ()), *(trade.sellers or ()))


def buyer_count(trade: Trade) -> int:
    return len(trade.buyers) if trade.buyers else 1


def with_sides(trade: Trade, sides: Sequence[Side]) -> Trade:
    if trade.buyers:
        count = len(trade.buyers)
        return structs.replace(trade, buyers=tuple(sides[:count]), sellers=tuple(sides[count:]))
    return structs.replace(trade, buyer=sides[0], seller=sides[1])
