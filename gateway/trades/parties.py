"""A trade's sides as one sequence, whether it is bilateral or multilateral."""

from collections.abc import Sequence

from msgspec import structs

from gateway.messages.trading import Side, Trade
from gateway.reference.product import Product
from gateway.risk.stake import Stake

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


def lacking(side: Side, trade: Trade) -> list[str]:
    """The fields that the side needs in order to be given in full (GC 8)."""
    names = []
    if side.trader is None:
        names.append("trader")
    if side.account is None:
        names.append("account")
    if side.open_close is None and trade.facility != "flexible":
        names.append("open_close")
    if trade.cash is not None and side.settlement_institution is None:
        needed_by_all, needed_by_buyer = trade.facility == "efpi", trade.facility == "efp"
        if needed_by_all or (needed_by_buyer and side is trade.buyer):
            names.append("settlement_institution")
    return names


def stakes_of(trade: Trade, sides: Sides, product: Product, hedge: Product | None) -> list[Stake]:
    """What each party takes on. `hedge` is the future of a volatility strategy."""
    if trade.legs:
        long = sum(
            leg.ratio for leg in trade.legs if (leg.side == "buy") == (leg.put_call == "call")
        )
        short = sum(leg.ratio for leg in trade.legs) - long
    else:
        long, short = (0, 1) if trade.put_call == "put" else (1, 0)
    first_seller, stakes = buyer_count(trade), []
    for index, side in enumerate(sides):
        if index == first_seller:
            long, short = short, long
        units = side.quantity or trade.quantity
        stakes.append(Stake(side, product, long * units, short * units, units, trade.price))
    if (leg := trade.futures_leg) and hedge:
        buys, sells = sides if leg.side == "buy" else sides[::-1]
        stakes.append(Stake(buys, hedge, leg.quantity, 0, leg.quantity, leg.price))
        stakes.append(Stake(sells, hedge, 0, leg.quantity, leg.quantity, leg.price))
    return stakes
