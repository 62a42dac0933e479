"""What a firm can learn of another by trying.

Most tests play the same requests in venues that differ in one secret, and compare what is read.
"""

import json

import pytest

from tests.support.kit import (
    BUND,
    DEEP_CALL,
    EVERY_KIND,
    MONDAY,
    MULTILATERAL,
    OPERATOR,
    OPTION,
    SEP,
    TODAY,
    VOLA,
    YESTERDAY,
    Venue,
    codes,
    named,
    side,
)

SELLER = {"participant": "DEFLO"}
OVER, NEUTRAL = ["limit_exceeded"], ["counterparty_refused"]
SELLS = {"by": "DEFLO", "buyer": side("DEFLO"), "seller": side("ABCFR")}
PRODUCTS = {"FDAX": {}, "FGBL": BUND, "ODAX": OPTION}
CONTROLS = {
    "size": ("limit", {"max_quantity": 1}),
    "value": ("limit", {"max_value": 1}),
    "notional": ("limit", {"max_notional": 1}),
    "daily": ("limit", {"max_long": 1, "max_short": 1}),
    "net": ("limit", {"max_net": 1}),
    "margin": ("limit", {"max_margin": 1, "currency": "EUR"}),
    "margin without a rate": ("limit", {"max_margin": 10**11, "currency": "USD"}),
    "stop": ("stop", {}),
    "close-only": ("stop", {"close_only": True}),
}
products = pytest.mark.parametrize("product", PRODUCTS)
controls = pytest.mark.parametrize("control", CONTROLS)
directions = pytest.mark.parametrize("direction", ["buy", "sell"])


def controlled(control, sender, firm):
    venue, (kind, fields) = Venue(), CONTROLS[control]
    venue.control(sender, kind, participant=firm, **fields)
    return venue


def probes(venue):
    return [each for each in venue.log if each["type"] == "limit_probe"]


def in_house(venue, terms):
    return venue.accepted(terms, id="T", seller=side("ABCFR")).ref


def transfer(venue, ref, giver, taker):
    answer = venue.ask(giver, "give_up", trade_ref=ref, to=taker)
    while answer.status == "pending":
        firm = answer["awaiting"][0]
        own = {"trader": f"{firm}-1", "account": "A1"} if firm == taker else {}
        answer = venue.ask(firm, "take_up" if own else "approve_give_up", trade_ref=ref, **own)
    assert answer.status == "transferred", answer.text


def with_more_firms():
    venue = Venue()
    for firm in ("JKLZH", "MNOAM"):
        venue.set("participant", participant=firm, clearing_member=firm)
    return venue


@controls
@pytest.mark.parametrize("sender", ["CLRLO", OPERATOR])
def test_a_check_looks_at_no_control_on_another_firm_and_an_entry_at_all(control, sender):
    free, bound = Venue(), controlled(control, sender, "DEFLO")
    for name, terms in EVERY_KIND.items():
        own = terms | {"id": name.replace(" ", "-")}
        check = bound.check(own)
        assert check.reports == free.check(own).reports
        assert (check["outcome"], check["unchecked"][0]) == ("pending", "DEFLO")
    for terms in PRODUCTS.values():
        entry = bound.enter(terms)
        assert codes(entry.reports["ABCFR"]) == NEUTRAL
        assert codes(entry.reports["DEFLO"]) == codes(entry.reports["CLRLO"]) == entry.codes


@controls
def test_a_check_looks_at_the_controls_on_its_sender_and_the_senders_clients(control):
    venue = controlled(control, "CLRLO", "DEFLO")
    for terms, others in ((SELLS, ["ABCFR"]), ({"by": "CLRLO", "buyer": side("CLRLO")}, None)):
        check = venue.check(terms)
        assert check.get("unchecked") == others
        assert codes(check.reports[terms["by"]]) == venue.enter(terms).codes != []


def test_a_client_does_not_check_its_clearing_member_or_a_fellow_client():
    venue = Venue()
    venue.set("participant", clearing_member="CLRFR", **SELLER)
    for firm in ("CLRFR", "DEFLO"):
        venue.control("CLRFR", "stop", participant=firm)
        check = venue.check(seller=named(firm))
        assert (check.codes, check["unchecked"]) == ([], [firm])


