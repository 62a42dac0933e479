"""Stops, limits and overrides, each put in a trade's way at some step of its life."""

from contextlib import contextmanager

from tests.model.desk import CLEARERS, buyer_of
from tests.model.exchange import PRODUCTS
from tests.model.trades import amounts, products_of, sides_of
from tests.support.kit import OPERATOR, SEP, message
from tests.support.people import Signer


@contextmanager
def _stop(desk, trade, side, _):
    firm, product = side["participant"], desk.pick(products_of(trade))
    trader = {"participant": firm, "trader": desk.pick((str.lower, str.upper))(side["trader"])}
    sender, target = desk.one_of(
        ("clearer", "firm"), ("clearer", "firm in product"), ("firm", "trader"),
        ("clearer", "trader"), ("clearer", "all"), ("operator", "all"), ("operator", "product"),
    )  # fmt: skip
    sender = {"firm": firm, "clearer": CLEARERS[firm], "operator": OPERATOR}[sender]
    target = {
        "firm": {"participant": firm}, "firm in product": {"participant": firm, "product": product},
        "trader": trader, "all": {"clearing_member": CLEARERS[firm]},
        "product": {"product": product},
    }[target]  # fmt: skip
    stop = desk.order(sender, "stop", **target)
    twist = desk.one_of("none", "sent again", "half released", "moved", "forged")
    if twist == "sent again":
        release = desk.order(sender, "release", **target)
        desk.again(stop)
        desk.again(release)
    elif twist == "half released" and sender != OPERATOR:
        desk.admit(sender, four_eyes=True)
        record = {"participant": sender, "clearing_member": CLEARERS.get(sender, sender)}
        desk.ask(OPERATOR, "participant", **record, by="one")
        desk.ask(sender, "release", **target, by="one")
    elif twist == "moved":
        desk.admit(firm, clearing_member=desk.pick((firm, "CLRFR")))
    elif twist == "forged" and sender != OPERATOR:
        desk.order(OPERATOR, "people", participant=sender, people=[Signer("one").listed])
        release = message("release", id=f"F{len(desk.steps)}", **target)
        desk.send(sender, Signer("one", "forger").sign(release, sender, desk.day))
    yield
    if twist == "forged" and sender != OPERATOR:
        desk.order(OPERATOR, "people", participant=sender, people=[])
    for each in (firm, CLEARERS[firm]) if twist in ("half released", "moved") else ():
        desk.admit(each)
    desk.lift(sender, "release", **target)
    if twist == "moved":
        desk.lift(sender, "release", participant=firm)


@contextmanager
def _register(desk, _, side, __):
    desk.admit(side["participant"], traders=[desk.one_of(side["trader"].lower(), "X1", "X2")])
    yield
    desk.admit(side["participant"])


@contextmanager
def _limit(desk, trade, side, index, *, room=None, sender=None):
    """One that the side at `index` just meets, or just misses."""
    firm, needs = side["participant"], amounts(trade, index)
    wanted = desk.one_of(("max_quantity",), ("max_value",), *[("max_long", "max_short")] * 2)
    product, figure = desk.pick([key for key in needs if key[1] in wanted])
    scope = desk.pick(({"product": product}, {"asset_class": PRODUCTS[product].asset_class}, {}))
    scope, value = scope | {"participant": firm}, int(needs[product, figure])
    if figure in ("max_long", "max_short"):
        standing = desk.ask(OPERATOR, "query", participant=firm, product=product)["standing"]
        value += standing[figure.removeprefix("max_")]
    elif desk.chance(0.3):
        scope["trader"] = side["trader"].lower()
    sender = sender or desk.pick((OPERATOR, CLEARERS[firm], firm))
    value += desk.one_of(0, -1, -1) if room is None else room
    limit = desk.order(sender, "limit", **scope, **{figure: value})
    if desk.chance(0.2):
        desk.order(sender, "limit", **scope, **{figure: None})
        desk.again(limit)
    yield
    desk.lift(sender, "limit", **scope, **{figure: None})


def _obstacle(desk, trade, taker=None):
    """For any party or, in a give-up of the buyer's side, for the giver or the taker."""
    index = 0 if taker else desk.random.randrange(len(sides_of(trade)))
    side = sides_of(trade)[index]
    side = taker if taker and desk.chance(0.7) else {"trader": f"{side['participant']}-1"} | side
    return desk.one_of(*[_stop] * 3, *[_limit] * 4, _register)(desk, trade, side, index)


