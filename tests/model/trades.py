"""What a trade amounts to for each side, and what the live trades add up to."""

from collections import Counter, defaultdict
from decimal import Decimal

from tests.model.exchange import PRODUCTS


def sides_of(trade):
    if "buyers" in trade:
        return trade["buyers"] + trade["sellers"]
    return [trade["buyer"], trade["seller"]]


def legs_of(trade):
    return trade.get("legs") or [{"side": "buy", "put_call": trade.get("put_call")}]


def products_of(trade):
    return [trade["product"], *[PRODUCTS[trade["product"]].future] * ("futures_leg" in trade)]


def moved_side(decision):
    transfer = decision["transfer"]
    buyers = len(decision["trade"].get("buyers", [None]))
    return transfer["index"] + buyers * (transfer["side"] == "sell")


def amounts(trade, index):
    """One side, by product and by the figure that bounds it."""
    found, product = Counter(), trade["product"]
    quantity = sides_of(trade)[index].get("quantity", trade["quantity"])
    is_buyer = index < len(trade.get("buyers", [None]))

    def add(product, leg, contracts):
        is_long = (leg["side"] == "buy") ^ (leg.get("put_call") == "put") ^ (not is_buyer)
        found[product, "max_quantity"] += contracts
        found[product, "max_long" if is_long else "max_short"] += contracts

    def add_value(product, part, units):
        found[product, "max_value"] += abs(Decimal(part["price"])) * units

    for leg in legs_of(trade):
        add(product, leg, quantity * leg.get("ratio", 1))
    add_value(product, trade, quantity * PRODUCTS[product].point_value)
    if leg := trade.get("share_leg"):
        add_value(product, leg, quantity * leg["quantity"])
    if leg := trade.get("futures_leg"):
        future = PRODUCTS[product].future
        add(future, leg, leg["quantity"])
        add_value(future, leg, leg["quantity"] * PRODUCTS[future].point_value)
    return found


class Trades:
    def __init__(self):
        # The terms of each pending or accepted trade.
        self.pending, self.accepted = {}, {}
        self.end_day()

    def end_day(self):
        # By firm, then by trade and side: the amounts that count today.
        self.counted = defaultdict(dict)

    def used(self, firm, key, leaving_out):
        sides = self.counted[firm].items()
        return sum(each[key] for side, each in sides if side not in leaving_out)

    def follow(self, decision):
        ref, status, trade = decision["trade_ref"], decision["status"], decision.get("trade")
        if status in ("expired", "cancelled", "reversed"):
            self._end(ref)
        elif status == "transferred":
            index = moved_side(decision)
            self.counted[decision["transfer"]["giver"]].pop((ref, index), None)
            self.counted[decision["transfer"]["taker"]][ref, index] = amounts(trade, index)
            self.accepted[ref] = trade
        elif is_entry(decision) and status in ("pending", "accepted"):
            self._end(ref)
            (self.pending if status == "pending" else self.accepted)[ref] = trade
            for index, side in enumerate(sides_of(trade)):
                # A firm that trades with itself is awaited only for a side that it left open.
                is_own = side["participant"] == ref.split(":")[2] and "account" in side
                if is_own or side["participant"] not in decision.get("awaiting", ()):
                    self.counted[side["participant"]][ref, index] = amounts(trade, index)

    def _end(self, ref):
        if trade := self.pending.pop(ref, None) or self.accepted.pop(ref, None):
            for index, side in enumerate(sides_of(trade)):
                self.counted[side["participant"]].pop((ref, index), None)


def is_entry(decision):
    """Whether it is about entering a trade, and not about a reversal or a give-up."""
    return decision.get("request") in ("trade", "change", "confirm")