def test_a_check_still_meets_what_is_public():
    venue = Venue()
    assert codes(venue.check(seller=named("NEWCO")).reports["ABCFR"]) == ["unknown_participant"]
    venue.set("product", product="FDAX", max_quantity=249)
    venue.control(OPERATOR, "stop", product="FGBL")
    assert (venue.check().codes, venue.check(BUND).codes) == (OVER, ["product_stopped"])


@pytest.mark.parametrize("figure", ["max_quantity", "max_short"])
@products
def test_no_number_of_tries_bars_a_good_trade(venue, product, figure):
    venue.control("DEFLO", "limit", **{figure: 2900}, **SELLER)
    terms = PRODUCTS[product]
    for quantity in range(3020, 2900, -10):
        assert venue.check(terms, quantity=quantity).codes == []
        assert venue.enter(terms, quantity=quantity).codes == OVER
    assert venue.enter(terms, quantity=2901).codes == OVER
    venue.accepted(terms, quantity=2900)


def test_no_number_of_tries_bars_a_good_sale_to_a_firm_under_a_margin_limit(venue):
    # 500 FDAX at 8% of 12200 and EUR 25 a point.
    venue.control("CLRLO", "limit", max_margin=12_200_000, currency="EUR", **SELLER)
    for quantity in range(520, 500, -1):
        shares = {"buyers": [named("DEFLO", quantity=quantity)]}
        shares["sellers"] = [side("ABCFR", quantity=quantity)]
        assert venue.enter(MULTILATERAL | shares, quantity=quantity).codes == OVER
    venue.accepted(SELLS, quantity=500)


@pytest.mark.parametrize("way", ["trade", "change", "off tick", "give_up"])
def test_the_eighth_refusal_of_a_day_brings_one_notice(venue, way):
    def refuse():
        if way == "give_up":
            return venue.ask("ABCFR", "give_up", trade_ref=ref, to="DEFLO", side="sell")
        how = {"change": {"kind": "change", "trade_ref": ref}, "off tick": {"price": "12200.1"}}
        return venue.enter(quantity=400, **how.get(way, {}))

    venue.control(OPERATOR, "limit", max_quantity=300, **SELLER)
    for day in (TODAY, MONDAY):
        if day == MONDAY:
            venue.open_day(f"{MONDAY} 10:00", TODAY)
        ref = in_house(venue, {"quantity": 400}) if way == "give_up" else venue.pending()
        venue.log, told = [], []
        for _ in range(10):
            assert OVER[0] in codes(refuse().reports["DEFLO"])
            told.append(len(probes(venue)))
        assert told == [0] * 7 + [1] * 3
        (notice,) = probes(venue)
        assert (notice["by"], notice["answers"], notice["quantity"]) == ("ABCFR", 8, 400)
        assert notice.reports.keys() == {"DEFLO", "CLRLO"}


def test_only_another_firms_entries_that_its_controls_refused_are_counted():
    venue = Venue()
    venue.control("CLRLO", "limit", max_quantity=300, **SELLER)
    for _ in range(8):
        venue.check(quantity=400)
        venue.enter(price=13000)
        venue.enter(id="AGAIN", quantity=400)
        venue.enter(SELLS, quantity=400)
        venue.enter(by="CLRLO", buyer=side("CLRLO"), quantity=400)
    for _ in range(7):
        venue.enter(by="GHIPA", buyer=side("GHIPA"), quantity=400)
    assert probes(venue) == []


@controls
@products
@directions
def test_an_offer_of_a_give_up_finds_no_private_control_of_the_taker(control, product, direction):
    views = []
    for venue in (Venue(), controlled(control, "CLRPA", "GHIPA")):
        about = {"trade_ref": in_house(venue, PRODUCTS[product])}
        offer = venue.ask("ABCFR", "give_up", id="G", to="GHIPA", side=direction, **about)
        consent = venue.ask("CLRFR", "approve_give_up", id="A", **about)
        assert [(a.status, a["unchecked"]) for a in (offer, consent)] == [
            ("pending", ["GHIPA"])
        ] * 2
        views.append((offer.reports, consent.reports))
    assert views[0] == views[1]
    taken = venue.ask("GHIPA", "take_up", trader="GHIPA-1", account="A1", **about)
    assert (taken.status, taken.reports.keys()) == ("rejected", {"GHIPA", "CLRPA"})


