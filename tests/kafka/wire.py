"""Record batches made by hand, for what no well-behaved client sends."""

import struct

from aiokafka import TopicPartition
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from gateway.kafka.cluster import Cluster

CODECS = {"gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
APPEND_TIME, TRANSACTIONAL, MARKER = 0x08, 0x10, 0x20


def batch(values, *, offset=0, time_ms=1000, codec=0, flags=APPEND_TIME, producer=-1, headers=None):
    """`headers` maps a record's index to its headers."""
    builder = DefaultRecordBatchBuilder(2, codec, 0, producer, -1, -1, 2**30)
    for index, value in enumerate(values):
        builder.append(index, time_ms, None, value, (headers or {}).get(index, []))
    data = bytearray(builder.build())
    struct.pack_into(">q", data, 0, offset)
    data[22] |= flags
    return sealed(data)


def sealed(data):
    """With its length and checksum put right."""
    data = bytearray(data)
    struct.pack_into(">i", data, 8, len(data) - 12)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


def with_bad_header(values, index, **options):
    data = batch(values, headers={index: [("@@", b"x")]}, **options)
    return sealed(data.replace(b"@@", b"\xff\xfe"))


async def append(venue, name, data):
    partition = TopicPartition(f"{venue.topics.prefix}.{name}", 0)
    async with Cluster.open(venue.connection) as cluster:
        topics = [(partition.topic, [(0, data)])]
        request = ProduceRequest(
            transactional_id=None, required_acks=-1, timeout=9000, topics=topics
        )
        response = await cluster.client.send(cluster.leader(partition), request)
    assert response.topics[0][1][0][1] == 0
