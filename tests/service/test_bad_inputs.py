"""Timestamps that cannot be believed, and input topics that are not what was read."""

import asyncio
import json
import signal
import time

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from gateway.errors import GatewayError, StateError
from gateway.kafka.cluster import Cluster
from gateway.kafka.fetch import read
from gateway.messages.clock import parse_time
from gateway.service.clock import BrokerClock
from gateway.service.fetcher import Fetcher
from gateway.service.formats import Progress
from gateway.service.ordering import backlog
from gateway.service.setup import _wait_for, require_setup
from tests.service.day import (
    DAY,
    MORNING,
    at,
    audited_today,
    decide_again,
    in_process,
    live,
    refusal,
    run_live,
    run_to_end,
    simulated,
    verdicts,
)
from tests.support.kafka.venue import until
from tests.support.script import FIRMS, control, trade

DAY_MS = 86_400_000


class Clock(BrokerClock):
    def __init__(self):
        super().__init__(simulation=False, skew_ms=10)

    def set(self, stamp_ms):
        super().set(stamp_ms, time.monotonic())


@pytest.mark.parametrize(("back_ms", "is_step"), [(50, False), (5000, True)])
@pytest.mark.parametrize("seen_in", ["a commit", "a partition", "a record from before"])
def test_a_step_back_is_told_from_clocks_that_differ(seen_in, back_ms, is_step):
    clock, now_ms = Clock(), time.time_ns() // 1_000_000
    clock.set(now_ms)
    if seen_in == "a commit":
        clock.set(now_ms - back_ms)
    else:
        clock.check([now_ms, now_ms - back_ms] if seen_in == "a partition" else [now_ms + back_ms])
    assert (clock.now().stepped_from_ms >= now_ms) == is_step


def test_a_leap_forward_is_not_logged_as_a_step_back(caplog):
    clock, now_ms = Clock(), time.time_ns() // 1_000_000
    clock.set(now_ms)
    clock.check([now_ms, now_ms + 5000])
    (line,) = caplog.records
    assert line.msg == "broker_clock_jumped"
    assert parse_time(line.fields["earlier"]) < parse_time(line.fields["later"]) == now_ms + 5000


def test_a_jump_of_the_brokers_clock_is_believed_only_if_this_machines_agrees(monkeypatch):
    clock, now_ms = Clock(), time.time_ns() // 1_000_000
    clock.set(now_ms)
    clock.set(now_ms + DAY_MS)
    assert clock.now_ms() < now_ms + 60_000
    monkeypatch.setattr("gateway.service.clock._local_ms", lambda: now_ms + DAY_MS)
    clock.set(now_ms + DAY_MS)
    assert clock.stamp_ms == now_ms + DAY_MS


def test_a_jump_of_this_machines_clock_changes_nothing(monkeypatch):
    clock, now_ms = Clock(), time.time_ns() // 1_000_000
    clock.set(now_ms)
    for jump_ms in (DAY_MS, -DAY_MS):
        monkeypatch.setattr("gateway.service.clock._local_ms", lambda at=now_ms + jump_ms: at)
        clock.set(now_ms + 1)
        assert clock.stamp_ms == now_ms + 1


