import json

import pytest

from gateway.messages.records import Record
from tests.support.kit import (
    BUND,
    MONDAY,
    OPERATOR,
    TODAY,
    VOLATILITY_STRATEGY,
    Venue,
    message,
    ms,
    side,
)

FIRM = {"participant": "ABCFR"}
PROBES = {
    "usual": {},
    "other trader": {"buyer": side("ABCFR", trader="ABCFR-2")},
    "bund": BUND,
    "clearer": {"by": "CLRFR", "buyer": side("CLRFR")},
    "stranger": {"by": "GHIPA", "buyer": side("GHIPA")},
    "futures leg": VOLATILITY_STRATEGY,
}


def let_through(venue):
    return {name for name, terms in PROBES.items() if not venue.check(terms).codes}


@pytest.mark.parametrize(
    ("sender", "target", "spared"),
    [
        ("CLRFR", FIRM, {"clearer", "stranger"}),
        ("CLRFR", {"participant": "CLRFR"}, PROBES.keys() - {"clearer"}),
        ("ABCFR", FIRM | {"trader": "ABCFR-1"}, {"other trader", "clearer", "stranger"}),
        ("ABCFR", FIRM | {"product": "FDAX"}, {"bund", "clearer", "stranger"}),
        ("CLRFR", {"clearing_member": "CLRFR"}, {"stranger"}),
        (OPERATOR, {"clearing_member": "CLRFR", "product": "FDAX"}, {"bund", "stranger"}),
        (OPERATOR, {"product": "FDAX"}, {"bund"}),
    ],
)
def test_a_stop_reaches_its_target_across_days_until_released(sender, target, spared):
    venue = Venue()
    venue.control(sender, "stop", **target)
    assert let_through(venue) == spared
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    venue.restart()
    assert let_through(venue) == spared
    venue.control(sender, "release", **target)
    assert let_through(venue) == PROBES.keys()


@pytest.mark.parametrize(
    ("sender", "target", "code"),
    [
        ("ABCFR", FIRM, "not_authorized"),
        ("CLRLO", FIRM | {"trader": "ABCFR-1"}, "not_authorized"),
        ("ABCFR", {"clearing_member": "CLRFR"}, "not_authorized"),
        ("CLRFR", {"product": "FDAX"}, "not_authorized"),
        ("ABCFR", {"clearing_member": "ABCFR"}, "unknown_participant"),
        (OPERATOR, {"participant": "NEWCO"}, "unknown_participant"),
        (OPERATOR, {"product": "FNONE"}, "unknown_product"),
        (OPERATOR, {"trader": "ABCFR-1"}, "malformed"),
        (OPERATOR, {}, "malformed"),
    ],
)
def test_a_refused_stop_stops_nothing_and_cannot_overtake(sender, target, code):
    venue = Venue()
    value = json.dumps(message("stop", id="S1", **target)).encode()
    assert not venue.engine.is_stop(Record(sender, ms("10:00"), value, "control"))
    assert venue.send(sender, value)[0].codes == [code]
    assert let_through(venue) == PROBES.keys()


def test_only_the_level_that_stopped_releases():
    venue, target = Venue(), FIRM | {"product": "FDAX"}
    for sender in ("CLRFR", OPERATOR):
        venue.control(sender, "stop", **target)
    assert venue.ask("ABCFR", "release", **target).codes == ["not_authorized"]
    venue.control("CLRFR", "release", **target)
    assert venue.ask("CLRFR", "release", **target).codes == ["not_authorized"]
    assert "no stop on exactly this" in venue.control(OPERATOR, "release", **FIRM)["note"]
    assert "stopped by the exchange" in venue.check().text


def test_a_stopped_product_or_trader_cannot_be_confirmed():
    venue = Venue()
    ref = venue.pending()
    venue.control("DEFLO", "stop", participant="DEFLO", trader="DEFLO-1")
    venue.control(OPERATOR, "stop", product="FDAX")
    assert venue.confirm(ref).codes == ["participant_stopped", "product_stopped"]


def test_a_new_clearing_member_takes_over_the_old_ones_stops():
    venue = Venue()
    venue.control("CLRFR", "stop", **FIRM)
    venue.set("participant", participant="ABCFR", clearing_member="CLRPA")
    assert venue.check().reports.keys() == {"ABCFR"}
    assert venue.enter().reports.keys() == {"ABCFR", "CLRPA", "DEFLO", "CLRLO"}
    assert venue.ask("CLRFR", "release", **FIRM).codes == ["not_authorized"]
    venue.control("CLRPA", "release", **FIRM)
    assert venue.check().codes == []


def button(venue, kind, time, offset, **record):
    request = message(kind, id=f"B{offset}", **FIRM)
    return venue.send("CLRFR", request, time_ms=ms(time), offset=offset, **record)[-1]


@pytest.mark.parametrize("time", ["10:05", "11:00"])
def test_an_early_stop_catches_the_backlog_and_no_older_release_lifts_it(time):
    venue = Venue()
    ref = venue.pending()
    assert button(venue, "stop", "11:00", 3, early=True).status == "applied"
    venue.restart()
    assert venue.at("10:01").confirm(ref).codes == ["participant_stopped"]
    button(venue, "stop", "10:02", 1)
    assert "stays" in button(venue, "release", time, 2)["note"]
    assert venue.at(time).check().codes == ["participant_stopped"]
    button(venue, "release", "11:00", 4)
    assert venue.at("11:00").check().codes == []


def test_an_early_stop_from_the_next_day_is_still_a_duplicate_on_that_day():
    venue = Venue()
    button(venue, "stop", f"{MONDAY} 09:00", 1, early=True)
    assert venue.engine.now_ms == ms("10:00")
    assert button(venue, "stop", f"{MONDAY} 09:01", 1).status == "duplicate"
