"""A side's account and its notes."""

import json

import pytest

from gateway.engine.plain import Plain
from gateway.messages.formats.fix import report as fix
from gateway.messages.reasons import Refusal
from tests.messages.fix_samples import BUYER, CONFIRM, ENTRY, SELLER, TERMS, as_json, framed
from tests.support.kit import MULTILATERAL, OPTION, Venue, side

# The check digits follow ISO 17442: as a number, with A as 10, it leaves 1 when divided by 97.
LEI = "5299000TESTFIRM00A" + "{:02}".format(
    98 - int("".join(str(int(c, 36)) for c in "5299000TESTFIRM00A00")) % 97
)
WRONG_LEI = "6" + LEI[1:]
OURS = {"reference": "ours-1", "text": 'ours "\u00e4"', "lei": LEI, "uti": "OURS1"}
THEIRS = {"reference": "theirs-1", "text": "theirs", "uti": "THEIRS1"}


def trusting():
    venue = Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*")
    return venue


def readers_of(answer, word):
    return {firm for firm, report in answer.reports.items() if word in json.dumps(report).lower()}


def at_once(venue):
    return venue.enter(id="T1", buyer=side("ABCFR", **OURS), seller=side("DEFLO", **THEIRS))


def confirmed(venue):
    return venue.confirm(venue.pending(buyer=side("ABCFR", **OURS)), **THEIRS)


@pytest.mark.parametrize("trade", [at_once, confirmed])
def test_notes_reach_clearing_and_their_firm_only(trade):
    venue = trusting()
    venue.restarting = True
    answer = trade(venue)
    assert answer.home == "accepted"
    assert answer["trade"]["buyer"].items() >= OURS.items()
    assert answer["trade"]["seller"].items() >= THEIRS.items()
    venue.ask("ABCFR", "cancel", trade_ref=answer.ref)
    reversal = venue.ask("DEFLO", "cancel", trade_ref=answer.ref)
    assert (reversal["trade"], reversal["fees"]) == (answer["trade"], answer["fees"])
    for each in (answer, reversal):
        assert readers_of(each, "ours") == readers_of(each, LEI.lower()) == {"ABCFR", "CLRFR"}
        assert readers_of(each, "theirs") == {"DEFLO", "CLRLO"}


def test_notes_stay_private_in_a_refusal_and_among_several_parties():
    venue = Venue()
    refused = venue.enter(buyer=side("ABCFR", **OURS), price=20_000)
    several = venue.enter(MULTILATERAL, buyers=[side("ABCFR", quantity=600, **OURS)])
    assert readers_of(refused, "ours") == readers_of(several, "ours") == {"ABCFR", "CLRFR"}


def test_a_confirmation_replaces_what_another_firm_noted():
    venue = Venue()
    ref = venue.pending(seller=side("DEFLO", text="planted"))
    assert "text" not in venue.confirm(ref)["trade"]["seller"]


def test_a_trade_with_notes_is_joined_from_pieces_too(monkeypatch):
    venue = trusting()
    with monkeypatch.context() as patched:
        patched.setattr("gateway.trades.entry.Entries._outcome", None)
        joined = at_once(venue)
    assert at_once(venue).status == "duplicate"
    assert venue.enter(id="T1", seller=side("DEFLO")).codes == ["duplicate_id"]
    assert "text" not in venue.enter(seller=side("DEFLO"))["trade"]["buyer"]
    monkeypatch.setattr(Plain, "enter", lambda *_: None)
    general = at_once(trusting())
    assert (list(joined.items()), joined.reports) == (list(general.items()), general.reports)


def test_wrong_check_digits_are_refused_also_when_the_names_are_known():
    venue = Venue()
    ref = venue.pending()
    assert "$.buyer.lei" in venue.enter(buyer=side("ABCFR", lei=WRONG_LEI)).text
    assert "$.lei" in venue.confirm(ref, lei=WRONG_LEI).text


@pytest.mark.parametrize("account", ["G1", "PENSION-7", "MAIN"])
def test_a_g_or_named_account_is_an_agent_account(account):
    venue = Venue()
    rate = {"facility": "block", "product": "ODAX", "currency": "EUR"}
    for kind, fee in (("A", 1), ("P", 2), ("M", 3)):
        venue.set("fee", account=kind, per_contract=fee, **rate)
    answer = venue.accepted(OPTION, buyer=side("ABCFR", account=account, **OURS))
    assert answer["fees"]["buyer"]["amount"] == "500.00"
    steps = [
        venue.ask("ABCFR", "give_up", trade_ref=answer.ref, to="CLRPA"),
        venue.ask("CLRPA", "take_up", trade_ref=answer.ref, trader="T", account=account, **THEIRS),
    ]
    venue.restart()
    steps.append(venue.ask("CLRFR", "approve_give_up", trade_ref=answer.ref))
    taken = side("CLRPA", trader="T", account=account, clearing_member="CLRPA", **THEIRS)
    assert steps[-1]["trade"]["buyer"] == taken
    assert set().union(*(readers_of(each, "ours") for each in steps)) == {"ABCFR", "CLRFR"}
    assert set().union(*(readers_of(each, "theirs") for each in steps)) == {"CLRPA"}


@pytest.mark.parametrize("account", ["P12", "p1", "X1", "A", "N" * 33, "A B"])
def test_a_slip_is_no_named_account(account):
    assert "$.buyer.account" in Venue().enter(buyer=side("ABCFR", account=account)).text


def test_notes_from_fix():
    own = BUYER.replace("453=2|", f"11=ours-1|453=3|448={LEI}|447=N|452=1|") + f"58={'x' * 300}|"
    utis = "1907=2|1903=OLD|1906=1|1903=OURS1|1906=0|"
    entry = as_json(f"35=AE|571=T1|{TERMS}{utis}552=2|{own}{SELLER}11=ours-1|58=ours|")
    assert entry["buyer"] == as_json(ENTRY)["buyer"] | OURS | {"text": "x" * 200}
    assert entry["seller"] == {"participant": "DEFLO"}
    confirm = as_json(f"{CONFIRM}11=theirs-1|58=theirs|1903=THEIRS1|", "DEFLO")
    assert confirm.items() >= THEIRS.items()
    with pytest.raises(Refusal, match=r"tag 448 .* check digits"):
        fix.to_json(framed(ENTRY.replace(BUYER, own.replace(LEI, WRONG_LEI))), "ABCFR")
