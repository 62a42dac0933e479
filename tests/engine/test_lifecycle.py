"""From entry to clearing, and the ways back."""

import pytest

from tests.support.kit import (
    BUND,
    EFP,
    EVERY_KIND,
    FUTURES_LEG,
    MONDAY,
    MULTILATERAL,
    OPERATOR,
    OPTION,
    SEP,
    SHARE_LEG,
    TODAY,
    VOLA,
    Venue,
    leg,
    ms,
    named,
    side,
)


def test_an_entry_waits_for_the_seller_and_goes_to_clearing_with_both_sides():
    venue = Venue()
    entry = venue.enter()
    assert (entry.status, entry.home, entry["awaiting"]) == ("pending", "events", ["DEFLO"])
    assert entry["deadline"] == "2017-07-28T08:30:00Z"
    done = venue.confirm(entry.ref, account="P1", settlement_institution=None)
    assert (done.status, done.home, done.ref) == ("accepted", "accepted", entry.ref)
    assert (done["trade"]["buyer"], done["trade"]["seller"]) == (
        side("ABCFR", clearing_member="CLRFR"),
        side("DEFLO", account="P1", clearing_member="CLRLO"),
    )
    assert done["interval"] == entry["interval"]
    assert venue.confirm(entry.ref).codes == ["wrong_state"]
    assert venue.wait("11:00") == []


@pytest.mark.parametrize(
    ("approved", "seller", "status"),
    [
        (["ABCFR"], side("DEFLO"), "accepted"),
        ("*", side("DEFLO"), "accepted"),
        (["*"], side("DEFLO"), "accepted"),
        (["GHIPA"], side("DEFLO"), "pending"),
        ([], side("DEFLO"), "pending"),
        ("*", side("DEFLO", account=None), "pending"),
        ([], side("ABCFR"), "accepted"),
        ([], named("ABCFR"), "pending"),
    ],
)
def test_acceptance_at_once_needs_the_other_side_in_full_and_its_approval(approved, seller, status):
    venue = Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve=approved)
    assert venue.enter(seller=seller).status == status


def test_a_decision_lists_every_failed_check_with_its_rule_and_figures():
    venue = Venue()
    venue.control("CLRFR", "stop", participant="ABCFR")
    venue.control("CLRLO", "limit", participant="DEFLO", max_quantity=100)
    answer = venue.at("22:15").enter(price="12500.25", quantity=200)
    expected = [
        ("participant_stopped", "3.5.2", "2017-07-28T08:00:00Z"),
        ("outside_hours", "6.3", "22:15:00 in Frankfurt is outside FDAX's hours 08:00-22:00"),
        ("limit_exceeded", "3.5.1", "200 is above the limit of 100"),
        ("below_minimum_size", "9.3.1", "200 is below the minimum 250"),
        ("off_tick", "4.2", "12500.25 is not a multiple of FDAX's tick 0.5"),
        ("price_outside_interval", "3.1.1", "12500.25 is above the upper limit 12419.9904"),
    ]
    for reason, (code, rule, figures) in zip(answer["reasons"], expected, strict=True):
        assert (reason["code"], reason["rule"].split()[-1]) == (code, rule)
        assert figures in reason["message"]


def test_an_unknown_firm_skips_no_check():
    answer = Venue().enter(seller=named("NEWCO"), price=13000, quantity=1)
    assert answer.codes == ["unknown_participant", "below_minimum_size", "price_outside_interval"]


def test_hours_follow_frankfurts_winter_time():
    venue = Venue(time="2017-11-01 08:00", previous="2017-10-31")
    answer = venue.enter(expiry="2017-12")
    assert (answer.status, answer["time"]) == ("pending", "2017-11-01T07:00:00Z")


@pytest.mark.parametrize(("last_day", "codes"), [(TODAY, []), ("2017-07-27", ["unknown_contract"])])
def test_the_operator_corrects_a_last_trading_day(last_day, codes):
    venue = Venue()
    venue.set("contract", product="FDAX", expiry=SEP, last_trading_day=last_day)
    assert venue.enter().codes == codes


