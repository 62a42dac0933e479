from tests.rules.clause import clause, each, entries
from tests.support.kit import (
    BUND,
    COMBINATION,
    DEEP_CALL,
    FLEXIBLE,
    FLEXIBLE_OPTION,
    FUTURES_LEG,
    MULTILATERAL,
    OPTION,
    SEP,
    SHARE_LEG,
    STRATEGY,
    VOLA,
    VOLATILITY_STRATEGY,
    leg,
    named,
    side,
)


@clause("block-product", passes=["FEXD"], fails=["FHOG"])
def test_block_product(venue, product):
    return venue.enter(venue.list_future(product))


test_block_minimum = entries(
    "block-minimum",
    {},
    passes=[{"quantity": 250}, BUND | {"quantity": 2000}, OPTION | {"quantity": 500}],
    fails=[
        {"quantity": 249},
        BUND | {"quantity": 1999},
        OPTION | {"quantity": 499},
        COMBINATION | {"quantity": 249},
    ],
)


def bundled(*orders):
    return [{"quantity": 600, "buyer": side("ABCFR", customer_orders=orders)}]


test_bundle_minimum = entries(
    "bundle-minimum", {}, passes=bundled(250, 350), fails=bundled(249, 351)
)
test_bundle_total = entries(
    "bundle-total", {}, passes=bundled(300, 300), fails=bundled(300, 299) + bundled(300, 301)
)


def sold(first, second):
    return {"sellers": [named("DEFLO", quantity=first), named("GHIPA", quantity=second)]}


test_multilateral_minimum = entries(
    "multilateral-minimum", MULTILATERAL, passes=[sold(350, 250)], fails=[sold(351, 249)]
)
test_multilateral_balance = entries(
    "multilateral-balance",
    MULTILATERAL,
    passes=[sold(300, 300), {"by": "CLRPA"}],
    fails=[sold(300, 299), sold(300, 301), {"quantity": 601}],
)
_DOUBLED = {"legs": [leg("buy", 12200, ratio=2), leg("sell", 12400, ratio=2)], "price": 180}
test_strategy_minimum = entries(
    "strategy-minimum",
    STRATEGY,
    passes=[{"quantity": 500}, _DOUBLED | {"quantity": 250}],
    fails=[{"quantity": 499}, _DOUBLED | {"quantity": 249}, {"quantity": 499, "price": 250}
           | {"legs": [leg("buy", 12200, ratio=2), leg("sell", 12250)]}],
)  # fmt: skip


@clause(
    "futures-leg-product",
    passes=[(VOLATILITY_STRATEGY, ["block"])],
    fails=[
        (VOLATILITY_STRATEGY, ["efpi"]),
        (COMBINATION | {"share_leg": None, "futures_leg": FUTURES_LEG}, ["block"]),
    ],
)
def test_futures_leg_product(venue, case):
    terms, facilities = case
    venue.set("product", product="FDAX", facilities=facilities)
    return venue.enter(terms)


test_combination_product = entries(
    "combination-product", {"share_leg": SHARE_LEG}, passes=[COMBINATION], fails=[OPTION]
)


def hedging(**changes):
    return {"option_trade": VOLA["option_trade"] | changes}


test_vola_pair = entries(
    "vola-pair", VOLA, passes=[{}], fails=[BUND, hedging(product="SIE"), hedging(product="FDAX")]
)


@clause(
    "vola-option-trade",
    passes=["accepted", "print"],
    fails=["pending", "other parties", "unknown print", "busted print"],
)
def test_vola_option_trade(venue, case):
    if "print" in case:
        if case == "busted print":
            venue.set("market_bust", product="ODAX", print_id="P1")
        return venue.enter(VOLA | hedging(print_id="P2" if case == "unknown print" else "P1"))
    seller = "GHIPA" if case == "other parties" else "ABCFR"
    ref = venue.pending(DEEP_CALL, by="DEFLO", buyer=side("DEFLO"), seller=named(seller))
    if case != "pending":
        venue.confirm(ref, by=seller)
    return venue.enter(VOLA, option_trade={"trade_ref": ref, "quantity": 500})


