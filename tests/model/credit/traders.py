"""The clients' trades, sized to just meet a limit or just miss it, and what becomes of them."""

from tests.model.credit.contracts import DEC, FAMILIES, PRODUCTS, SHARES, Series, stakes_of
from tests.model.credit.desks import CLIENTS, MAKER, terms_of
from tests.model.credit.feed import on_tick
from tests.model.credit.limits import OPERATOR
from tests.model.credit.rules import Trial
from tests.model.credit.values import unit
from tests.support.kit import named, side

# Each has a margin of about two million.
_SIZES = {
    "FDAX": 90,
    "ODAX": 700,
    "FSMI": 350,
    "FGBL": 800,
    "OGBL": 1200,
    "FSIE": 1500,
    "SIE": 2500,
}


class Traders:
    def __init__(self, venue, feed):
        self.venue, self.feed, checker = venue, feed, venue.checker
        self.market, self.books, self.limits = checker.market, checker.books, checker.limits

    def _series(self, product):
        if product in FAMILIES:
            return [Series(product, expiry) for expiry in self.market.futures(product)]
        options = filter(self.market.is_listed, self.feed.live_options())
        return [series for series in options if series.product == product]

    def _terms(self, series):
        price = on_tick(self.feed.quote(series), series.product)
        return terms_of(self.venue, series) | {"price": price}

    def _dressed(self, series):
        """At times with a second leg. Returns the terms for a quantity."""
        venue, terms = self.venue, self._terms(series)
        hedge = {"side": "sell" if series.put_call == "call" else "buy"}
        if not series.put_call or venue.chance(0.6):
            return lambda _: terms
        if series.product == "SIE":
            price = on_tick(self.feed.quote(Series("FSIE", SHARES)), "FSIE")
            leg = hedge | {"quantity": venue.pick((30, 50, 100)), "price": price}
            return lambda _: terms | {"share_leg": leg}
        if venue.chance(0.5) and abs(self._delta(series)) > 0.1:
            price = on_tick(self.feed.quote(Series(series.family, DEC)), series.family)
            share = PRODUCTS[series.product].point_value / PRODUCTS[series.family].point_value / 2
            leg = hedge | {"expiry": DEC, "price": price}
            return lambda n: terms | {"futures_leg": leg | {"quantity": max(1, int(n * share))}}
        others = [s for s in self._series(series.product) if s[:2] == series[:2] and s != series]
        other = venue.pick(others)
        price = on_tick(self.feed.quote(series) - self.feed.quote(other), series.product)
        legs = [
            {"side": way, "expiry": terms["expiry"], "strike": s.strike, "put_call": s.put_call}
            for way, s in (("buy", series), ("sell", other))
        ]
        return lambda _: {"product": terms["product"], "legs": legs, "price": price}

    def _delta(self, series):
        return unit(self.market, series).delta or 0

    def _trade(self, firm, other, buys, terms, quantity):
        buyer, seller = (firm, other) if buys else (other, firm)
        sides = {"buyer": side(buyer), "seller": side(seller)}
        return {"facility": "block", "quantity": quantity, **terms(quantity), **sides}

    def _fits(self, firm, trade):
        stake = dict(stakes_of(trade, self.market.size))[firm]
        return not Trial(self.limits, firm, stake).breaches(lenient=False)

    def _most(self, firm, trade_of, low, high):
        """The quantity at which the trade starts to be refused, if there is one."""
        if not self._fits(firm, trade_of(low)) or self._fits(firm, trade_of(high)):
            return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._fits(firm, trade_of(middle)) else (low, middle)
        return low

    def _enter(self, firm, buys, terms, quantity, aim=0.3):
        venue = self.venue
        other = MAKER if venue.chance(0.85) else venue.pick([f for f in CLIENTS if f != firm])

        def trade_of(count):
            return self._trade(firm, other, buys, terms, count)

        if venue.chance(aim) and (most := self._most(firm, trade_of, 10, 6 * quantity + 10)):
            quantity = most + venue.pick((0, 1))
            venue.played["at the edge of a limit"] += 1
        trade = trade_of(quantity)
        if venue.chance(0.15):
            trade["seller"] = named(trade["seller"]["participant"])
        return venue.ask(trade["buyer"]["participant"], "trade", **trade)

    def _in_trouble(self, share):
        """A client, and so often one that is over a limit."""
        limits, over = self.limits, []
        for firm in CLIENTS if self.venue.chance(share) else ():
            families, caps = limits.figures(firm), limits.caps[firm].values()
            over += [firm] * any(limits.use(cap, families).amount > cap.value for cap in caps)
        return self.venue.pick([firm for firm in over if not limits.stopped[firm]] or CLIENTS)

    def open(self):
        venue = self.venue
        product = venue.deal("product", (*_SIZES, "FDAX", "ODAX", "ODAX", "SIE"))
        series = venue.pick(self._series(product))
        quantity = round(_SIZES[product] * venue.random.uniform(0.2, 1.5))
        # Mostly long, so that a fall hurts.
        buys = venue.chance(0.35 if series.put_call == "put" else 0.65)
        self._enter(self._in_trouble(0.15), buys, self._dressed(series), quantity)

    def close(self):
        """Part of a position, all of it, or more."""
        venue, firm = self.venue, self._in_trouble(0.5)
        held = self.books.positions(firm)
        open_ = [s for s in held if s.expiry != SHARES and self.market.is_listed(s)]
        if open_:
            series = venue.pick(sorted(open_, key=str))
            terms, share = self._terms(series), venue.pick((0.3, 0.6, 1, 1, 1, 1.3, 1.8))
            quantity = max(1, round(abs(held[series]) * share))
            self._enter(firm, held[series] < 0, lambda _: terms, quantity, aim=0.1)

    def confirm(self):
        if self.books.pending:
            ref = self.venue.pick(list(self.books.pending))
            seller = self.books.pending[ref].sides[1][0]
            self.venue.ask(seller, "confirm", trade_ref=ref, **side(seller, participant=None))

    def _untouched(self):
        return [
            (ref, deal)
            for ref, deal in self.books.accepted.items()
            if not (deal.is_given_up or deal.taker or deal.reversers)
        ]

    def reverse(self):
        venue = self.venue
        if today := [
            (ref, deal) for ref, deal in self._untouched() if deal.day == self.market.today
        ]:
            ref, deal = venue.pick(today[-8:])
            for firm, _ in venue.random.sample(deal.sides, 2):
                if venue.ask(firm, "cancel", trade_ref=ref)["status"] == "rejected":
                    return

    def bust(self):
        """If possible, one of today's that is in or past a give-up or a reversal."""
        deals, untouched = self.books.accepted, dict(self._untouched())
        today = [ref for ref, deal in deals.items() if deal.day == self.market.today]
        if refs := [ref for ref in today if ref not in untouched] or [*deals][-8:]:
            self.venue.ask(OPERATOR, "bust", trade_ref=self.venue.pick(refs), reason="bad", by="a")

    def _can_move(self, deal):
        is_recent = deal.day >= self.market.previous()
        contracts = deal.sides[0][1].contracts
        return (
            is_recent and "share_leg" not in deal.trade and all(map(self.market.is_live, contracts))
        )

    def give_up(self, family=None):
        """With a family, of yesterday's trades in it."""
        venue, is_old = self.venue, family or self.venue.chance(0.5)
        deals = [
            (ref, deal)
            for ref, deal in self._untouched()
            if self._can_move(deal)
            and (deal.day < self.market.today) == bool(is_old)
            and family in (None, deal.family)
        ]
        if not deals:
            return
        ref, deal = venue.pick(deals)
        firms = [firm for firm, _ in deal.sides]
        taker = venue.pick([firm for firm in (*CLIENTS, MAKER) if firm not in firms])
        answer = venue.ask(venue.pick(firms), "give_up", trade_ref=ref, to=taker)
        if answer["status"] == "pending" and venue.chance(0.8):
            self._complete(ref, deal)

    def take_up(self):
        """A give-up that was left open, perhaps overnight."""
        offers = self.books.accepted.items()
        if offers := [
            (r, d) for r, d in offers if d.taker and not d.is_taken_up and self._can_move(d)
        ]:
            self._complete(*self.venue.pick(offers))

    def _complete(self, ref, deal):
        ask = self.venue.ask
        answer = ask(deal.taker, "take_up", trade_ref=ref, trader="TAKER", account="A1")
        while answer["status"] == "pending":
            answer = ask(answer["awaiting"][0], "approve_give_up", trade_ref=ref)
