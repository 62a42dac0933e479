"""Whether a firm may take on a stake, after "The check" in docs/positions.md.

A lenient reading finds what must be refused, and a strict one what may be. They differ where the
last cents decide, and with several shards: by the whole limit, and by one shard's room.
"""

from tests.model.credit.contracts import Series
from tests.model.credit.values import figures, net_range

# In money, and in contracts. The gateway keeps six places of an option's value and delta.
DOUBT, NET_DOUBT = 25, 0.02
_SAME = 1e-5


class Trial:
    def __init__(self, limits, firm, stake, deal=None):
        """`deal` is the pending trade that the stake is of."""
        self.limits, self.firm, market = limits, firm, limits.market
        self.family = family = next(iter(stake.contracts)).family
        holding = limits.books.holdings[firm][family]
        self.before = limits.figures(firm, leaving_out=deal)
        self.old, changed = self.before[family], holding.plus(stake)
        self.new = figures(market, changed)._replace(pending=self.old.pending)
        self.after = self.before | {family: self.new}
        self.standing = limits.figures(firm) if deal else self.before
        held, left = (
            {s: n for s, n in each.positions().items() if market.is_live(s)}
            for each in (holding, changed)
        )
        self.reduces = all(
            n * held.get(series, 0) < 0 and abs(n) <= abs(held[series])
            for series, n in stake.contracts.items()
            if n and market.is_live(series)
        )
        self.is_unhedged = not left or len({(s.put_call, n > 0) for s, n in held.items()}) == 1
        # The documents leave open which deltas count as missing, so only a sure rise is wrong.
        (low, high), change = net_range(market, held), net_range(market, stake.contracts)
        self.may_lower_net = not (low >= 0 < change[0] or high <= 0 > change[1])
        self.contract = market.size(Series(family, ""))

    def breaches(self, *, lenient, is_reversal=False, levels=None):
        """The causes for a refusal. `levels` are those whose controls are looked at, if not all."""
        self.sign, limits, firm = 1 if lenient else -1, self.limits, self.firm
        found = set()
        if limits.stopped[firm] and not (is_reversal or levels):
            found.add("stop")
        is_excused = is_reversal and (self._keeps_margin() or (lenient and limits.stopped[firm]))
        if limits.is_close_only(firm) and not (self.reduces or is_excused or levels):
            found.add("close_only")
        for cap in limits.caps[firm].values():
            if not levels or cap.level in levels:
                found.add(self._money(cap, lenient))
        for (level, family), limit in limits.nets[firm].items():
            if family == self.family and (not levels or level in levels):
                found.add(self._net(limit))
        return found - {None}

    def _at_most(self, one, other, doubt=DOUBT):
        return abs(one - other) < _SAME or one < other + self.sign * doubt

    def _below(self, one, other, doubt=DOUBT):
        return abs(one - other) > _SAME and one < other + self.sign * doubt

    def _keeps_margin(self):
        margins = self.new.margin, self.old.margin
        return self.is_closing() if None in margins else self._at_most(*margins)

    def is_closing(self):
        is_known = None not in (self.new.margin, self.old.margin)
        is_safe = self.is_unhedged or (self.sign > 0 and self.may_lower_net)
        return self.reduces and (self._keeps_margin() if is_known else is_safe)

    def _turns(self):
        old, new = self.old.delta or 0, self.new.delta or 0
        if (least := min(abs(old), abs(new)) / self.contract) < NET_DOUBT:
            return self.sign < 0 and least > _SAME
        return old * new < 0

    def room(self, cap):
        shard = self.limits.owners[self.family]
        return self.limits.allowance(cap, shard) - self.limits.excess(cap, self.standing, shard)

    def _money(self, cap, lenient):
        limits, is_closing = self.limits, self.is_closing()
        if is_closing and cap.figure == "max_loss":
            return None
        if not limits.use(cap, self.after).is_whole:
            if not is_closing:
                return "missing input"
            if lenient:
                return None
        own = limits.owners[self.family]
        shard = None if lenient else own
        old, new = (limits.use(cap, each, shard).amount for each in (self.before, self.after))
        room = cap.value if lenient else self.room(cap)
        if self._at_most(new, room):
            return None if self._at_most(old, room) or self._keeps_margin() else cap.figure
        if lenient and not limits.use(cap, self.before).is_whole:
            return None if is_closing else cap.figure
        # A shard cannot know that its loss is covered by a gain in another.
        here = [limits.use(cap, each, own).amount for each in (self.after, self.before)]
        margins = self.new.margin or 0, self.old.margin or 0
        is_lower = self._below(new, old) or self._below(*here) or self._below(*margins)
        is_relief = is_lower and self._at_most(new, old) and self._keeps_margin()
        if limits.shards > 1 and not lenient:
            # Nor that its gain covers a loss in another.
            given_away = (self.old.result or 0) - (self.new.result or 0)
            freed = margins[1] - margins[0] if cap.figure == "max_margin" else 0
            is_relief = is_relief and self._at_most(given_away, freed)
        return None if is_relief and not self._turns() else cap.figure

    def _net(self, limit):
        if self.new.delta is None:
            return None if self.is_closing() else "missing input"
        new = abs(self.new.delta) / self.contract
        if self._at_most(new, limit, NET_DOUBT):
            return None
        if self.old.delta is None:
            return None if self.is_closing() else "max_net"
        is_lower = self._below(new, abs(self.old.delta) / self.contract, NET_DOUBT)
        return None if is_lower and not self._turns() else "max_net"
