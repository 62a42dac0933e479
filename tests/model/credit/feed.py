"""The operator and the market: reference data, prices, and inputs that are late."""

from tests.model.credit.contracts import (
    DEC,
    FAMILIES,
    MAR,
    OCT,
    PRODUCTS,
    SEP,
    WEEKLIES,
    Series,
    last_day,
)
from tests.model.credit.market import UNDERLYING
from tests.model.credit.values import model

_OPTIONS = {
    "ODAX": ((SEP, OCT, DEC, *WEEKLIES.values()), (11400, 12200, 12600)),
    "OGBL": ((OCT, DEC), (160, 162)),
    "SIE": ((SEP, DEC), (104, 115, 122)),
}
_VOLATILITIES = {"ODAX": 16, "OGBL": 5, "SIE": 24}
# Wide, so that a trade can be well off its mark.
SPREADS = {"ODAX": 60, "OGBL": 0.4, "SIE": 1}
# An expiry's price over the underlying's.
_BASIS = {UNDERLYING: 1, SEP: 1.0006, DEC: 0.999, MAR: 0.9975}
# What is withheld overnight, until noon.
GAPS = ("settlements", "one settlement", "volatility", "exchange rate", "series", "close")


def on_tick(price, product):
    tick = PRODUCTS[product].tick
    return f"{round(price / tick) * tick:.2f}"


