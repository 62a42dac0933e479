"""Made-up settlement price files in Eurex's format, with options priced by Black's formula."""

import math
from statistics import NormalDist

from tests.support.kit import Venue, market_data

MORNING = "2017-07-28T05:00:00Z"
CLOSE, FORWARD, RATE = 12150, 12100, 0.02
# From 27 July to 15 September.
YEARS = 50 / 365
STRIKES = range(11400, 13001, 200)


def volatility(strike):
    return 0.15 + (FORWARD - strike) / 20_000


def black(strike, side, forward=FORWARD, years=YEARS, sigma=None):
    sign, deviation = 1 if side == "C" else -1, (sigma or volatility(strike)) * math.sqrt(years)
    d1, normal = math.log(forward / strike) / deviation + deviation / 2, NormalDist().cdf
    undiscounted = forward * normal(sign * d1) - strike * normal(sign * (d1 - deviation))
    return sign * undiscounted * math.exp(-RATE * years)


def series(side, strike, price, version=0, unit=1, style="C;E", status="A", flexible="N"):
    return f"S;{side};{strike};{version};{status};{unit};{style};;{flexible};{price};{price};0"


def future(price=12200, product="FDAX"):
    return [
        f"P;{product};0.5;12.5;EUR;F",
        f"E;17;9;17;9;15;{price}",
        series("", 0, price, style="C;"),
    ]


def dax(product="ODAX", expiry="17;9;17;9;15", strikes=STRIKES, wrong=(None, None, None)):
    lines = [f"P;{product};0.1;0.5;EUR;T", f"E;{expiry};{CLOSE}"]
    for strike in strikes:
        for side in "CP":
            price = wrong[2] if (strike, side) == wrong[:2] else max(black(strike, side), 0.1)
            lines.append(series(side, strike, f"{price:.1f}"))
    return lines


SIEMENS = [
    "P;SIE;0.01;0.01;EUR;T",
    "E;17;9;17;9;15;115",
    *(series(side, 115, "3.40", unit=100, style="S;A") for side in "CP"),
    *(series(side, 120, price, unit=100, style="S;A") for side, price in (("C", 1.5), ("P", 6.5))),
    series("C", "112.5", "4.80", version=1, unit="102.5", style="S;A"),
    series("C", 130, "0.2", unit=100, style="S;A", status="I"),
    series("C", 131, "0.2", unit=100, style="S;A", flexible="Y"),
]


def content(*products, date="20170727"):
    lines = [line for product in products for line in product]
    count = sum(line.startswith("S;") for line in lines)
    closing = f"*EOF*;P;{count};{date};EUREX;EUREX;;SETTLEMENT PRICE CONFIG"
    return "\r\n".join([*lines, closing, ""])


def load(venue, result):
    assert result.code == 0, result.err
    return [each for sent in result.messages for each in venue.set(sent)]


class BeforeListing(Venue):
    """The standard venue without the volatilities, which would be newer than a listing's."""

    def open_day(self, time, previous):
        self.at(time)
        for each in market_data(previous):
            if each["type"] != "volatility":
                self.set(each)
