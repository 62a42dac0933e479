"""What goes wrong on a feed, with trades at the prices that it would let in."""

from decimal import Decimal

from tests.support.kit import DEC, OPERATOR, SEP, message

_LEVELS = {"FDAX": 12200, "FGBL": 162, "SIE": 115}
_ON_PRINTS = {"FDAX": ("block", "back month", "flexible", "efpi"), "FGBL": ("bund", "efp")}
_ON_UNDERLYING = {"FDAX": ("option", "flexible option", "block"), "SIE": ("combination",)}


def _times(value, factor):
    return str(round(Decimal(value) * Decimal(factor), 2))


def _print(desk, product, factor="1"):
    price = _times(_LEVELS[product], factor)
    expiry = desk.pick((SEP, SEP, DEC)) if product == "FDAX" else SEP
    return {"product": product, "expiry": expiry, "price": price, "quantity": 1}


def _try_edges(desk, *kinds):
    trade = desk.draft(*kinds)
    leg = next((name for name in ("futures_leg", "share_leg") if name in trade), None)
    for where in (desk.pick(("low", "high")), "below", "above"):
        desk.trade(desk.priced(trade, where, leg if desk.chance(0.6) else None))


def _reset(desk, product, expiry=None):
    what = {"expiry": expiry} if expiry else {"underlying": True}
    if desk.chance(0.6):
        what |= {"low": _times(_LEVELS[product], "0.995"), "high": _LEVELS[product]}
    desk.publish("reset_range", product=product, **what)
    if not expiry:
        desk.publish("underlying_price", product=product, price=_LEVELS[product])


def edges(desk):
    _try_edges(desk, "volatility strategy")
    _try_edges(desk, "combination", "strategy", "multilateral", "efs")


def wrong_tick(desk):
    kind, product = desk.one_of(
        ("market_trade", "FDAX"), ("market_trade", "FGBL"),
        ("underlying_price", "FDAX"), ("underlying_price", "SIE"),
    )  # fmt: skip
    factor = desk.one_of("10", "0.1", "0", "1.3", "0.7", "1.09")
    fields, kinds = {"product": product, "price": _times(_LEVELS[product], factor)}, _ON_UNDERLYING
    if kind == "market_trade":
        fields = _print(desk, product, factor) | desk.some(print_id=f"W{len(desk.steps)}")
        kinds = _ON_PRINTS
    held = desk.publish(kind, **fields)
    _try_edges(desk, *kinds[product])
    if not held:
        return
    name = {"product": product, "print_id": fields.get("print_id")}
    action = desk.one_of("release_price", "drop_price", "market_bust", "market_correction")
    if action.endswith("price"):
        desk.publish(action, **held)
    elif name["print_id"]:
        desk.publish(action, **name, **{"price": _LEVELS[product]} if "corr" in action else {})
    _try_edges(desk, *kinds[product])
    if action == "release_price":
        _reset(desk, product, fields.get("expiry"))


def typo(desk):
    """In a figure that stands until it is replaced."""
    future = {"product": "FDAX", "date": desk.previous}
    kind, fields, name, right, terms = desk.one_of(
        ("settlement", future | {"expiry": SEP}, "price", 12200, "block"),
        ("settlement", future | {"expiry": DEC}, "price", 12190, "back month"),
        ("underlying_close", future, "price", 12150, "block"),
        ("margin_parameter", {"product": "FDAX", "unit": "percent"}, "value", 8, "block"),
        ("volatility", {"product": "ODAX", "expiry": SEP}, "value", 15, "option"),
    )
    if desk.chance(0.3):
        desk.publish(kind, **fields, **{name: 0})
    held = desk.publish(
        kind, **fields, **{name: _times(right, desk.one_of("10", "0.1", "1.3", "1.05"))}
    )
    _try_edges(desk, terms)
    if held:
        desk.publish(desk.one_of("drop_price", "release_price"), **held)
        _try_edges(desk, terms)
    if held := desk.publish(kind, **fields, **{name: right}):
        desk.publish("release_price", **held)


