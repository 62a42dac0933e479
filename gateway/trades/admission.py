"""Admitted products and minimum sizes (General Conditions 9)."""

from collections.abc import Iterator

from gateway.messages.reasons import Code, Failure, Reason, Untested, failure
from gateway.messages.trading import Trade, sides_of
from gateway.reference.board import Board, incomplete
from gateway.trades.contract import in_words
from gateway.trades.facilities import FACILITIES
from gateway.trades.strategies import as_legs

_BUNDLING = "General Conditions 2.4.2"


def check(trade: Trade, sender: str, board: Board) -> Iterator[Reason]:
    facility, sides, product = trade.facility, sides_of(trade), board.product
    rule = FACILITIES[facility].rule
    if trade.legs and not product.strategies:
        text = f"{board.id} is not admitted to strategies"
        yield Failure(Code.PRODUCT_NOT_ADMITTED, rule, text, check="product")
    if trade.buyer and not product.broker_entry and all(s.participant != sender for s in sides):
        text = f"{board.id} is not admitted to entry by a broker"
        yield Failure(Code.PRODUCT_NOT_ADMITTED, rule, text, check="product")
    legs = as_legs(trade)
    sizes = [
        (size, leg.ratio) for leg in legs if (size := board.minimum_size(facility, leg.expiry))
    ]
    if len(sizes) < len(legs):
        if facility in product.facilities:
            yield incomplete(board, f"`min_{facility}`")
        else:
            yield failure(FACILITIES[facility].not_admitted(board, facility), "product")
        return
    # Every leg must reach its minimum, so the one that needs the most units decides.
    minimum, ratio = max(sizes, key=lambda each: each[0] / each[1])
    if trade.quantity * ratio < minimum:
        yield _too_small("quantity", trade.quantity * ratio, minimum, rule)
    for side in sides:
        if side.quantity and side.quantity * ratio < minimum:
            what = f"{side.participant}'s quantity"
            yield _too_small(what, side.quantity * ratio, minimum, "General Conditions 2.4.3")
        if side.customer_orders:
            # A firm's customer orders are its own business, so these reasons are private.
            firm = side.participant
            if not product.bundling and (smallest := min(side.customer_orders) * ratio) < minimum:
                text = f"{firm}'s customer order of {smallest} is below the minimum {minimum}"
                yield Reason(Code.BELOW_MINIMUM_SIZE, _BUNDLING, text, firm)
            if (total := sum(side.customer_orders)) != (whole := side.quantity or trade.quantity):
                text = f"{firm}'s customer orders add up to {total}, not {whole}"
                yield Reason(Code.UNBALANCED, _BUNDLING, text, firm)


def explain(trade: Trade, board: Board) -> Iterator[str]:
    sizes = {
        e.expiry: in_words(board.minimum_size(trade.facility, e.expiry)) for e in as_legs(trade)
    }
    minimum = ", ".join(f"{size} in {expiry}" for expiry, size in sizes.items())
    if len(set(sizes.values())) == 1:
        minimum = sizes.popitem()[1]
    text = f"quantity {trade.quantity}; the minimum for {trade.facility} is {minimum}"
    yield text if trade.facility in board.product.facilities else Untested(text)
    if trade.legs:
        yield f"the legs' ratios are {', '.join(str(leg.ratio) for leg in trade.legs)}"
    for side in sides_of(trade):
        if side.quantity:
            yield f"{side.participant}'s part is {side.quantity}"
        if side.customer_orders:
            added = ", which may be added up" if board.product.bundling else ""
            yield f"{side.participant} bundles {', '.join(map(str, side.customer_orders))}{added}"


def _too_small(what: str, contracts: int, minimum: int, rule: str) -> Reason:
    return Reason(
        Code.BELOW_MINIMUM_SIZE, rule, f"{what} {contracts} is below the minimum {minimum}"
    )
