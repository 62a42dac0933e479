"""When state cannot be restored whole the service says so, and each case has a way out."""

import pytest
from aiokafka import AIOKafkaProducer

from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.service.recovery.rewrite import reshard
from gateway.service.setup import widen
from tests.service.day import (
    DAY,
    MORNING,
    at,
    comparable,
    decide_again,
    delete_records,
    in_process,
    published,
    refusal,
    replayed,
    run_to_end,
    scripted_day,
    simulated,
    verdicts,
)
from tests.support.kafka.rigged import RIGGED
from tests.support.kafka.venue import complete
from tests.support.script import FIRMS, confirm, control, reference_data, trade

pytestmark = pytest.mark.apache

BEFORE = {"S": "applied", "T1": "accepted"}
AFTER = {**BEFORE, "T2": "accepted", "T3": "participant_stopped"}


@pytest.fixture
def stopped(venue):
    """A service that has run, with input waiting that only its state can answer rightly."""
    simulated(venue)
    venue.send(at(MORNING, control("stop", "S", "GHIPA"), trade("T1")))
    run_to_end(venue)
    venue.send(at(MORNING, trade("T2"), trade("T3", "GHIPA")))
    return venue


def write(venue, name, key, value):
    async def work():
        async with venue.connection.open(AIOKafkaProducer) as producer:
            await producer.send_and_wait(f"{venue.topics.prefix}.{name}", value, key, 0)

    complete(work())


def delete_topic(venue, name):
    venue.delete_topics(f"{venue.topics.prefix}.{name}")


def make_anew(venue, name):
    delete_topic(venue, name)
    venue.init(*FIRMS)


def recover(venue, option):
    result = in_process(venue, "recover", option)
    assert result.returncode == 0
    return result.stdout


def lose_the_snapshot(venue):
    delete_records(venue, "state", venue.records("state")[2].offset)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lose_the_snapshot, "state partition 0 has been deleted"),
        (lambda venue: make_anew(venue, "state"), "but the journal has transaction 1"),
        (lambda venue: write(venue, "state", b"\x63", b"?"), "has format version 99"),
    ],
    ids=["retention", "topic made anew", "unknown version"],
)
async def test_state_that_is_not_whole_is_refused_and_rebuilt(stopped, damage, words):
    damage(stopped)
    assert words in refusal(stopped)
    assert verdicts(stopped) == BEFORE
    assert "rebuilt from the journal" in recover(stopped, "--rebuild-state")
    run_to_end(stopped)
    assert verdicts(stopped) == AFTER
    again, recorded = await decide_again(stopped, DAY)
    assert again == recorded and len(again) == 4


def test_without_state_and_journal_the_only_way_out_is_to_start_empty(stopped):
    make_anew(stopped, "state")
    make_anew(stopped, "journal")
    assert "it has no state, but" in refusal(stopped)
    assert "use --start-empty" in in_process(stopped, "recover", "--rebuild-state").stderr
    recover(stopped, "--start-empty")
    stopped.send(at(MORNING, trade("T4"), *reference_data(DAY), trade("T5")))
    run_to_end(stopped)
    found = verdicts(stopped)
    assert "unknown_participant" in found.pop("T4")
    assert found == {**BEFORE, "T5": "accepted"}


def test_after_starting_empty_no_trade_of_the_day_is_booked_again(venue):
    simulated(venue)
    plain, pending = trade("T1"), trade("T2", product="FGBL", pending=True)
    venue.send(at(MORNING, plain, pending, confirm("C2", pending, DAY), trade("T3")))
    run_to_end(venue)
    # Each trade is now in another partition than its shard's.
    assert in_process(venue, "reshard", "--shards", 3).returncode == 0
    recover(venue, "--start-empty")
    dated, other = plain | {"business_date": str(DAY)}, trade("T3", quantity=11)
    venue.send(at(MORNING, *reference_data(DAY), plain, dated, pending, other, trade("T4")))
    run_to_end(venue)
    assert sorted(each["id"] for each in venue.read("accepted")) == ["C2", "T1", "T3", "T4"]
    repeats = [each for each in published(venue) if each.get("status") == "duplicate"]
    assert sorted((each["id"], each["outcome"]) for each in repeats) == [
        (name, "accepted") for name in ("T1", "T1", "T2")
    ]
    (refused,) = venue.read("rejected")
    assert (refused["id"], refused["reasons"][0]["code"]) == ("T3", "duplicate_id")
    assert in_process(venue, "audit", "--date", DAY).returncode == 0