class Feed:
    def __init__(self, venue, share_id):
        """`share_id` is the product under which the feed sends the share's prices."""
        self._ids = {family: family for family in FAMILIES} | {"FSIE": share_id}
        self.venue, self.market, self.tell = venue, venue.checker.market, venue.tell
        self.levels = {"FDAX": 12200, "FSMI": 9000, "FGBL": 162, "FSIE": 115}
        self.volatilities, self.franc = dict(_VOLATILITIES), 0.88
        self.options = [
            Series(product, expiry, float(strike), put_call)
            for product, (expiries, strikes) in _OPTIONS.items()
            for expiry in expiries
            for strike in strikes
            for put_call in ("call", "put")
        ]
        self.late, self._listings = [], []

    def define(self):
        share = {"currency": "EUR", "tick": "0.01", "point_value": 100, "cycle": "index_quarterly"}
        self.tell("product", product="FSIE", kind="future", group="DE01", **share)
        # Without interest or dividends, an American option is worth what a European one is.
        share |= {"kind": "option", "group": "DE11", "exercise": "american", "future": "FSIE"}
        self.tell("product", product="SIE", **share)
        for name, product in PRODUCTS.items():
            self.tell("product", product=name, min_block=1, last_day_close=product.close)
        # Brought forward, so that some are exercised.
        self.tell(
            "contract", product="OGBL", expiry=OCT, last_trading_day=str(last_day("OGBL", OCT))
        )
        weekly = {
            "kind": "option", "asset_class": "index", "currency": "EUR", "tick": "0.1",
            "point_value": 5, "facilities": ["block"], "min_block": 1, "hours": "09:00-19:00",
            "post_trading_end": "20:30", "last_day_close": "13:00", "exercise": "european",
        }  # fmt: skip
        for (name, expiry), day in WEEKLIES.items():
            self.tell("product", product=name, **weekly)
            self.tell("contract", product=name, expiry=expiry, last_trading_day=day)
        for name in (*SPREADS, *(name for name, _ in WEEKLIES)):
            spread = str(SPREADS.get(name, SPREADS["ODAX"]))
            self.tell("quote_spread", product=name, bands=[{"spread": spread}])
            if name != "OGBL":
                rate, paid = ("0", "0") if name == "SIE" else ("1", "0.5")
                self.tell("carry", product=name, rate=rate, dividend_yield=paid)
        self.tell("margin_parameter", product="FDAX", value="8", unit="percent")
        self.tell("margin_parameter", product="FGBL", value="2.5", unit="points")
        self.tell("margin_parameter", product="FSIE", value="11", unit="points")
        # A fraction in place of a percentage.
        self.tell("margin_parameter", product="FSMI", value="0.07", unit="percent")
        self.late.append(("margin_parameter", {"product": "FSMI", "value": "7", "unit": "percent"}))

    def _send(self, is_late, kind, /, **fields):
        if is_late:
            self.late.append((kind, fields))
        else:
            self.tell(kind, **fields)

    def catch_up(self):
        while self.late:
            kind, fields = self.late.pop(0)
            self.tell(kind, **fields)

    def _trades(self, product):
        return self.market.is_open(self.market.today, product)

    def _price(self, family, expiry):
        return self.levels[family] * _BASIS[expiry]

    def _curve(self, family):
        return self.market.futures(family) + [UNDERLYING] * (family != "FGBL")

    def live_options(self):
        return [series for series in self.options if self.market.is_live(series)]

    def close_day(self, gap):
        """`gap` is what tomorrow morning will lack."""
        date = str(self.market.today)
        for family in filter(self._trades, FAMILIES):
            for expiry in self._curve(family):
                price = on_tick(self._price(family, expiry), family)
                fields = {"product": family, "date": date, "price": price}
                if expiry == UNDERLYING:
                    if (gap, family) != ("close", "FDAX"):
                        self.tell("underlying_close", **fields | {"product": self._ids[family]})
                    continue
                is_late = (gap, family) == ("settlements", "FSMI")
                is_late |= (gap, family, expiry) == ("one settlement", "FDAX", MAR)
                self._send(is_late, "settlement", expiry=expiry, **fields)
        self._listings = [
            self._listing("SIE", {SEP: SEP, DEC: DEC}, gap),
            self._listing("ODX1", {OCT: WEEKLIES["ODX1", OCT]}, gap),
        ]

    def _listing(self, name, expiries, gap):
        product = "SIE" if name == "SIE" else "ODAX"
        family, unit = PRODUCTS[product].family, 100 if name == "SIE" else 1
        close, listed = on_tick(self.levels[family], family), []
        for expiry, own in expiries.items():
            options = [each for each in self.live_options() if each[:2] == (product, own)]
            if (gap, name, expiry) == ("series", "SIE", DEC):
                lost, options = options[0], options[2:]
                terms = {"expiry": DEC, "strike": str(lost.strike), "version": lost.version}
                self._send(True, "series", product=name, unit=str(self.market.size(lost)), **terms)
            rows = [
                [
                    each.put_call,
                    str(each.strike),
                    on_tick(self.value(each, float(close)), product),
                    each.version,
                    str(self.market.size(each)) if each.version else None,
                ]
                for each in options
            ]
            terms = {"expiry": expiry, "last_trading_day": str(last_day(product, own))}
            listed += [terms | {"series": rows}] * bool(rows)
        date = str(self.market.today)
        return {"product": name, "date": date, "edition": date, "unit": unit, "expiries": listed}

    def send_listings(self):
        while self._listings:
            self.tell("listing", **self._listings.pop())

    def value(self, series, spot):
        volatility = self.market.volatility(series) or self.volatilities[series.product] / 100
        return model(self.market, series, volatility)(spot)[0]

    def open_day(self, gap, next_gap):
        """A volatility or a rate lasts two days, so one that is to be missing skips a day."""
        self.send_listings()
        self.franc = round(self.franc * self.venue.random.gauss(1, 0.005), 4)
        if next_gap != "exchange rate":
            rate = {"base": "CHF", "quote": "EUR", "rate": str(self.franc)}
            self._send(gap == "exchange rate", "fx_rate", **rate)
        for product in filter(self._trades, _OPTIONS):
            factor = self.venue.random.gauss(1, 0.04)
            self.send_volatilities(product, factor, gap, next_gap)

    def send_volatilities(self, product, factor, gap=None, next_gap=None):
        value = self.volatilities[product] = round(self.volatilities[product] * factor, 2)
        for expiry in sorted({s.expiry for s in self.live_options() if s.product == product}):
            is_chosen = (product, expiry) == ("ODAX", DEC)
            if is_chosen and next_gap == "volatility":
                continue
            names = [(product, expiry), *(k for k, day in WEEKLIES.items() if day == expiry)]
            for name, own in names:
                fields = {"product": name, "expiry": own, "value": str(value)}
                self._send(is_chosen and gap == "volatility", "volatility", **fields)

    def split(self, factor):
        """On the ex-date. The exchange lists new series of the standard size."""
        self.levels["FSIE"] *= factor
        self.options = [*map(self.market.adjusted, self.options)]
        strike = float(round(115 * factor))
        self.tell("series", product="SIE", expiry=DEC, strike=str(strike))
        self.options += [Series("SIE", DEC, strike, put_call) for put_call in ("call", "put")]

    def open_trading(self):
        """An option's interval needs a price of today."""
        for family in FAMILIES:
            self.tick(family, 0, DEC if family == "FGBL" else UNDERLYING)

    def tick(self, family, change=None, expiry=None, **pause):
        venue, market = self.venue, self.market
        curve = [
            each for each in self._curve(family) if each == UNDERLYING or market.close(family, each)
        ]
        if not self._trades(family) or not market.close(family, market.futures(family)[0]):
            return
        if change is None:
            change = venue.random.gauss(0, 0.0005 if family == "FGBL" else 0.0025)
        self.levels[family] *= 1 + change
        # The back months seldom print.
        expiry = expiry or venue.pick([*curve, *[curve[0], curve[-1]] * 2])
        price = on_tick(self._price(family, expiry), family)
        # The documents leave open how far a mark lags without a margin parameter, and whose
        # parameter counts for the underlying.
        if not market.points(family, expiry) and market.latest[family]:
            self.levels[family] /= 1 + change
            return
        while any(
            0.97 < market.lag(family, expiry, float(price), since_move=way) < 1.03
            for way in (False, True)
        ):
            price = on_tick(float(price) + PRODUCTS[family].tick, family)
        if expiry == UNDERLYING:
            self.tell("underlying_price", product=self._ids[family], price=price, **pause)
        else:
            self.tell(
                "market_trade", product=family, expiry=expiry, price=price, quantity=1, **pause
            )

    def quote(self, series):
        """A price within the entry interval, and often well off the mark."""
        market, random, family = self.market, self.venue.random, series.family
        basis = market.rests_on(series)
        last = market.last.get((family, basis, market.today))
        spot = last or market.close(family, basis) or self.levels[family]
        if series.put_call:
            slip = random.uniform(-0.3, 0.3) * SPREADS[series.product]
            return max(self.value(series, spot) + slip, PRODUCTS[series.product].tick)
        if last and basis != UNDERLYING and self.venue.chance(0.15):
            spot += random.random() * (market.close(family, basis) - spot)
        return spot * (1 + random.uniform(-0.001, 0.001))
