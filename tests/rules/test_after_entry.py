"""Confirmation, reversal and give-up."""

from tests.kit import COMBINATION, EFP, FLEXIBLE, MULTILATERAL, OPERATOR, VOLA, side
from tests.rules.clause import clause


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
    passes=["22:29:59.999", "2017-07-31 07:00"],
    fails=["22:30", "2017-07-29 10:00"],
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
