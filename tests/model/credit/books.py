"""Each firm's positions: its last statement plus the trades, reversals and give-ups since."""

import datetime as dt
from collections import Counter, defaultdict, namedtuple

from tests.model.credit.contracts import (
    FAMILIES,
    SHARES,
    Series,
    Stake,
    opposite,
    series_of,
    stakes_of,
)
from tests.model.credit.values import worth


def _sum(*books):
    found = Counter()
    for book in books:
        found.update(book)
    return {series: n for series, n in found.items() if n}


class Holding(namedtuple("Holding", "carried traded cost given", defaults=[{}])):
    """In one family. `cost` is that of today's trades; `given` is of earlier ones."""

    def positions(self):
        return _sum(self.carried, self.given, self.traded)

    def of_yesterday(self):
        return _sum(self.carried, self.given)

    def plus(self, stake):
        if stake.cost is None:
            return self._replace(given=_sum(self.given, stake.contracts))
        return self._replace(traded=_sum(self.traded, stake.contracts), cost=self.cost + stake.cost)


class Deal:
    """A trade that is pending or accepted."""

    def __init__(self, trade, market):
        self.trade, self.day = trade, market.today
        self.sides = stakes_of(trade, market.size)
        self.family = next(iter(self.sides[0][1].contracts)).family
        self.agreed, self.reversers = set(), set()
        # Of a give-up that is under way.
        self.index, self.taker, self.is_taken_up = None, None, False
        self.is_given_up = False


