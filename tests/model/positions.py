"""Sums positions from the live trades, and objects to a trade that should have met a margin limit.

Like `checker`, it reads only JSON. Margins are worked out for the days of `margin_days` alone.
"""

import json
import zlib
from collections import Counter, defaultdict
from decimal import Decimal

from tests.model import margin
from tests.model.exchange import PRODUCTS, day_of
from tests.model.trades import Trades, moved_side, sides_of

VOLATILITIES = {("ODAX", margin.SEP): 15}
# In euros. The engine keeps six places of an option's value and delta.
DOUBT = 50


def series_of(product, terms):
    """Only a flexible option has its own exercise style."""
    strike = terms.get("strike") and float(Decimal(terms["strike"]))
    key = product, terms["expiry"], strike, terms.get("put_call")
    return (*key, terms["exercise"]) if "exercise" in terms else key


def contracts(trade, index):
    """What one side gets, by series."""
    sign = 1 if index < len(trade.get("buyers", [None])) else -1
    quantity, found = sides_of(trade)[index].get("quantity", trade["quantity"]), Counter()
    for leg in trade.get("legs") or [trade]:
        bought = -1 if leg.get("side") == "sell" else 1
        found[series_of(trade["product"], leg)] += sign * bought * leg.get("ratio", 1) * quantity
    if leg := trade.get("futures_leg"):
        bought = -1 if leg["side"] == "sell" else 1
        found[series_of(PRODUCTS[trade["product"]].future, leg)] += sign * bought * leg["quantity"]
    return found


class Positions:
    def __init__(self):
        self.trades, self.today = Trades(), None

    def read(self, time_ms, outputs):
        if self.today is None or day_of(time_ms) > self.today:
            self.today = day_of(time_ms)
            self.trades.end_day()
            self.stated, self.moved = defaultdict(dict), defaultdict(Counter)
        for each in outputs:
            self.follow(each)

    def follow(self, output):
        if output.get("status") == "transferred" and not self.is_of_today(output["trade_ref"]):
            side = contracts(output["trade"], moved_side(output))
            self.moved[output["transfer"]["giver"]].subtract(side)
            self.moved[output["transfer"]["taker"]].update(side)
        if output["type"] == "decision" and "trade_ref" in output:
            self.trades.follow(output)
        elif (output.get("request"), output.get("status")) == ("position", "applied"):
            said = output["content"]
            self.stated[said["participant"]][series_of(said["product"], said)] = said["quantity"]

    def is_of_today(self, ref):
        return ref[:8] == f"{self.today:%Y%m%d}"

    def of(self, firm):
        held = Counter(self.stated[firm])
        held.update(self.moved[firm])
        for ref, trade in self.trades.accepted.items():
            for index, side in enumerate(sides_of(trade) if self.is_of_today(ref) else ()):
                if side["participant"] == firm:
                    held.update(contracts(trade, index))
        return {series: quantity for series, quantity in held.items() if quantity}


def shown(standing):
    return {series_of(p["product"], p): p["quantity"] for p in standing.get("positions", ())}


class MarginChecker(Positions):
    def __init__(self, shards):
        super().__init__()
        self.shards, self.limits, self.percents = shards, {}, {}
        self.objections, self.seen = [], Counter()

    def take(self, time_ms, value, outputs):
        self.read(time_ms, [])
        message = json.loads(value or b"{}")
        for each in outputs:
            if each.get("status") in ("accepted", "transferred", "reversed"):
                self._judge(each)
                continue
            self.follow(each)
            if "standing" in each:
                self._compare(each["standing"])
            elif each.get("status") == "rejected":
                self.seen["refused"] += any("margin goes" in r["message"] for r in each["reasons"])
        if message.get("type") == "margin_parameter":
            self.percents[message["product"][1:]] = message["value"]
        elif "max_margin" in message:
            self.limits[message["participant"]] = message["max_margin"]

    def shard_of(self, product):
        return zlib.crc32(product[1:].encode()) % self.shards

    def margin(self, firm, shard, leaving_out=None):
        books = [self.of(firm)] + [
            contracts(self.trades.pending[ref], index)
            for ref, index in self.trades.counted[firm]
            if ref in self.trades.pending and ref != leaving_out
        ]
        return sum(
            margin.family_margin(self.today, family, book, percent, VOLATILITIES)
            for family, percent in self.percents.items()
            if self.shard_of(f"F{family}") == shard
            for book in books
        )

    def _judge(self, decision):
        ref, shard = decision["trade_ref"], self.shard_of(decision["trade"]["product"])
        before = {firm: self.margin(firm, shard, leaving_out=ref) for firm in self.limits}
        self.follow(decision)
        self.seen[decision["status"]] += 1
        self.seen["transferred on a later day"] += not self.is_of_today(ref)
        for firm, old in before.items():
            new, allowance = self.margin(firm, shard), self.limits[firm] / self.shards
            self.seen["down, and still over"] += allowance < new < old - DOUBT
            self.seen["up, and close"] += old < new and 0.8 * allowance < new
            if new > max(old, allowance) + DOUBT:
                self.objections.append(f"{ref} took {firm} from {old} to {new}, over {allowance}")

    def _compare(self, standing):
        firm, shard = standing["participant"], standing.get("shard", 0)
        held = {key: n for key, n in self.of(firm).items() if self.shard_of(key[0]) == shard}
        self.seen["positions compared"] += len(held)
        if shown(standing) != held:
            self.objections.append(f"{firm} holds {held}, and not {shown(standing)}")
        for use in standing.get("margin", {}).get("limits", ()):
            if abs(float(use["used"]) - (expected := self.margin(firm, shard))) > DOUBT:
                self.objections.append(f"{firm}'s margin is {expected}, and not {use['used']}")