@clause("vola-still-there", passes=[["CLRLO"]], fails=[["CLRLO", "CLRPA"]])
def test_vola_still_there(venue, agreeing):
    options = venue.accepted(DEEP_CALL, by="DEFLO", buyer=side("DEFLO"), seller=named("ABCFR"))
    ref = venue.pending(VOLA, option_trade={"trade_ref": options.ref, "quantity": 500})
    venue.ask("DEFLO", "give_up", trade_ref=options.ref, to="GHIPA")
    venue.ask("GHIPA", "take_up", trade_ref=options.ref, trader="GHIPA-1", account="A1")
    for firm in agreeing:
        venue.ask(firm, "approve_give_up", trade_ref=options.ref)
    return venue.confirm(ref)


@clause("vola-options-left", passes=[(500, False), (501, True)], fails=[(501, False)])
def test_vola_options_left(venue, case):
    quantity, withdrawn = case
    first = venue.pending(VOLA)
    if withdrawn:
        venue.ask("ABCFR", "cancel", trade_ref=first)
    return venue.enter(VOLA | hedging(quantity=quantity))


test_vola_delta = entries(
    "vola-delta", VOLA, passes=each("quantity", 90, 110), fails=each("quantity", 89, 111)
)


@clause(
    "vola-direction",
    passes=[("call", "DEFLO", "ABCFR"), ("put", "ABCFR", "DEFLO")],
    fails=[("call", "ABCFR", "DEFLO"), ("put", "DEFLO", "ABCFR")],
)
def test_vola_direction(venue, case):
    put_call, buyer, seller = case
    series = {"put_call": put_call, "strike": 6000 if put_call == "call" else 24000}
    venue.print(6000, SEP, "ODAX", 500, print_id="P2", buyer=buyer, seller=seller, **series)
    return venue.enter(VOLA | hedging(print_id="P2"))


@clause("flexible-product", passes=["FGFX"], fails=["FEXD"])
def test_flexible_product(venue, product):
    return venue.enter(FLEXIBLE | venue.list_future(product))


@clause(
    "flexible-class", passes=["index"], fails=["money_market", "fixed_income", "volatility_index"]
)
def test_flexible_class(venue, asset_class):
    fields = {"facilities": ["flexible"], "min_flexible": 1, "settlement_type": "cash"}
    return venue.enter(FLEXIBLE | venue.list_future("FXYZ", asset_class=asset_class, **fields))


test_flexible_minimum = entries(
    "flexible-minimum",
    {},
    passes=[FLEXIBLE | {"quantity": 250}, FLEXIBLE_OPTION | {"quantity": 500}],
    fails=[FLEXIBLE | {"quantity": 249}, FLEXIBLE_OPTION | {"quantity": 499}],
)
test_flexible_fields = entries(
    "flexible-fields",
    FLEXIBLE_OPTION,
    passes=[{"buyer": side("ABCFR", open_close=None)}, {"exercise": "american"}],
    fails=[{"exercise": None}, {"settlement_type": None}, *each("expiry", SEP, "2017-09-31")],
)


@clause(
    "flexible-term",
    passes=["2017-07-31", "2018-03-16"],
    fails=["2017-07-28", "2017-07-29", "2018-03-19"],
)
def test_flexible_term(venue, expiry):
    venue.set("settlement", product="FDAX", expiry="2018-03", date="2017-07-27", price=12200)
    return venue.enter(FLEXIBLE, expiry=expiry)


test_flexible_strike = entries(
    "flexible-strike",
    FLEXIBLE_OPTION | {"price": "0.1"},
    passes=[{"strike": "0.01", "put_call": "put"}, {"strike": 30_000}],
    fails=[{"strike": "0.009", "put_call": "put"}, *each("strike", "30000.01", 0)],
)


@clause(
    "flexible-settlement",
    passes=[("stock", "cash"), ("stock", "physical"), ("etf", "physical"), ("index", "cash")],
    fails=[("index", "physical"), ("commodity_index", "physical"), ("precious_metal", "physical")],
)
def test_flexible_settlement(venue, case):
    asset_class, settlement_type = case
    fields = {"facilities": ["flexible"], "min_flexible": 1, "settlement_type": "cash"}
    terms = venue.list_future("FXYZ", asset_class=asset_class, group="DE01", **fields)
    return venue.enter(FLEXIBLE | terms, settlement_type=settlement_type)
