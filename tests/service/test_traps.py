"""The ways in which a Kafka client can lose exactly-once. `gateway.kafka` lists them."""

import json
import os
import signal
from contextlib import asynccontextmanager, nullcontext

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError, MessageSizeTooLargeError

from gateway.kafka import wire as kafka_wire
from gateway.kafka.cluster import Cluster
from gateway.kafka.fetch import fetch_batches
from gateway.kafka.producer import Producer
from gateway.kafka.transactions import Transactions
from gateway.kafka.wire import Records
from tests.kafka import wire
from tests.service.day import (
    MORNING,
    at,
    audited_today,
    live,
    run_live,
    run_to_end,
    simulated,
    verdicts,
)
from tests.support.kafka.proxy import cluster
from tests.support.kafka.quotas import write_quota
from tests.support.kafka.venue import KafkaVenue, complete, send_bomb, until
from tests.support.script import trade

pytestmark = pytest.mark.apache


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    """A broker that these tests may stop, with the defaults that hide mistakes."""
    careless = {"auto.create.topics.enable": "true"}
    with cluster(tmp_path_factory.mktemp("broker"), 1, careless) as started:
        yield started


@pytest.fixture
def venue(proxied, tmp_path):
    with KafkaVenue(proxied[0].bootstrap, tmp_path) as venue:
        yield venue


async def commit(venue, transactions, **values):
    prefix = venue.topics.prefix
    await transactions.write(
        {TopicPartition(f"{prefix}.{name}", 0): Records([None], [v]) for name, v in values.items()}
    )
    await transactions.commit()


def epochs(venue, name):
    """Of the producers that have written to a topic."""

    async def read():
        async with Cluster.open(venue.connection) as kafka:
            return (
                await fetch_batches(kafka, TopicPartition(f"{venue.topics.prefix}.{name}", 0), 0)
            )[0]

    return {int.from_bytes(batch.data[51:53]) for batch in complete(read())}


@asynccontextmanager
async def owner(venue):
    async with Cluster.open(venue.connection) as kafka:
        yield await Transactions.start(kafka, venue.topics.shard_id(0))


async def test_a_transaction_with_a_failed_send_is_not_committed(venue):
    venue.init()
    venue.configure("events", {"max.message.bytes": "1000"})
    async with owner(venue) as transactions:
        with pytest.raises(MessageSizeTooLargeError):
            await commit(venue, transactions, accepted=b"1", events=b"1" * 2000)
    async with owner(venue) as transactions:
        await commit(venue, transactions, accepted=b"2")
    assert venue.wait_for("accepted", 1) == [2]


async def test_a_new_owner_fences_the_old(venue):
    venue.init()
    async with owner(venue) as old:
        await commit(venue, old, accepted=b"1")
        async with owner(venue) as new:
            with pytest.raises(KafkaError):
                await commit(venue, old, accepted=b"0")
            await commit(venue, new, accepted=b"2")
    assert venue.wait_for("accepted", 2) == [1, 2]


def test_an_owner_that_was_frozen_writes_nothing_and_does_not_fence_its_successor(venue):
    live(venue)
    frozen = run_live(venue, "--session-timeout-ms", "2000")
    frozen.signal(signal.SIGSTOP)
    venue.send([trade("T1")])
    successor = run_live(venue)
    venue.wait_for("accepted", 1)
    frozen.signal(signal.SIGCONT)
    until(
        lambda: frozen.events("shard_released") or successor.events("shard_released"), "a rebalance"
    )
    venue.send([trade("T2")])
    venue.catch_up()
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted"}
    assert len(frozen.events("shard_restoring")) == len(successor.events("shard_restoring")) == 1


@pytest.mark.parametrize("offset", [0, 2])
async def test_group_offsets_decide_nothing(venue, offset):
    live(venue)
    venue.send([trade("T1")])
    run_to_end(venue)
    venue.send([trade("T2")])
    async with Cluster.open(venue.connection) as kafka:
        entries = TopicPartition(venue.topics.entries("ABCFR"), 0)
        await kafka.commit_offsets(venue.topics.shard_id(0), {entries: offset})
    run_live(venue)
    venue.wait_for("accepted", 2)
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted"}


