"""Market data that bears on a given trade."""

from decimal import Decimal

from loadtest.compare.controls import Change
from loadtest.compare.floor import Floor, Json
from loadtest.compare.trading import future_of
from tests.support.kit import DEC, OPERATOR, SEP, given, market_data

_LEVELS = {"FDAX": 12200, "FGBL": 162, "FESX": 3500, "FSMI": 9000, "FTDX": 2250, "SIE": 115}


def morning(floor: Floor) -> None:
    """One line in fifty is missing, until it is sent again later in the day."""
    for each in market_data(floor.previous):
        if floor.chance(0.98):
            more = {"quantity": 20_000} if "print_id" in each else {}
            _send(floor, each.pop("type"), **each | more)
    _send(floor, "margin_parameter", product="SIE", value=9, unit="percent")
    _send(floor, "underlying_close", product="SIE", date=floor.previous, price=_LEVELS["SIE"])
    for product in ("FESX", "FSMI", "FTDX"):
        level = {"product": product, "price": _LEVELS[product]}
        _send(floor, "margin_parameter", product=product, value=7, unit="percent")
        _send(floor, "settlement", **level, expiry=SEP, date=floor.previous)
    for product in ("FDAX", "FESX", "FGBL", "FSMI", "FTDX"):
        level = {"product": product, "price": _LEVELS[product]}
        _send(floor, "underlying_close", **level, date=floor.previous)
        _send(floor, "underlying_price", **level)
        _send(floor, "market_trade", **level, expiry=SEP, quantity=1)


def _send(floor: Floor, kind: str, **fields: object) -> None:
    floor.operate(kind, **floor.listed(fields))


def _future(trade: Json) -> str:
    return "FDAX" if trade["product"] == "SIE" else future_of(trade)


def _option(trade: Json) -> str:
    return trade["product"] if trade["product"] in ("SIE", "OTDX") else "ODAX"


def _near(floor: Floor, product: str, permille: int = 8) -> str:
    move = Decimal(floor.random.randint(-permille * 10, permille * 10)) / 10_000
    return str(round(_LEVELS[product] * (1 + move), 2 if _LEVELS[product] < 1000 else 0))


def _contract(floor: Floor, trade: Json) -> Json:
    return {"product": _future(trade), "expiry": floor.pick((SEP, SEP, SEP, DEC))}


def prints(floor: Floor, trade: Json) -> Change:
    contract = _contract(floor, trade)
    for _ in range(floor.pick((1, 1, 2, 7))):
        fields = {"price": _near(floor, contract["product"]), "quantity": floor.pick((1, 3, 40))}
        fields |= floor.some(print_id=f"P{floor.records}") | floor.some(0.05, late_ms=90_000)
        _send(floor, "market_trade", **contract, **fields)
    yield


def bust(floor: Floor, trade: Json) -> Change:
    """A print that widens the range, and is then corrected or taken back."""
    contract = _contract(floor, trade)
    name = {"product": contract["product"], "print_id": f"B{floor.records}"}
    wild = _near(floor, name["product"], 60)
    _send(floor, "market_trade", **contract | name, price=wild, quantity=1)
    yield
    if floor.chance(0.5):
        _send(floor, "market_correction", **name, price=_near(floor, name["product"]))
        yield
    for _ in range(floor.pick((1, 1, 2))):
        _send(floor, "market_bust", **name)


def underlying_price(floor: Floor, trade: Json) -> Change:
    product = "SIE" if trade["product"] == "SIE" else _future(trade)
    name = floor.pick((product, product, trade["product"]))
    price = _near(floor, product, floor.pick((3, 15)))
    _send(floor, "underlying_price", product=name, price=price, **floor.some(quantity=100))
    yield


def settlement(floor: Floor, trade: Json) -> Change:
    contract, date = _contract(floor, trade), floor.pick((floor.previous,) * 3 + (floor.day,))
    price = _near(floor, contract["product"])
    if floor.chance(0.6):
        _send(floor, "settlement", **contract, date=date, price=price)
    else:
        _send(floor, "underlying_close", product=contract["product"], date=date, price=price)
    yield


def margin_parameter(floor: Floor, trade: Json) -> Change:
    product = floor.pick((_future(trade), trade["product"]))
    value, unit = floor.pick(((4, "percent"), (8, "percent"), ("7.77", "percent"), (9, "points")))
    _send(floor, "margin_parameter", product=product, value=value, unit=unit)
    yield


def closing_book(floor: Floor, trade: Json) -> Change:
    contract = _contract(floor, trade)
    price = _near(floor, contract["product"])
    kind, fields = floor.deal("closing", [
        ("closing_auction", {"price": price}),
        ("quote", {"bid": price, "ask": str(Decimal(price) + 1)}),
        ("quote", {"expiry": DEC, "near": SEP, "bid": -2, "ask": -1}),
    ])  # fmt: skip
    _send(floor, kind, **contract | fields)
    yield


def volatility(floor: Floor, trade: Json) -> Change:
    series = floor.some(strike=trade.get("strike", 12400))
    series |= floor.some(put_call=floor.pick(("call", "put"))) if series else {}
    value = floor.pick((14, 15, "15.5", 17))
    _send(floor, "volatility", product=_option(trade), expiry=SEP, **series, value=value)
    yield


