"""The simulated day's tour of the facilities: one trade in each, entered and then confirmed."""

from typing import Any

from gateway.messages.scalars import plain
from gateway.tools.local.prices import FRONT
from gateway.tools.local.script import Script, side

_BUYER, _SELLER = "ABCFR", "DEFLO"
_CUSTODIAN = {"settlement_institution": "CBF"}
_BOND = {
    "kind": "bond",
    # Its check digit is right, and it is made up.
    "isin": "DE000XYZ0004",
    "nominal": 20_000_000,
    "price": "101.25",
    "currency": "EUR",
    "coupon": "0.5",
    "coupon_frequency": 1,
    "settlement_date": "2017-08-01",
    "maturity": "2027-02-15",
    "hedge": {"method": "nominal"},
}
_SWAP = {
    "kind": "interest_swap",
    "nominal": 50_000_000,
    "currency": "EUR",
    "rate": "0.95",
    "start_date": "2017-08-01",
    "end_date": "2027-08-01",
    "master_agreement": "isda",
    "hedge": {"method": "duration", "cash_bpv": 48_000, "futures_bpv": 137},
}


def block_variants(script: Script) -> None:
    _deal(script, "FESX", 1500)
    _deal(script, "ODAX", 500, **script.series("ODAX", 12000, "put"))
    _deal(script, "FDAX", 550, buyer=side(_BUYER, customer_orders=[250, 300]))

    sellers = [{"participant": _SELLER, "quantity": 1000}, side("JKLZH", quantity=2000)]
    parties = {"buyers": [side(_BUYER, quantity=3000)], "sellers": sellers}
    price = script.last("FESX")
    script.confirm(
        _SELLER, script.enter(_BUYER, "FESX", 3000, expiry=FRONT, price=price, **parties)
    )

    bought, sold = script.series("OESX", 3500, "call"), script.series("OESX", 3600, "call")
    legs = [
        {"side": action, "expiry": FRONT, "strike": series["strike"], "put_call": "call"}
        for action, series in (("buy", bought), ("sell", sold))
    ]
    _deal(script, "OESX", 1000, legs=legs, price=bought["price"] - sold["price"])

    hedge = {"side": "sell", "expiry": FRONT, "quantity": 900, "price": plain(script.last("FESX"))}
    _deal(script, "OESX", 2000, futures_leg=hedge, **script.series("OESX", 3500, "call"))

    shares = {"side": "buy", "quantity": 50, "price": plain(script.last("OXYZ"))}
    _deal(script, "OXYZ", 250, share_leg=shares, **script.series("OXYZ", 50, "put"))


def other_facilities(script: Script, puts_ref: str, puts: int, strike: int) -> None:
    """The Vola trade hedges an earlier trade, in which the buyer bought OESX puts."""
    _deal(script, "FGBL", 200, facility="efp", cash=_BOND, buyer=side(_BUYER, **_CUSTODIAN))

    basket = {
        "kind": "basket",
        "reference": "BASKET-1",
        "market_value": 7_000_000,
        "currency": "EUR",
        "index_components": 42,
        "index_value": 6_500_000,
        "all_eligible": True,
        "hedge_method": "nominal",
    }
    buyer = side(_BUYER, **_CUSTODIAN)
    entry = script.trade(_BUYER, _SELLER, "FESX", 200, facility="efpi", cash=basket, buyer=buyer)
    script.confirm(_SELLER, entry, **_CUSTODIAN)

    _deal(script, "FGBL", 350, facility="efs", cash=_SWAP)

    neutral = round(puts * script.prices.delta("OESX", strike, "put", script.now_ms))
    link = {"trade_ref": puts_ref, "quantity": puts}
    _deal(script, "FESX", neutral, facility="vola", option_trade=link)

    flexible = {"facility": "flexible", "expiry": "2017-08-31", "settlement_type": "cash"}
    _deal(script, "FDAX", 250, price=script.last("FDAX"), **flexible)


def _deal(script: Script, product: str, quantity: int, **fields: Any) -> None:
    script.confirm(_SELLER, script.trade(_BUYER, _SELLER, product, quantity, **fields))