async def test_unreadable_input_gets_one_rejection_each_and_the_rest_goes_on(venue):
    live(venue)
    values = [json.dumps(trade(f"H{n}")).encode() for n in range(3)]
    await wire.append(venue, "entries.ABCFR", wire.with_bad_header(values, 1, flags=0))
    await send_bomb(venue, venue.topics.entries("ABCFR"))
    await wire.append(venue, "entries.ABCFR", wire.batch([None, b"\xff", b"[" * 9999], flags=0))
    venue.send([trade("same"), trade("other", "GHIPA")])
    run_to_end(venue)
    run_to_end(venue)
    accepted = dict.fromkeys(("H0", "H2", "same", "other"), "accepted")
    assert verdicts(venue) == {**accepted, "H1": "malformed"}
    rejected = venue.read("rejected")
    assert [r["location"]["offset"] for r in rejected] == [1, 3, 4, 5, 6]
    assert "does not decompress" in rejected[1]["reasons"][0]["message"]
    assert await audited_today(venue) == 9


def test_after_a_failed_transaction_the_state_is_read_again(venue):
    live(venue)
    service = run_live(venue)
    venue.catch_up()
    venue.configure("accepted", {"max.message.bytes": "600"})
    venue.send([trade("T")])
    until(lambda: "raise max.message.bytes" in str(service.events("shard_failed")), "a hint")
    assert verdicts(venue) == {}
    venue.configure("accepted", {"max.message.bytes": "1000000"})
    venue.catch_up()
    # The engine that failed had seen it, and would call it a duplicate.
    assert verdicts(venue) == {"T": "accepted"}


def test_a_report_that_is_too_big_is_set_aside_and_summed_up(venue):
    live(venue)
    venue.configure("reports.ABCFR", {"max.message.bytes": "900"})
    venue.send([trade("T")])
    run_to_end(venue)
    (summary,), (whole,) = venue.read("reports.ABCFR"), venue.read("undelivered")
    assert (summary["id"], summary["status"]) == ("T", "accepted")
    assert "too many for this topic" in summary["note"]
    assert whole["trade"]["quantity"] == 10


def test_a_commit_whose_answer_is_lost_counts_once_and_retires_its_producer(venue, proxied):
    live(venue)
    service = run_live(venue, "--bootstrap", proxied[1].bootstrap)
    venue.catch_up()
    proxied[1].lose_next_commit = True
    venue.send([trade("T1")])
    venue.wait_for("accepted", 1)
    venue.send([trade("T2")])
    venue.catch_up()
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted"}
    assert max(epochs(venue, "accepted")) == 1 and len(service.events("shard_restored")) == 1


async def test_a_producer_that_was_fenced_cannot_renew_itself(venue):
    """It would fence its successor, and go on from state that is out of date."""
    venue.init()
    async with owner(venue) as old:
        await commit(venue, old, accepted=b"1")
        async with owner(venue) as new:
            await old._renew()
            assert old.is_worn
            await commit(venue, new, accepted=b"2")
    assert venue.wait_for("accepted", 2) == [1, 2]


async def test_a_commit_that_hangs_ends_in_an_error(venue, proxied, monkeypatch):
    monkeypatch.setattr("gateway.kafka.producer.DEADLINE_S", 0.1)
    monkeypatch.setattr("gateway.kafka.cluster.REQUEST_TIMEOUT_MS", 1500)
    venue.init()
    node = proxied[0].nodes[0].process
    async with owner(venue) as transactions:
        node.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(KafkaError, match="no answer in time"):
                await commit(venue, transactions, accepted=b"1")
        finally:
            node.send_signal(signal.SIGCONT)


def test_slow_work_does_not_cost_a_shard_its_owner(venue, monkeypatch):
    monkeypatch.setenv("RIGGED_IDS", "1")
    live(venue)
    owner, standby = (run_live(venue, "--session-timeout-ms", "2000") for _ in range(2))
    venue.send([trade("SLEEPS"), trade("next")])
    venue.catch_up()
    assert verdicts(venue) == {"SLEEPS": "accepted", "next": "accepted"}
    assert (len(owner.events("shard_restoring")), standby.events("shard_assigned")) == (1, [])


