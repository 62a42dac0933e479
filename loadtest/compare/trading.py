"""What firms send: entries, most of them valid, and what follows an entry."""

import json
from decimal import Decimal

from loadtest.compare.floor import FIRMS, Floor, Json, contract_of
from tests.support import kit
from tests.support.kit import CLEARERS, DEC, OPERATOR, given, named, side

TERMS = {name.replace(" ", "_"): terms for name, terms in kit.EVERY_KIND.items()} | {
    "back_month": {"expiry": DEC},
    "deep_call": kit.DEEP_CALL,
    "put": kit.OPTION | {"put_call": "put", "strike": 12400, "price": "400"},
    "share_option": given(kit.COMBINATION | {"share_leg": None}),
    "euro_stoxx": {"product": "FESX", "price": "3500", "quantity": 1000},
    "swiss": {"product": "FSMI", "price": "9000", "quantity": 500},
    "calendar_spread": {
        "expiry": None, "price": "10",
        "legs": [{"side": "buy", "expiry": kit.SEP}, {"side": "sell", "expiry": DEC}],
    },
    "listed_option": kit.OPTION | {"product": "OTDX", "strike": 2250, "price": "50"},
}  # fmt: skip
_PLAIN = ["block"] * 6 + ["bund", "euro_stoxx", "option", "option", "back_month", "strategy"]
_EFFECTS = ["open"] * 3 + ["close"]
_TICKS = {"FDAX": "0.5", "FESX": "1", "FSMI": "1", "ODAX": "0.1", "ODX1": "0.1", "OTDX": "0.1"}
_NOTES = {
    "reference": "desk-7", "text": 'für "Süd"', "lei": "529900T8BM49AURSDO55",
    "uti": "529900T8BM49AURSDO55T1",
}  # fmt: skip
_TRADE_TYPES = {"efs": 12, "vola": 1000, "efp": 1001, "efpi": 1002}
_PARTS = ["firms", "stops", "approvals", "pending", "held", "unready"]
_PRODUCE = {
    "kind": "produce", "commodity": "hogs", "volume": 1, "unit": "tons",
    "delivery_date": "2017-12-01", "delivery_place": "Hanover",
}  # fmt: skip
_FAULTS = [
    {"product": "NONE"}, {"expiry": "2017-10"}, {"price": "12200.3"}, {"quantity": 249},
    {"seller": named("NEWCO")}, {"buyer": named("ABCFR")}, {"strike": 12200}, {"version": 1},
    {"expiry": "17-9"}, {"seller": named("lower")}, {"buyer": side("ABCFR", account="X")},
    {"buyer": side("ABCFR", customer_orders=[100, 100])}, {"price": "-1"}, {"colour": "red"},
    {"product": "FTDX"}, {"product": "BARE"}, {"sender": "DEFLO"},
    {"buyer": side("GHIPA")}, {"seller": side("DEFLO", trader="a b")}, {"quantity": 10**8},
    kit.OPTION | {"strike": 12201}, kit.OPTION | {"expiry": DEC}, kit.BUND | kit.FLEXIBLE,
    kit.MULTILATERAL | {"quantity": 700}, kit.FLEXIBLE | {"expiry": "2031-01-15"},
    kit.with_cash(kit.EFP, isin="US0378331006"), kit.with_cash(kit.EFP, currency="XXX"),
    kit.with_cash(kit.EFP, nominal=1000), kit.with_cash(kit.EFS, master_agreement="none"),
    kit.with_cash(kit.EFPI, market_value=1000, index_value=900), kit.EFP | {"cash": _PRODUCE},
    kit.with_cash(kit.EFPI, index_components=2), kit.VOLA | {"quantity": 10},
    kit.VOLA | {"option_trade": kit.VOLA["option_trade"] | {"quantity": 90_000}},
]  # fmt: skip