@controls
def test_an_offer_meets_the_exchanges_controls_and_the_taker_sees_that(control):
    venue = controlled(control, OPERATOR, "GHIPA")
    offer = venue.ask("ABCFR", "give_up", trade_ref=venue.accepted().ref, to="GHIPA")
    assert codes(offer.reports["ABCFR"]) == NEUTRAL
    assert codes(offer.reports["GHIPA"]) == offer.codes


@controls
def test_an_offer_to_the_senders_own_client_meets_every_control(control):
    venue = controlled(control, "CLRPA", "GHIPA")
    ref = venue.accepted(by="CLRPA", buyer=side("CLRPA")).ref
    offer = venue.ask("CLRPA", "give_up", trade_ref=ref, to="GHIPA")
    assert (offer.status, codes(offer.reports["CLRPA"])) == ("rejected", offer.codes)


@products
@pytest.mark.parametrize(("giver", "other"), [("ABCFR", "DEFLO"), ("DEFLO", "ABCFR")])
@pytest.mark.parametrize("takers", [["GHIPA"], ["GHIPA", "MNOAM"]], ids=["once", "twice"])
def test_nothing_names_the_other_sides_taker(product, giver, other, takers):
    venue = with_more_firms()
    venue.restarting = True
    ref = venue.pending(PRODUCTS[product], id="T")
    venue.confirm(ref, id="C")
    venue.ask(other, "cancel", trade_ref=ref)
    for pair in zip([giver, *takers], takers, strict=False):
        transfer(venue, ref, *pair)
    venue.enter(PRODUCTS[product], id="T")
    venue.confirm(ref, id="C")
    for kind in ("decline", "cancel"):
        venue.ask(other, kind, trade_ref=ref)
    offer = venue.ask(other, "give_up", id="G", trade_ref=ref, to="JKLZH")
    venue.ask(other, "give_up", id="G", trade_ref=ref, to="JKLZH")
    for firm in (other, "JKLZH"):
        page = venue.control(firm, "query", participant=firm, overview=["pending"])["overview"]
        assert [row["trade_ref"] for row in page["pending"]] == [ref]
    venue.set("participant", participant="NEWCM", clearing_member="NEWCM")
    venue.set("participant", participant=other, clearing_member="NEWCM")
    transfer(venue, ref, other, "JKLZH")

    given_side = "buyer" if giver == "ABCFR" else "seller"
    assert offer["trade"][given_side]["participant"] == takers[-1]
    assert offer.reports[other]["trade"][given_side] == named(giver)
    for readers, secrets in [((other, "JKLZH", "NEWCM"), takers), ((giver, *takers), ["JKLZH"])]:
        read = json.dumps([each.reports.get(firm) for each in venue.log for firm in readers])
        assert [firm for firm in secrets if firm in read] == []


@pytest.mark.parametrize("guess", ["JKLZH", "MNOAM", "GHIPA"])
def test_an_offer_does_not_tell_whether_or_to_whom_a_fellow_seller_has_given_up(guess):
    views = []
    for taker in (None, "JKLZH", "MNOAM"):
        venue = with_more_firms()
        ref = venue.accepted(MULTILATERAL, id="T").ref
        if taker:
            transfer(venue, ref, "GHIPA", taker)
        views.append(
            venue.ask("DEFLO", "give_up", id="G", trade_ref=ref, to=guess).reports["DEFLO"]
        )
    assert views[0] == views[1] == views[2]


def vola(link, guess, direction, **terms):
    """ABCFR buys or sells the futures."""
    sides = [side("ABCFR"), named(guess)][:: 1 if direction == "buy" else -1]
    return VOLA | {"id": "V", "option_trade": link, "buyer": sides[0], "seller": sides[1]} | terms


# With the futures that neutralise 500 of them, whose delta is about 1.
DEEP = {
    "calls": ({"product": "ODAX", "strike": 6000, "put_call": "call", "price": 6150}, {}),
    "puts": ({"product": "ODAX", "strike": 20000, "put_call": "put", "price": 7800}, {}),
    "bund calls": (
        {"product": "OGBL", "strike": 140, "put_call": "call", "price": 22},
        BUND | {"quantity": 500},
    ),
}


