"""The random days, with restores, and with the means to aim a trade at a price or a control."""

from decimal import Decimal

from tests.model.exchange import PRODUCTS
from tests.support.kit import (
    BLOCK,
    DEC,
    EVERY_KIND,
    OPERATOR,
    Answer,
    given,
    message,
    named,
    restored,
)
from tests.support.random_day import Days

# The other acts leave these firms alone, so that one cause at a time can stand in a trade's way.
CLEARERS = {"JKLMU": "CLRMU", "MNOZU": "CLRMU", "PQRAM": "CLRAM"}
KINDS = {name: terms for name, terms in EVERY_KIND.items() if name != "vola"}
KINDS["back month"] = {"expiry": DEC}


class Desk(Days):
    def __init__(self, seed, rulebook):
        self.stored, self.restores = [], 0
        self.to_give_up, self.lifted = [], []
        super().__init__(seed, rulebook)
        for firm in ("CLRMU", "CLRAM", *CLEARERS):
            self.admit(firm)

    def add(self, step):
        if self.chance(0.02):
            is_whole = self.chance(0.3)
            self.stored.append(self.engine.changes())
            self.stored = list(self.engine.snapshot()) if is_whole else self.stored
            self.engine = restored(self.engine, self.stored)
            self.restores += 1
        super().add(step)

    def one_of(self, *cards):
        return self.deal(repr(cards), cards)

    def ask(self, sender, kind, /, **fields):
        name = fields.setdefault("id", f"N{len(self.steps)}")
        self.send(sender, message(kind, **fields))
        return next(a for a in map(Answer, self.outputs[-1]) if a.get("id") == name)

    def order(self, sender, kind, /, **fields):
        """A control, and the second person's approval if it needs one. Returns its record."""
        answer, record = self.ask(sender, kind, by="one", **fields), self.steps[-1]
        if answer.status == "pending":
            self.ask(sender, "approve", request=answer["id"], by="two")
        return record

    def lift(self, sender, kind, /, **fields):
        self.order(sender, kind, **fields)
        self.lifted.append((sender, kind, fields))

    def tidy(self):
        """A record that was sent again since may have put a stop or a limit back."""
        while self.lifted:
            sender, kind, fields = self.lifted.pop()
            self.order(sender, kind, **fields)

    def again(self, record):
        self.send(record.sender, record.value, record.channel)

    def publish(self, kind, /, **fields):
        """Market data. Returns the name under which it is held, if it is."""
        self.send(OPERATOR, message(kind, **fields))
        held = [each for each in map(Answer, self.outputs[-1]) if each.get("state") == "held"]
        return held and {"product": fields["product"], "held_id": held[0]["held_id"]}

    def admit(self, firm, **fields):
        """First without `by`, which release 1.0.0 does not know in this message."""
        fields = {"participant": firm, "clearing_member": CLEARERS.get(firm, firm)} | fields
        if self.ask(OPERATOR, "participant", **fields).status == "rejected":
            self.order(OPERATOR, "participant", **fields)

    def draft(self, *kinds):
        """A trade among the desk's firms, at the middle of its interval."""
        trade = given(BLOCK | KINDS[self.one_of(*kinds or KINDS)])
        buyer, seller, third = self.random.sample(list(CLEARERS), 3)
        own = self.full_side(buyer) | {"account": "A1"}
        if "buyers" in trade:
            trade["buyers"] = [own | {"quantity": 600}]
            trade["sellers"] = [named(seller, quantity=350), named(third, quantity=250)]
        else:
            seller = self.full_side(buyer) if self.chance(0.25) else named(seller)
            trade |= {"buyer": own, "seller": seller}
        return self.priced(trade, "middle")

    def priced(self, trade, where, leg=None):
        """At the `low` or `high` of the interval, a tick `below` or `above`, or in its `middle`."""
        answer = self.ask(buyer_of(trade), "check", **trade)
        if not (interval := answer.get("leg_interval" if leg else "interval")):
            return trade
        tick = Decimal(PRODUCTS["FDAX" if leg == "futures_leg" else trade["product"]].tick)
        low = int((Decimal(interval["low"]) / tick).to_integral_value("ROUND_CEILING"))
        high = int((Decimal(interval["high"]) / tick).to_integral_value("ROUND_FLOOR"))
        ticks = {"below": low - 1, "low": low, "high": high, "above": high + 1}
        price = {"price": str(ticks.get(where, (low + high) // 2) * tick)}
        return trade | ({leg: trade[leg] | price} if leg else price)

    def submit(self, trade):
        return self.ask(buyer_of(trade), "trade", **trade)

    def confirm(self, answer):
        ref = answer.ref
        for firm in answer.get("awaiting", ()):
            own = given(self.full_side(firm) | {"participant": None, "trader": f"{firm}-1"})
            answer = self.ask(firm, "confirm", trade_ref=ref, **own)
        return answer

    def trade(self, trade):
        return self.confirm(self.submit(trade))


def buyer_of(trade):
    return trade.get("buyer", trade.get("buyers", [None])[0])["participant"]
