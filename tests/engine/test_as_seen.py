"""A request that names what its sender saw is refused once that has changed."""

import pytest

from tests.support.kit import Venue


@pytest.fixture
def venue():
    return Venue()


def waiting(venue):
    found = venue.control("ABCFR", "query", participant="ABCFR", overview=["pending"])
    return [row["waits_for"] for row in found["overview"].get("pending", ())]


@pytest.mark.parametrize(("sender", "kind"), [("DEFLO", "decline"), ("ABCFR", "cancel")])
def test_a_changed_entry_is_not_ended_unseen(venue, sender, kind):
    ref = venue.pending()
    venue.enter(kind="change", trade_ref=ref, quantity=300)
    assert venue.ask(sender, kind, trade_ref=ref, revision=1).codes == ["terms_differ"]
    assert venue.ask(sender, kind, trade_ref=ref, revision=2).status == "cancelled"


def test_agreeing_to_a_reversal_never_asks_for_one(venue):
    about = {"trade_ref": venue.accepted().ref}
    assert venue.ask("DEFLO", "cancel", **about, only_agreeing=True).codes == ["wrong_state"]
    venue.ask("ABCFR", "cancel", **about)
    assert venue.ask("DEFLO", "cancel", **about, only_agreeing=True).status == "reversed"


@pytest.mark.parametrize(("ended", "stays"), [("reversal", "give_up"), ("give_up", "reversal")])
def test_a_decline_ends_only_what_it_names(venue, ended, stays):
    about = {"trade_ref": venue.accepted().ref}
    venue.ask("ABCFR", "cancel", **about)
    venue.ask("ABCFR", "give_up", **about, to="GHIPA")
    assert venue.ask("ABCFR", "decline", **about, waits_for="confirmation").codes == ["wrong_state"]
    assert venue.ask("ABCFR", "decline", **about, waits_for=ended).status == "applied"
    assert venue.ask("ABCFR", "decline", **about, waits_for=ended).codes == ["wrong_state"]
    assert waiting(venue) == [stays]


@pytest.mark.parametrize("kind", ["approve_give_up", "decline"])
def test_a_give_up_to_another_firm_is_not_the_one_that_was_seen(venue, kind):
    about = {"trade_ref": venue.accepted().ref}
    for taker in ("GHIPA", "CLRLO"):
        venue.ask("ABCFR", "give_up", **about, to=taker)
    assert venue.ask("CLRFR", kind, **about, to="GHIPA").codes == ["wrong_state"]
    assert venue.ask("CLRFR", kind, **about, to="CLRLO").codes == []
