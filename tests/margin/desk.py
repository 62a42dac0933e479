"""The standard venue with the prices of docs/positions.md, in which ABCFR is the client watched."""

from gateway.engine.reshard import redistribute
from gateway.messages.records import Record
from tests.support.kit import DEC, OPERATOR, SEP, TODAY, YESTERDAY, Venue, message, side

OVER, STOPPED = ["limit_exceeded"], ["participant_stopped"]
PRICES = {"FDAX": 12200, "FGBL": 162, "FSMI": 9000}
# The margin of one contract: 8% of 12200 at EUR 25, and 2% of 162 at EUR 1,000.
DAX, BUND = 24_400, 3240


def line(quantity, product="FDAX", expiry=SEP, **series):
    return {"product": product, "expiry": expiry, "quantity": quantity, **series}


class Shards:
    """Several engines that a Venue can drive as one."""

    def __init__(self, engine, count):
        self.engines = redistribute([engine], count)
        self.notices, self.is_holding_back = [], False

    def process(self, records):
        return self._told([output for engine in self.engines for output in engine.process(records)])

    def advance(self, time_ms):
        return self._told([output for engine in self.engines for output in engine.advance(time_ms)])

    def _told(self, outputs):
        """What they tell each other comes back as input, unless it is held back."""
        self.notices += [each.body for each in outputs if each.home == "shards"]
        published = [each for each in outputs if each.home != "shards"]
        if self.is_holding_back or not self.notices:
            return published
        bodies, self.notices, now_ms = self.notices, [], self.engines[0].now_ms
        return published + self.process([Record(OPERATOR, now_ms, b, "shards") for b in bodies])


class Desk(Venue):
    def __init__(self):
        super().__init__()
        self.set("participant", participant="ABCFR", clearing_member="CLRFR", auto_approve="*")
        self.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*")
        self.set("settlement", product="FDAX", expiry=DEC, date=YESTERDAY, price=12200)
        self.set("margin_parameter", product="FGBL", value=2, unit="percent")
        self.set("margin_parameter", product="FSMI", value=8, unit="percent")
        self.set("settlement", product="FSMI", expiry=SEP, date=YESTERDAY, price=9000)

    def limit(self, margin=None, *, by="CLRFR", **fields):
        amount = {} if margin is None else {"max_margin": margin, "currency": "EUR"}
        return self.ask(by, "limit", **{"participant": "ABCFR"} | amount | fields)

    def hold(self, quantity, product="FDAX", expiry=SEP, firm="ABCFR", **series):
        about = {"participant": firm, "product": product, "expiry": expiry, **series}
        return self.control(OPERATOR, "position", quantity=quantity, **about)

    def state(self, *lines, by="CLRFR", as_of=YESTERDAY, **fields):
        fields = {"participant": "ABCFR", "as_of": as_of, "positions": lines} | fields
        return self.ask(by, "positions", **fields)

    def pause(self, seconds=1):
        self.time_ms += seconds * 1000
        return self._logged(self.engine.advance(self.time_ms))

    def next_day(self, day="2017-07-31", previous=TODAY, **settled):
        """At ten, with the futures settled at their usual prices or at these."""
        self.at(f"{day} 10:00")
        for product, price in (PRICES | settled).items():
            for expiry in (SEP, DEC) if product == "FDAX" else (SEP,):
                self.set(
                    message(
                        "settlement", product=product, expiry=expiry, date=previous, price=price
                    )
                )

    def figures(self, **fields):
        """Margin and loss."""
        margin = self.standing(**fields).get("margin", {"margin": "0", "loss": "0"})
        return tuple(
            None if name not in margin else float(margin[name]) for name in ("margin", "loss")
        )

    def buy(self, quantity, product="FDAX", kind="trade", **changes):
        terms = {"product": product, "price": PRICES.get(product), "seller": side("DEFLO")}
        return self.enter(terms | changes, kind=kind, quantity=quantity)

    def sell(self, quantity, product="FDAX", **changes):
        parties = {"by": "DEFLO", "buyer": side("DEFLO"), "seller": side("ABCFR")}
        return self.buy(quantity, product, **parties | changes)

    def standing(self, firm="ABCFR", **fields):
        return self.control(OPERATOR, "query", participant=firm, **fields)["standing"]

    def margin(self):
        return self.standing()["margin"]["limits"][0].get("used")

    def positions(self, firm="ABCFR"):
        held = self.standing(firm).get("positions", ())
        return {(each["product"], each["expiry"]): each["quantity"] for each in held}

    def steps(self):
        """Those published since the last call."""
        log, self.log = self.log, []
        return [(each["step"], each["reached"]) for each in log if each["type"] == "margin_step"]