def test_after_starting_empty_the_days_trades_still_use_the_limit(venue):
    simulated(venue)
    venue.send(at(MORNING, trade("T1")))
    run_to_end(venue)
    recover(venue, "--start-empty")
    limit = control("limit", "L", product="FDAX", max_long=19)
    venue.send(at(MORNING, *reference_data(DAY), limit, trade("T2"), trade("T3", quantity=9)))
    run_to_end(venue)
    assert [verdicts(venue)[each] for each in ("T2", "T3")] == ["limit_exceeded", "accepted"]
    assert in_process(venue, "audit", "--date", DAY).returncode == 0


@pytest.mark.parametrize(
    ("damage", "words", "done"),
    [
        (delete_records, "were deleted undecided", "skips offsets 2 to 3"),
        (delete_topic, "has been deleted", "forgets"),
        (make_anew, "ends at offset 0, but was read up to 2", "from its start"),
    ],
)
def test_lost_input_is_refused_until_it_is_given_up(stopped, damage, words, done):
    damage(stopped, "entries.ABCFR")
    assert words in refusal(stopped)
    assert verdicts(stopped) == BEFORE
    assert done in recover(stopped, "--skip-lost-input")
    run_to_end(stopped)
    assert verdicts(stopped) == {**BEFORE, "T3": "participant_stopped"}


def test_retention_of_input_that_was_decided_needs_no_repair(stopped):
    delete_records(stopped, "entries.ABCFR", 2)
    assert recover(stopped, "--skip-lost-input") == "Nothing needed repair.\n"
    run_to_end(stopped)
    assert verdicts(stopped) == AFTER


def test_a_shard_count_that_was_changed_by_hand_is_refused(stopped):
    async def add_partitions():
        async with Cluster.open(stopped.connection) as cluster:
            await widen(cluster, 2)

    complete(add_partitions())
    write(stopped, "setup", b"setup", b'{"shards":2,"simulation":true,"version":1}')
    assert "gateway reshard --shards 2" in refusal(stopped)
    assert {record.partition for record in stopped.records("state")} == {0}
    assert in_process(stopped, "reshard", "--shards", 2).returncode == 0
    run_to_end(stopped)
    assert verdicts(stopped) == AFTER


async def test_resharding_up_and_down_changes_no_decision(venue):
    lines = scripted_day(rounds=30, trades=30)
    venue.init(*FIRMS, simulation=True)
    for part, shards in zip((lines[:400], lines[400:800], lines[800:]), (3, 2, None), strict=True):
        venue.send(part)
        run_to_end(venue)
        if shards:
            assert f"is now {shards}" in in_process(venue, "reshard", "--shards", shards).stdout
    assert comparable(published(venue)) == comparable(replayed(venue, lines))
    again, recorded = await decide_again(venue, DAY)
    assert again == recorded and len(again) == len(published(venue))


async def test_resharding_is_refused_while_the_service_runs(venue, monkeypatch):
    monkeypatch.setattr("gateway.service.recovery.rewrite._SESSION_ENDS_S", 1)
    simulated(venue)
    service = venue.run()
    with pytest.raises(GatewayError, match="the service is running"):
        await reshard(venue.connection, 2)
    assert not service.events("shard_failed")


def test_snapshots_bound_the_state_topic(venue, monkeypatch):
    # The bound below is in a snapshot's stored bytes, so no allowance is made for compression.
    module = "service.commit.checkpoints"
    settings = f"{module}.SNAPSHOT_FLOOR_BYTES=0,{module}._COMPRESSION=1"
    monkeypatch.setenv("RIGGED_SET", settings)
    venue.init(*FIRMS, simulation=True)
    lines = scripted_day(rounds=20, trades=10)
    service = venue.run(program=RIGGED)
    for start in range(0, len(lines) - 20, 10):
        venue.send(lines[start : start + 10])
    venue.catch_up()
    assert service.stop() == 0
    snapshots = [event["bytes"] for event in service.events("snapshot")]
    assert len(snapshots) > 2
    assert sum(len(record.value) for record in venue.records("state")) < 3.5 * snapshots[-1]
    venue.send(lines[start + 10 :])
    run_to_end(venue)
    assert comparable(published(venue)) == comparable(replayed(venue, lines))
