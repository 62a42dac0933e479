"""Confirmation, reversal and give-up."""

from tests.rules.clause import clause
from tests.support.kit import (
    COMBINATION,
    DEEP_CALL,
    EFP,
    FLEXIBLE,
    MULTILATERAL,
    OPERATOR,
    VOLA,
    VOLATILITY_STRATEGY,
    named,
    side,
)


@clause("ratification", passes=["10:30"], fails=["10:30:00.001"])
def test_ratification(venue, time):
    ref = venue.pending()
    return venue.at(time).confirm(ref)


@clause("confirm-hours", passes=["21:59:59.999"], fails=["22:00"])
def test_confirm_hours(venue, time):
    ref = venue.at("21:45").pending()
    return venue.at(time).confirm(ref)


@clause("confirm-limit", passes=[250], fails=[249])
def test_confirm_limit(venue, limit):
    ref = venue.pending()
    venue.control("CLRFR", "limit", participant="ABCFR", max_quantity=limit)
    return venue.confirm(ref)


@clause(
    "confirm-terms",
    passes=[{"revision": 2}, {"revision": 2, "price": "12201.0", "quantity": 250}],
    fails=[{}, {"revision": 3}, {"revision": 2, "price": 12200}, {"revision": 2, "quantity": 251}],
)
def test_confirm_terms(venue, seen):
    ref = venue.pending()
    venue.enter(kind="change", trade_ref=ref, price=12201)
    return venue.confirm(ref, **seen)


@clause("change", passes=[False], fails=[True])
def test_change(venue, confirmed):
    ref = venue.accepted().ref if confirmed else venue.pending()
    return venue.enter(kind="change", trade_ref=ref, price=12201)


@clause("withdrawal", passes=[False], fails=[True])
def test_withdrawal(venue, confirmed):
    ref = venue.accepted().ref if confirmed else venue.pending()
    return venue.ask("ABCFR", "cancel", trade_ref=ref, only_pending=True)


@clause("reversal-time", passes=["22:29:59.999"], fails=["22:30", "2017-07-31 10:00"])
def test_reversal_time(venue, time):
    ref = venue.accepted().ref
    venue.ask("ABCFR", "cancel", trade_ref=ref)
    return venue.at(time).ask("DEFLO", "cancel", trade_ref=ref)


@clause("reversal-party", passes=["GHIPA"], fails=["CLRPA"])
def test_reversal_party(venue, firm):
    return venue.ask(firm, "cancel", trade_ref=venue.accepted(MULTILATERAL, by="CLRPA").ref)


@clause("reversal-facility", passes=[{}, EFP, VOLA, COMBINATION], fails=[FLEXIBLE])
def test_reversal_facility(venue, terms):
    return venue.ask("ABCFR", "cancel", trade_ref=venue.accepted(terms).ref)


@clause("reversal-taken-back", passes=["DEFLO"], fails=["ABCFR"])
def test_reversal_taken_back(venue, firm):
    ref = venue.accepted().ref
    venue.ask("DEFLO", "cancel", trade_ref=ref)
    return venue.ask(firm, "decline", trade_ref=ref)


@clause(
    "reversal-vola",
    passes=[["decline"], ["confirm", "cancel"]],
    fails=[[], ["confirm"]],
)
def test_reversal_vola(venue, steps):
    """The first request comes before the Vola trade."""
    options = venue.accepted(DEEP_CALL).ref
    venue.ask("ABCFR", "cancel", trade_ref=options)
    link = {"trade_ref": options, "quantity": 500}
    vola = venue.pending(VOLA, buyer=named("DEFLO"), seller=side("ABCFR"), option_trade=link)
    for step in steps:
        if step == "cancel":
            venue.ask("ABCFR", step, trade_ref=vola)
        venue.confirm(vola) if step == "confirm" else venue.ask("DEFLO", step, trade_ref=vola)
    return venue.ask("DEFLO", "cancel", trade_ref=options)


def give_up(venue, ref):
    return venue.ask("ABCFR", "give_up", trade_ref=ref, to="GHIPA")


def take_up(venue, ref, account="A1", by="GHIPA"):
    return venue.ask(by, "take_up", trade_ref=ref, trader="GHIPA-1", account=account)


@clause(
    "give-up-trade",
    passes=[{}, FLEXIBLE],
    fails=[
        {"buyer": side("ABCFR", account="P1")},
        {"buyer": side("ABCFR", account="M1")},
        {"buyer": side("ABCFR", open_close="close")},
        COMBINATION,
    ],
)
def test_give_up_trade(venue, terms):
    return give_up(venue, venue.accepted(terms).ref)


@clause("give-up-days", passes=["2017-08-01 22:29:59.999"], fails=["2017-08-02 00:00"])
def test_give_up_days(venue, time):
    ref = venue.accepted().ref
    give_up(venue, ref)
    return take_up(venue.at(time), ref)


@clause(
    "give-up-hours",
    passes=["22:29:59.999", "2017-07-31 08:00"],
    fails=["22:30", "2017-07-29 10:00", "2017-07-31 02:30", "2017-07-31 07:59:59.999"],
)
def test_give_up_hours(venue, time):
    ref = venue.accepted().ref
    return give_up(venue.at(time), ref)


@clause(
    "give-up-contract",
    passes=["2017-09-15 12:59:59.999"],
    fails=["2017-09-15 13:00", "2017-09-18 10:00"],
)
def test_give_up_contract(venue, time):
    venue.open_day("2017-09-14 10:00", "2017-09-13")
    ref = venue.accepted().ref
    return give_up(venue.at(time), ref)


@clause("give-up-taker", passes=[250], fails=[249])
def test_give_up_taker(venue, limit):
    ref = venue.accepted().ref
    give_up(venue, ref)
    venue.control(OPERATOR, "limit", participant="GHIPA", max_long=limit)
    return take_up(venue, ref)


@clause(
    "give-up-stop",
    passes=[
        {"participant": "DEFLO"},
        {"participant": "ABCFR", "trader": "ABCFR-2"},
        {"participant": "ABCFR", "product": "FGBL"},
    ],
    fails=[
        {"participant": "ABCFR", "trader": "ABCFR-1"},
        {"participant": "GHIPA", "trader": "GHIPA-1"},
        {"participant": "ABCFR", "product": "FDAX"},
        {"clearing_member": "CLRPA", "product": "ODAX"},
    ],
)
def test_give_up_stop(venue, target):
    ref = venue.accepted(VOLATILITY_STRATEGY).ref
    give_up(venue, ref)
    venue.control(OPERATOR, "stop", **target)
    return take_up(venue, ref)


@clause("give-up-product", passes=["FGBL"], fails=["ODAX", "FDAX"])
def test_give_up_product(venue, product):
    ref = venue.accepted(VOLATILITY_STRATEGY).ref
    venue.control(OPERATOR, "stop", product=product)
    return give_up(venue, ref)


@clause("take-up-account", passes=["A1", "P1"], fails=["M1"])
def test_take_up_account(venue, account):
    ref = venue.accepted().ref
    give_up(venue, ref)
    return take_up(venue, ref, account)


@clause("give-up-consent", passes=["CLRFR", "CLRPA"], fails=["CLRLO", "DEFLO"])
def test_give_up_consent(venue, firm):
    ref = venue.accepted().ref
    give_up(venue, ref)
    return venue.ask(firm, "approve_give_up", trade_ref=ref)