def test_an_entry_expires_without_input():
    venue = Venue()
    ref = venue.pending()
    assert venue.engine.next_due_ms == ms("10:30:00.001")
    assert venue.wait("10:30") == []
    (expired,) = venue.wait("10:45")
    assert (expired.status, expired.ref, expired["time"]) == (
        "expired",
        ref,
        "2017-07-28T08:30:00Z",
    )
    assert "id" not in expired
    assert expired.reports.keys() == {"ABCFR", "CLRFR", "DEFLO", "CLRLO"}
    assert venue.engine.overview().pending == 0


def test_an_entry_does_not_outlive_its_day():
    venue = Venue()
    venue.set("product", product="FDAX", hours="08:00-24:00")
    ref = venue.at("23:50").pending()
    lapsed, closed = venue.wait("2017-07-29 00:00")
    assert (lapsed.status, lapsed.ref, closed["type"]) == ("expired", ref, "day_closed")
    assert venue.confirm(ref).codes == ["ratification_expired"]


def test_a_confirmation_does_not_judge_the_price_again_after_an_ordinary_move():
    venue = Venue()
    ref = venue.pending(OPTION)
    venue.set("volatility", product="ODAX", expiry=SEP, value=25)
    assert venue.check(OPTION).codes == ["price_outside_interval"]
    assert venue.confirm(ref).status == "accepted"


def test_a_refused_confirmation_leaves_the_trade_pending():
    venue = Venue()
    ref = venue.pending()
    venue.control("CLRFR", "stop", participant="ABCFR")
    assert venue.confirm(ref).status == "rejected"
    venue.control("CLRFR", "release", participant="ABCFR")
    assert venue.confirm(ref).status == "accepted"


@pytest.mark.parametrize(
    ("firm", "kind", "codes"),
    [
        ("ABCFR", "cancel", []),
        ("DEFLO", "decline", []),
        ("DEFLO", "cancel", ["not_authorized"]),
        ("ABCFR", "decline", ["not_authorized"]),
        ("GHIPA", "cancel", ["unknown_trade"]),
        ("CLRLO", "decline", ["unknown_trade"]),
    ],
)
def test_the_sender_withdraws_and_the_other_party_declines(firm, kind, codes):
    venue = Venue()
    ref = venue.pending()
    answer = venue.ask(firm, kind, trade_ref=ref)
    assert (answer.codes, answer.status) == (codes, "rejected" if codes else "cancelled")
    assert venue.confirm(ref).codes == ([] if codes else ["wrong_state"])


def test_a_change_is_checked_as_new_and_starts_the_30_minutes_again():
    venue = Venue()
    venue.control("CLRFR", "limit", participant="ABCFR", max_long=300)
    ref = venue.pending()
    change = {"kind": "change", "trade_ref": ref}
    assert venue.at("10:20").enter(**change, price=12500).codes == ["price_outside_interval"]
    assert venue.enter(**change, quantity=301).codes == ["limit_exceeded"]
    assert venue.usage("ABCFR") == (250, 0)
    changed = venue.enter(**change, quantity=300)
    assert (changed.ref, changed["revision"], venue.usage("ABCFR")) == (ref, 2, (300, 0))
    assert venue.at("10:50").confirm(ref, revision=2)["trade"]["quantity"] == 300


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"seller": named("GHIPA")}, "malformed"),
        ({"product": "FGBL"}, "malformed"),
        ({"by": "DEFLO"}, "not_authorized"),
        ({"by": "GHIPA"}, "unknown_trade"),
    ],
)
def test_a_change_keeps_product_and_parties_and_is_the_senders(changes, code):
    venue = Venue()
    ref = venue.pending()
    assert venue.enter(changes, kind="change", trade_ref=ref).codes == [code]
    assert venue.confirm(ref).status == "accepted"