@pytest.mark.parametrize("options", DEEP)
@pytest.mark.parametrize("own", ["buyer", "seller"])
@directions
def test_a_check_of_a_vola_trade_does_not_name_an_order_book_counterparty(options, own, direction):
    (series, futures), views = DEEP[options], []
    link = {"product": series["product"], "print_id": "X", "quantity": 500}
    for counterparty in ("DEFLO", "GHIPA"):
        venue = Venue()
        venue.set("volatility", product="OGBL", expiry=SEP, value=5)
        venue.print(162, product="FGBL")
        parties = {"buyer": counterparty, "seller": counterparty, own: "ABCFR"}
        venue.print(quantity=500, print_id="X", **series, **parties)
        views.append(venue.check(vola(link, "DEFLO", direction, **futures)).reports["ABCFR"])
    assert views[0] == views[1]
    is_long = (own == "buyer") == (series["put_call"] == "call")
    assert codes(views[0]) == ([] if is_long == (direction == "sell") else ["hedge_mismatch"])
    assert "unknown_trade" in venue.enter(vola(link, "DEFLO", direction, **futures)).codes


@pytest.mark.parametrize("guess", ["DEFLO", "GHIPA", "JKLZH"])
def test_a_check_of_a_vola_trade_does_not_tell_whether_or_to_whom_options_were_given_up(guess):
    views = []
    for taker in (None, "GHIPA", "JKLZH"):
        venue = with_more_firms()
        ref = venue.accepted(DEEP_CALL, id="T").ref
        if taker:
            transfer(venue, ref, "DEFLO", taker)
        link = {"trade_ref": ref, "quantity": 500}
        views.append(venue.check(vola(link, guess, "sell")).reports["ABCFR"])
    assert views[0] == views[1] == views[2]


@pytest.mark.parametrize(
    "parties", [("DEFLO", "ABCFR"), ("CLRFR", "CLRLO"), ("GHIPA", "ABCFR"), ("DEFLO", "GHIPA")]
)
def test_to_a_strangers_check_of_a_vola_trade_the_options_do_not_exist(parties):
    empty, busy = Venue(), Venue()
    link = {"trade_ref": busy.accepted(DEEP_CALL, id="T").ref, "quantity": 9999}
    terms = VOLA | {"id": "V", "by": "GHIPA", "option_trade": link}
    terms |= {"buyer": side(parties[0]), "seller": side(parties[1])}
    assert busy.check(terms).reports == empty.check(terms).reports


def test_to_a_brokers_check_of_a_vola_trade_other_firms_options_do_not_exist():
    views = []
    for quantity in (None, 500, 600):
        venue = with_more_firms()
        for firm in ("JKLZH", "MNOAM"):
            venue.set("participant", participant=firm, clearing_member=firm, brokers=["GHIPA"])
        if quantity:
            venue.accepted(DEEP_CALL, id="T", quantity=quantity)
        link = {"trade_ref": "20170728:ODAX:ABCFR:T", "quantity": 9999}
        terms = VOLA | {"id": "V", "by": "GHIPA", "option_trade": link}
        views.append(venue.check(terms, buyer=named("JKLZH"), seller=named("MNOAM")).reports)
    assert views[0] == views[1] == views[2]


def test_a_statement_and_its_steps_reach_only_the_firm_and_its_clearing_member():
    venue = Venue()
    venue.log, book = [], [{"product": "FDAX", "expiry": SEP, "quantity": -100}]
    venue.control("CLRLO", "limit", max_margin=1, currency="EUR", stop_percent=100, **SELLER)
    venue.control("CLRLO", "positions", as_of=YESTERDAY, positions=book, **SELLER)
    venue.control("CLRLO", "carrying", carry=False, **SELLER)
    assert "margin_step" in {each["type"] for each in venue.log}
    assert {reader for each in venue.log for reader in each.reports} == {"DEFLO", "CLRLO"}
    for sender in ("ABCFR", "CLRFR"):
        for kind, fields in [
            ("positions", {"as_of": YESTERDAY, "positions": []}),
            ("carrying", {"carry": True}),
            ("query", {"shock": -6}),
            ("query", {"overview": ["firms"]}),
        ]:
            answer = venue.ask(sender, kind, **fields, **SELLER)
            assert answer.codes == ["not_authorized"]
            assert answer.keys().isdisjoint({"statement", "standing", "overview"})