def usual_trade(floor: Floor) -> Json:
    """Terms and parties that will be traded again and again."""
    kinds = [kind for kind in (*TERMS, *_PLAIN) if kind not in floor.without]
    trade = floor.listed(given(kit.BLOCK | TERMS[floor.deal("terms", kinds)]))
    buyer, seller, third = floor.random.sample(FIRMS[: floor.pick((3, 3, 6))], 3)
    if "option_trade" in trade:
        buyer, seller = "ABCFR", "DEFLO"
    elif floor.chance(0.1):
        seller = buyer
    if trade["facility"] == "flexible":
        trade["expiry"] = floor.date_in(28)
    if "buyers" in trade:
        sellers = [named(seller, quantity=350), _full(floor, third) | {"quantity": 250}]
        return trade | {"buyers": [_full(floor, buyer) | {"quantity": 600}], "sellers": sellers}
    other = _full(floor, seller) if floor.chance(0.65) else named(seller)
    return trade | {"buyer": _full(floor, buyer), "seller": other}


def _full(floor: Floor, firm: str) -> Json:
    details = {"trader": f"{firm}-{floor.pick('112')}", "open_close": floor.pick(_EFFECTS)}
    details["account"] = floor.pick(("A1", "A1", "A1", "A2", "P1", "M1", "G1", "PENSION-7"))
    details |= floor.some(0.15, **_NOTES)
    return side(firm, **details, settlement_institution=f'{firm} "Süd"')


def sides_of(trade: Json) -> list[Json]:
    if "buyers" in trade:
        return [*trade["buyers"], *trade["sellers"]]
    return [trade["buyer"], trade["seller"]]


def future_of(trade: Json) -> str:
    return {"ODAX": "FDAX", "OTDX": "FTDX"}.get(trade["product"], trade["product"])


def opposite(trade: Json) -> Json:
    """What closes the trade's positions."""
    if "buyer" not in trade:
        return trade
    return trade | {"buyer": side(trade["seller"]["participant"]), "seller": trade["buyer"]}