def carry(floor: Floor, trade: Json) -> Change:
    dividend = {"ex_date": floor.date_in(floor.pick((1, 10))), "amount": "1.5"}
    fields = floor.pick(({"dividend_yield": floor.pick((0, 2))}, {"dividends": [dividend]}))
    product = floor.pick((_option(trade), trade["product"]))
    fields |= floor.some(0.3, expiry=SEP)
    _send(floor, "carry", product=product, rate=floor.pick(("0.9", 1, "-0.3")), **fields)
    yield


def quote_spread(floor: Floor, trade: Json) -> Change:
    bands = [{"up_to": 100, "spread": floor.pick((1, 8))}, {"spread": 9, "unit": "percent"}]
    _send(floor, "quote_spread", product=_option(trade), bands=bands[floor.pick((0, 1)) :])
    yield


def _unlikely(floor: Floor, trade: Json) -> tuple[str, Json]:
    """A message that the guard holds."""
    contract, option = _contract(floor, trade), {"product": _option(trade)}
    future = {"product": contract["product"]}
    price = {"price": _LEVELS[contract["product"]] * floor.pick((13, 14, 21, 100)) // 10}
    return floor.deal("unlikely", [
        ("market_trade", contract | price | {"quantity": 1, "print_id": f"H{floor.records}"}),
        ("market_trade", contract | price | {"quantity": 1}),
        ("underlying_price", future | price),
        ("settlement", contract | price | {"date": floor.previous}),
        ("underlying_close", future | price | {"date": floor.previous}),
        ("closing_auction", contract | price),
        ("margin_parameter", future | {"value": 30, "unit": "percent"}),
        ("volatility", option | {"expiry": SEP, "value": 70}),
        ("carry", option | {"rate": 9, "dividend_yield": 0}),
        ("quote_spread", option | {"bands": [{"spread": 500}]}),
    ])  # fmt: skip


def _held(floor: Floor, product: str) -> list[str]:
    held = []
    for shard in range(floor.shards):
        asked = {"participant": OPERATOR, "overview": ["held"], "shard": shard}
        held += floor.ask(OPERATOR, "query", **asked)["overview"].get("held", ())
    return [each["held_id"] for each in held if each["product"] == product]


def _mend(floor: Floor, kind: str, fields: Json) -> None:
    """Undoes what an unlikely price has done, if it came to count."""
    product = fields["product"]
    if kind in ("market_trade", "underlying_price"):
        scope = {"expiry": fields["expiry"]} if "expiry" in fields else {"underlying": True}
        _send(floor, "reset_range", product=product, **scope)
    usual = {
        "margin_parameter": {"value": 2 if product == "FGBL" else 8},
        "volatility": {"value": 15},
        "carry": {"rate": 1},
        "quote_spread": {"bands": [{"spread": 10}]},
    }.get(kind) or {"price": _LEVELS[product]}
    for name in _held(floor, product):
        _send(floor, "drop_price", product=product, held_id=name)
    _send(floor, kind, **given(fields | usual | {"print_id": None}))
    for name in _held(floor, product):
        _send(floor, "release_price", product=product, held_id=name)


def held_price(floor: Floor, trade: Json) -> Change:
    """It is released, dropped, or followed by more of its kind, which may confirm it."""
    kind, fields = _unlikely(floor, trade)
    _send(floor, kind, **fields)
    yield
    ending = floor.deal("holds", ("release_price", "release_price", "drop_price", "more"))
    if ending == "more":
        for _ in range(3):
            _send(floor, kind, **given(fields | {"print_id": None}))
    else:
        for name in _held(floor, fields["product"]) or ["none"]:
            _send(floor, ending, product=fields["product"], held_id=name)
    yield
    _mend(floor, kind, fields)


def reset_range(floor: Floor, trade: Json) -> Change:
    contract = _contract(floor, trade)
    product = contract["product"]
    scope = contract if floor.chance(0.6) else {"product": product, "underlying": True}
    low, high = sorted((_near(floor, product) for _ in range(2)), key=Decimal)
    _send(floor, "reset_range", **scope, **floor.pick(({}, {"low": low, "high": high})))
    yield
    _send(floor, "underlying_price", product=product, price=_LEVELS[product])


def _guard(floor: Floor, **fields: object) -> None:
    floor.operate("feed_guard", **fields)
    # Release 1.1.0 keeps its cached intervals when `factor` changes, and a restore drops them.
    floor.step("restore", "snapshot")


def feed_guard(floor: Floor, trade: Json) -> Change:
    scope = floor.pick(({}, {"asset_class": "index"}, {"product": _future(trade)}))
    fields = floor.deal("guards", [
        {"max_age_seconds": 5}, {"max_age_seconds": 30}, {"factor": "1.05"}, {"factor": 20},
        {"margins": 0, "percent": "0.2", "confirmations": 1}, {"flat_curve": False},
        {"can_be_negative": True}, {"rate_points": "0.05"},
    ])  # fmt: skip
    _guard(floor, **scope, **fields)
    yield
    yield from floor.pick((prints, underlying_price, carry, held_price))(floor, trade)
    floor.time_ms += floor.pick((0, 5000, 30_000))
    yield
    _guard(floor, **scope)


CHANGES = {
    prints: 8, bust: 3, underlying_price: 4, settlement: 3, margin_parameter: 2, closing_book: 2,
    volatility: 3, carry: 2, quote_spread: 1, held_price: 5, reset_range: 1, feed_guard: 1,
}  # fmt: skip
