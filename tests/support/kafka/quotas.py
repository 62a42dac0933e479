"""A broker's quota on what the gateway's clients write. No Python client can set one."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager

from gateway.kafka.cluster import Cluster, check
from gateway.kafka.connection import Connection
from gateway.kafka.internals import Api
from tests.support.kafka.venue import complete

_ALTER_CLIENT_QUOTAS = Api(49, 0)


@contextmanager
def write_quota(connection: Connection, bytes_per_s: int) -> Iterator[None]:
    complete(_alter(connection, bytes_per_s, remove=False))
    try:
        yield
    finally:
        complete(_alter(connection, 0, remove=True))


async def _alter(connection: Connection, bytes_per_s: int, *, remove: bool) -> None:
    one = struct.pack(">i", 1)
    entity = [one, _string("client-id"), _string(connection.client_options()["client_id"])]
    change = [one, _string("producer_byte_rate"), struct.pack(">d?", bytes_per_s, remove)]
    async with Cluster.open(connection) as kafka:
        link = await kafka.client.link(kafka.nodes[0], "quota")
        answer = await link.exchange(_ALTER_CLIENT_QUOTAS, [one, *entity, *change, b"\0"])
    check(struct.unpack_from(">8xh", answer)[0], "the quota")


def _string(text: str) -> bytes:
    return struct.pack(">h", len(text)) + text.encode()
