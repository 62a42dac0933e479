"""Ten seeded days with every kind of limit, and what queries gave at random moments of them."""

import datetime as dt
import json

from gateway.messages.records import Record
from tests.support.kit import CLEARERS, OPERATOR, message
from tests.support.random_day import FIRMS, Days

_DATES = (dt.date(2017, 7, 27) + dt.timedelta(n) for n in range(15))
DATES = [str(date) for date in _DATES if date.weekday() < 5]
READERS = ("CLRFR", "CLRLO", "ABCFR", OPERATOR)
CLIENTS = ("ABCFR", "DEFLO", "GHIPA")
# It is admitted when defaults already reach it.
NEWCOMER = "JKLAM"


class TenDays(Days):
    """The queries go to the generator's own engine, so no record holds their answers."""

    SPANS_S = (20, 300, 4000, 100_000)

    def __init__(self, seed):
        self.last_ms, self.clearers = 0, dict(CLEARERS)
        # Each a time and, by reader and firm, the limits.
        self.moments = []
        super().__init__(seed, "t7")
        self.through(DATES)

    def acts(self):
        trading = {self.enter: 5, self.follow: 11, self.bust: 0.2}
        return trading | {self.limit: 3, self.approve: 2, self.operate: 0.5, self.ask: 2}

    def run(self, previous, day):
        super().run(previous, day)
        if day == DATES[3]:
            self.clearers[NEWCOMER] = "CLRFR"
            self.admit(NEWCOMER)
        self.time_ms += self.random.randrange(7_200_000)
        self.ask()

    def tick(self):
        """With a time of its own for each, the service reads them in this order."""
        self.time_ms = self.last_ms = max(self.time_ms, self.last_ms + 1)

    def send(self, sender, value, channel="entries", late_ms=0):
        self.tick()
        super().send(sender, value, channel)

    def ask(self):
        self.tick()
        asked = {reader: self._overview(reader) for reader in READERS}
        self.moments.append((self.time_ms, asked))

    def _overview(self, reader):
        query, firms = message("query", id="Q", participant=reader, overview=["firms"]), {}
        while True:
            record = Record(reader, self.time_ms, json.dumps(query).encode(), "control")
            outputs = self.engine.process([record])
            page = json.loads(next(x.body for x in outputs if b'"overview"' in x.body))["overview"]
            firms |= {firm["participant"]: firm["limits"] for firm in page.get("firms", ())}
            if "next" not in page:
                return firms
            query["after"] = page["next"]

    def limit(self):
        firm = self.pick(list(self.clearers))
        sender = self.pick((OPERATOR, firm, self.clearers[firm], self.clearers[firm]))
        fields = {"participant": firm}
        if sender != firm and self.chance(0.3):
            fields = {} if sender == OPERATOR else {"clearing_member": sender}
        size = self.random.randint(3, 60) * 1000
        figures = self.pick([
            {"max_quantity": size}, {"max_quantity": size}, {"max_quantity": None},
            {"max_quantity": size, "max_long": 63_000 - size},
            {"max_quantity": size, "product": "FDAX"}, {"max_long": None, "max_short": size},
            {"max_quantity": size, "trader": "t-1"}, {"max_quantity": size, "account": "P1"},
            {"max_value": f"{size}000000.5", "asset_class": "index"},
            {"max_notional": size * 10**6, "currency": self.pick(("EUR", "CHF"))},
        ])  # fmt: skip
        until = self.some(0.45, until=self.until())
        self.send(sender, message("limit", by="one", **fields, **figures, **until))
        if self.chance(0.1):
            old = self.pick([step for step in self.steps[-60:] if step.channel == "control"])
            self.send(old.sender, old.value, old.channel)

    def approve(self):
        if self.held:
            sender, request = self.held.pop()
            by = self.pick(("two", "two", "two", "one"))
            self.send(sender, message("approve", request=request, by=by))

    def bust(self):
        if self.trades:
            ref = self.pick(list(self.trades)[-10:])
            self.send(
                OPERATOR,
                message(
                    "bust", id=f"B{len(self.steps)}", trade_ref=ref, reason="a bad print", by="one"
                ),
            )

    def operate(self):
        firm = self.pick(FIRMS)
        if firm in CLIENTS and self.chance(0.5):
            self.clearers[firm] = self.pick(("CLRFR", "CLRLO", "CLRPA", firm))
        self.admit(firm)

    def admit(self, firm):
        extras = self.some(0.7, auto_approve="*", four_eyes=True)
        about = {"participant": firm, "clearing_member": self.clearers[firm], "by": "one"}
        self.send(OPERATOR, message("participant", **about, **extras))