def _price(floor: Floor, trade: Json) -> str:
    """Mostly inside the last interval seen, often on its edge, and at times one tick outside."""
    interval = floor.intervals.get(contract_of(trade))
    if interval is None:
        return trade["price"]
    tick = Decimal(_TICKS.get(trade["product"], "0.01"))
    low, high = (int(Decimal(interval[edge]) / tick) for edge in ("low", "high"))
    inside = [(low + high) // 2 + floor.random.randint(-2, 2)] * 20
    return str(floor.pick([*inside, low, low + 1, high, high, high + 1]) * tick)


def _terms(floor: Floor, usual: Json) -> Json:
    trade = usual | {"price": _price(floor, usual)}
    if "buyer" in trade:
        trade["quantity"] += floor.pick((0, 0, 0, 0, 1, 5, 400)) * (trade["facility"] == "block")
        if "trader" in trade["seller"] and "option_trade" not in trade and floor.chance(0.2):
            trade["buyer"], trade["seller"] = trade["seller"], trade["buyer"]
    if floor.chance(0.1):
        trade["price"] = float(trade["price"])
    return trade


def enter(floor: Floor, usual: Json, kind: str = "trade", by: str = "", **changes: object) -> None:
    trade = _terms(floor, usual)
    sender = by or sides_of(trade)[-floor.chance(0.02)]["participant"]
    floor.send(sender, kind, **trade | changes)


def respelt_entry(floor: Floor, usual: Json) -> None:
    """As other tools write JSON, and then at times in the plain form, which is a repeat."""
    plain = {"type": "trade", "id": floor.new_id()} | _terms(floor, usual)
    spellings = [
        plain | {"quantity": float(plain["quantity"])},
        plain | {"quantity": str(plain["quantity"])},
        plain | {"quantity": "1.000"},
        plain | {"type": "TRADE", "facility": plain["facility"].upper()},
        plain | given({"expiry": plain.get("expiry", "").replace("-", "") or None}),
        {"legs": []} | plain,
        {"schema": {"type": "struct"}, "payload": plain},
    ]
    for each in (floor.deal("spellings", spellings), plain)[: floor.pick((1, 2))]:
        floor.put(sides_of(plain)[0]["participant"], json.dumps(each).encode(), "entries")


def query(floor: Floor, usual: Json) -> None:
    firm = floor.pick(sides_of(usual))["participant"]
    sender = floor.pick((firm, firm, CLEARERS[firm], OPERATOR, floor.pick(FIRMS)))
    where = floor.pick(
        [{"product": usual["product"]}] * 2 + [{"shard": floor.random.randrange(floor.shards)}, {}]
    )
    floor.ask(sender, "query", participant=firm, **where, **floor.some(0.1, skip=2))


def overview(floor: Floor, usual: Json) -> None:
    firm = floor.pick(sides_of(usual))["participant"]
    sender = floor.pick((firm, CLEARERS[firm], OPERATOR, OPERATOR))
    parts = _PARTS if sender == OPERATOR or floor.chance(0.1) else _PARTS[:4]
    asked = {"participant": sender, "overview": floor.random.sample(parts, floor.pick((1, 2, 4)))}
    asked["shard"] = floor.random.randrange(floor.shards)
    if after := floor.ask(sender, "query", **asked).get("overview", {}).get("next"):
        floor.ask(sender, "query", **asked, after=after)


def check(floor: Floor, usual: Json) -> None:
    enter(floor, usual, "check")


def late_entry(floor: Floor, usual: Json) -> None:
    enter(floor, usual, late_ms=floor.pick((1, 5000, 70_000, 2_000_000, 86_400_000)))


def faulty_entry(floor: Floor, _: Json) -> None:
    floor.send("ABCFR", "trade", **floor.listed(given(kit.BLOCK | floor.deal("faults", _FAULTS))))


def vola_on_trade(floor: Floor, _: Json) -> None:
    """Options, and then the futures that hedge them, at times once too often."""
    parties = {"buyer": side("DEFLO"), "seller": side("ABCFR")}
    name = floor.new_id()
    options = floor.listed(kit.BLOCK | kit.DEEP_CALL | parties)
    floor.send("DEFLO", "trade", **options | {"id": name, "price": _price(floor, options)})
    ref = f"{floor.day.replace('-', '')}:ODAX:DEFLO:{name}"
    futures = kit.BLOCK | kit.VOLA | {"option_trade": {"trade_ref": ref, "quantity": 500}}
    for _ in range(floor.pick((1, 2))):
        enter(floor, floor.listed(futures))


def _fix(
    floor: Floor, sender: str, pairs: list[tuple[int, object]], sides: list[Json], first: int = 1
) -> None:
    name = floor.new_id()
    notes = [(11, "order-1"), (58, "by FIX")] * floor.chance(0.3)
    floor.put(sender, kit.fix_report(name, pairs, sides, first, notes), "entries")


def fix_entry(floor: Floor, usual: Json) -> None:
    if "expiry" not in usual or "buyer" not in usual:
        return
    pairs = [
        (828, _TRADE_TYPES.get(usual["facility"], 1)),
        (55, usual["product"]),
        (200, usual["expiry"].replace("-", "")),
    ]
    pairs += [(31, _price(floor, usual)), (32, usual["quantity"])]
    if "strike" in usual:
        pairs += [(202, usual["strike"]), (201, int(usual["put_call"] == "call"))]
    if "cash" in usual:
        pairs += [(307, json.dumps(usual["cash"]))]
    if options := usual.get("option_trade"):
        pairs += [(311, options["product"]), (879, options["quantity"]), (880, options["print_id"])]
    _fix(floor, usual["buyer"]["participant"], pairs, sides_of(usual))


def _open_trade(floor: Floor, *statuses: str) -> Json | None:
    floor.flush()
    known = list(floor.trades.values())
    known = known if floor.chance(0.1) else known[-12:]
    fitting = [each for each in known if each["status"] in statuses]
    fitting = fitting[-2:] if floor.chance(0.7) else fitting
    return floor.pick(fitting) if fitting else None


def answer(floor: Floor, _: Json) -> None:
    """The next step of something pending: an entry, a reversal or a give-up."""
    if not (last := _open_trade(floor, "pending")):
        return
    ref, trade = last["trade_ref"], last["trade"]
    firm = floor.pick(last.get("awaiting") or FIRMS)
    own = {"trader": f"{firm}-1", "account": floor.pick(("A1", "A1", "P1"))}
    own |= floor.some(0.1, **_NOTES)
    # 1.1.0 wrongly lets it confirm without a settlement institution, so it always names one.
    buys_efp = trade["facility"] == "efp" and firm == trade["buyer"]["participant"]
    if "transfer" in last and firm == last["transfer"]["taker"]:
        floor.send(firm, "take_up", trade_ref=ref, **own)
    elif "transfer" in last or "note" in last:
        floor.send(firm, "approve_give_up" if "transfer" in last else "cancel", trade_ref=ref)
    elif floor.chance(0.1):
        changed = trade | {"id": floor.new_id(), "quantity": trade["quantity"] + floor.pick((0, 3))}
        floor.send(ref.split(":")[2], "change", **changed | {"type": "change", "trade_ref": ref})
    elif floor.chance(0.08) and not buys_efp:
        own_side = 1 if firm == sides_of(trade)[0]["participant"] else 2
        _fix(floor, firm, [(856, floor.pick((2, 2, 3))), (572, ref)], [side(firm)], own_side)
    else:
        own |= floor.some(0.9, revision=last.get("revision", 1), settlement_institution="CBL")
        own |= {"settlement_institution": "CBL"} if buys_efp else {}
        own |= floor.some(
            0.2, price=trade["price"], quantity=floor.pick([trade["quantity"]] * 3 + [7])
        )
        floor.send(firm, "confirm", trade_ref=ref, open_close="open", **own)


def _party(floor: Floor, last: Json) -> str:
    return floor.pick(sides_of(last["trade"]))["participant"]


def withdrawal(floor: Floor, _: Json) -> None:
    if last := _open_trade(floor, "pending", "accepted"):
        kind = floor.pick(("cancel", "cancel", "decline"))
        firm, ref = _party(floor, last), last["trade_ref"]
        if floor.chance(0.15):
            _fix(floor, firm, [(856, 6 if kind == "cancel" else 3), (881, ref)], [side(firm)])
        else:
            fields = floor.some(0.2 * (kind == "cancel"), only_pending=True)
            floor.send(firm, kind, trade_ref=ref, **fields)


def give_up(floor: Floor, usual: Json) -> None:
    if last := _open_trade(floor, "accepted", "transferred"):
        fields = {"to": floor.pick(FIRMS)} | floor.some(0.1, side="buy")
        floor.send(_party(floor, last), "give_up", trade_ref=last["trade_ref"], **fields)
        answer(floor, usual)


def stray_follow_up(floor: Floor, _: Json) -> None:
    """About any trade of any day, from a party or a stranger."""
    if floor.trades:
        last = floor.pick(list(floor.trades.values()))
        kind = floor.pick(("cancel", "decline", "approve_give_up"))
        firm = _party(floor, last) if floor.chance(0.8) else floor.pick(FIRMS)
        floor.send(firm, kind, trade_ref=last["trade_ref"])


def repeat(floor: Floor, _: Json) -> None:
    sender, value, channel = floor.pick(floor.recent)
    floor.put(sender, floor.pick((value, value, value.replace(b"0", b"5", 1) + b" ")), channel)
    floor.put(sender, value.replace(b"-1", b"-2"), channel)


def bad_record(floor: Floor, _: Json) -> None:
    sender, value, channel = floor.pick(floor.recent)
    records = [
        (sender, value[:-5], channel), ("NEWCO", value, channel), (sender, None, channel),
        (sender, value, "market"), (sender, value, "control"), (sender, value, "entries"),
        (sender, b"\0\0\0\0\1" + value, channel), (sender, b"\xef\xbb\xbf" + value, channel),
        (sender, value + b" " * 66_000, channel), (sender, b"\xff" + value, channel),
        (sender, value, channel, 0, False, "the batch cannot be read"), (sender, b"[]", channel),
        (sender, value, channel, floor.time_ms + 1), (sender, value, channel, floor.time_ms),
    ]  # fmt: skip
    sender, value, *rest = floor.deal("bad records", records)
    recent = floor.recent
    floor.put(sender, value, *rest)
    floor.recent = recent


# How often each is sent.
ACTS = {
    enter: 40, answer: 30, check: 3, fix_entry: 4, late_entry: 1, faulty_entry: 6,
    vola_on_trade: 1, withdrawal: 4, give_up: 4, stray_follow_up: 2, repeat: 2, bad_record: 2,
    respelt_entry: 3, query: 4, overview: 2,
}  # fmt: skip
