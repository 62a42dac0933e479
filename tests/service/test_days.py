"""Sequences and closed days on Kafka, over stops, crashes and repairs."""

import datetime as dt
import signal

import pytest

from tests.service.day import DAY, MORNING, at, in_process, live, run_live, run_to_end, simulated
from tests.support.clearing import check_days
from tests.support.kafka import noon
from tests.support.kafka.rigged import RIGGED
from tests.support.kafka.venue import until
from tests.support.script import PRODUCTS, reference_data, trade

pytestmark = pytest.mark.apache


def trades(name, time=MORNING):
    return at(time, *(trade(f"{name}{n}", product=each) for n, each in enumerate(PRODUCTS)))


def recover(venue, option):
    assert in_process(venue, "recover", option).returncode == 0


def test_sequences_and_closes_survive_a_crash_both_repairs_and_days_of_standstill(venue):
    simulated(venue, shards=3)
    service = venue.run(program=RIGGED)
    venue.send(trades("A"))
    venue.catch_up()
    service.signal(signal.SIGUSR1)
    venue.send(trades("B"))
    until(lambda: not service.alive, "the crash")
    venue.delete_topics(venue.topics.state)
    venue.init()
    recover(venue, "--rebuild-state")
    run_to_end(venue)

    recover(venue, "--start-empty")
    venue.send(at(MORNING, *reference_data(DAY)) + trades("C"))
    venue.send(at("2017-07-29T08:00:00Z", {"type": "settings"}))
    run_to_end(venue)
    # The close of the 28th is now all that tells where to go on.
    recover(venue, "--start-empty")
    venue.send(at("2017-08-01T08:00:00Z", {"type": "settings"}))
    run_to_end(venue)

    decisions, closings = venue.read("accepted"), venue.read("days")
    check_days(decisions, closings)
    assert len(decisions) == 3 * len(PRODUCTS)
    assert sorted((each["date"][-2:], each["shard"], each["decisions"]) for each in closings) == [
        (day, shard, 6 * (day == "28")) for day in ("28", "29", "30", "31") for shard in range(3)
    ]
    assert in_process(venue, "audit", "--date", DAY).returncode == 0


def test_the_service_makes_the_topic_that_an_earlier_release_did_not(venue):
    simulated(venue)
    venue.delete_topics(venue.topics.home("days"))
    venue.send(trades("A") + at("2017-07-29T08:00:00Z", {"type": "settings"}))
    run_to_end(venue)
    assert [each["decisions"] for each in venue.read("days")] == [len(PRODUCTS)]


def test_a_live_day_is_closed_although_nothing_arrives(venue, monkeypatch):
    live(venue, shards=3)
    venue.send([trade("T")])
    run_to_end(venue)
    # The exchange's clocks go forward to a few seconds before midnight.
    now = dt.datetime.now(noon.zone())
    offset = now.utcoffset() + (now.replace(hour=23, minute=59, second=55) - now)
    monkeypatch.setenv("RIGGED_UTC_OFFSET_HOURS", str(offset / dt.timedelta(hours=1)))
    run_live(venue)
    closings = venue.wait_for("days", 3, timeout_s=30)
    check_days(venue.read("accepted"), closings)
    assert sorted(each["decisions"] for each in closings) == [0, 0, 1]
    assert {each["date"] for each in closings} == {str(now.date())}
