"""`gateway remove-firm`: lets a firm's topics go while the service runs."""

import asyncio
from contextlib import suppress

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError, UnknownTopicOrPartitionError, for_code
from msgspec import structs

from gateway.errors import GatewayError
from gateway.kafka.cluster import EARLIEST, LATEST, RETRY_S, Cluster
from gateway.service.setup import Setup, announce, require_setup

_CATCH_UP_S = 30


async def remove_firm(cluster: Cluster, firm: str, *, delete_records: bool) -> list[str]:
    """Returns the topics that it deleted: all of the firm's, or none if they are still needed."""
    setup = await require_setup(cluster)
    names = [name for name in cluster.topics.of_firm(firm) if cluster.partition_count(name)]
    partitions = [partition for name in names for partition in cluster.partitions(name)]
    starts, ends = [await cluster.offsets(partitions, when) for when in (EARLIEST, LATEST)]
    async with cluster.connection.open(AIOKafkaAdminClient) as admin:
        inputs = {p: end for p, end in ends.items() if end and cluster.topics.origin(p.topic)}
        await _await_decisions(cluster, admin, setup, inputs)
        removed = tuple(sorted({*setup.removed, firm}))
        await announce(cluster, structs.replace(setup, removed=removed))
        if not names or (starts != ends and not delete_records):
            return []
        for name, code in (await admin.delete_topics(names)).topic_error_codes:
            if code not in (0, UnknownTopicOrPartitionError.errno):
                raise GatewayError(f"cannot delete the topic {name}: {for_code(code).__name__}")
    # So that a `gateway init` straight after this makes them anew. They are deleted either way.
    with suppress(KafkaError, TimeoutError):
        await asyncio.wait_for(cluster.await_deleted(names), _CATCH_UP_S)
    return names


async def _await_decisions(
    cluster: Cluster, admin: AIOKafkaAdminClient, setup: Setup, ends: dict[TopicPartition, int]
) -> None:
    """A shard shows its offsets to lag tools only once it has committed them."""

    async def has_passed(shard: int) -> bool:
        with suppress(KafkaError):
            group = cluster.topics.shard_id(shard)
            done = await admin.list_consumer_group_offsets(group, partitions=list(ends))
            return all(p in done and done[p].offset >= end for p, end in ends.items())
        return False

    try:
        async with asyncio.timeout(_CATCH_UP_S):
            for shard in range(setup.shards if ends else 0):
                while not await has_passed(shard):
                    await asyncio.sleep(RETRY_S)
    except TimeoutError:
        raise GatewayError(
            "not all that the firm has sent is decided, so nothing was removed: "
            "is `gateway run` running, and has the firm's last transaction ended?"
        ) from None
