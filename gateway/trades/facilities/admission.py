"""Admitted products and minimum sizes (General Conditions 9)."""

from gateway.messages.reasons import Code, Reason
from gateway.messages.trading import Trade
from gateway.reference.board import Board, incomplete
from gateway.trades.sides import sides_of
from gateway.trades.strategies import as_legs

_RULES = {
    "block": "General Conditions 9.3.1",
    "efp": "General Conditions 9.1",
    "efpi": "General Conditions 9.2",
    "efs": "General Conditions 9.1, 9.2",
    "vola": "General Conditions 9.4",
    "flexible": "General Conditions 9.5",
}
_BUNDLING = "General Conditions 2.4.2"


def check(trade: Trade, sender: str, board: Board, reasons: list[Reason]) -> None:
    facility, sides, product = trade.facility, sides_of(trade), board.product
    if trade.legs and not product.strategies:
        text = f"{board.id} is not admitted to strategies"
        reasons.append(Reason(Code.PRODUCT_NOT_ADMITTED, _RULES[facility], text))
    if trade.buyer and not product.broker_entry and all(s.participant != sender for s in sides):
        text = f"{board.id} is not admitted to entry by a broker"
        reasons.append(Reason(Code.PRODUCT_NOT_ADMITTED, _RULES[facility], text))
    legs = as_legs(trade)
    sizes = [
        (size, leg.ratio) for leg in legs if (size := board.minimum_size(facility, leg.expiry))
    ]
    if len(sizes) < len(legs):
        if facility in product.facilities:
            reasons.append(incomplete(board, f"`min_{facility}`"))
        else:
            reasons.append(not_admitted(board, facility))
        return
    # Every leg must reach its minimum, so the one that needs the most units decides.
    minimum, ratio = max(sizes, key=lambda each: each[0] / each[1])
    if trade.quantity * ratio < minimum:
        reasons.append(_too_small("quantity", trade.quantity * ratio, minimum, _RULES[facility]))
    for side in sides:
        if side.quantity and side.quantity * ratio < minimum:
            what = f"{side.participant}'s quantity"
            reasons.append(
                _too_small(what, side.quantity * ratio, minimum, "General Conditions 2.4.3")
            )
        if side.customer_orders:
            # A firm's customer orders are its own business, so these reasons are private.
            firm = side.participant
            if (smallest := min(side.customer_orders) * ratio) < minimum:
                text = f"{firm}'s customer order of {smallest} is below the minimum {minimum}"
                reasons.append(Reason(Code.BELOW_MINIMUM_SIZE, _BUNDLING, text, firm))
            if (total := sum(side.customer_orders)) != (whole := side.quantity or trade.quantity):
                text = f"{firm}'s customer orders add up to {total}, not {whole}"
                reasons.append(Reason(Code.UNBALANCED, _BUNDLING, text, firm))


def not_admitted(board: Board, facility: str) -> Reason:
    text = f"{board.id} is not admitted to the facility {facility}"
    return Reason(Code.PRODUCT_NOT_ADMITTED, _RULES[facility], text)


def _too_small(what: str, contracts: int, minimum: int, rule: str) -> Reason:
    return Reason(
        Code.BELOW_MINIMUM_SIZE, rule, f"{what} {contracts} is below the minimum {minimum}"
    )