def real_move(desk):
    """Far prices in a row, at times one too few, or the same print over and over."""
    product, factor = desk.pick(("FDAX", "FGBL")), desk.pick(("0.72", "1.3"))
    kind, count, name = desk.one_of(
        ("market_trade", 4, {}), ("market_trade", 3, {}), ("underlying_price", 4, {}),
        ("market_trade", 4, {"print_id": "same"}), ("underlying_price", 3, {}),
    )  # fmt: skip
    fields, kinds = _print(desk, product, factor), _ON_PRINTS
    if kind == "underlying_price":
        product, kinds = "FDAX", _ON_UNDERLYING
        fields = {"product": product, "price": _times(_LEVELS[product], factor)}
    name = {key: f"M{len(desk.steps)}" for key in name}
    entry, step = desk.submit(desk.draft(*kinds[product])), desk.pick((0, 1, 1))
    for number in range(count):
        desk.publish(
            kind, **fields | {"price": str(Decimal(fields["price"]) + number * step)}, **name
        )
    desk.confirm(entry)
    _try_edges(desk, *kinds[product])
    desk.publish(desk.pick(("release_price", "drop_price")), product=product, all=True)
    _try_edges(desk, *kinds[product])
    _reset(desk, product, fields.get("expiry"))


def walk(desk):
    """Near steps that lead to twice the close."""
    level = Decimal(_LEVELS["FDAX"])
    while level < Decimal("2.2") * _LEVELS["FDAX"]:
        level = round(level * Decimal("1.07"))
        desk.publish("market_trade", product="FDAX", expiry=SEP, price=level, quantity=1)
    _try_edges(desk, "block")
    desk.publish("drop_price", product="FDAX", all=True)
    _reset(desk, "FDAX", SEP)


def void_print(desk):
    """One that looks right, but is busted already or is yesterday's."""
    product = desk.pick(("FDAX", "FGBL"))
    name = {"product": product, "print_id": f"V{len(desk.steps)}"}
    fields = _print(desk, product, desk.pick(("0.975", "1.025"))) | name
    match desk.one_of(
        "early bust", "early correction", "resent", "traded yesterday", "sent yesterday"
    ):
        case "early bust":
            desk.publish("market_bust", **name)
            desk.publish("market_trade", **fields)
        case "early correction":
            desk.publish("market_correction", **name, price=_LEVELS[product])
            desk.publish("market_trade", **fields)
        case "resent":
            desk.publish("market_trade", **fields)
            desk.publish("market_bust", **name)
            desk.publish("market_trade", **fields)
        case "traded yesterday":
            desk.publish("market_trade", **fields, traded_at=desk.instant(-86_400))
        case "sent yesterday":
            desk.send(OPERATOR, message("market_trade", **fields), late_ms=86_400_000)
    _try_edges(desk, *_ON_PRINTS[product])


def taken_back(desk):
    """A price passes the guard, an entry relies on it, and it goes before the confirmation."""
    name = {"product": "FDAX", "print_id": f"B{len(desk.steps)}"}
    settlement = {"product": "FDAX", "expiry": SEP, "date": desk.previous}
    how = desk.one_of("bust", "correction", "wrong correction", "reset", "underlying", "settlement")
    if how == "underlying":
        desk.publish("underlying_price", product="FDAX", price=13100)
    elif how == "settlement":
        desk.publish("settlement", **settlement, price=13100)
    else:
        desk.publish("market_trade", **name, expiry=SEP, price=13100, quantity=1)
    trade = desk.draft("option", "strategy") if how == "underlying" else desk.draft("block")
    entries = [desk.submit(desk.priced(trade, where)) for where in ("high", "low")]
    if how == "settlement":
        desk.publish("settlement", **settlement, price=12200)
    elif how in ("reset", "underlying"):
        _reset(desk, "FDAX", SEP if how == "reset" else None)
    elif how == "bust":
        desk.publish("market_bust", **name)
    else:
        desk.publish("market_correction", **name, price=12200 if how == "correction" else 122_000)
    for entry in entries:
        desk.confirm(entry)


def silence(desk):
    scope = desk.pick(({"product": "FDAX"}, {"asset_class": "index"}, {}))
    desk.publish("feed_guard", **scope, max_age_seconds=20)
    desk.publish("underlying_price", product="FDAX", price=12200)
    trade = desk.draft("block", "option")
    for wait_ms in (20_000, 1):
        desk.time_ms += wait_ms
        desk.trade(trade)
    desk.publish("feed_guard", **scope, **desk.some(0.3, percent=15))


MISHAPS = (
    edges, wrong_tick, wrong_tick, typo, real_move, real_move, walk, void_print, taken_back,
    silence,
)  # fmt: skip
