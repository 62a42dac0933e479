"""Neither a repeat, a trader's letter case nor a new Clearing Member lifts a control."""

import json

import pytest

from gateway.engine.reshard import redistribute
from gateway.messages.records import Record
from tests.support.kit import (
    BUND,
    OPERATOR,
    Answer,
    Venue,
    message,
    side,
)

SELLER = {"participant": "DEFLO"}
OVER, STOPPED = ["limit_exceeded"], ["participant_stopped"]


def move(venue, firm, clearer, **fields):
    return venue.set("participant", participant=firm, clearing_member=clearer, **fields)


def test_a_stop_sent_again_stops_again_and_a_release_does_not_release_again(venue):
    stop, release = ({"id": id_, "product": "FGBL", **SELLER} for id_ in "SR")
    venue.control("CLRLO", "stop", **stop)
    assert venue.ask("CLRLO", "stop", **stop).status == "duplicate"
    venue.control("CLRLO", "release", **release)
    assert venue.attempt(BUND).codes == []
    assert venue.control("CLRLO", "stop", **stop).reports.keys() == {"CLRLO", "DEFLO"}
    assert venue.ask("CLRLO", "release", **release).status == "duplicate"
    assert venue.attempt(BUND).codes == STOPPED


def test_a_stop_sent_again_ahead_of_the_backlog_outlasts_the_release_in_it(venue):
    stop = message("stop", id="S", **SELLER)
    venue.send("CLRLO", stop, offset=1)
    venue.send("CLRLO", stop, offset=3, early=True)
    venue.send("CLRLO", message("release", id="R", **SELLER), offset=2)
    assert venue.attempt().codes == STOPPED


def test_a_limit_sent_again_lowers_again_and_never_raises(venue):
    venue.control("CLRLO", "limit", id="LOW", max_short=1999, **SELLER)
    venue.control("CLRLO", "limit", id="HIGH", max_short=2000, **SELLER)
    assert venue.attempt(BUND).codes == []
    venue.control("CLRLO", "limit", id="LOW", max_short=1999, **SELLER)
    assert venue.ask("CLRLO", "limit", id="HIGH", max_short=2000, **SELLER).status == "duplicate"
    assert venue.attempt(BUND).codes == OVER


def test_an_exclusion_sent_again_excludes_again(venue):
    for id_, lifted in (("E", False), ("L", True), ("E", False), ("L", True)):
        venue.set("exclusion", id=id_, facility="block", lifted=lifted, **SELLER)
    assert venue.attempt().codes == ["participant_excluded"]


def as_trader(venue, trader):
    return venue.attempt(BUND, seller=side("DEFLO", trader=trader)).codes


@pytest.mark.parametrize(
    ("kind", "lift", "codes"),
    [
        ({"type": "stop"}, {"type": "release"}, STOPPED),
        ({"type": "limit", "max_quantity": 1}, {"type": "limit", "max_quantity": None}, OVER),
    ],
)
def test_a_trader_matches_in_any_letter_case(venue, kind, lift, codes):
    venue.control("DEFLO", "", trader="Anna", **kind, **SELLER)
    assert [as_trader(venue, name) for name in ("anna", "ANNA", "anne")] == [codes, codes, []]
    venue.control("DEFLO", "", trader="aNNa", **lift, **SELLER)
    assert as_trader(venue, "Anna") == []


def test_only_registered_traders_trade(venue):
    move(venue, "DEFLO", "CLRLO", traders=["Anna"])
    assert [as_trader(venue, name) for name in ("ANNA", "anne")] == [[], ["unknown_trader"]]
    ref = venue.pending()
    assert venue.confirm(ref).codes == ["unknown_trader"]
    assert venue.confirm(ref, trader="anna").status == "accepted"


def test_a_firm_that_starts_to_clear_lifts_its_own_controls_under_its_four_eyes(venue):
    venue.control("DEFLO", "stop", product="FGBL", **SELLER)
    venue.control("DEFLO", "limit", max_short=1, **SELLER)
    move(venue, "DEFLO", "DEFLO", four_eyes=True)
    venue.ask("DEFLO", "release", id="R", by="a", product="FGBL", **SELLER)
    venue.ask("DEFLO", "limit", id="L", by="a", max_short=2000, **SELLER)
    assert venue.attempt(BUND).codes == STOPPED + OVER
    for request in "RL":
        venue.control("DEFLO", "approve", request=request, by="b")
    assert venue.attempt(BUND).codes == []


def test_leaving_a_stopped_clearing_member_releases_nobody(venue):
    venue.control("CLRLO", "stop", clearing_member="CLRLO", product="FGBL")
    (told, *_) = move(venue, "DEFLO", "CLRPA")
    assert told.reports["CLRPA"]["standing"]["stops"][0]["participant"] == "DEFLO"
    assert (venue.attempt(BUND).codes, venue.attempt().codes) == (STOPPED, [])
    venue.control("CLRPA", "release", product="FGBL", **SELLER)
    assert venue.attempt(BUND).codes == []
    move(venue, "CLRLO", "CLRPA")
    assert "note" not in venue.control("CLRLO", "release", clearing_member="CLRLO", product="FGBL")


@pytest.mark.parametrize("shards", [1, 3])
def test_the_new_clearing_member_is_told_once_what_is_open(shards):
    venue = Venue()
    waiting, given_up = venue.pending(BUND), venue.accepted().ref
    venue.accepted()
    venue.ask("DEFLO", "give_up", trade_ref=given_up, to="GHIPA")
    value = json.dumps(message("participant", clearing_member="CLRPA", **SELLER)).encode()
    told = [
        Answer(output).reports["CLRPA"]
        for engine in redistribute([venue.engine], shards)
        for output in engine.process([Record(OPERATOR, venue.time_ms, value)])
        if Answer(output)["type"] == "decision"
    ]
    assert sorted(each.get("trade_ref", "") for each in told) == ["", given_up, waiting]
    assert "ABCFR-1" not in json.dumps(told)
