"""`gateway init`: the topics, their settings, and the record of how they were set up."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import msgspec
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.errors import (
    InvalidConfigurationError,
    TopicAlreadyExistsError,
    UnknownTopicOrPartitionError,
    for_code,
)

from gateway.errors import GatewayError, StateError
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.connection import Connection
from gateway.kafka.fetch import read
from gateway.kafka.producer import Producer
from gateway.kafka.topics import FIRM, Topics
from gateway.kafka.wire import Records
from gateway.messages.scalars import OPERATOR
from gateway.service.topic_settings import ANY_TIME, TopicSetting, settings_for

MAX_SHARDS = 256
SETUP_KEY = b"setup"

_VERSION = 1
# The controller refuses a request that makes over 10,000 partitions and settings.
_TOPICS_PER_REQUEST = 32
# Brokers open topics after the controller has answered, and thousands would outlast one wait.
_TOPICS_PER_WAIT = 128


class Setup(msgspec.Struct, frozen=True):
    """The last record in partition 0 of the setup topic."""

    shards: int
    simulation: bool
    version: int = _VERSION
    # Firms whose topics may be deleted.
    removed: tuple[str, ...] = ()


def decode_setup(value: bytes) -> Setup:
    try:
        if (setup := msgspec.json.decode(value, type=Setup)).version == _VERSION:
            return setup
    except msgspec.DecodeError:
        pass
    raise StateError("the setup record has a format that this release cannot read: run a newer one")


async def read_setup(cluster: Cluster) -> Setup | None:
    setups = await all_setups(cluster)
    return setups[-1] if setups else None


async def all_setups(cluster: Cluster) -> list[Setup]:
    if not cluster.partition_count(cluster.topics.setup):
        return []
    batches = read(cluster, TopicPartition(cluster.topics.setup, 0))
    return [decode_setup(record.value or b"") async for records in batches for record in records]


async def require_setup(cluster: Cluster) -> Setup:
    # Releases before 1.2.0 made no topic for the days, and only writers need it.
    cluster.require(*(t for t in cluster.topics.shared() if t != cluster.topics.home("days")))
    if (setup := await read_setup(cluster)) is None:
        raise GatewayError(f"{cluster.topics.setup} is empty: run `gateway init` again")
    return setup


def require_notices(cluster: Cluster, shards: int) -> None:
    """Releases before 1.2.0 made no such topic, and no shard may decide without it."""
    if shards > 1 and not cluster.partition_count(topic := cluster.topics.shards):
        raise GatewayError(
            f"{shards} shards need the topic {topic}, which does not exist or is closed to this "
            "user: run `gateway init`, and apply `gateway acls gateway` again"
        )


async def require_days(cluster: Cluster, setup: Setup) -> None:
    """Releases before 1.2.0 made no such topic. It is made like `accepted`, if Kafka allows."""
    topics = cluster.topics
    name, accepted = topics.home("days"), topics.home("accepted")
    if cluster.partition_count(name):
        return
    count, replicas = cluster.partition_count(accepted), cluster.client.replica_count(accepted)
    settings = settings_for(
        topics, name, (), simulation=setup.simulation, replicas=replicas, days=None
    )
    try:
        await _create(cluster.connection, [NewTopic(name, count, replicas, topic_configs=settings)])
    except GatewayError:
        raise GatewayError(
            f"the topic {name} does not exist or is closed to this user: run `gateway init`, "
            "and apply `gateway acls gateway` and `gateway acls clearing` again"
        ) from None
    await _wait_for(cluster, {name: count})


async def init(
    connection: Connection,
    firms: Iterable[str] = (),
    *,
    shards: int | None = None,
    simulation: bool = False,
    replication_factor: int | None = None,
    retention_days: int | None = None,
    settings: Sequence[TopicSetting] = (),
    progress: Callable[[list[str], int], None] = lambda _created, _left: None,
) -> tuple[Setup, list[str]]:
    """Creates what is missing and changes nothing else. Returns the setup and the new topics.

    `progress` hears of them as they are made, and of how many are left.
    """
    topics = connection.topics
    firms = checked_firms(firms)
    names = topics.shared(notices=True) + [name for firm in firms for name in topics.of_firm(firm)]
    async with Cluster.open(connection) as cluster:
        setup = _settle(await read_setup(cluster), shards, simulation)
        replicas = replication_factor or min(len(cluster.nodes), 3)
        missing = [name for name in names if not cluster.partition_count(name)]
        plan = partial(
            settings_for, simulation=setup.simulation, replicas=replicas, days=retention_days
        )
        plans = [
            NewTopic(
                name,
                _partitions(topics, name, setup.shards),
                replicas,
                topic_configs=plan(topics, name, settings),
            )
            for name in missing
        ]
        for start in range(0, len(plans), _TOPICS_PER_WAIT):
            await _create(connection, some := plans[start : start + _TOPICS_PER_WAIT])
            await _wait_for(cluster, made := {plan.name: 1 for plan in some})
            progress(list(made), len(plans) - start - len(made))
        # An earlier run may have ended before its topics were ready. A firm whose partition is
        # down must not keep another from being added.
        await _wait_for(cluster, dict.fromkeys(filter(cluster.has_leader, names), 1))
        removed = tuple(firm for firm in setup.removed if firm not in firms)
        await announce(cluster, setup := msgspec.structs.replace(setup, removed=removed))
    return setup, missing


async def announce(cluster: Cluster, setup: Setup) -> None:
    """Running shards read this record before any later entry, and so find new topics in time."""
    record = Records([SETUP_KEY], [msgspec.json.encode(setup)])
    producer = await Producer.start(cluster)
    await producer.send({TopicPartition(cluster.topics.setup, 0): record})


async def widen(cluster: Cluster, shards: int) -> None:
    """Adds the partitions that more shards need. Kafka cannot take any away."""
    topics = cluster.topics
    counts = {name: _partitions(topics, name, shards) for name in topics.shared(notices=True)}
    narrow = {name: n for name, n in counts.items() if 0 < cluster.partition_count(name) < n}
    if narrow:
        async with cluster.connection.open(AIOKafkaAdminClient) as admin:
            await admin.create_partitions({name: NewPartitions(n) for name, n in narrow.items()})
        await _wait_for(cluster, narrow)


def check_shards(shards: int) -> int:
    if not 1 <= shards <= MAX_SHARDS:
        raise GatewayError(f"--shards must be from 1 to {MAX_SHARDS}, not {shards}")
    return shards


def checked_firms(firms: Iterable[str]) -> list[str]:
    named = [firm for firm in dict.fromkeys(firms) if firm != OPERATOR]
    for firm in named:
        if not FIRM.fullmatch(firm):
            raise GatewayError(f"{firm!r} is not a participant ID: 1 to 32 of A-Z 0-9 _ -")
    return named


def _settle(existing: Setup | None, shards: int | None, simulation: bool) -> Setup:
    if existing is None:
        return Setup(check_shards(1 if shards is None else shards), simulation)
    if shards not in (None, existing.shards):
        raise GatewayError(
            f"the shard count is {existing.shards}, not {shards}: change it with `gateway reshard`"
        )
    if simulation and not existing.simulation:
        raise GatewayError("these topics are live: give a simulation its own --prefix")
    return existing


def _partitions(topics: Topics, name: str, shards: int) -> int:
    """Every shard reads each input partition and may write to each report's, so a firm has one."""
    single = topics.intervals, topics.control(OPERATOR)
    return shards if name in topics.shared(notices=True) and name not in single else 1


