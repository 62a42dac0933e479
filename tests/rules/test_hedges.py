"""Futures that come with options must hedge them."""

from tests.rules.clause import clause, entries
from tests.support.kit import (
    DEC,
    FUTURES_LEG,
    OPTION,
    SEP,
    STRATEGY,
    YESTERDAY,
    leg,
    named,
    side,
)

PUT = OPTION | {"put_call": "put", "price": 290}
SOLD_SPREAD = STRATEGY | {"legs": [leg("sell", 12200), leg("buy", 12400)], "price": -90}
CONVERSION = STRATEGY | {"legs": [leg("buy", 12200), leg("sell", 12200, "put")], "price": -40}


def straddle(strike, price):
    return STRATEGY | {"legs": [leg("buy", strike), leg("buy", strike, "put")], "price": price}


def hedged(terms, buy_sell, quantity=10):
    return terms | {"futures_leg": FUTURES_LEG | {"side": buy_sell, "quantity": quantity}}


# With the index at 12150, the first straddle moves as a call does, and the second as a put.
_SELLS = [OPTION, STRATEGY, straddle(10000, 2160)]
_BUYS = [PUT, SOLD_SPREAD, straddle(14000, 1830)]
test_futures_leg_direction = entries(
    "futures-leg-direction",
    {},
    passes=[hedged(terms, "sell") for terms in [*_SELLS, straddle(12200, 535)]]
    + [hedged(terms, "buy") for terms in [*_BUYS, straddle(12200, 535)]],
    fails=[hedged(terms, "buy") for terms in _SELLS] + [hedged(terms, "sell") for terms in _BUYS],
)
# 500 options of EUR 5 a point are 100 futures of EUR 25. Eurex's own definitions give a call
# spread and a conversion a delta of at most one.
_MOST = [
    (OPTION, "sell", 100),
    (PUT, "buy", 100),
    (STRATEGY, "sell", 100),
    (CONVERSION, "sell", 100),
    (STRATEGY | {"legs": [leg("buy", 12200), leg("buy", 12400)], "price": 420}, "sell", 200),
]
test_futures_leg_size = entries(
    "futures-leg-size",
    {},
    passes=[hedged(*case) for case in _MOST],
    fails=[hedged(terms, buy_sell, most + 1) for terms, buy_sell, most in _MOST],
)


@clause(
    "vola-own-future", passes=[(SEP, SEP), ("2017-10", DEC)], fails=[(SEP, DEC), ("2017-10", SEP)]
)
def test_vola_own_future(venue, case):
    month, expiry = case
    last_day = "2017-08-25" if month == SEP else "2017-09-22"
    venue.set("contract", product="OGBM", expiry=month, last_trading_day=last_day)
    venue.set("volatility", product="OGBM", expiry=month, value=3)
    venue.set("margin_parameter", product="FGBM", value=1, unit="points")
    for each in (SEP, DEC):
        venue.set("settlement", product="FGBM", expiry=each, date=YESTERDAY, price=132)
        venue.print(132, each, "FGBM")
    parties = {"buyer": "ABCFR", "seller": "DEFLO"}
    venue.print(8, month, "OGBM", 100, strike=140, put_call="put", print_id="P2", **parties)
    return venue.enter(
        facility="vola", product="FGBM", expiry=expiry, price=132, quantity=100,
        buyer=side("ABCFR"), seller=named("DEFLO"),
        option_trade={"product": "OGBM", "print_id": "P2", "quantity": 100},
    )  # fmt: skip
