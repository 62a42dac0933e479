"""A `traceparent` header, from the request to its decision."""

import json

import pytest
from aiokafka import AIOKafkaProducer

from gateway.kafka.cluster import Cluster
from gateway.messages.trace import traceparent
from gateway.tools.audit.verify import audit
from tests.service.day import live, run_to_end
from tests.support.kafka import noon
from tests.support.kafka.venue import complete
from tests.support.script import trade

PARENT = b"00-" + b"a1" * 16 + b"-" + b"b2" * 8 + b"-01"


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (PARENT, PARENT),
        (b"01" + PARENT[2:] + b"-more" * 999, b"01" + PARENT[2:]),
        (PARENT + b"-more", None),
        (PARENT + b"\n", None),
        (PARENT.upper(), None),
        (b"ff" + PARENT[2:], None),
        (PARENT.replace(b"a1", b"00"), None),
        (PARENT.replace(b"b2", b"00"), None),
        (None, None),
    ],
)
def test_only_a_valid_header_is_kept(value, expected):
    assert traceparent([("other", PARENT), ("traceparent", value)]) == expected


def test_it_comes_back_to_the_sender_and_to_clearing(venue):
    sent = {"T1": None, "T2": PARENT, "T3": b"nonsense"}

    async def produce():
        topic = venue.topics.entries("ABCFR")
        async with venue.connection.open(AIOKafkaProducer, linger_ms=50) as producer:
            for id_, value in sent.items():
                headers = [("traceparent", value)] if value else []
                await producer.send(
                    topic, json.dumps(trade(id_)).encode(), partition=0, headers=headers
                )

    async def audited():
        async with Cluster.open(venue.connection) as cluster:
            return await audit(cluster, noon.today(), lambda _: None)

    def headers(name):
        return {json.loads(r.value)["id"]: list(r.headers) for r in venue.records(name, 3)}

    live(venue)
    complete(produce())
    run_to_end(venue)
    none = {id_: [] for id_ in sent}
    assert (
        headers("accepted") == headers("reports.ABCFR") == none | {"T2": [("traceparent", PARENT)]}
    )
    assert headers("reports.DEFLO") == none
    with noon.around_noon():
        result = complete(audited())
    assert (result.findings, result.outputs) == ([], 3)
