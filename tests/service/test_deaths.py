"""A record that ends the process."""

import signal

import pytest

from gateway.kafka.cluster import Cluster
from gateway.service.deaths import Note, write_note
from tests.service.day import audited_today, in_process, live, run_live, run_to_end, verdicts
from tests.support.kafka.venue import until
from tests.support.script import control, trade

pytestmark = pytest.mark.apache


@pytest.fixture(autouse=True)
def rigged(monkeypatch):
    monkeypatch.setenv("RIGGED_IDS", "1")


def dies(venue):
    service = run_live(venue, wait=False)
    return service, service.process.wait(90)


@pytest.mark.parametrize(("id_", "code"), [("KILLS", -signal.SIGKILL), ("RAISES", 1)])
async def test_an_entry_that_ends_the_process_twice_is_set_aside(venue, id_, code):
    live(venue, shards=2)
    # Or on a slow machine the time for naming records would go on the reference data.
    run_to_end(venue)
    venue.send([trade("before"), trade(id_), trade("after"), trade("other", product="FGBL")])
    assert [dies(venue)[1] for _ in range(2)] == [code, code]
    service = run_live(venue)
    venue.catch_up()
    accepted = dict.fromkeys(("before", "after", "other"), "accepted")
    assert verdicts(venue) == {**accepted, id_: "malformed"}
    assert "ended twice" in venue.read("rejected")[0]["reasons"][0]["message"]
    (event,) = until(lambda: service.events("record_set_aside"), "the log")
    assert event["record"] == f"{venue.topics.entries('ABCFR')}:0:1"
    assert "gateway_record_set_aside_timestamp_seconds{" in service.get("/metrics")
    assert await audited_today(venue) == 4


def test_one_that_kills_it_deep_in_a_backlog_is_found_too(venue):
    live(venue)
    venue.send([*(trade(f"T{n}") for n in range(200)), trade("KILLS"), trade("after")])
    for _ in range(6):
        service = run_live(venue, wait=False)
        until(lambda s=service: not s.alive or s.events("record_set_aside"), "its end or the log")
        if service.alive:
            break
    venue.catch_up()
    found = verdicts(venue)
    assert found.pop("KILLS") == "malformed" and list(found.values()) == ["accepted"] * 201


async def test_an_entry_that_was_in_hand_at_an_ordinary_kill_is_not(venue):
    live(venue)
    venue.send([trade("T")])
    note = Note(process="another", deaths=3, deciding=(venue.topics.entries("ABCFR"), 0, 0))
    async with Cluster.open(venue.connection) as kafka:
        await write_note(kafka, 0, note)
    run_to_end(venue)
    assert verdicts(venue) == {"T": "accepted"}


async def test_any_other_record_is_set_aside_only_by_the_operator(venue):
    live(venue)
    venue.send([control("limit", "RAISES", max_quantity=1), trade("after")])
    *_, (last, code) = (dies(venue) for _ in range(3))
    assert code == 1 and verdicts(venue) == {}
    (event,) = last.events("record_ends_process")
    _, *command = event["mend"].split()
    wrong = in_process(venue, *command[:-1], f"{venue.topics.control('CLRFR')}:0:9")
    assert (wrong.returncode, "there is no input record" in wrong.stderr) == (2, True)
    assert in_process(venue, *command).stdout == f"Shard 0 will refuse {event['record']} unread.\n"
    run_to_end(venue)
    assert verdicts(venue) == {"RAISES": "malformed", "after": "accepted"}
    assert "has applied" in in_process(venue, *command).stdout
    assert await audited_today(venue) == 2
