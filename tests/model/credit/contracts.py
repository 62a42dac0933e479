"""The contracts that the runs trade, as Eurex specifies them for September 2017."""

import datetime as dt
from collections import namedtuple
from functools import cache
from zoneinfo import ZoneInfo

from tests.model.trades import sides_of

SEP, OCT, DEC, MAR = "2017-09", "2017-10", "2017-12", "2018-03"
SHARES = "shares"

# A family goes by its future. `close` is the end of trading on a contract's last day.
Product = namedtuple("Product", "family point_value tick close")
PRODUCTS = {
    "FDAX": Product("FDAX", 25, 0.5, "13:00"),
    "ODAX": Product("FDAX", 5, 0.1, "13:00"),
    "FSMI": Product("FSMI", 10, 1, "09:00"),
    "FGBL": Product("FGBL", 1000, 0.01, "12:30"),
    "OGBL": Product("FGBL", 1000, 0.01, "17:15"),
    "FSIE": Product("FSIE", 100, 0.01, "17:45"),
    "SIE": Product("FSIE", 100, 0.01, "17:30"),
}
# `floor` is the least margin parameter that counts, in percent.
Family = namedtuple("Family", "currency floor expiries")
FAMILIES = {
    "FDAX": Family("EUR", 1, (SEP, DEC, MAR)),
    "FSMI": Family("CHF", 1, (SEP, DEC)),
    "FGBL": Family("EUR", 0.05, (SEP, DEC, MAR)),
    "FSIE": Family("EUR", 1, (SEP, DEC)),
}
# A weekly's own ID and expiry, and its expiry under ODAX.
WEEKLIES = {("ODX2", SEP): "2017-09-08", ("ODX1", OCT): "2017-10-06"}

_THIRD_FRIDAYS = {SEP: "2017-09-15", OCT: "2017-10-20", DEC: "2017-12-15", MAR: "2018-03-16"}
_LAST_DAYS = {
    "FGBL": {SEP: "2017-09-07", DEC: "2017-12-07", MAR: "2018-03-08"},
    "OGBL": {OCT: "2017-09-14", DEC: "2017-11-24"},
}


class Series(namedtuple("Series", "product expiry strike put_call version", defaults=[0, None, 0])):
    @property
    def family(self):
        return PRODUCTS[self.product].family


def one_name(product, expiry):
    weekly = WEEKLIES.get((product, expiry))
    return ("ODAX", weekly) if weekly else (product, expiry)


def family_of(product):
    return "FDAX" if product.startswith("ODX") else PRODUCTS[product].family


def series_of(product, terms, version=0):
    if terms["expiry"] == SHARES:
        return Series(family_of(product), SHARES)
    name, strike = one_name(product, terms["expiry"]), float(terms.get("strike", 0))
    return Series(*name, strike, terms.get("put_call"), terms.get("version", version))


def ms_at(day, clock="00:00"):
    local = dt.datetime.fromisoformat(f"{day} {clock}").replace(tzinfo=ZoneInfo("Europe/Berlin"))
    return round(local.timestamp() * 1000)


@cache
def last_day(product, expiry):
    return dt.date.fromisoformat(_LAST_DAYS.get(product, _THIRD_FRIDAYS).get(expiry, expiry))


@cache
def close_ms(product, expiry):
    if expiry == SHARES:
        return float("inf")
    return ms_at(last_day(product, expiry), PRODUCTS[product].close)


# What a side gets, by series, and what it pays for that in the family's currency. A cost of
# None stands for the previous settlement.
Stake = namedtuple("Stake", "contracts cost")


def opposite(stake):
    return Stake({series: -n for series, n in stake.contracts.items()}, -stake.cost)


def stakes_of(trade, size_of):
    """Each side's firm and stake, the buyer first."""
    product, quantity, contracts = trade["product"], trade["quantity"], {}

    def add(series, leg, count):
        contracts[series] = -count if leg.get("side") == "sell" else count
        return contracts[series] * size_of(series) * float(leg.get("price", 0))

    for leg in trade.get("legs") or [trade]:
        series = series_of(product, leg, trade.get("version", 0))
        add(series, leg, quantity * leg.get("ratio", 1))
    cost = quantity * size_of(series) * float(trade["price"])
    if leg := trade.get("futures_leg"):
        cost += add(Series(series.family, leg["expiry"]), leg, leg["quantity"])
    if leg := trade.get("share_leg"):
        cost += add(Series(series.family, SHARES), leg, quantity * leg["quantity"])
    bought = Stake(contracts, cost)
    buyer, seller = (side["participant"] for side in sides_of(trade))
    return [(buyer, bought), (seller, opposite(bought))]
