"""A business day has one rulebook."""

import datetime as dt

from gateway.service.group import Claim, rulebook_of
from tests.service.day import (
    DAY,
    MORNING,
    at,
    decide_again,
    refusal,
    run_to_end,
    simulated,
    verdicts,
)
from tests.support.script import reference_data, trade

OLD = ("--rulebook", "otc-2009")
MONDAY = dt.date(2017, 7, 31)


async def test_a_day_keeps_its_rulebook_and_the_next_can_have_another(venue):
    """Without a print, only T7's rules give an interval."""
    simulated(venue, shards=2)
    venue.send(at(MORNING, trade("T1")))
    service = venue.run()
    venue.catch_up()
    assert "2017-07-28 is decided under the rulebook t7" in refusal(venue, *OLD)
    assert service.stop() == 0 and len(service.events("shard_restored")) == 2

    monday = at("2017-07-31T08:00:00Z", *reference_data(MONDAY, DAY), trade("T3"))
    venue.send(at(MORNING, trade("T2")) + monday)
    assert len(run_to_end(venue, *OLD).events("rulebook_changed")) == 2
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted", "T3": "no_reference_price"}
    for day in (DAY, MONDAY):
        again, recorded = await decide_again(venue, day)
        assert sorted(again) == sorted(recorded) != []


def test_before_the_first_entry_it_can_be_changed_but_not_beside_a_running_process(venue):
    simulated(venue)
    service = venue.run()
    venue.catch_up()
    assert "is running under the rulebook t7" in refusal(venue, *OLD)
    assert service.stop() == 0 and len(service.events("shard_restored")) == 1
    venue.send(at(MORNING, trade("T1")))
    assert run_to_end(venue, *OLD).events("rulebook_changed")
    assert verdicts(venue) == {"T1": "no_reference_price"}


def test_the_rulebook_is_that_of_the_members_that_were_there_first():
    held = {"a": Claim(rulebook="otc-2009"), "b": Claim(3, [], "t7"), "old release": Claim(3, [0])}
    assert rulebook_of(held) == "t7"
