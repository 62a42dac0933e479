"""The ordering promises, on the brokers' clock."""

import json
import time

import pytest
from aiokafka import AIOKafkaProducer

from tests.service.day import audited_today, live, run_live, run_to_end, verdicts
from tests.support.kafka import noon
from tests.support.script import confirm, control, market_trade, trade


def test_a_backlog_changes_no_interval_and_no_limit(venue):
    live(venue, shards=2)
    limit = control("limit", "L", product="FDAX", max_quantity=5)
    too_soon, in_time = trade("before-print", price=1020), trade("after-print", price=1020)
    venue.send([too_soon, market_trade(1020), in_time, limit, trade("after-limit")])
    run_to_end(venue)
    assert verdicts(venue) == {
        "before-print": "price_outside_interval",
        "after-print": "accepted",
        "L": "applied",
        "after-limit": "limit_exceeded",
    }


async def test_a_stop_catches_the_backlog_once_and_a_release_waits_its_turn(venue):
    live(venue, shards=2)
    backlog = [trade(f"T{n}", product=("FDAX", "FESX")[n % 2]) for n in range(20_000)]
    venue.send([*backlog, control("stop", "S"), control("release", "R"), trade("after")])
    # A restart in mid-backlog must remember that the stop has been applied.
    service = run_live(venue)
    venue.wait_for("events", 1)
    assert service.stop() == 0
    run_to_end(venue)
    caught = dict.fromkeys((entry["id"] for entry in backlog), "participant_stopped")
    assert verdicts(venue) == {**caught, "S": "applied", "R": "applied", "after": "accepted"}
    assert await audited_today(venue) == 20_003


def test_a_firm_added_while_running_stops_its_client_at_once(venue):
    live(venue)
    run_live(venue)
    admit = {"type": "participant", "clearing_member": "NEWCM"}
    venue.send([{**admit, "participant": firm} for firm in ("NEWCM", "ABCFR")])
    venue.init("NEWCM")
    venue.send([{**control("stop", "S"), "sender": "NEWCM"}, trade("T")])
    reports = venue.wait_for("reports.NEWCM", 2)
    assert [(r["id"], r["status"]) for r in reports] == [("S", "applied"), ("T", "rejected")]


def test_a_pending_trade_expires_although_nothing_arrives(venue, monkeypatch):
    monkeypatch.setenv("RIGGED_SET", "trades.entry.MINUTE_MS=33")
    live(venue)
    run_live(venue)
    venue.send([trade("T", pending=True)])
    assert [r["status"] for r in venue.wait_for("reports.ABCFR", 2)] == ["pending", "expired"]


def test_idle_time_does_not_outrun_a_confirmation_that_is_still_to_be_read(venue, monkeypatch):
    monkeypatch.setenv("RIGGED_SET", "trades.entry.MINUTE_MS=100")
    live(venue)
    entry = trade("T", pending=True)
    venue.send([entry, *(trade(f"T{n}") for n in range(3000)), confirm("C", entry, noon.today())])
    time.sleep(4)
    run_to_end(venue)
    assert verdicts(venue)["C"] == "accepted"


@pytest.mark.apache
async def test_a_firms_open_transaction_holds_up_only_that_firm(venue):
    live(venue)
    run_live(venue)
    async with venue.connection.open(
        AIOKafkaProducer, transactional_id=venue.topics.prefix
    ) as firm:
        await firm.begin_transaction()
        aborted = json.dumps(trade("aborted", "GHIPA")).encode()
        for topic in (venue.topics.entries("GHIPA"), venue.topics.control("GHIPA")):
            await firm.send_and_wait(topic, aborted)
        venue.send([trade("other")])
        venue.wait_for("accepted", 1)
        await firm.abort_transaction()
    venue.send([trade("later", "GHIPA")])
    venue.catch_up()
    assert verdicts(venue) == {"other": "accepted", "later": "accepted"}


def test_a_report_without_a_topic_is_set_aside_and_the_shard_goes_on(venue):
    live(venue)
    admit = {"type": "participant", "participant": "NOTOP", "clearing_member": "CLRFR"}
    venue.send([{**admit, "auto_approve": "*"}, trade("T1", seller="NOTOP"), trade("T2")])
    service = run_to_end(venue)
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted"}
    (record,) = venue.records("undelivered")
    assert dict(record.headers)["topic"].decode() == venue.topics.reports("NOTOP")
    assert json.loads(record.value)["id"] == "T1"
    assert service.events("undelivered")[0]["cause"] == "missing"
