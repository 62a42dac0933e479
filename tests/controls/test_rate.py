"""The message rate limit."""

import json

from gateway.messages.records import Record
from tests.support.kit import BLOCK, BUND, Venue, message, side


def throttled(most=2):
    venue = Venue()
    venue.set("settings", max_messages_per_second=most)
    return venue


def test_the_rate_is_per_firm_and_second_across_products_and_restores():
    venue = throttled()
    venue.restarting = True
    venue.pending()
    venue.pending(BUND)
    refused = venue.at("10:00:00.999").enter(id="T3")
    assert (refused.codes, refused.reports.keys()) == (["rate_limited"], {"ABCFR", "CLRFR"})
    venue.pending(by="GHIPA", buyer=side("GHIPA"))
    assert venue.at("10:00:01").enter(id="T3")["outcome"] == "rejected"
    assert venue.enter().status == "pending"


def test_a_firms_own_rate_wins_over_the_setting():
    venue = throttled(1)
    venue.set(
        "participant", participant="ABCFR", clearing_member="CLRFR", max_messages_per_second=3
    )
    assert [venue.check().codes for _ in range(4)] == [[], [], [], ["rate_limited"]]


def test_bad_records_count_but_taking_risk_away_is_never_refused():
    venue = throttled()
    ref = venue.pending()
    venue.send("ABCFR", b"junk")
    assert venue.enter().codes == ["rate_limited"]
    assert venue.ask("ABCFR", "cancel", trade_ref=ref).status == "cancelled"
    venue.control("ABCFR", "stop", participant="ABCFR", product="FGBL")
    venue.set("settings", max_messages_per_second=0)
    assert venue.enter().status == "pending"


def test_a_clock_that_steps_back_neither_limits_a_slow_firm_nor_lifts_the_rate():
    venue = throttled()
    venue.restarting = True
    venue.at("10:00:30").pending()
    for second in range(5):
        assert venue.at(f"10:00:0{second}").check().codes == []
    assert [venue.check().codes for _ in range(2)] == [[], ["rate_limited"]]


def test_an_entry_that_was_set_aside_is_refused_and_a_cancellation_is_not():
    venue = throttled(3)
    ref = venue.pending()

    def late(kind, **fields):
        value = json.dumps(message(kind, id=f"late-{kind}", **fields)).encode()
        record = Record("ABCFR", venue.time_ms, value, "entries", set_aside="it came in a flood")
        return json.loads(venue.engine.process([record])[0].body)

    (reason,) = late("trade", **BLOCK)["reasons"]
    assert reason["code"] == "rate_limited" and "it came in a flood" in reason["message"]
    assert late("cancel", trade_ref=ref)["status"] == "cancelled"
    # Neither has used any of the rate.
    assert [venue.check().codes for _ in range(3)] == [[], [], ["rate_limited"]]