async def test_sequence_numbers_wrap(venue):
    """A broker takes any first number from a producer that it does not know."""
    venue.init()
    market = TopicPartition(venue.topics.market, 0)
    async with Cluster.open(venue.connection) as kafka:
        producer = await Producer.start(kafka)
        producer.sequences[market] = 2**31 - 2
        for values in ([b"1"], [b"2", b"3", b"4"], [b"5", b"6"]):
            await producer.send({market: Records([None] * len(values), values, max_batch_bytes=80)})
    assert venue.read("market") == [1, 2, 3, 4, 5, 6] and producer.sequences[market] == 4


@pytest.mark.parametrize(("code", "is_retried"), [(2, True), (9, True), (13, True), (42, False)])
async def test_errors_that_pass_are_retried(venue, monkeypatch, code, is_retried):
    venue.init()
    market, read, codes = TopicPartition(venue.topics.market, 0), kafka_wire.read_produce, [code]

    def fail_once(answer):
        found, throttle_ms = read(answer)
        found[market].error = codes.pop() if codes else 0
        return found, throttle_ms

    monkeypatch.setattr(kafka_wire, "read_produce", fail_once)
    async with Cluster.open(venue.connection) as kafka:
        with nullcontext() if is_retried else pytest.raises(KafkaError):
            await (await Producer.start(kafka)).send({market: Records([None], [b"1"])})
    assert venue.read("market") == [1]


async def test_an_abandoned_transaction_hides_nothing_once_the_shard_has_an_owner(venue):
    live(venue)
    run_to_end(venue)
    name = venue.topics.shard_id(0)
    async with venue.connection.open(AIOKafkaProducer, transactional_id=name) as crashed:
        await crashed.begin_transaction()
        await crashed.send_and_wait(venue.topics.home("accepted"), b'{"id": "never"}')
    venue.send([trade("T")])
    run_live(venue)
    assert [decision["id"] for decision in venue.wait_for("accepted", 1, timeout_s=30)] == ["T"]


async def test_no_topic_is_ever_created_by_asking_for_it(venue):
    live(venue)
    async with Cluster.open(venue.connection) as kafka:
        before = kafka.names()
        admit = {"type": "participant", "participant": "NOTOP", "clearing_member": "CLRFR"}
        venue.command("send", venue.write([admit, trade("T", seller="NOTOP", pending=True)]))
        assert venue.command("send", venue.write([trade("T", "NOTOP")])).returncode == 1
        assert venue.command("run", "--prefix", "mistyped", "--http", ":0").returncode == 2
        run_to_end(venue)
        await kafka.refresh()
        assert {name for name in kafka.names() - before if not name.startswith("__")} == set()


def test_without_its_only_broker_the_service_waits_unready_or_ends_at_ctrl_c(venue, proxied):
    live(venue)
    live(other := KafkaVenue(venue.connection.bootstrap, venue.directory))
    service = run_live(venue)
    interrupted = run_live(venue, "--prefix", other.topics.prefix)
    venue.send([trade("T1")])
    proxied[0].stop()
    until(lambda: not (service.is_ready() or interrupted.is_ready()), "/readyz to fail")
    interrupted.signal(signal.SIGINT)
    assert interrupted.process.wait(5) == 0
    assert "Traceback" not in interrupted.log.read_text()
    assert "Kafka does not answer" in interrupted.last_words()
    assert service.get("/healthz") == "ok\n"
    proxied[0].start()
    venue.send([trade("T2")])
    venue.wait_for("accepted", 2)
    until(service.is_ready, "/readyz to pass")
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted"}


def test_under_a_quota_the_shard_decides_while_it_writes_the_days_snapshot(venue):
    """SNAPSHOT_TRADES=50000 is the long form."""
    trades = int(os.environ.get("SNAPSHOT_TRADES", 6000))
    simulated(venue)
    venue.send(at(MORNING, *(trade(os.urandom(16).hex()) for _ in range(trades))))
    service = venue.run()
    venue.catch_up()
    before = len(service.events("snapshot"))
    with write_quota(venue.connection, 100_000):
        venue.send(at("2017-07-31T08:00:00Z", trade("MONDAY", quantity=0)))
        venue.wait_for("rejected", 1)
        assert len(service.events("snapshot")) == before
        until(lambda: len(service.events("snapshot")) > before, "the snapshot", 200)
    assert not service.events("shard_failed")
    assert "All equal the record" in venue.command("audit", "--date", "2017-07-31").stdout
