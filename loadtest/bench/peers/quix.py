"""Quix Streams, exactly-once, calling the gateway's engine and writing the same outputs.

It is spared two things that the gateway does: ordering the topics by time, and checkpoints.
"""

import gc
import sys
from collections.abc import Callable

from confluent_kafka.admin import AdminClient
from quixstreams import Application

from gateway.client import Topics
from gateway.engine import Engine
from gateway.messages.records import Channel, Record
from loadtest.bench.days import today, workload


def main(bootstrap: str, topics: Topics, state_dir: str) -> None:
    app = Application(
        broker_address=bootstrap,
        consumer_group=topics.group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=1.0,
        consumer_poll_timeout=0.1,
        producer_extra_config={"linger.ms": 100, "batch.size": 1_000_000},
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        auto_create_topics=False,
        state_dir=state_dir,
        loglevel="WARNING",
    )
    names = AdminClient({"bootstrap.servers": bootstrap}).list_topics(timeout=30).topics
    inputs = [
        (app.topic(name, value_deserializer="bytes"), origin)
        for name in names
        if (origin := topics.origin(name)) and origin[0] in ("market", "entries")
    ]
    engine = Engine()

    def decider(channel: Channel, sender: str, produce: Callable[..., None]) -> Callable[..., None]:
        def decide(value: bytes, key: object, time_ms: int, headers: object) -> None:
            if not engine.now_ms:
                _set_up(engine, time_ms)
            for output in engine.process([Record(sender, time_ms, value, channel)]):
                produce(topics.home(output.home), output.body, output.key)
                for firm, report in output.reports:
                    produce(topics.reports(firm), report, output.key)

        return decide

    for topic, origin in inputs:
        frame = app.dataframe(topic)
        # The application's own transactional producer, which is cheaper than `to_topic`.
        frame.update(decider(*origin, frame.processing_context.producer.produce), metadata=True)
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    app.run()


def _set_up(engine: Engine, time_ms: int) -> None:
    """Reference data must come first, and nothing here orders the topics."""
    lines = workload("plain", today()).setup()
    engine.process(Record(line.sender, time_ms, line.value) for line in lines)


if __name__ == "__main__":
    main(sys.argv[1], Topics(sys.argv[2]), sys.argv[3])