def at_entry(desk):
    trade = desk.draft()
    with _obstacle(desk, trade):
        desk.trade(trade)


def at_confirmation(desk):
    trade = desk.draft()
    entry = desk.submit(trade)
    with _obstacle(desk, trade):
        desk.confirm(entry)
    desk.confirm(entry)


def at_give_up(desk):
    """Of a trade of today or of an earlier day, just before the last consent."""
    desk.to_give_up += [desk.trade(desk.draft()) for _ in range(2)]
    accepted = desk.to_give_up.pop(desk.pick((-1, -1, -len(desk.to_give_up) // 2)))
    if accepted.status != "accepted":
        return
    trade, ref = accepted["trade"], accepted.ref
    giver = buyer_of(trade)
    taker = desk.pick([firm for firm in CLEARERS if firm != giver])
    side = {"participant": taker, "trader": f"{taker}-1"}
    desk.ask(giver, "give_up", trade_ref=ref, to=taker, side="buy")
    last = desk.ask(taker, "take_up", trade_ref=ref, trader=side["trader"], account="A1")
    if not (awaited := last.get("awaiting")):
        return
    for firm in awaited[:-1]:
        desk.ask(firm, "approve_give_up", trade_ref=ref)
    with _obstacle(desk, trade, side):
        last = desk.ask(awaited[-1], "approve_give_up", trade_ref=ref)
    if last.status == "rejected":
        desk.ask(awaited[-1], "approve_give_up", trade_ref=ref)


def _overridden(desk, trade, sender, code, flaws):
    """An override that fits, has one flaw, or gets it before the confirmation."""
    trade = trade | {"id": f"O{len(desk.steps)}"}
    ref = f"{desk.day.replace('-', '')}:{trade['product']}:{buyer_of(trade)}:{trade['id']}"
    size = amounts(trade, 0)[trade["product"], "max_quantity"]
    fields = {"trade_ref": ref, "waive": [code], "max_quantity": size, "price": trade["price"]}
    fields |= {"until": desk.instant(60), "reason": "agreed"} | flaws.pop("fits", {})
    flaws |= {"size": {"max_quantity": size - 1}, "revoked": {"max_quantity": 0}}
    flaws |= {"price": {"price": "1"}, "series": {"expiry": SEP, "strike": 5}}
    flaw = flaws[desk.one_of(*flaws)]
    when = desk.one_of("never", "never", "at once", "later", "runs out")
    desk.order(sender, "trade_override", **fields | (flaw if when == "at once" else {}))
    entry = desk.submit(trade)
    if when == "later":
        desk.ask(sender, "trade_override", **fields | flaw, by="one")
    desk.time_ms += 60_000 * (when == "runs out")
    desk.confirm(entry)


def price_override(desk):
    trade = desk.priced(
        desk.draft("block", "option", "volatility strategy", "combination"), "above"
    )
    flaws = {}
    for leg in {"futures_leg", "share_leg"} & trade.keys():
        trade = desk.priced(trade, "above", leg)
        flaws["fits"] = desk.some(leg_price=trade[leg]["price"])
    _overridden(desk, trade, OPERATOR, "price_outside_interval", flaws)


def limit_override(desk):
    """At times the seller is over its limit too, and nothing waives that."""
    trade = desk.draft("block", "option", "strategy", "bund")
    firm, seller = buyer_of(trade), trade["seller"]["participant"]
    sender = desk.pick((OPERATOR, CLEARERS[firm]))
    bars_seller = desk.chance(0.3) and sender in (OPERATOR, CLEARERS[seller])
    if bars_seller:
        desk.order(sender, "limit", participant=seller, max_quantity=1)
    with _limit(desk, trade, trade["buyer"], 0, room=-1, sender=sender):
        _overridden(desk, trade, sender, "limit_exceeded", {"firm": {"participant": seller}})
    if bars_seller:
        desk.lift(sender, "limit", participant=seller, max_quantity=None)


OBSTACLES = (at_entry, at_confirmation, at_give_up, price_override, limit_override)
