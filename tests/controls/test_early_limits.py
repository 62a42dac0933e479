"""Limits that overtake an open transaction or a flood, and the older limits that follow them."""

import pytest

from gateway.controls.limits.early import EARLY_LIMITS
from tests.support.kit import Venue, message, ms


def limit(venue, offset, early=False, **figures):
    request = message("limit", id=f"L{offset}", by="first", participant="ABCFR", **figures)
    return venue.send("CLRFR", request, time_ms=ms("10:00"), offset=offset, early=early)[-1]


def in_force(venue):
    standing = venue.ask("CLRFR", "query", participant="ABCFR")["standing"]
    return {each["figure"]: int(each["value"]) for each in standing["limits"]}


@pytest.mark.parametrize("four_eyes", [False, True])
@pytest.mark.parametrize("older", [900, None])
def test_the_limits_end_as_if_they_had_come_in_order(four_eyes, older):
    venue = Venue()
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=four_eyes)
    limit(venue, 1, max_quantity=500)
    assert limit(venue, 3, early=True, max_quantity=5).status == "applied"
    venue.restart()
    assert "later limit" in limit(venue, 2, max_quantity=older, max_long=7000)["note"]
    assert in_force(venue) == {"max_quantity": 5, "max_long": 7000}
    assert venue.ask("CLRFR", "approve", by="second", request="L2").status == "rejected"


def test_a_limit_that_was_sent_later_replaces_it():
    venue = Venue()
    limit(venue, 3, early=True, max_quantity=5)
    assert limit(venue, 4, max_quantity=900).get("note") is None
    assert in_force(venue) == {"max_quantity": 900}


def test_its_mark_goes_once_a_whole_day_has_ended():
    venue = Venue()
    limit(venue, 3, early=True, max_quantity=None)
    kept = []
    for time in ("2017-07-29 00:01", "2017-07-30 00:01"):
        venue.wait(time)
        venue.restart()
        kept.append(len(venue.engine._store.table(EARLY_LIMITS)))
    assert kept == [1, 0]
