"""The limits in force, what a firm uses of them, and the steps that it has reached."""

from collections import defaultdict, namedtuple
from itertools import product

from tests.model.credit.contracts import FAMILIES, family_of
from tests.model.credit.values import figures, total

OPERATOR = "OPERATOR"
MONEY = ("max_margin", "max_loss")

Cap = namedtuple("Cap", "level figure value currency percents")
# `amount` is that of the families whose inputs are there.
Use = namedtuple("Use", "amount is_whole margin has_loss")


class Limits:
    def __init__(self, market, books, shards):
        self.market, self.books, self.shards = market, books, shards
        self.clearers, self.owners = {}, dict.fromkeys(FAMILIES, 0)
        # By firm: caps by level and figure, net limits by level and family, steps' percentages.
        self.caps, self.nets, self.percents = (defaultdict(dict) for _ in range(3))
        # By firm: each (step, level, figure, shard) reached, and the levels that have stopped it.
        self.reached, self.stopped = defaultdict(set), defaultdict(set)
        # By firm, the levels that have set a close-only stop themselves.
        self.close_only = defaultdict(set)

    def level(self, sender, firm):
        if sender == OPERATOR:
            return "exchange"
        return "clearing_member" if sender == self.clearers[firm] else "participant"

    def apply(self, sender, message):
        kind, firm = message["type"], message.get("participant")
        if kind == "participant":
            self.clearers[firm] = message["clearing_member"]
        elif kind == "limit":
            self._set(firm, self.level(sender, firm), message)
        elif kind == "stop":
            stops = self.close_only if message.get("close_only") else self.stopped
            stops[firm].add(self.level(sender, firm))
        elif kind == "release":
            level = self.level(sender, firm)
            is_full = level in self.stopped[firm] and not message.get("close_only")
            (self.stopped if is_full else self.close_only)[firm].discard(level)

    def _set(self, firm, level, message):
        for figure in set(MONEY) & message.keys():
            terms = float(message[figure]), message["currency"], message.get("shard_percents")
            self.caps[firm][level, figure] = Cap(level, figure, *terms)
        if "max_net" in message:
            self.nets[firm][level, family_of(message["product"])] = message["max_net"]
        for step in ("close_only", "stop"):
            if f"{step}_percent" in message:
                self.percents[firm][step, level] = message[f"{step}_percent"]

    def figures(self, firm, leaving_out=None):
        return {
            family: figures(self.market, holding, self.books.agreed(firm, family, leaving_out))
            for family, holding in self.books.holdings[firm].items()
        }

    def allowance(self, cap, shard):
        return cap.value * (cap.percents[shard] / 100 if cap.percents else 1 / self.shards)

    def use(self, cap, families, shard=None, *, with_pending=True):
        """In one shard, or in all."""
        margins, results = [], []
        for family, each in families.items():
            if shard in (None, self.owners[family]):
                rate = self.market.rate(FAMILIES[family].currency, cap.currency)
                margin = total((each.margin, each.pending if with_pending else 0))
                for found, amount in ((margins, margin), (results, each.result)):
                    found.append(amount and (rate and amount * rate))
        margins = margins if cap.figure == "max_margin" else []
        margin, loss = sum(filter(None, margins)), max(0, -sum(filter(None, results)))
        return Use(margin + loss, None not in margins + results, margin, None not in results)

    def excess(self, cap, families, shard):
        """What the other shards are over their allowances."""
        others = (each for each in range(self.shards) if each != shard)
        return sum(
            max(0, self.use(cap, families, each).amount - self.allowance(cap, each))
            for each in others
        )

    def is_close_only(self, firm):
        return self.close_only[firm] or any(key[0] == "close_only" for key in self.reached[firm])

    def review(self, firm, *, is_midnight=False):
        """Returns the steps that the firm has just reached."""
        if not self.percents[firm]:
            return []
        families, reached, new = self.figures(firm), self.reached[firm], []
        caps = self.caps[firm]
        for (step, level), percent in self.percents[firm].items():
            for figure, shard in product(MONEY, range(self.shards)):
                if cap := caps.get((level, figure)) or caps.get(("exchange", figure)):
                    key = step, level, figure, shard
                    use = self.use(cap, families, shard, with_pending=False)
                    mark = self.allowance(cap, shard) * percent / 100
                    if step == "stop" and is_midnight and use.margin < mark:
                        reached.discard(key)
                    # A loss that is known only in part stops nobody.
                    if (use.margin if step == "stop" and not use.has_loss else use.amount) >= mark:
                        new += [key] * (key not in reached)
                    elif use.is_whole:
                        reached.discard(key)
        reached.update(new)
        self.stopped[firm].update(level for step, level, *_ in new if step == "stop")
        return [step for step, *_ in new]