class Books:
    def __init__(self, market):
        self.market, self.pending, self.accepted = market, {}, {}
        self.holdings = defaultdict(lambda: dict.fromkeys(FAMILIES, Holding({}, {}, 0)))
        self.as_of, self.not_carried, self.stated_today, self.parts = {}, set(), set(), {}

    def positions(self, firm):
        held = _sum(*(holding.positions() for holding in self.holdings[firm].values()))
        return {series: n for series, n in held.items() if self.market.is_live(series)}

    def agreed(self, firm, family, leaving_out=None):
        return [
            stake.contracts
            for deal in self.pending.values()
            if deal.family == family and firm in deal.agreed and deal is not leaving_out
            for party, stake in deal.sides
            if party == firm
        ]

    def start_day(self):
        # By firm whose book was dropped at midnight, the give-ups that wait for a statement.
        self._forgotten = {}
        for firm, holdings in self.holdings.items():
            held = {s: n for s, n in self.positions(firm).items() if s.expiry != SHARES}
            is_stated = self.as_of.get(firm, dt.date.min) >= self.market.previous()
            holdings.update(dict.fromkeys(FAMILIES, Holding({}, {}, 0)))
            if is_stated or firm not in self.not_carried:
                self._carry(firm, held)
            else:
                self._forgotten[firm] = []
        self.pending, self.stated_today, self.parts = {}, set(), {}

    def exercise(self, expiry):
        """Options on the Bund future that end in the money become the future, at its mark."""
        future = Series("FGBL", self.market.future_for(Series("OGBL", expiry)))
        mark, size = self.market.mark(*future[:2]), self.market.size(future)
        for firm, holdings in self.holdings.items():
            for series, n in holdings["FGBL"].positions().items():
                way = 1 if series.put_call == "call" else -1
                if series[:2] == ("OGBL", expiry) and way * (mark - series.strike) > 0:
                    self.book(firm, "FGBL", Stake({future: way * n}, way * n * size * mark))

    def adjust(self):
        for holdings in self.holdings.values():
            held = holdings["FSIE"]
            holdings["FSIE"] = held._replace(carried=self._adjusted(held.carried))
        for deal in self.accepted.values():
            deal.sides = [(f, Stake(self._adjusted(s.contracts), s.cost)) for f, s in deal.sides]

    def _adjusted(self, contracts):
        return {self.market.adjusted(series): n for series, n in contracts.items()}

    def _carry(self, firm, contracts):
        holdings = self.holdings[firm]
        for family, holding in holdings.items():
            own = {s: n for s, n in contracts.items() if s.family == family and n}
            holdings[family] = holding._replace(carried=own)

    def _carried(self, firm):
        return _sum(*(holding.carried for holding in self.holdings[firm].values()))

    def apply(self, message):
        if handler := getattr(self, f"_on_{message['type']}", None):
            handler(message["participant"], message)

    def _on_carrying(self, firm, message):
        (self.not_carried.discard if message["carry"] else self.not_carried.add)(firm)

    def _on_position(self, firm, message):
        carried = self._carried(firm) if firm in self.stated_today else {}
        self._carry(firm, carried | {series_of(message["product"], message): message["quantity"]})
        self._note_statement(firm)

    def _on_positions(self, firm, message):
        market, edition = self.market, (firm, message.get("edition"))
        self.parts.setdefault(edition, []).append(message["positions"])
        if len(self.parts[edition]) < message.get("parts", 1):
            return
        lines = [line for part in self.parts.pop(edition) for line in part]
        stated = {series_of(line["product"], line): line["quantity"] for line in lines}
        as_of = self.as_of[firm] = dt.date.fromisoformat(message["as_of"])
        if market.action and as_of < market.ex_date <= market.today:
            stated = self._adjusted(stated)
        if as_of == market.today:
            self._restate(firm, stated)
            return
        # What has ended today is no position, but still counts in the day's result.
        self._carry(firm, stated)
        self._note_statement(firm)

    def _restate(self, firm, stated):
        """In the evening. What it changes comes at the marks, so the day's result stays."""
        held = {s: -n for s, n in self.positions(firm).items() if s.expiry != SHARES}
        for series, n in _sum(stated, held).items():
            cost = worth(self.market, [(series, n)], "mark")
            self.book(firm, series.family, Stake({series: n}, cost))
        self.stated_today.add(firm)
        self._forgotten.pop(firm, None)

    def _note_statement(self, firm):
        self.stated_today.add(firm)
        for family, stake in self._forgotten.pop(firm, ()):
            self.book(firm, family, stake)

    def given(self, firm, deal, stake):
        """What a giver takes on. One that started the day flat has nothing of yesterday's."""
        if deal.day == self.market.today:
            return opposite(stake)
        if firm in self._forgotten:
            return Stake(dict.fromkeys(stake.contracts, 0), 0)
        return opposite(stake)._replace(cost=None)

    def book(self, firm, family, stake):
        self.holdings[firm][family] = self.holdings[firm][family].plus(stake)

    def follow(self, decision, message):
        """Believes a decision about the state of a trade, and takes its terms from the input."""
        ref, status, kind = decision["trade_ref"], decision["status"], message.get("type")
        if status in ("expired", "cancelled"):
            self.pending.pop(ref, None)
        elif status == "rejected":
            return
        elif kind in ("trade", "confirm"):
            deal = self.pending.pop(ref, None) or Deal(message, self.market)
            deal.agreed = {firm for firm, _ in deal.sides} - set(decision.get("awaiting", ()))
            (self.pending if status == "pending" else self.accepted)[ref] = deal
            for firm, stake in deal.sides if status == "accepted" else ():
                self.book(firm, deal.family, stake)
        elif kind in ("cancel", "bust"):
            deal = self.accepted[ref]
            deal.reversers.add(decision["sender"])
            for firm, stake in self.accepted.pop(ref).sides if status == "reversed" else ():
                self.book(firm, deal.family, opposite(stake))
        elif kind in ("give_up", "take_up", "approve_give_up"):
            self._follow_give_up(self.accepted[ref], decision, message)

    def _follow_give_up(self, deal, decision, message):
        if message["type"] == "give_up":
            deal.index = [firm for firm, _ in deal.sides].index(decision["sender"])
            deal.taker, deal.is_taken_up = message["to"], False
        deal.is_taken_up |= message["type"] == "take_up"
        if decision["status"] == "transferred":
            giver, stake = deal.sides[deal.index]
            self.book(giver, deal.family, self.given(giver, deal, stake))
            if giver in self._forgotten and deal.day < self.market.today:
                self._forgotten[giver].append((deal.family, opposite(stake)._replace(cost=None)))
            self.book(deal.taker, deal.family, stake)
            deal.sides[deal.index], deal.taker, deal.is_given_up = (deal.taker, stake), None, True