async def _create(connection: Connection, plans: list[NewTopic]) -> None:
    async with connection.open(AIOKafkaAdminClient) as admin:
        for start in range(0, len(plans), _TOPICS_PER_REQUEST):
            await _create_some(admin, plans[start : start + _TOPICS_PER_REQUEST])


async def _create_some(admin: AIOKafkaAdminClient, plans: list[NewTopic]) -> None:
    by_name = {plan.name: plan for plan in plans}
    # aiokafka does not raise these.
    for topic, code, *text in (await admin.create_topics(plans)).topic_errors:
        cause = text[0] if text and text[0] else for_code(code).__name__
        is_too_old = code == InvalidConfigurationError.errno and ANY_TIME in cause
        if is_too_old and by_name[topic].topic_configs.pop(ANY_TIME, None):
            await _create_some(admin, [by_name[topic]])
        elif code not in (0, TopicAlreadyExistsError.errno):
            raise GatewayError(f"cannot create the topic {topic}: {cause}")


async def _wait_for(cluster: Cluster, counts: dict[str, int]) -> None:
    """Until every broker knows the partitions, and their leaders serve them."""
    async for attempt in cluster.attempts():
        with attempt:
            for node in cluster.nodes:
                await cluster.refresh(node)
                for name, count in counts.items():
                    if cluster.partition_count(name) < count:
                        raise UnknownTopicOrPartitionError(name)
    await cluster.offsets([p for name in counts for p in cluster.partitions(name)], LATEST)
