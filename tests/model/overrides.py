"""What a trade override waives, after docs/risk.md."""

from decimal import Decimal

from tests.model.exchange import OPERATOR, ms_of
from tests.model.trades import legs_of, sides_of


class Waivers:
    """The overrides of one trade, now."""

    def __init__(self, controls, now_ms, ref, trade):
        self.clearers, self.now_ms, self.trade = controls.clearers, now_ms, trade
        self.granted, self.entrant = controls.overrides.get(ref, {}), ref.split(":")[2]

    def price(self, name, price):
        def names_it(override):
            return "leg" not in name or Decimal(override.get("leg_price", "NaN")) == price

        return self._waive(OPERATOR, "price_outside_interval", names_it)

    def limit(self, level, firm):
        sender = {"exchange": OPERATOR, "clearing_member": self.clearers[firm]}.get(level)
        parties = {side["participant"] for side in sides_of(self.trade)}
        clients = [each for each in parties if self.clearers.get(each) == sender]
        implied = clients[0] if len(clients) == 1 else self.entrant
        return self._waive(
            sender, "limit_exceeded", lambda each: each.get("participant", implied) == firm
        )

    def _waive(self, sender, code, names_it):
        return sender in self.granted and all(
            code in each["waive"] and self._holds(each) and names_it(each)
            for each in self.granted[sender]
        )

    def _holds(self, override):
        trade = self.trade
        options = trade["quantity"] * sum(leg.get("ratio", 1) for leg in legs_of(trade))
        futures = trade.get("futures_leg", {}).get("quantity", 0)
        pins = {"price": Decimal, "strike": Decimal, "expiry": str, "put_call": str}
        return (
            self.now_ms < ms_of(override["until"])
            and max(options, futures) <= override["max_quantity"]
            and all(
                name in trade and read(trade[name]) == read(override[name])
                for name, read in pins.items()
                if name in override
            )
        )
