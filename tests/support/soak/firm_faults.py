"""What one firm, or an administrator, can do to its own topics. The script's firms must not notice.

Each fault raises if the firm itself gets a wrong answer.
"""

import asyncio
import json
import time
from collections.abc import Callable, Coroutine
from itertools import count
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions

from gateway.kafka.cluster import Cluster
from gateway.kafka.producer import Producer
from gateway.kafka.transactions import Transactions
from gateway.kafka.wire import Records
from tests.support.costly import takes_memory, takes_time
from tests.support.kafka.venue import PATIENCE_S, KafkaVenue, complete, require, until
from tests.support.script import Json, admit, control, trade

DESK, CLIENT = "SIDCM", "SIDFM"


class FirmFaults:
    def __init__(self, venue: KafkaVenue, flood: int) -> None:
        """`flood` is how many messages a firm sends at once."""
        self.flooders: list[str] = []
        # Where the records are that can have no `id` in their answer.
        self.unreadable: list[Json] = []
        self._venue = venue
        self._flood = flood
        self._ids = (f"X{number}" for number in count())
        venue.init(DESK, CLIENT)
        venue.send([admit(DESK, DESK), admit(CLIENT, DESK)])

    @property
    def all(self) -> list[Callable[[], None]]:
        return [
            self.stop_behind_a_hung_transaction,
            self.stop_on_a_new_partition,
            self.overlap_transactions,
            self.stop_many_traders,
            self.flood_with_unknown_products,
            self.flood_above_the_rate,
            self.delete_a_mistyped_firm,
            self.delete_a_report_topic,
        ]

    def stop_behind_a_hung_transaction(self) -> None:
        async def work(kafka: Cluster) -> None:
            await self._open_transaction(kafka, name := next(self._ids))
            await self._stop(kafka, 0)
            self._require_stopped()
            await Transactions.start(kafka, name)

        self._with_kafka(work)
        self._release()

    def stop_on_a_new_partition(self) -> None:
        async def work(kafka: Cluster) -> None:
            index = kafka.partition_count(topic := kafka.topics.control(DESK))
            async with kafka.connection.open(AIOKafkaAdminClient) as admin:
                await admin.create_partitions({topic: NewPartitions(index + 1)})
            await self._stop(kafka, index)

        self._with_kafka(work)
        time.sleep(1)
        self._require_stopped()
        self._release()

    def overlap_transactions(self) -> None:
        async def work(kafka: Cluster) -> None:
            older = await self._open_transaction(kafka, next(self._ids))
            for _ in range(min(self._flood // 100, 60)):
                newer = await self._open_transaction(kafka, next(self._ids))
                await older.commit()
                older = newer
            await older.commit()

        self._with_kafka(work)

    def stop_many_traders(self) -> None:
        firm = self._flooder()
        for kind in ("stop", "release"):
            self._venue.send(
                control(kind, next(self._ids), firm, sender=firm, trader=f"T{n}")
                for n in range(self._flood)
            )

    def flood_with_unknown_products(self) -> None:
        self._flood_entries(self._flooder())

    def flood_above_the_rate(self) -> None:
        self._flood_entries(self._flooder(max_messages_per_second=10))

    def _flood_entries(self, firm: str) -> None:
        """The script's controls go on meanwhile, and its trades must meet them in their turn."""
        self._venue.send(
            trade(next(self._ids), firm, firm, product=f"F{n}") for n in range(self._flood)
        )
        self._venue.send([admit(firm, firm) | {"max_messages_per_second": 5}])
        self.require_a_stop_to_bind()
        self._venue.catch_up(PATIENCE_S)

    def send_costly_records(self) -> None:
        firm = self._flooder()
        queries = (control("query", next(self._ids), firm, sender=firm) for _ in range(900))
        self._venue.send(query | {"overview": ["firms", "stops", "pending"]} for query in queries)
        values = [takes_time(), takes_memory()] * 6

        async def work(kafka: Cluster) -> None:
            producer = await Producer.start(kafka)
            for topic in (kafka.topics.control(firm), kafka.topics.entries(firm)) * 2:
                partition = TopicPartition(topic, 0)
                sent = await producer.send({partition: Records([None] * len(values), values)})
                first, where = sent.firsts[partition].offset, {"topic": topic, "partition": 0}
                self.unreadable += (where | {"offset": first + n} for n in range(len(values)))

        self._with_kafka(work)
        self.require_a_stop_to_bind()

    def require_a_stop_to_bind(self) -> None:
        self._venue.send([self._control("stop")])
        self._require_stopped()
        self._release()

    def delete_a_mistyped_firm(self) -> None:
        self._venue.init(firm := next(self._ids))
        time.sleep(0.5)
        self._venue.delete_topics(*self._venue.topics.of_firm(firm))

    def delete_a_report_topic(self) -> None:
        self._venue.delete_topics(self._venue.topics.reports(CLIENT))
        self.require_undelivered()
        self._venue.init(CLIENT)

    def require_undelivered(self) -> None:
        """The Clearing Member has its report, and the client's is set aside."""
        id_ = self._answer(self._trade())["id"]

        def is_set_aside() -> bool:
            return any(report.get("id") == id_ for report in self._venue.read("undelivered"))

        until(is_set_aside, "the report to be set aside", PATIENCE_S)

    def _flooder(self, **record: Any) -> str:
        """A new firm each time, since a few floods use up a sender's `id`s for the day."""
        self.flooders.append(firm := next(self._ids))
        self._venue.init(firm)
        self._venue.send([admit(firm, firm) | record])
        return firm

    def _control(self, kind: str) -> Json:
        return control(kind, next(self._ids), CLIENT, sender=DESK)

    def _trade(self) -> Json:
        return trade(next(self._ids), CLIENT, DESK)

    def _answer(self, request: Json) -> Json:
        def find() -> Json:
            reports = self._venue.read(f"reports.{DESK}")
            return next((report for report in reports if report.get("id") == request["id"]), {})

        self._venue.send([request])
        return until(find, f"an answer to {request['id']}", PATIENCE_S)

    def _require_stopped(self) -> None:
        answer = self._answer(self._trade())
        require("participant_stopped" in str(answer["reasons"]), f"a stop did not bind: {answer}")

    def _release(self) -> None:
        require(self._answer(self._control("release"))["status"] == "applied", "no release")

    async def _stop(self, kafka: Cluster, index: int) -> None:
        producer = await Producer.start(kafka)
        await producer.send(self._on_control_topic(self._control("stop"), index))

    async def _open_transaction(self, kafka: Cluster, name: str) -> Transactions:
        transactions = await Transactions.start(kafka, name)
        await transactions.write(self._on_control_topic(self._control("query"), 0))
        return transactions

    def _on_control_topic(self, message: Json, index: int) -> dict[TopicPartition, Records]:
        partition = TopicPartition(self._venue.topics.control(DESK), index)
        return {partition: Records([None], [json.dumps(message).encode()])}

    def _with_kafka(self, work: Callable[[Cluster], Coroutine[Any, Any, None]]) -> None:
        async def opened() -> None:
            async with asyncio.timeout(PATIENCE_S), Cluster.open(self._venue.connection) as kafka:
                await work(kafka)

        complete(opened())
