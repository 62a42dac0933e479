"""The limit: aiokafka transactions that write what the gateway would, without deciding.

The engine has answered every trade beforehand, so the loop only looks up what to write.
"""

import asyncio
import gc
import os
import pickle
import sys
from collections import defaultdict
from pathlib import Path

import uvloop
from aiokafka import TopicPartition

from gateway.client import Topics
from loadtest.bench import clients
from loadtest.bench.bed import Bed
from loadtest.bench.days import Playback, today, workload

ANSWERS = "bare-answers.pickle"
_BATCH_RECORDS = 8192


def prepare(scratch: Path, trades: int) -> None:
    """Stores the records for each trade of the plain day, and the size of a trade's state."""
    if (scratch / ANSWERS).exists():
        return
    bed, lines = Bed(workload("plain", today())), Playback("plain", today()).take(trades)
    state_bytes, answers = bed.state_bytes, {}
    outputs = [
        output for some in bed.decide(bed.records(lines)) for output in some if output.status
    ]
    for line, output in zip((line for line in lines if line.id), outputs, strict=True):
        key = output.key.encode()
        reports = [(f"reports.{firm}", (key, report)) for firm, report in output.reports]
        answers[line.value] = [(output.home, (key, output.body)), *reports]
    per_trade = (bed.state_bytes - state_bytes) // len(answers)
    (scratch / ANSWERS).write_bytes(pickle.dumps((answers, per_trade)))


async def main(bootstrap: str, topics: Topics, scratch: Path) -> None:
    answers, state_bytes = pickle.loads((scratch / ANSWERS).read_bytes())
    firms = workload("plain", today()).firms
    inputs = [topics.market, *map(topics.entries, firms), *map(topics.control, firms)]
    names = ["accepted", "rejected", "state", *(f"reports.{firm}" for firm in firms)]
    partitions = {name: TopicPartition(f"{topics.prefix}.{name}", 0) for name in names}
    state = os.urandom(state_bytes)
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    async with (
        clients.reader(bootstrap, inputs) as consumer,
        clients.writer(bootstrap, topics.group) as producer,
    ):
        while True:
            fetched = await consumer.getmany(timeout_ms=1000, max_records=_BATCH_RECORDS)
            items: defaultdict[str, list[clients.Item]] = defaultdict(list)
            for records in fetched.values():
                for record in records:
                    for name, item in answers.get(record.value, ()):
                        items[name].append(item)
            if not (trades := len(items.get("accepted", ())) + len(items.get("rejected", ()))):
                continue
            items["state"] = [(None, state * min(trades - n, 512)) for n in range(0, trades, 512)]
            batches = clients.pack(producer, {partitions[name]: own for name, own in items.items()})
            offsets = {partition: records[-1].offset + 1 for partition, records in fetched.items()}
            async with producer.transaction():
                await asyncio.gather(
                    clients.produce(producer, batches),
                    producer.send_offsets_to_transaction(offsets, topics.group),
                )


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1], Topics(sys.argv[2]), Path(sys.argv[3])))
