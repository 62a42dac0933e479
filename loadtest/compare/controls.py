"""Changes by the operator and by risk desks that bear on a given trade.

Each yields while it is in force and then takes itself back, so that most trades stay valid.
"""

import json
from collections.abc import Iterator

from loadtest.compare.floor import CURRENCIES, FIRMS, Floor, Json
from loadtest.compare.trading import answer, enter, future_of, opposite, sides_of
from tests.support.kit import (
    BLOCK,
    CLEARERS,
    COMBINATION,
    DEC,
    OPERATOR,
    SEP,
    VOLATILITY_STRATEGY,
    given,
    named,
)

Change = Iterator[None]

_PER_TRADE = ("max_quantity", "max_value", "max_notional")
_STOP_TARGET = ("participant", "trader", "clearing_member", "product", "close_only")
# For a product's field: another value, the usual ones by product, and the usual one of the rest.
_FIELDS = {
    "tick": ("5", {"FDAX": "0.5", "FESX": "1", "FSMI": "1", "ODAX": "0.1"}, "0.01"),
    "point_value": ("50", {"FDAX": 25, "FESX": 10, "ODAX": 5, "FGBL": 1000}, 100),
    "min_block": (2500, {}, 100),
    "min_flexible": (2500, {}, 100),
    "max_quantity": (251, {}, 1_000_000),
    "hours": ("12:00-17:30", {"ODAX": "09:00-19:00"}, "08:00-22:00"),
    "reference_time": ("17:16", {}, "17:30"),
    "last_day_close": ("09:00", {}, "13:00"),
    "currency": ("USD", {"FSMI": "CHF"}, "EUR"),
    "asset_class": ("volatility_index", {"FGBL": "fixed_income"}, "index"),
    "facilities": (["efs"], {}, ["block", "efp", "efpi", "efs", "vola", "flexible"]),
    "exercise": ("american", {"SIE": "american"}, "european"),
    "futures_style": (True, {}, False),
    "strike_grid": ("5_10_20", {}, "5_10_20"),
    "ticks": ({"block": "7", "strategy": "7"}, {}, {}),
    "later_minimums": ([{"from_expiry": 2, "min_block": 2500}], {}, []),
    "confirm_minutes": (1, {}, 30),
    "strategies": (False, {}, True),
}


def party(floor: Floor, trade: Json) -> tuple[str, str]:
    """A firm in the trade, and a sender who may control it."""
    firm = floor.pick(sides_of(trade))["participant"]
    return firm, floor.pick((OPERATOR, CLEARERS[firm], CLEARERS[firm], firm))


def standing(floor: Floor, firm: str, product: str) -> Json:
    return floor.ask(OPERATOR, "query", participant=firm, product=product).get("standing", {})


def admit(floor: Floor, firm: str, **changes: object) -> None:
    usual = {"clearing_member": CLEARERS[firm], "fix_acks": firm == "DEFLO"}
    usual["auto_approve"] = ["ABCFR", "DEFLO"] if firm == "GHIPA" else "*"
    floor.control(OPERATOR, "participant", participant=firm, **usual | changes)


def release_all(floor: Floor) -> None:
    """A margin step, or a change made under another, can leave a stop behind."""
    floor.time_ms += 1001
    for shard in range(floor.shards):
        asked = {"participant": OPERATOR, "overview": ["stops"], "shard": shard}
        for each in floor.ask(OPERATOR, "query", **asked)["overview"].get("stops", ()):
            target = {name: each[name] for name in _STOP_TARGET if name in each}
            firm = each.get("participant") or each.get("clearing_member")
            senders = {"exchange": OPERATOR, "clearing_member": CLEARERS.get(firm)}
            floor.control(senders.get(each["level"], firm), "release", **target)
    floor.may_be_stopped = False


def _scope(floor: Floor, trade: Json, figure: str) -> tuple[str, str, Json]:
    """The firm that a limit is aimed at, who sets it, and for what."""
    firm, sender = party(floor, trade)
    # An option's net position counts with its future's.
    product = future_of(trade) if figure == "max_net" else trade["product"]
    scope = floor.pick(({}, {"product": product}, {"asset_class": "index"}))
    if sender == CLEARERS[firm] != firm and floor.chance(0.3):
        return firm, sender, scope | {"clearing_member": sender}
    if sender == OPERATOR and floor.chance(0.3):
        return firm, sender, scope
    if figure in _PER_TRADE:
        scope |= floor.pick(({}, {}, {"trader": f"{firm}-1"}, {"account": "A1"}))
    return firm, sender, scope | {"participant": firm}


