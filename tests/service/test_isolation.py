"""A stop always binds, and no firm holds up another, whatever it does to its own topics."""

import asyncio
import json
import re
from contextlib import AsyncExitStack

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions

from tests.service.day import audited_today, live, run_live, run_to_end, verdicts
from tests.support.kafka.venue import until
from tests.support.script import control, market_trade, trade

pytestmark = pytest.mark.apache


def encoded(message):
    return json.dumps(message).encode()


async def open_transaction(stack, venue, number, *messages):
    options = {"transactional_id": f"{venue.topics.prefix}-{number}"}
    producer = await stack.enter_async_context(venue.connection.open(AIOKafkaProducer, **options))
    await producer.begin_transaction()
    for message in messages:
        await producer.send_and_wait(venue.topics.control("CLRFR"), encoded(message))
    return producer


async def test_a_stop_and_a_lower_limit_bind_behind_a_hung_transaction(venue):
    live(venue, shards=2)
    service = run_live(venue)
    limit = {"participant": "GHIPA", "max_quantity": 5}
    older = control("release", "R1"), control("limit", "L1", **limit | {"max_quantity": 900})
    async with AsyncExitStack() as stack:
        hung = await open_transaction(stack, venue, 0, *older)
        plain = (
            control("stop", "S"),
            control("limit", "L2", **limit),
            control("stop", "S2", "JKLAM"),
        )
        venue.send([*plain, control("release", "R2", "JKLAM")])
        venue.send(
            [trade("stopped"), trade("big", "GHIPA", product="FESX"), trade("other", "MNOZH")]
        )
        venue.wait_for("rejected", 2)
        venue.wait_for("accepted", 1)
        gauge = r'gateway_open_transaction_seconds\{shard="1",topic="\w+\.control\.CLRFR"\}'
        until(lambda: re.search(gauge, service.get("/metrics")), "the metric")
        assert service.stop() == 0
        assert await audited_today(venue) == 6
        service = run_live(venue)
        await hung.commit_transaction()
    venue.wait_for("events", 6)
    venue.send([trade("still"), trade("big2", "GHIPA"), trade("released", "JKLAM")])
    venue.catch_up()
    assert verdicts(venue) == {
        **dict.fromkeys(("R1", "L1", "S", "L2", "S2", "R2"), "applied"),
        **dict.fromkeys(("stopped", "still"), "participant_stopped"),
        **dict.fromkeys(("big", "big2"), "limit_exceeded"),
        **dict.fromkeys(("other", "released"), "accepted"),
    }
    assert await audited_today(venue) == 12
    until(lambda: "control.CLRFR" not in service.get("/metrics"), "the metric to go")


async def test_sixty_overlapping_transactions_hold_up_no_trade(venue):
    live(venue)
    run_live(venue)
    async with AsyncExitStack() as stack:
        limits = [control("limit", f"L{n}", "GHIPA", max_quantity=n) for n in range(60)]
        producers = [await open_transaction(stack, venue, n, limits[n]) for n in range(60)]
        await producers[0].commit_transaction()
        sending = asyncio.create_task(asyncio.to_thread(venue.send, [trade("T")]))
        for producer in producers[1:]:
            await producer.commit_transaction()
            await asyncio.sleep(0.05)
        await sending
    last = venue.records("events", 60)[-1]
    (accepted,) = venue.records("accepted", 1)
    assert accepted.timestamp < last.timestamp
    assert set(verdicts(venue).values()) == {"applied", "accepted"}


async def test_a_new_control_partition_is_found_and_an_unused_firms_topics_may_go(venue):
    live(venue)
    venue.init("TYPO")
    service = run_live(venue)
    topics = venue.topics
    async with venue.connection.open(AIOKafkaAdminClient) as admin:
        await admin.create_partitions({topics.control("CLRFR"): NewPartitions(2)})
        async with venue.connection.open(AIOKafkaProducer) as desk, asyncio.timeout(30):
            while 1 not in await desk.partitions_for(topics.control("CLRFR")):
                await asyncio.sleep(0.05)
                await desk.client.force_metadata_update()
            await desk.send_and_wait(
                topics.control("CLRFR"), encoded(control("stop", "S")), None, 1
            )
        venue.wait_for("events", 1, timeout_s=10)
        await admin.delete_topics(topics.of_firm("TYPO"))
    until(lambda: service.events("inputs_removed"), "the topics to be missed")
    venue.send([trade("T1")])
    venue.wait_for("rejected", 1)
    assert service.stop() == 0 and not service.events("fetch_failed")
    venue.send([trade("T2", "GHIPA")])
    run_to_end(venue)
    assert verdicts(venue) == {"S": "applied", "T1": "participant_stopped", "T2": "accepted"}


FLOODS = {
    "over its rate": lambda n: trade(f"F{n}", "PQRMI", "MNOZH"),
    "unknown products": lambda n: trade(f"F{n}", "JKLAM", "MNOZH", product="NONE"),
    "control": lambda n: {**control("limit", f"F{n}", "PQRMI", max_quantity=n), "sender": "PQRMI"},
}


@pytest.mark.parametrize("flood", FLOODS)
async def test_a_flood_waits_behind_a_quiet_firm(venue, flood):
    live(venue)
    member = {"type": "participant", "participant": "PQRMI", "clearing_member": "CLRFR"}
    venue.send([{**member, "max_messages_per_second": 10}, *map(FLOODS[flood], range(6000))])
    bound = trade("bound", "GHIPA", "DEFLO")
    controls = (
        control("stop", "S", "GHIPA"),
        control("release", "R"),
        control("limit", "L", max_quantity=99),
    )
    venue.send([{**member, "max_messages_per_second": 5}, market_trade(1020), *controls])
    venue.send([trade("T", price=1020), bound])
    run_to_end(venue)
    found = verdicts(venue)
    assert (len(found), found["T"], found["bound"]) == (6005, "accepted", "participant_stopped")
    (quiet,) = [record for record in venue.records("accepted") if b'"id":"T"' in record.value]
    answers = venue.records("events" if flood == "control" else "rejected")
    assert sum(record.timestamp > quiet.timestamp for record in answers) > 3000
    assert await audited_today(venue) >= 6005
