import asyncio
import json
import sys

import pytest
from aiokafka import AIOKafkaProducer

from gateway.kafka.cluster import Cluster
from gateway.service.formats import Advance, Early
from gateway.service.recovery.journal import recorded_days
from gateway.tools.audit.verify import audit
from tests.service.day import (
    DAY,
    MORNING,
    at,
    delete_records,
    live,
    published,
    run_live,
    run_to_end,
    scripted_day,
    simulated,
)
from tests.support.kafka import noon
from tests.support.kafka.venue import complete
from tests.support.script import control, trade

# The service, but T1's quantity is changed on its way out, T2 is lost and T3 changes its status.
TAMPERING = """
from gateway.cli.main import main
from gateway.service.commit.outbox import Outbox

sort = Outbox.sort

def tampered(self, outputs):
    for output in outputs:
        if output.key.endswith(":T1"):
            output.body = output.body.replace(b'"quantity":10', b'"quantity":1000')
        if output.key.endswith(":T3"):
            output.home, output.body = "accepted", output.body.replace(b"rejected", b"accepted")
    return sort(self, [output for output in outputs if not output.key.endswith(":T2")])

Outbox.sort = tampered
raise SystemExit(main())
"""


def write(venue, name, *values):
    async def work():
        async with venue.connection.open(AIOKafkaProducer) as producer:
            for key, value in values:
                await producer.send_and_wait(f"{venue.topics.prefix}.{name}", value, key, 0)

    complete(work())


def test_every_output_of_two_days_on_three_shards_is_accounted_for(recorded, ask):
    outputs = published(recorded)
    on_monday = sum(each.get("time", "").startswith("2017-07-31") for each in outputs)
    assert sum("status" in each and each["time"] >= "2017-07-31" for each in outputs) == 8

    code, out, _ = ask(recorded, "audit", "--date", "2017-07-28")
    assert code == 0
    assert out.startswith(f"2017-07-28: {len(outputs) - on_monday} outputs decided again on 3 sh")
    code, out, _ = ask(recorded, "audit")
    assert code == 0 and out.startswith(f"2017-07-31 so far: {on_monday} outputs")


def test_a_day_that_is_not_on_record_is_an_error(recorded, ask):
    code, _, err = ask(recorded, "audit", "--date", "2017-07-29")
    assert code == 2 and "no record of 2017-07-29" in err


def test_it_finds_what_differs_is_missing_or_is_extra(venue, ask):
    simulated(venue)
    venue.send(
        at(MORNING, trade("T0"), trade("T1"), trade("T2"), trade("T3", price=1), trade("T4"))
    )
    service = venue.run(program=(sys.executable, "-c", TAMPERING))
    genuine = venue.records("accepted", 4)[0]
    service.stop()
    write(venue, "accepted", (genuine.key, genuine.value), (None, b"\x1b[2J"))

    code, findings, _ = ask(venue, "audit", "--json")

    def gist(side):
        return side and (side.get("id"), side.get("status"))

    assert code == 1
    assert [(f["kind"], gist(f["recorded"]), gist(f["decided_again"])) for f in findings] == [
        ("differs", ("T1", "accepted"), ("T1", "accepted")),
        ("differs", ("T3", "accepted"), ("T3", "rejected")),
        ("extra", ("T0", "accepted"), None),
        ("extra", (None, None), None),
        ("missing", None, ("T2", "accepted")),
    ]
    assert findings[2]["offset"] > genuine.offset
    out = ask(venue, "audit")[1]
    assert "trade.quantity: recorded 1000, decided again 10" in out and "\x1b" not in out
    assert "Findings: differs 2, extra 2, missing 1." in out

    code, out, _ = ask(venue, "explain", "20170728:FDAX:ABCFR:T1")
    assert code == 1 and "WARNING" in out and "buys 1000 FDAX" in out


def test_a_forged_record_counts_against_its_own_day_only(venue, ask):
    simulated(venue)
    venue.send(at(MORNING, trade("T1")))
    run_to_end(venue)
    (genuine,) = venue.read("accepted")
    write(venue, "accepted", (None, json.dumps({**genuine, "id": "forged"}).encode()))
    venue.send(at(MORNING, trade("T2")) + at("2017-07-31T08:00:00Z", trade("T3")))
    # Another rulebook on the next day is no finding.
    run_to_end(venue, "--rulebook", "otc-2009")

    code, findings, _ = ask(venue, "audit", "--date", DAY, "--json")
    assert (code, [(f["kind"], f["recorded"]["id"]) for f in findings]) == (
        1,
        [("extra", "forged")],
    )
    assert ask(venue, "audit", "--date", "2017-07-31")[0] == 0


async def test_a_day_in_progress_has_no_findings(venue):
    lines = scripted_day(rounds=30, trades=100)
    simulated(venue)
    venue.send(lines[:100])
    venue.run()
    venue.wait_for("accepted", 1)
    results = []
    async with Cluster.open(venue.connection) as cluster, asyncio.timeout(200):
        results.append(await audit(cluster, DAY, lambda _: None))
        sending = asyncio.gather(asyncio.to_thread(send_in_parts, venue, lines[100:]))
        while not sending.done() or len({result.outputs for result in results}) < 2:
            results.append(await audit(cluster, DAY, lambda _: None))
    await sending
    assert [finding for result in results for finding in result.findings] == []
    assert len({result.outputs for result in results}) > 1


def send_in_parts(venue, lines):
    for start in range(0, len(lines), 250):
        venue.send(lines[start : start + 250])


async def steps_of(venue, date):
    async with Cluster.open(venue.connection) as cluster:
        days = await recorded_days(cluster, date)
        return {
            type(s)
            for day in days
            async for e, _ in day.entries()
            if not e.opening
            for s in e.actions
        }


def test_a_live_day_with_an_early_stop_and_an_idle_expiry(venue, ask, monkeypatch):
    monkeypatch.setenv("RIGGED_SET", "trades.entry.MINUTE_MS=17")
    monkeypatch.setattr("gateway.trades.entry.MINUTE_MS", 17)
    live(venue, shards=2)
    backlog = [trade(f"T{n}", product=("FDAX", "FESX")[n % 2]) for n in range(400)]
    venue.send([*backlog, control("stop", "S"), control("release", "R")])
    service = run_live(venue)
    venue.catch_up()
    venue.send([trade("late", pending=True)])
    assert "expired" in [each["status"] for each in venue.wait_for("events", 4)]
    service.stop()

    with noon.around_noon():
        assert complete(steps_of(venue, noon.today())) >= {Early, Advance}
        code, out, _ = ask(venue, "audit")
        assert code == 0 and "404 outputs" in out
        trade_ref = f"{noon.today():%Y%m%d}:FDAX:ABCFR:late"
        code, (history,), _ = ask(venue, "explain", trade_ref, "--json")
    assert [(e["output"]["status"], e["reproduced"]) for e in history["events"]] == [
        ("pending", True),
        ("expired", True),
    ]


@pytest.mark.apache
def test_lost_input_fails_the_audit_and_leaves_the_recorded_history(venue, ask):
    simulated(venue)
    venue.send(at(MORNING, trade("T1")))
    run_to_end(venue)
    delete_records(venue, "entries.ABCFR")

    code, _, err = ask(venue, "audit")
    assert code == 2 and "no longer has offset 0" in err
    code, out, _ = ask(venue, "explain", "20170728:FDAX:ABCFR:T1")
    assert code == 0 and "(request T1): accepted" in out and "Not every check's inputs" in out