def _near_limit(floor: Floor, trade: Json, firm: str, figure: str) -> int:
    size = trade["quantity"] * floor.pick((1, 1, 3, 10, 40)) - floor.pick((0, 1))
    if figure in ("max_value", "max_notional"):
        return size * floor.pick((305_000, 162_000, 61_000))
    if figure == "max_quantity" or floor.chance(0.3):
        return size
    now = standing(floor, firm, trade["product"])
    if figure != "max_net":
        return size + now.get(figure.removeprefix("max_"), 0)
    net = max((abs(float(each.get("net", 0))) for each in now.get("net", ())), default=0)
    return int(net) + floor.pick((0, trade["quantity"] // 10, trade["quantity"], size))


def limit(floor: Floor, trade: Json) -> Change:
    figure = floor.deal("figures", (*_PER_TRADE, "max_long", "max_short", "max_net", "max_net"))
    firm, sender, scope = _scope(floor, trade, figure)
    for _ in range(2):
        fields = {figure: _near_limit(floor, trade, firm, figure)}
        if not {"trader", "account"} & set(scope):
            fields |= floor.some(0.4, warn_percent=floor.pick((50, 95, 99, None)))
        if figure == "max_notional":
            fields |= floor.some(currency=floor.pick(CURRENCIES))
        floor.control(sender, "limit", **scope, **fields)
        yield
    asked = {"participant": firm} | floor.some(0.8, product=trade["product"])
    floor.send(sender, "query", id=floor.new_id(), **asked)
    ample = 10**11 if figure in ("max_value", "max_notional") else 10**6
    floor.control(sender, "limit", **scope, **{figure: floor.pick((None, None, ample))})


def temporary_raise(floor: Floor, trade: Json) -> Change:
    """A limit that bars the trade is raised, until the raise ends or is replaced."""
    figure = floor.deal("raises", ("max_quantity", "max_notional", "max_long", "max_net"))
    _, sender, scope = _scope(floor, trade, figure)
    floor.control(sender, "limit", **scope, **{figure: 1})
    yield
    ample = 10**11 if figure == "max_notional" else 10**6
    floor.control(sender, "limit", **scope, **{figure: ample}, until=floor.until())
    yield
    floor.time_ms += floor.pick((0, 5000, 60_000))
    yield
    floor.control(sender, "limit", **scope, **{figure: None})


def probes(floor: Floor, trade: Json) -> Change:
    """The buyer feels for the seller's limit, until the answers stop telling."""
    if "buyer" not in trade:
        return
    firm, size = trade["seller"]["participant"], trade["quantity"]
    figure = floor.deal("probes", ("max_quantity", "max_short", "max_net"))
    scope = {"participant": firm}
    floor.control(CLEARERS[firm], "limit", **scope, **{figure: size + 3})
    kind = floor.pick(("check", "check", "trade"))
    for more in range(12, 1, -1):
        enter(floor, trade, kind, quantity=size + more)
    yield
    floor.control(CLEARERS[firm], "limit", **scope, **{figure: None})


def stop(floor: Floor, trade: Json) -> Change:
    firm, sender = party(floor, trade)
    own, product = {"participant": firm}, {"product": floor.pick((trade["product"], "FDAX"))}
    targets = [own, own | product, own | {"trader": f"{firm}-1"}, product]
    target = floor.deal("stops", [*targets, {"clearing_member": CLEARERS[firm]}])
    if "participant" not in target or (sender == firm and "trader" not in target):
        sender = OPERATOR
    target |= floor.some(0.4, close_only=True)
    floor.may_be_stopped = True
    value = json.dumps({"type": "stop", "id": floor.new_id()} | target).encode()
    early = (floor.pick((0, -1000)), True) if floor.chance(0.2) else ()
    floor.put(sender, value, "control", *early)
    yield
    if "close_only" in target:
        enter(floor, opposite(trade))
    floor.control(sender, "release", **target)
    if floor.chance(0.15):
        floor.put(sender, value, "control")
        yield
        floor.control(sender, "release", **target)


def trade_override(floor: Floor, trade: Json) -> Change:
    firm, name = sides_of(trade)[0]["participant"], f"O{floor.records}"
    granter = floor.pick((OPERATOR, OPERATOR, CLEARERS[firm]))
    waive = ["limit_exceeded", "below_minimum_size", "price_outside_interval"]
    price = str(int(float(trade["price"]) * 2))
    fields = {"waive": waive if granter == OPERATOR else waive[:1], "reason": "agreed"}
    fields |= {"max_quantity": 3000, "until": floor.until()} | floor.some(price=price)
    series = given({name: trade.get(name) for name in ("expiry", "strike", "put_call")})
    fields |= floor.pick(({}, {}, series, {"expiry": DEC}, {"participant": firm}))
    terms = floor.some(0.7, price=price)
    for leg in ("futures_leg", "share_leg"):
        if leg in trade:
            terms[leg] = trade[leg] | {"price": str(int(trade[leg]["price"]) * 2)}
            fields |= floor.some(0.8, leg_price=terms[leg]["price"])
    if "buyer" in trade and floor.chance(0.5):
        terms["seller"] = named(trade["seller"]["participant"])
    is_limited = floor.chance(0.4)
    if is_limited:
        floor.control(granter, "limit", participant=firm, max_quantity=1)
    ref = f"{floor.day.replace('-', '')}:{trade['product']}:{firm}:{name}"
    floor.control(granter, "trade_override", trade_ref=ref, **fields)
    _perhaps_restore(floor)
    enter(floor, trade, id=name, **terms)
    _perhaps_restore(floor)
    answer(floor, trade)
    yield
    if is_limited:
        floor.control(granter, "limit", participant=firm, max_quantity=None)


def leg_override(floor: Floor, _: Json) -> Change:
    terms = floor.pick((VOLATILITY_STRATEGY, COMBINATION))
    yield from trade_override(floor, floor.listed(BLOCK | terms))


def _perhaps_restore(floor: Floor) -> None:
    if floor.chance(0.15):
        floor.restore()


def four_eyes(floor: Floor, trade: Json) -> Change:
    firm, _ = party(floor, trade)
    firms = sorted({firm, CLEARERS[firm]})
    for each in firms:
        admit(floor, each, four_eyes=True)
    floor.operate("settings", four_eyes=True)
    trader = {"participant": firm, "trader": f"{firm}-1"}
    floor.may_be_stopped = True
    floor.send(firm, "stop", **trader)
    floor.send(firm, "release", **trader)
    request = floor.ask(firm, "release", by="one", **trader)["id"]
    floor.send(firm, "query", participant=firm, overview=["approvals", "stops"])
    floor.send(firm, "approve", request=request, by="one")
    _perhaps_restore(floor)
    yield
    floor.send(firm, "approve", request=request, by="two")
    yield from floor.pick((limit, temporary_raise, trade_override, leg_override))(floor, trade)
    for each in firms:
        admit(floor, each)
    floor.control(OPERATOR, "settings", four_eyes=False)


def broker(floor: Floor, trade: Json) -> Change:
    """A third firm enters the trade before, while and after both parties allow it."""
    firms = sorted({each["participant"] for each in sides_of(trade)})
    third = floor.pick([firm for firm in FIRMS if firm not in firms])
    enter(floor, trade, by=third)
    for firm in firms:
        admit(floor, firm, brokers=[third], **floor.some(auto_approve=[]))
        enter(floor, trade, by=third)
    obstacle = floor.deal("brokers", (None, None, "stop", "product"))
    if obstacle == "stop":
        floor.may_be_stopped = True
        floor.operate("stop", participant=third)
    elif obstacle == "product":
        floor.operate("product", product=trade["product"], broker_entry=False)
    enter(floor, trade, by=third)
    answer(floor, trade)
    yield
    if obstacle == "product":
        floor.operate("product", product=trade["product"], broker_entry=True)
    for firm in firms:
        admit(floor, firm)
    enter(floor, trade, by=third)


def participant(floor: Floor, trade: Json) -> Change:
    firm, _ = party(floor, trade)
    changes = [{"auto_approve": []}, {"auto_approve": [floor.pick(FIRMS)]}, {"facilities": ["efs"]}]
    changes += [{"fix_acks": firm != "DEFLO"}, {"max_messages_per_second": 1}]
    changes += [{"traders": [f"{firm}-2"]}, {"traders": [f"{firm.lower()}-1"]}]
    firm = CLEARERS[firm] if floor.chance(0.2) else firm
    admit(floor, firm, **floor.deal("participants", changes))
    yield
    admit(floor, firm)


def clearing_member(floor: Floor, trade: Json) -> Change:
    """A firm, or its Clearing Member, is cleared by another for a while."""
    firm, _ = party(floor, trade)
    firm = floor.pick((firm, firm, CLEARERS[firm]))
    old, new = CLEARERS[firm], floor.pick([*FIRMS[3:], firm])
    # Each member's default and stop, which the firm leaves behind, takes along or comes under.
    members = [each for each in sorted({old, new}) if floor.chance(0.4)]
    for each in members:
        floor.control(each, "limit", clearing_member=each, max_quantity=trade["quantity"] - 1)
    if floor.chance(0.3):
        floor.may_be_stopped = True
        floor.operate("stop", clearing_member=floor.pick((old, new)))
    enter(floor, trade)
    admit(floor, firm, clearing_member=new)
    yield
    admit(floor, firm)
    for each in members:
        floor.control(each, "limit", clearing_member=each, max_quantity=None)


def exclusion(floor: Floor, trade: Json) -> Change:
    fields = {"participant": party(floor, trade)[0], "facility": trade["facility"]}
    floor.operate("exclusion", **fields)
    yield
    floor.operate("exclusion", **fields, lifted=True)


def settings(floor: Floor, _: Json) -> Change:
    choices = [("require_limits", True, False), ("hedge_tolerance_percent", 0, 10)]
    choices += [("allow_derived_settlements", False, True), ("max_messages_per_second", 1, 0)]
    name, other, usual = floor.deal("settings", choices)
    floor.operate("settings", **{name: other})
    yield
    floor.operate("settings", **{name: usual})


def fee(floor: Floor, trade: Json) -> Change:
    group = {"group": "DE11", "kind": "option"}
    row = (
        group if trade["product"] == "SIE" and floor.chance(0.5) else {"product": trade["product"]}
    )
    row |= floor.some(account=floor.pick("APM"), cap=floor.pick((20, 500)))
    rate = {"currency": "EUR", "per_contract": floor.pick(("0.1", "0.25", "0.333"))}
    floor.operate("fee", facility=trade["facility"], **row, **rate)
    yield


def product(floor: Floor, trade: Json) -> Change:
    name = floor.pick([trade["product"]] * 3 + ["FDAX"])
    field = floor.deal("fields", list(_FIELDS))
    other, usual, otherwise = _FIELDS[field]
    floor.operate("product", product=name, **{field: other})
    yield
    floor.operate("product", product=name, **{field: usual.get(name, otherwise)})


def contract(floor: Floor, trade: Json) -> Change:
    """The front month's last day becomes today, yesterday or next week."""
    fields = floor.listed({"product": trade["product"], "expiry": SEP})
    last_day = floor.pick((floor.day, floor.day, floor.previous, floor.date_in(7)))
    floor.operate("contract", **fields, last_trading_day=last_day)
    yield
    floor.operate("contract", **fields, last_trading_day=f"{fields['expiry']}-15")


def holiday(floor: Floor, trade: Json) -> Change:
    date = floor.pick((floor.day, floor.previous, floor.date_in(1), "2017-09-15", "2017-12-15"))
    scope = floor.some(0.4, product=floor.pick((trade["product"], "FDAX", "ODAX")))
    floor.operate("holiday", date=date, **scope, open=not scope and floor.chance(0.3))
    yield
    floor.operate("holiday", date=date, **scope, lifted=True)


def interval_override(floor: Floor, trade: Json) -> Change:
    series = (trade.get("legs") or [trade])[0]
    fields = given({name: series.get(name) for name in ("expiry", "strike", "put_call")})
    low, high = (round(float(trade["price"]) * share) for share in (0.99, floor.pick((1, 1.1))))
    band = {"low": low, "high": high, "until": floor.until()}
    floor.operate("interval_override", product=trade["product"], **fields, **band)
    yield
    floor.time_ms += floor.pick((0, 5000, 60_000))
    yield


CHANGES = {
    limit: 7, temporary_raise: 2, probes: 1, stop: 5, trade_override: 2, leg_override: 1,
    four_eyes: 1, broker: 1, participant: 3, clearing_member: 2, exclusion: 1, settings: 2, fee: 2,
    product: 6, contract: 1, holiday: 2, interval_override: 2,
}  # fmt: skip
