"""A business day has one rulebook: the one under which its first entry was decided."""

import time

from aiokafka import TopicPartition

from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.fetch import latest_input_ms
from gateway.messages.clock import local_date
from gateway.messages.scalars import Rulebook
from gateway.service.commit.restore import last_checkpoint
from gateway.service.formats import Checkpoint


async def require_rulebook(cluster: Cluster, shards: int, rulebook: Rulebook) -> None:
    for shard in range(shards):
        last = await last_checkpoint(cluster, TopicPartition(cluster.topics.state, shard))
        await rulebook_after(cluster, last, rulebook)


async def rulebook_after(cluster: Cluster, last: Checkpoint | None, wanted: Rulebook) -> Rulebook:
    """The one to go on under: `wanted`, unless an earlier day has yet to be finished."""
    if not (last and last.day) or last.terms.rulebook == wanted:
        return wanted
    is_live = not last.terms.simulation
    now_ms = time.time_ns() // 1_000_000 if is_live else await latest_input_ms(cluster)
    if local_date(now_ms) > last.day:
        return last.terms.rulebook
    if last.has_entries:
        raise GatewayError(
            f"{last.day} is decided under the rulebook {last.terms.rulebook}: run with that, and "
            f"change to {wanted} after midnight, before the next day's first entry"
        )
    return wanted
