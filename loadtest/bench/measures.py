"""One round of each measure on Kafka. Each returns its figures by name."""

import asyncio
import json
import statistics
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from hdrh.histogram import HdrHistogram

from gateway.kafka.cluster import LATEST
from loadtest.bench.rig import Rig, WrongOutput, decode_answer
from loadtest.bench.workload import Line

Figures = dict[str, float]

_STOPS = 9
_MINUTE_US = 60_000_000


async def throughput(rig: Rig, trades: int) -> Figures:
    rss = rig.process.memory_info().rss
    started_s, cpu_s = await rig.release(trades)
    await rig.wait()
    wall_s, cpu_s = time.perf_counter() - started_s, rig.cpu_s() - cpu_s
    await rig.verify()
    grown = rig.process.memory_info().rss - rss
    return {
        "per_cpu_s": trades / cpu_s,
        "cpu_us": cpu_s / trades * 1e6,
        "per_s": trades / wall_s,
        "bytes_per_trade": grown / trades,
    }


async def day_and_restore(rig: Rig, trades: int) -> Figures:
    """The restore is timed as the service times it: from reading the state to being ready."""
    figures = await throughput(rig, trades)
    rig.child.kill()
    rig.log.unlink()
    rig.start()
    await rig.release(100)
    await rig.wait()
    events = (json.loads(line) for line in rig.log.read_text().splitlines())
    restore_s = next(event["seconds"] for event in events if event["event"] == "shard_restored")
    if rig.decided != len(rig.expected):
        raise WrongOutput("trades were decided again after the restore")
    return figures | {"restore_s": restore_s, "decide_s": trades / figures["per_s"]}


async def latency(rig: Rig, per_s: int, seconds: float) -> Figures:
    """Open loop: a trade's time runs from when it was due, however late it was sent."""
    lines = list(rig.workload.lines(int(per_s * seconds)))
    due_s = [index * seconds / len(lines) for index in range(len(lines))]
    waiting = {line.id: at_s for line, at_s in zip(lines, due_s, strict=True) if line.id}
    histogram = HdrHistogram(1, _MINUTE_US, 3)
    async with _reader(rig, rig.homes) as reader, rig.producer() as producer:
        await rig.send(producer, rig.workload.lines(1000))
        await rig.wait()
        start_s = time.perf_counter() + 0.2
        sending = asyncio.create_task(_send_on_time(rig, producer, lines, due_s, start_s))
        async with asyncio.timeout(seconds + 60):
            while waiting:
                fetched = await reader.getmany(timeout_ms=1000)
                now_s = time.perf_counter() - start_s
                for record in (record for records in fetched.values() for record in records):
                    if (at_s := waiting.pop(decode_answer(record.value).id, None)) is not None:
                        histogram.record_value(round((now_s - at_s) * 1e6))
        await sending
    await rig.verify()
    return {f"p{p}_ms": histogram.get_value_at_percentile(p) / 1000 for p in (50, 99, 99.9)}


async def _send_on_time(
    rig: Rig, producer: AIOKafkaProducer, lines: list[Line], due_s: list[float], start_s: float
) -> None:
    sent = 0
    while sent < len(lines):
        await asyncio.sleep(max(start_s + due_s[sent] - time.perf_counter(), 0))
        now_s, first = time.perf_counter() - start_s, sent
        while sent < len(lines) and due_s[sent] <= now_s:
            sent += 1
        await rig.send(producer, lines[first:sent])


async def stop_behind_backlog(rig: Rig, backlog: int) -> Figures:
    clearer = rig.workload.clearer_of[rig.workload.idle]
    own_reports = [TopicPartition(rig.topics.reports(rig.workload.idle), 0)]
    async with _reader(rig, own_reports) as reader, rig.producer() as producer:

        async def stops_ms(name: str) -> float:
            times_ms = []
            for number in range(_STOPS):
                await asyncio.sleep(0.053)
                stop = {"type": "stop", "participant": rig.workload.idle}
                stop["id"] = stop["trader"] = f"{name}{number}"
                started_s = time.perf_counter()
                await rig.send(producer, [Line(clearer, "control", json.dumps(stop).encode())])
                answer = decode_answer((await asyncio.wait_for(reader.getone(), 120)).value)
                times_ms.append((time.perf_counter() - started_s) * 1000)
                if (answer.id, answer.status) != (stop["id"], "applied"):
                    raise WrongOutput(f"the stop {stop['id']} got {answer}")
            return statistics.median(times_ms)

        await stops_ms("warm")
        idle_ms = await stops_ms("idle")
        before = await rig.count()
        # More than the backlog, so that the last stop still has all of it ahead.
        await rig.release(backlog + 50_000)
        await rig.wait(before + 1)
        busy_ms = await stops_ms("busy")
        if (left := len(rig.expected) - await rig.count()) < backlog:
            raise WrongOutput(f"only {left} entries were still waiting behind the last stop")
    return {"idle_ms": idle_ms, "busy_ms": busy_ms}


@asynccontextmanager
async def _reader(
    rig: Rig, partitions: Sequence[TopicPartition]
) -> AsyncIterator[AIOKafkaConsumer]:
    options = {"isolation_level": "read_committed", "max_partition_fetch_bytes": 8 << 20}
    async with rig.cluster.connection.open(AIOKafkaConsumer, **options) as reader:
        reader.assign(partitions)
        for partition in partitions:
            reader.seek(partition, await rig.cluster.offset(partition, LATEST))
        yield reader
