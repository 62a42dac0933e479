"""What a trade asks of one party, as the risk controls see it."""

from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct

from gateway.controls.limits.caps import UNLIMITED
from gateway.controls.parties import Party
from gateway.margin.series import Legs, summed
from gateway.messages.scalars import EXACT, SCALE, Price
from gateway.messages.trading import ShareLeg, Side, Trade
from gateway.reference.product import Product
from gateway.state.store import Table

# Without a point value or a price, a stake is above every value limit that is set.
UNKNOWN_VALUE = UNLIMITED - 1


class ProductControls(Struct):
    """A product as the risk controls see it."""

    product: Product
    # Where a trader's caps for it are.
    key: str
    # The exchange's own maximum.
    max_quantity: int
    # By firm, today's long and short contracts.
    usage: Table[tuple[int, int]]
    # For weeklies, the other product IDs whose stops and limits also hold.
    other_ids: tuple[str, ...] = ()
    # A weekly counts with its monthly, which is then `usage`, and here under its own ID.
    weekly_usage: tuple[Table[tuple[int, int]], ...] = ()

    def share_value(self, leg: ShareLeg, units: int) -> int:
        """To add to `value`. Nothing if that is unknown, and so above every limit already."""
        if self.product.point_value is None:
            return 0
        return abs(leg.price.scaled) * leg.quantity * units * SCALE

    def value(self, price: Price, units: int) -> int:
        """Times SCALE twice, as a product of two prices is."""
        point = self.product.point_value
        return UNKNOWN_VALUE if point is None else abs(price.scaled) * units * point.scaled


class Stake(Struct, gc=False):
    side: Side
    party: Party
    controls: ProductControls
    # Contracts. Bought calls and sold puts count as long.
    long: int
    short: int
    # As `ProductControls.value` gives it, with the shares of a combination.
    scaled_value: int
    # Its positions change by `units` times these.
    legs: Legs
    units: int
    # What one unit costs, as a `Fill` has it.
    paid: int
    paid_for_shares: int = 0
    # Whether it is in a book that has been carried over, and so costs the previous settlement.
    is_carried: bool = False

    @property
    def product(self) -> Product:
        return self.controls.product

    @property
    def value(self) -> Decimal | None:
        if self.scaled_value == UNKNOWN_VALUE:
            return None
        return EXACT.divide(self.scaled_value, SCALE * SCALE)


def by_side(stakes: Iterable[Stake]) -> list[list[Stake]]:
    """A side has two stakes if the trade has a futures leg."""
    sides: dict[int, list[Stake]] = {}
    for stake in stakes:
        sides.setdefault(id(stake.side), []).append(stake)
    return list(sides.values())


def contracts_of(stakes: Iterable[Stake]) -> Legs:
    return summed((stake.legs, stake.units) for stake in stakes)


def largest_size(trade: Trade) -> int:
    """The most contracts that the trade has in any one product."""
    size = trade.quantity * (sum(leg.ratio for leg in trade.legs) if trade.legs else 1)
    return max(size, trade.futures_leg.quantity) if trade.futures_leg else size
