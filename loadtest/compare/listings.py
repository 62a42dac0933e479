"""The exchange's listings, with their series and weeklies.

OTDX and ODX1 always have one, and OTDX has no other values. FDAX, ODAX and SIE may get one.
"""

import datetime as dt
import math
from statistics import NormalDist

from loadtest.compare.controls import Change
from loadtest.compare.floor import Floor, Json
from loadtest.compare.trading import enter
from tests.support.kit import BLOCK, DEC, OPERATOR, OPTION, SEP, side

_DAX_STRIKES = (6000, 11800, 12000, 12200, 12400, 12600)
# The underlying's close, and the strikes.
_OPTIONS = {
    "OTDX": (2250, (2150, 2200, 2250, 2300, 2350)),
    "ODX1": (12200, _DAX_STRIKES[1:]),
    "ODAX": (12200, _DAX_STRIKES),
    "SIE": (115, (105, 110, 115, 120, 125)),
}
_ALWAYS = ("OTDX", "ODX1")


def add_products(floor: Floor) -> None:
    terms = {"kind": "option", "asset_class": "index", "currency": "EUR", "tick": "0.1"}
    terms |= {"point_value": 5, "min_block": 500, "hours": "09:00-19:00", "exercise": "european"}
    floor.operate("product", product="ODX1", **terms)


def _products(floor: Floor) -> tuple[str, ...]:
    return (*_OPTIONS, "FDAX") if floor.day >= floor.listed_from else _ALWAYS


def morning(floor: Floor) -> None:
    for product in _products(floor):
        _list(floor, product, _expiries(floor, product))
    for product in _ALWAYS:
        floor.operate("underlying_price", product=product, price=_OPTIONS[product][0])
        floor.operate("quote_spread", product=product, bands=[{"spread": 10}])
    floor.operate("margin_parameter", product="ODX1", value=8, unit="percent")
    floor.operate("volatility", product="ODAX", expiry=_first_friday(floor), value=15)


def _first_friday(floor: Floor) -> str:
    return "2017-08-04" if floor.day < "2017-08-04" else "2017-10-06"


def _black(close: float, strike: float, put_call: str, deviation: float) -> str:
    sign, normal = 1 if put_call == "call" else -1, NormalDist().cdf
    d1 = math.log(close / strike) / deviation + deviation / 2
    value = sign * (close * normal(sign * d1) - strike * normal(sign * (d1 - deviation)))
    return f"{max(value, 0.01):.2f}"


def _expiries(floor: Floor, product: str, volatility: float = 0.15) -> list[Json]:
    days = [f"{month}-15" for month in floor.listed({"months": [SEP, DEC]})["months"]]
    days = [_first_friday(floor)] if product == "ODX1" else days
    expiries = [{"expiry": day[:7], "last_trading_day": day} for day in days]
    if product == "ODAX":
        expiries.append({"expiry": _first_friday(floor), "last_trading_day": _first_friday(floor)})
    if product == "FDAX":
        return [each | {"series": [[None, None, 12200]]} for each in expiries]
    close, strikes = _OPTIONS[product]
    for each in expiries:
        last_day, settled = map(dt.date.fromisoformat, (each["last_trading_day"], floor.previous))
        deviation = volatility * math.sqrt((last_day - settled).days / 365)
        series = [[kind, strike] for strike in strikes for kind in ("call", "put")]
        each["series"] = [[k, strike, _black(close, strike, k, deviation)] for k, strike in series]
        each["underlying"] = close
    return expiries


def _list(floor: Floor, product: str, expiries: list[Json]) -> None:
    """In one part, or in a part for each expiry."""
    parts = [expiries] if floor.chance(0.6) else [[each] for each in expiries]
    head = {"product": product, "date": floor.previous, "edition": floor.new_id()}
    head |= {"unit": 100 if product == "SIE" else 1, "parts": len(parts)}
    for number, part in floor.random.sample(list(enumerate(parts, 1)), len(parts)):
        floor.operate("listing", **head, part=number, expiries=part)


def _aim(floor: Floor, trade: Json) -> Json:
    """The trade if it is in one series of a listed option, or else one that is."""
    if trade["product"] in _products(floor) and "strike" in trade:
        return trade
    terms = {"product": "OTDX", "strike": 2250, "price": "50", "seller": side("DEFLO")}
    return floor.listed(BLOCK | OPTION | terms)


def listing(floor: Floor, trade: Json) -> Change:
    """Another edition has other prices, one wrong price, or lacks the strike or the expiry."""
    aim = _aim(floor, trade)
    flaw = floor.deal("editions", ("prices", "prices", "jump", "wrong", "strike", "expiry"))
    expiries = _expiries(floor, aim["product"], {"prices": 0.18, "jump": 0.7}.get(flaw, 0.15))
    series = expiries[0]["series"]
    if flaw == "wrong":
        for each in series:
            each[2] = str(round(float(each[2]) * (3 if each[1] == aim["strike"] else 1), 2))
    elif flaw == "strike":
        series[:] = [each for each in series if each[1] != aim["strike"]]
    enter(floor, aim)
    _list(floor, aim["product"], expiries[flaw == "expiry" :])
    enter(floor, aim)
    yield
    _list(floor, aim["product"], _expiries(floor, aim["product"]))
    enter(floor, aim)


def series(floor: Floor, trade: Json) -> Change:
    """A new strike, or a version with another trading unit."""
    aim = _aim(floor, trade)
    version = floor.chance(0.5)
    new = {"version": 1} if version else {"strike": aim["strike"] + floor.pick((5, 50, 10**5))}
    fields = {name: aim[name] for name in ("product", "expiry", "strike")} | new
    if version:
        fields["unit"] = "102.5" if aim["product"] == "SIE" else "1.025"
    enter(floor, aim | new)
    floor.operate("series", **fields, **floor.some(put_call=aim["put_call"]))
    enter(floor, aim | new)
    yield
    if floor.chance(0.5):
        _list(floor, aim["product"], _expiries(floor, aim["product"]))
        enter(floor, aim | new)


def weekly(floor: Floor, _: Json) -> Change:
    """One contract under its two IDs, while a control names one of them."""
    day, usual = _first_friday(floor), BLOCK | OPTION | {"seller": side("DEFLO"), "price": "100"}
    both = [usual | {"product": "ODX1", "expiry": day[:7]}, usual | {"expiry": day}]
    product = {"product": floor.pick(("ODAX", "ODX1"))}
    firm, closed = product | {"participant": "ABCFR"}, product | {"date": floor.day}
    change, undoing = floor.deal("weeklies", [
        (("stop", product), ("release", product)),
        (("stop", firm | {"close_only": True}), ("release", firm | {"close_only": True})),
        (("limit", firm | {"max_quantity": 499}), ("limit", firm | {"max_quantity": None})),
        (("limit", firm | {"max_long": 999}), ("limit", firm | {"max_long": None})),
        (("holiday", closed), ("holiday", closed | {"lifted": True})),
    ])  # fmt: skip
    floor.may_be_stopped = True
    for kind, fields in (change, undoing):
        for each in both:
            enter(floor, each)
        (floor.send if kind == "holiday" else floor.control)(OPERATOR, kind, **fields)
    for each in both:
        enter(floor, each)
    yield


CHANGES = {listing: 3, series: 2, weekly: 2}
