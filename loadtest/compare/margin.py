"""Positions, margin limits and what the margin rests on, aimed at a given trade."""

from decimal import Decimal

from loadtest.compare.controls import Change, party, standing
from loadtest.compare.feed import bust
from loadtest.compare.floor import CURRENCIES, FIRMS, Floor, Json
from loadtest.compare.trading import enter, opposite, sides_of
from tests.support.kit import CLEARERS, DEC, OPERATOR, SEP, given

_RATES = {"CHF": Decimal("0.9"), "USD": Decimal("0.85")}
_AMPLE = 10**11
_NO_LIMIT = dict.fromkeys(("max_margin", "max_loss", "warn_percent"))
_NO_STEPS = dict.fromkeys(("close_only_percent", "stop_percent"))


def morning(floor: Floor, usual: list[Json]) -> None:
    """A rate that is not sent on two days lapses. One firm is far from its limit all day."""
    for currency, rate in _RATES.items():
        if floor.chance(0.7):
            floor.operate("fx_rate", base=currency, quote="EUR", rate=str(rate))
    for trade in usual[:4]:
        _state(floor, _holding(floor, trade), trade["quantity"] * floor.pick((-3, -1, 2)))
    floor.control(OPERATOR, "limit", participant=floor.pick(FIRMS), **_NO_LIMIT)
    ample = {"max_margin": _AMPLE, "currency": "EUR"}
    floor.control(OPERATOR, "limit", participant=floor.pick(FIRMS), **ample)


def _holding(floor: Floor, trade: Json) -> Json:
    """A party, and a series of the trade."""
    series = floor.pick(trade.get("legs") or [trade])
    held = given({name: series.get(name) for name in ("expiry", "strike", "put_call", "exercise")})
    held |= {"flexible": True} if trade["facility"] == "flexible" else {}
    return held | {"participant": party(floor, trade)[0], "product": trade["product"]}


def _state(floor: Floor, holding: Json, quantity: int) -> None:
    sender = floor.pick((OPERATOR, CLEARERS[holding["participant"]]))
    floor.send(sender, "position", **holding, quantity=quantity)


def position(floor: Floor, trade: Json) -> Change:
    """Stated, corrected, and mostly taken back."""
    holding = _holding(floor, trade)
    if trade["product"] == "FDAX" and "flexible" not in holding and floor.chance(0.3):
        holding |= floor.listed({"expiry": DEC})
    for _ in range(2):
        _state(floor, holding, trade["quantity"] * floor.pick((-20, -3, -1, 1, 3, 20)))
        yield
    if floor.chance(0.8):
        _state(floor, holding, 0)


def _limited(floor: Floor, trade: Json) -> tuple[str, str, Json]:
    """Sets an ample margin limit, and returns the firm, who set it, and for whom."""
    firm, sender = party(floor, trade)
    is_default = sender == CLEARERS[firm] != firm and floor.chance(0.15)
    scope = {"clearing_member": sender} if is_default else {"participant": firm}
    scope["currency"] = floor.pick(CURRENCIES)
    floor.control(sender, "limit", **scope, max_margin=_AMPLE)
    return firm, sender, scope


def _lift(floor: Floor, firm: str, sender: str, scope: Json) -> None:
    steps = _NO_STEPS if sender in (OPERATOR, CLEARERS[firm]) else {}
    floor.control(sender, "limit", **given(scope | {"currency": None}), **_NO_LIMIT, **steps)


def _margins(floor: Floor, trade: Json, firm: str, currency: str) -> list[Decimal]:
    """The firm's margin now and, if a dry run tells, after the trade."""
    limits = standing(floor, firm, trade["product"]).get("margin", {}).get("limits", ())
    found = [each["used"] for each in limits if each["currency"] == currency and "used" in each]
    if firm == sides_of(trade)[0]["participant"]:
        effects = floor.ask(firm, "check", **trade).get("margins", ())
        found += [each["after"] for each in effects if each["currency"] == currency]
    return [Decimal(each) for each in found] or [Decimal(10**7)]


def margin_limit(floor: Floor, trade: Json) -> Change:
    """At the firm's margin, a cent below it, or a few trades above."""
    firm, sender, scope = _limited(floor, trade)
    for _ in range(2):
        margin = floor.pick(_margins(floor, trade, firm, scope["currency"]))
        margin += floor.pick((0, 0, Decimal("-0.01"), 10**6, 10**7, 3 * 10**7))
        fields = {"max_margin": str(max(margin, 0) * floor.shards)}
        if floor.shards > 1:
            fields |= floor.some(0.3, shard_percents=floor.random.sample((30, 33, 37), 3))
        floor.control(sender, "limit", **scope, **fields)
        yield
    enter(floor, opposite(trade))
    if floor.chance(0.3):
        floor.control(sender, "limit", **scope, max_margin=_AMPLE, until=floor.until())
        yield
        floor.time_ms += floor.pick((5000, 60_000))
        yield
    _lift(floor, firm, sender, scope)