def test_every_party_confirms_a_multilateral_trade():
    venue = Venue()
    entry = venue.enter(MULTILATERAL, by="CLRPA")
    assert entry["awaiting"] == ["ABCFR", "DEFLO", "GHIPA"]
    assert venue.confirm(entry.ref, by="GHIPA", quantity=250)["awaiting"] == ["ABCFR", "DEFLO"]
    assert venue.confirm(entry.ref, by="GHIPA").codes == ["not_authorized"]
    assert venue.confirm(entry.ref, by="ABCFR")["awaiting"] == ["DEFLO"]
    assert venue.confirm(entry.ref, by="DEFLO").status == "accepted"


def test_a_change_voids_the_confirmations_so_far():
    venue = Venue()
    ref = venue.pending(MULTILATERAL)
    venue.confirm(ref)
    changed = venue.enter(MULTILATERAL, kind="change", trade_ref=ref, price=12300)
    assert changed["awaiting"] == ["DEFLO", "GHIPA"]


@pytest.mark.parametrize("terms", EVERY_KIND.values(), ids=EVERY_KIND)
def test_every_kind_of_trade_survives_a_restore_while_pending(terms):
    steady, restarted = Venue(), Venue()
    restarted.restarting = True
    assert restarted.accepted(terms) == steady.accepted(terms)
    ref = restarted.pending(terms)
    restarted.restart()
    assert [(each.status, each.ref) for each in restarted.wait("10:31")] == [("expired", ref)]


def test_a_reversal_needs_every_party():
    venue = Venue()
    ref = venue.accepted(MULTILATERAL).ref
    assert venue.ask("GHIPA", "cancel", trade_ref=ref)["awaiting"] == ["ABCFR", "DEFLO"]
    assert venue.ask("GHIPA", "cancel", trade_ref=ref).codes == ["wrong_state"]
    assert venue.ask("ABCFR", "cancel", trade_ref=ref).status == "pending"
    last = venue.ask("DEFLO", "cancel", trade_ref=ref)
    assert (last.status, last.home) == ("reversed", "accepted")
    assert venue.ask("DEFLO", "cancel", trade_ref=ref).codes == ["wrong_state"]


def test_a_withdrawal_that_comes_too_late_asks_for_no_reversal():
    venue = Venue()
    ref = venue.accepted(BUND).ref
    assert venue.ask("ABCFR", "cancel", trade_ref=ref, only_pending=True).status == "rejected"
    assert venue.ask("DEFLO", "cancel", trade_ref=ref)["awaiting"] == ["ABCFR"]


def test_a_request_to_reverse_is_taken_back_alone_and_can_be_made_again():
    venue = Venue()
    ref = venue.accepted(MULTILATERAL).ref
    venue.restarting = True
    for firm in ("GHIPA", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=ref)
    kept = venue.ask("GHIPA", "decline", trade_ref=ref)
    assert (kept.status, kept.home) == ("applied", "events")
    assert kept.reports.keys() >= {"ABCFR", "DEFLO", "GHIPA"}
    assert venue.ask("ABCFR", "cancel", trade_ref=ref)["awaiting"] == ["GHIPA"]
    assert venue.usage("GHIPA") == (0, 250)
    assert venue.ask("GHIPA", "cancel", trade_ref=ref).status == "reversed"
    assert venue.ask("GHIPA", "decline", trade_ref=ref).codes == ["wrong_state"]


def test_one_decline_ends_a_give_up_and_a_request_to_reverse():
    venue = Venue()
    ref = offered(venue)
    venue.ask("ABCFR", "cancel", trade_ref=ref)
    assert "DEFLO" not in venue.control("ABCFR", "decline", trade_ref=ref).reports
    told = venue.log[-1].reports["DEFLO"]
    assert ("taken back" in told["note"], "GHIPA" in str(told)) == (True, False)
    assert take_up(venue, ref).codes == ["unknown_trade"]
    assert venue.ask("DEFLO", "cancel", trade_ref=ref)["awaiting"] == ["ABCFR"]


