"""Whether an entry's fields fit together, and whether its sender may enter it (GC 7, 8)."""

from gateway.controls.stake import largest_size
from gateway.messages.reasons import Code, Refusal, malformed
from gateway.messages.scalars import MAX_QUANTITY
from gateway.messages.trading import Sides, Trade, sides_of
from gateway.trades.facilities import FACILITIES

_OPTIONAL = {name for facility in FACILITIES.values() for name in facility.fields}
_FORBIDDEN = {name: sorted(_OPTIONAL - {*each.fields}) for name, each in FACILITIES.items()}


def check(trade: Trade, sender: str, by_broker: bool) -> None:
    """Raises a Refusal if the entry cannot be judged at all."""
    _check_facility_fields(trade)
    _check_contract_fields(trade)
    sides = (
        _check_multilateral(trade)
        if trade.buyers or trade.sellers
        else _check_bilateral(trade, sender, by_broker)
    )
    for side in sides:
        if side.clearing_member is not None:
            raise malformed("a side's `clearing_member` is set by the gateway, not by the sender")
        if side.participant == sender and (
            names := FACILITIES[trade.facility].lacking(side, trade)
        ):
            # A firm trading with itself may give its selling side later, by confirming.
            if side is not sides[0] and sides[0].participant == sender:
                continue
            text = f"the sender's own side needs `{'`, `'.join(names)}`"
            raise Refusal(Code.MALFORMED, "General Conditions 8", text)


def check_kind(trade: Trade, kind: str) -> None:
    strikes = [leg.strike for leg in trade.legs] if trade.legs else [trade.strike]
    if kind == "future":
        if any(strike is not None for strike in strikes) or trade.exercise:
            raise malformed(f"{trade.product} is a future and has no `strike` or `exercise`")
        if trade.futures_leg or trade.share_leg:
            raise malformed(f"{trade.product} is a future and has no `futures_leg` or `share_leg`")
    elif None in strikes:
        where = " in each of its `legs`" if trade.legs else ", or `legs`"
        raise malformed(f"{trade.product} is an option and needs `strike` and `put_call`{where}")
    FACILITIES[trade.facility].check_form(trade, kind)


def _check_facility_fields(trade: Trade) -> None:
    for name in _FORBIDDEN[trade.facility]:
        if getattr(trade, name) is not None:
            raise malformed(f"`{name}` does not belong in the facility {trade.facility}")
    needed = FACILITIES[trade.facility].needs
    if needed and getattr(trade, needed) is None:
        text = f"the facility {trade.facility} needs `{needed}`"
        raise Refusal(Code.MALFORMED, "General Conditions 8", text)
    if trade.futures_leg and trade.share_leg:
        raise malformed("a trade has a `futures_leg` or a `share_leg`, not both")
    if (trade.futures_leg or trade.share_leg) and trade.buyers:
        raise malformed("a multilateral trade cannot have a `futures_leg` or a `share_leg`")


def _check_contract_fields(trade: Trade) -> None:
    if trade.legs:
        if trade.expiry or trade.strike is not None or trade.put_call:
            raise malformed(
                "with `legs`, each leg has `expiry`, `strike` and `put_call`, not the trade"
            )
        if len({(leg.expiry, leg.strike, leg.put_call) for leg in trade.legs}) < len(trade.legs):
            raise malformed("two `legs` are the same series")
        if any((leg.strike is None) != (leg.put_call is None) for leg in trade.legs):
            raise malformed("a leg's `strike` and `put_call` go together")
        if largest_size(trade) > MAX_QUANTITY:
            raise malformed(f"the `legs` come to more than {MAX_QUANTITY} contracts")
    elif trade.expiry is None:
        raise malformed("Object missing required field `expiry`")
    elif (trade.strike is None) != (trade.put_call is None):
        raise malformed("`strike` and `put_call` go together")


def _check_bilateral(trade: Trade, sender: str, by_broker: bool) -> Sides:
    buyer, seller = trade.buyer, trade.seller
    if buyer is None or seller is None:
        raise malformed(f"Object missing required field `{'seller' if buyer else 'buyer'}`")
    if buyer.quantity or seller.quantity:
        raise malformed("a side has a `quantity` only within `buyers` or `sellers`")
    if sender != buyer.participant and not by_broker:
        hint = "" if sender == seller.participant else "; a broker needs both firms to allow it"
        if not FACILITIES[trade.facility].seller_can_enter:
            text = f"the buyer, {buyer.participant}, enters the trade, not {sender}{hint}"
            raise Refusal(Code.NOT_AUTHORIZED, "General Conditions 7.1", text)
        if sender != seller.participant:
            text = f"{sender} is neither the buyer nor the seller{hint}"
            raise Refusal(Code.NOT_AUTHORIZED, "General Conditions 7.2", text)
    return buyer, seller


def _check_multilateral(trade: Trade) -> Sides:
    """Any participant may enter one, for itself or for others (GC 2.4.3)."""
    if trade.buyer or trade.seller or not (trade.buyers and trade.sellers):
        raise malformed("give `buyer` and `seller`, or `buyers` and `sellers`")
    for name, sides in (("buyers", trade.buyers), ("sellers", trade.sellers)):
        if any(side.quantity is None for side in sides):
            raise malformed(f"each of `{name}` needs `quantity`")
        if len({side.participant for side in sides}) < len(sides):
            raise malformed(f"a participant is named twice in `{name}`")
    return sides_of(trade)