def margin_steps(floor: Floor, trade: Json) -> Change:
    """Trades and a position take the margin up through the steps, and down again."""
    firm, sender, scope = _limited(floor, trade)
    margin = max(_margins(floor, trade, firm, scope["currency"]))
    steps = {"close_only_percent": floor.pick((60, 95)), "stop_percent": floor.pick((70, 120))}
    steps = floor.some(0.8, warn_percent=floor.pick((50, 55)), **steps)
    floor.may_be_stopped = True
    floor.control(sender, "limit", **scope, max_margin=str(2 * margin * floor.shards), **steps)
    yield
    holding = _holding(floor, trade) | {"participant": firm}
    for times in (floor.pick((-8, 8)), floor.pick((-200, 200)), 0):
        _state(floor, holding, trade["quantity"] * times)
        enter(floor, opposite(trade))
        yield
    floor.control(sender, "release", participant=firm)
    yield
    _lift(floor, firm, sender, scope)


def loss_limit(floor: Floor, trade: Json) -> Change:
    """The market falls and comes back, under a limit on the loss."""
    firm, sender, scope = _limited(floor, trade)
    steps = floor.some(close_only_percent=90, stop_percent=150)
    floor.may_be_stopped = True
    floor.control(sender, "limit", **scope, max_loss=floor.pick((10**4, 10**6, 10**8)), **steps)
    floor.ask(OPERATOR, "query", participant=firm, shock=floor.pick(("-6", "2.5")))
    yield from bust(floor, trade)
    floor.control(sender, "release", participant=firm)
    _lift(floor, firm, sender, scope)


def statement(floor: Floor, trade: Json) -> Change:
    """Whole or in two parts, and then an empty one."""
    line = _holding(floor, trade) | {"quantity": trade["quantity"] * floor.pick((-3, 1, 20))}
    about = {"participant": line.pop("participant"), "as_of": floor.previous}
    sender = floor.pick((OPERATOR, CLEARERS[about["participant"]]))
    parts = floor.pick(([[line]], [[line], []], [[line, line]]))
    edition = {"edition": floor.new_id(), "parts": len(parts)} if len(parts) > 1 else {}
    for part, lines in enumerate(parts, 1):
        floor.control(sender, "positions", **about, **edition, part=part, positions=lines)
        yield
    floor.control(sender, "positions", **about, positions=[])


def carrying(floor: Floor, trade: Json) -> Change:
    """It stays, since it shows only on the next day."""
    firm = party(floor, trade)[0]
    floor.control(CLEARERS[firm], "carrying", participant=firm, carry=floor.chance(0.6))
    yield


def corporate_action(floor: Floor, _: Json) -> Change:
    action = {"product": "SIE", "ex_date": floor.day}
    for factor in (floor.pick(("0.5", "0.96", "2")), "1"):
        floor.operate("corporate_action", **action, r_factor=factor)
        yield


def missing_input(floor: Floor, trade: Json) -> Change:
    """The firm holds a new future, whose margin's inputs come one by one."""
    firm, sender, scope = _limited(floor, trade)
    product = {"product": f"F{floor.records}"}
    contract = floor.listed(product | {"expiry": SEP})
    terms = {"kind": "future", "tick": 1, "point_value": 10, "asset_class": "index"}
    floor.operate("product", **product, **terms, currency=floor.pick((*CURRENCIES, "GBP")))
    floor.operate("contract", **contract, last_trading_day=f"{contract['expiry']}-15")
    _state(floor, contract | {"participant": firm}, 100)
    yield
    inputs = [
        ("settlement", contract | {"date": floor.previous, "price": 500}),
        ("margin_parameter", product | {"value": 8, "unit": "percent"}),
    ]
    for kind, fields in floor.random.sample(inputs, 2):
        floor.operate(kind, **fields)
        yield
    _state(floor, contract | {"participant": firm}, 0)
    _lift(floor, firm, sender, scope)


def exchange_rate(floor: Floor, _: Json) -> Change:
    currency = floor.pick(list(_RATES))
    rate = _RATES[currency] * Decimal(floor.pick(("0.9", "1.01", "1.1", "1.5")))
    pair = {"base": currency, "quote": "EUR", "rate": str(rate)}
    if floor.chance(0.3):
        pair = {"base": "EUR", "quote": currency, "rate": str(round(1 / rate, 4))}
    date = floor.some(0.2, date=floor.pick((floor.previous, floor.date_in(-9))))
    floor.operate("fx_rate", **pair, **date, force=floor.chance(0.5))
    yield
    floor.operate("fx_rate", base=currency, quote="EUR", rate=str(_RATES[currency]), force=True)


def margin_settings(floor: Floor, _: Json) -> Change:
    choices = [("extreme", 90, 35), ("spread", 60, 15), ("short_option", 80, 2)]
    name, other, usual = floor.deal("margin settings", choices)
    floor.operate("settings", **{f"margin_{name}_percent": other})
    yield
    floor.operate("settings", **{f"margin_{name}_percent": usual})


CHANGES = {
    position: 4, margin_limit: 10, margin_steps: 2, missing_input: 1, exchange_rate: 3,
    margin_settings: 2, loss_limit: 3, statement: 3, carrying: 1, corporate_action: 1,
}  # fmt: skip