@pytest.mark.parametrize("terms", EVERY_KIND.values(), ids=EVERY_KIND)
def test_a_confirmation_can_repeat_the_terms_and_each_must_match(terms):
    venue = Venue()
    entry = venue.enter(terms)
    others = ("type", "id", "buyer", "seller", "buyers", "sellers")
    seen = {name: value for name, value in entry["trade"].items() if name not in others}
    seen |= {"side": "sell", "counterparty": "ABCFR", "version": 0}
    seen["quantity"] = 350 if terms is MULTILATERAL else seen["quantity"]
    wrong = {
        "facility": "efs" if seen["facility"] == "block" else "block", "product": "FESX",
        "expiry": "2017-09-22", "strike": 1, "put_call": "put", "version": 1, "price": 1,
        "quantity": 600, "side": "buy", "counterparty": "GHIPA", "exercise": "american",
        "settlement_type": "physical", "legs": [leg("sell", 12200), leg("buy", 12400)],
        "futures_leg": FUTURES_LEG | {"side": "buy"}, "share_leg": SHARE_LEG | {"quantity": 51},
        "cash": EFP["cash"] | {"nominal": 1},
        "option_trade": VOLA["option_trade"] | {"quantity": 1},
    }  # fmt: skip
    for name, value in wrong.items():
        answer = venue.confirm(entry.ref, **seen | {name: value})
        assert answer.codes == ["terms_differ"]
        assert name in answer.text
    assert venue.confirm(entry.ref, **seen).codes == []


def offered(venue):
    ref = venue.accepted().ref
    offer = venue.ask("ABCFR", "give_up", trade_ref=ref, to="GHIPA")
    assert offer["awaiting"] == ["GHIPA", "CLRFR", "CLRPA"]
    return ref


def take_up(venue, ref):
    return venue.ask("GHIPA", "take_up", trade_ref=ref, trader="GHIPA-1", account="P1")


@pytest.mark.parametrize("day", [TODAY, MONDAY])
def test_a_give_up_moves_the_side_with_the_last_consent(day):
    venue = Venue()
    ref = offered(venue)
    venue.at(f"{day} 11:00").restarting = True
    assert venue.ask("CLRPA", "approve_give_up", trade_ref=ref)["awaiting"] == ["GHIPA", "CLRFR"]
    assert take_up(venue, ref)["awaiting"] == ["CLRFR"]
    done = venue.ask("CLRFR", "approve_give_up", trade_ref=ref)
    assert (done.status, done.home) == ("transferred", "accepted")
    assert done["trade"]["buyer"] == side("GHIPA", account="P1", clearing_member="CLRPA")
    assert done["transfer"] == {"side": "buy", "index": 0, "giver": "ABCFR", "taker": "GHIPA"}
    assert done.reports.keys() == {"ABCFR", "CLRFR", "GHIPA", "CLRPA"}
    assert (venue.usage("ABCFR"), venue.usage("GHIPA")) == ((0, 0), (250, 0))
    assert venue.ask("DEFLO", "cancel", trade_ref=ref).status == "rejected"


@pytest.mark.parametrize("firm", ["ABCFR", "CLRFR", "GHIPA", "CLRPA"])
def test_any_of_the_four_firms_ends_a_give_up(firm):
    venue = Venue()
    ref = offered(venue)
    assert venue.ask(firm, "decline", trade_ref=ref).status == "applied"
    assert take_up(venue, ref).codes == ["unknown_trade"]


def test_a_reversed_trade_cannot_be_taken_up():
    venue = Venue()
    ref = offered(venue)
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=ref)
    assert take_up(venue, ref).codes == ["wrong_state"]


@pytest.mark.parametrize(("firm", "clearer"), [("ABCFR", "CLRFR"), ("GHIPA", "CLRPA")])
def test_a_stop_holds_up_a_give_up_and_only_its_own_side_reads_why(firm, clearer):
    venue = Venue()
    ref = offered(venue)
    venue.control(OPERATOR, "stop", participant=firm)
    answer = venue.ask("CLRPA", "approve_give_up", trade_ref=ref)
    assert answer.codes == ["participant_stopped"]
    told = {reader for reader, view in answer.reports.items() if "stopped" in str(view)}
    assert told == {firm, clearer}
