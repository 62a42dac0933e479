"""The gateway's present reference data, loaded into an engine that publishes nothing."""

import asyncio
import time
from collections.abc import Collection, Iterable

from aiokafka import TopicPartition

from gateway.client.client import Client
from gateway.controls.limits.figures import FIGURES
from gateway.engine import Engine
from gateway.errors import GatewayError
from gateway.kafka.cluster import EARLIEST, Cluster
from gateway.kafka.fetch import read
from gateway.messages.codec import encode
from gateway.messages.formats.json import peek
from gateway.messages.operator import ProductChange
from gateway.messages.outputs import Decision, Standing
from gateway.messages.reasons import Code
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.reference.catalogue import catalogue
from gateway.service.commit.restore import read_state
from gateway.service.setup import require_setup
from gateway.tools.importing.baseline import stand_ins

_REFERENCE_PRICES = ("settlement", "margin_parameter", "quote_spread")
_MAX_QUERY_TRIES = 5


async def operator_view(
    cluster: Cluster, market_types: Collection[str] = _REFERENCE_PRICES
) -> Engine:
    """All shards' saved state, and then the reference data that they have yet to read."""
    setup = await require_setup(cluster)
    engine = Engine()
    positions = []
    for shard in range(setup.shards):
        saved = await read_state(cluster, TopicPartition(cluster.topics.state, shard))
        for piece in (*saved.snapshot, *saved.changes):
            engine.load(piece)
        positions.append(saved.progress.positions)
    backlog = []
    for topic in (cluster.topics.control(OPERATOR), cluster.topics.market):
        for partition in cluster.partitions(topic):
            first = await cluster.offset(partition, EARLIEST)
            start = max(first, min(shard.get(partition, 0) for shard in positions))
            async for records in read(cluster, partition, start):
                backlog += [
                    Record(OPERATOR, record.timestamp, record.value)
                    for record in records
                    if topic != cluster.topics.market or peek(record.value).type in market_types
                ]
    engine.process(sorted(backlog, key=lambda record: record.time_ms))
    return engine


async def present_view(
    cluster: Cluster, time_ms: int | None, market_types: Collection[str] = _REFERENCE_PRICES
) -> tuple[Engine, int]:
    """The operator's view at that time or else now, and the number of shards that it joins."""
    engine, setup = await operator_view(cluster, market_types), await require_setup(cluster)
    if time_ms is None:
        # An idle engine's clock stands still, and can be on yesterday.
        time_ms = 0 if setup.simulation else time.time_ns() // 1_000_000
    engine.advance(time_ms)
    return engine, setup.shards


async def firm_view(
    client: Client, participants: Iterable[str], products: Iterable[str]
) -> tuple[Engine, dict[str, str]]:
    """A firm cannot read the state, so it asks. Also returns why it may not control some firms."""
    engine, refused = Engine(), {}
    engine.process(stand_ins([client.firm], client.firm))
    for product in sorted(set(products) - set(catalogue())):
        if (await _query(client, client.firm, product)).standing:
            _admit_product(engine, product)
    for participant in sorted(set(participants)):
        decision = await _query(client, participant)
        if decision.standing:
            engine.process(stand_ins([participant], client.firm))
            _copy_limits(engine, decision.standing, client.firm)
        else:
            refused[participant] = "; ".join(reason.message for reason in decision.reasons or ())
    return engine, refused


async def _query(client: Client, participant: str, product: str | None = None) -> Decision:
    """Waits out the firm's message rate, which says nothing about the row."""
    for _ in range(_MAX_QUERY_TRIES):
        decision = await client.query(participant, product)
        if all(reason.code is not Code.RATE_LIMITED for reason in decision.reasons or ()):
            return decision
        await asyncio.sleep(1)
    raise GatewayError(f"{client.firm} stays over its message rate: try again later")


def _admit_product(engine: Engine, product: str) -> None:
    if product not in catalogue():
        engine.process([Record(OPERATOR, 0, encode(ProductChange(product=product, kind="future")))])


def _copy_limits(engine: Engine, standing: Standing, firm: str) -> None:
    # A firm's limits on itself are at either level, and a query does not say which is its own.
    if standing.participant == firm:
        return
    for number, limit in enumerate(standing.limits):
        # A default is not the firm's own, and of a raise the query does not say what it covers.
        if limit.level == "clearing_member" and not (limit.clearing_member or limit.until):
            if limit.product:
                _admit_product(engine, limit.product)
            is_amount = FIGURES[limit.figure].unit == "amount"
            message = {
                "type": "limit",
                "id": f"{standing.participant}.{number}",
                "participant": standing.participant,
                "trader": limit.trader,
                "product": limit.product,
                "asset_class": limit.asset_class,
                "account": limit.account,
                "currency": limit.currency,
                "shard_percents": limit.shard_percents,
                limit.figure: limit.value if is_amount else int(limit.value),
            }
            engine.process([Record(firm, 0, encode(message))])