def test_a_shard_does_not_start_while_the_broker_is_days_ahead():
    with pytest.raises(StateError, match="until they agree on the day"):
        Clock().set(time.time_ns() // 1_000_000 + 2 * DAY_MS)


async def test_records_that_were_given_another_time_are_audited_with_it(venue, monkeypatch):
    live(venue)
    run_to_end(venue)
    # Every timestamp now seems to be too far ahead.
    monkeypatch.setenv("RIGGED_SET", f"service.ordering.sequencer.MAX_AHEAD_MS=-{DAY_MS}")
    venue.send([control("stop", "S"), trade("T1"), trade("T2", "GHIPA")])
    run_to_end(venue)
    assert verdicts(venue) == {"S": "applied", "T1": "participant_stopped", "T2": "accepted"}
    (entry,), (decision,) = venue.records("entries.GHIPA"), venue.read("accepted")
    assert parse_time(decision["time"]) > entry.timestamp
    assert await audited_today(venue) == 3


async def test_a_wall_clock_record_in_a_simulation_is_decided_at_the_simulations_time(venue):
    simulated(venue)
    venue.run()
    async with venue.connection.open(AIOKafkaProducer) as producer:
        await producer.send_and_wait(venue.topics.entries("ABCFR"), json.dumps(trade("W")).encode())
    venue.catch_up()
    venue.send(at(MORNING, trade("T")))
    venue.catch_up()
    assert verdicts(venue) == {"W": "accepted", "T": "accepted"}
    assert {decision["trade_ref"][:8] for decision in venue.read("accepted")} == {"20170728"}
    again, recorded = await decide_again(venue, DAY)
    assert again == recorded


@pytest.mark.apache
def test_an_input_that_was_made_anew_and_has_grown_back_is_noticed(venue):
    live(venue)
    service = run_live(venue)
    venue.send([trade("T1")])
    venue.catch_up()
    service.signal(signal.SIGSTOP)
    venue.delete_topics(venue.topics.entries("ABCFR"))
    venue.init(*FIRMS)
    venue.send([trade("T2"), trade("T3")])
    time.sleep(2)
    service.signal(signal.SIGCONT)
    until(lambda: not service.alive, "the service to end", timeout_s=30)
    assert "has other records than were read" in service.last_words()
    assert "has other records than were read" in refusal(venue)
    assert "from offset 0" in in_process(venue, "recover", "--skip-lost-input").stdout
    run_to_end(venue)
    assert verdicts(venue) == dict.fromkeys(("T1", "T2", "T3"), "accepted")


@pytest.mark.apache
async def test_so_is_one_that_was_too_full_to_be_fetched_meanwhile(venue, monkeypatch):
    monkeypatch.setitem(backlog._READ_AHEAD_BYTES, "entries", 1)
    monkeypatch.setattr("gateway.service.fetcher._SILENCE_S", 1)
    venue.init("ABCFR")
    venue.send([trade("T1")])
    async with Cluster.open(venue.connection) as cluster:
        fetcher = Fetcher(cluster, await require_setup(cluster), Progress(), {}, 0)
        await fetcher.start()
        fetching = asyncio.create_task(fetcher.run())
        full = fetcher.sequencer.backlogs[TopicPartition(topic := venue.topics.entries("ABCFR"), 0)]
        await asyncio.to_thread(until, lambda: full.is_full, "the first record")
        await asyncio.sleep(1)
        await asyncio.to_thread(venue.delete_topics, topic)
        # By hand: `init` would make the fetcher look at every topic.
        async with venue.connection.open(AIOKafkaAdminClient) as admin:
            await admin.create_topics([NewTopic(topic, 1, 1)])
        # Brokers hear of it later. Another connection waits, so that the fetcher learns nothing.
        async with Cluster.open(venue.connection) as other:
            await _wait_for(other, {topic: 1})
        await asyncio.to_thread(venue.send, [trade("T2"), trade("T3")])
        full.head()
        with pytest.raises(StateError, match="has other records than were read"):
            await asyncio.wait_for(fetching, 10)


@pytest.mark.apache
async def test_a_read_that_makes_no_progress_ends_and_says_why(venue, monkeypatch):
    monkeypatch.setattr("gateway.kafka.fetch.STALL_S", 0.3)
    venue.init()
    market = TopicPartition(venue.topics.market, 0)
    async with (
        Cluster.open(venue.connection) as cluster,
        venue.connection.open(AIOKafkaProducer, transactional_id=venue.topics.prefix) as feed,
    ):
        with pytest.raises(StateError, match="ends at offset 0, but had reached 5"):
            await anext(read(cluster, market, 0, 5))
        await feed.begin_transaction()
        await feed.send_and_wait(market.topic, b"{}")
        with pytest.raises(GatewayError, match="a transaction may be open"):
            await anext(read(cluster, market))
        await feed.abort_transaction()
