"""`gateway run`: joins the group, and runs the shards that it is given."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from aiokafka.errors import KafkaError

from gateway.errors import GatewayError
from gateway.kafka.cluster import RETRY_S, Cluster
from gateway.kafka.connection import Connection, Unreachable
from gateway.service.commit.checkpoints import RELEASE
from gateway.service.group import Group, has_earlier_release
from gateway.service.logs import log, log_last_words, warn
from gateway.service.monitor.monitor import Monitor
from gateway.service.owner import Options, Owner, first_of
from gateway.service.rulebook import require_rulebook
from gateway.service.setup import Setup, require_days, require_notices, require_setup
from gateway.service.topic_settings import dangers

DEFAULT_CLOCK_SKEW_MS = 10
# Under the 30 seconds that Kubernetes allows by default.
_STOP_TIMEOUT_S = 20
_PROBE_EVERY_S, _PROBE_TIMEOUT_S, _LAST_PROBE_TIMEOUT_S = 1, 5, 3
SETTINGS_EVERY_S = 30
_MEMBERS_EVERY_S = 0.1


async def check_topics(connection: Connection, options: Options) -> None:
    """Raises what would keep `serve` from starting."""
    async with Cluster.open(connection) as cluster:
        await _require_fit_topics(cluster, await require_setup(cluster), options.simulation)


async def serve(
    connection: Connection, options: Options, monitor: Monitor, stop: asyncio.Event
) -> None:
    """Runs until `stop` is set. Raises a GatewayError for what only a person can put right."""
    async with Cluster.open(connection) as cluster:
        await first_of(_serve(cluster, options, monitor, stop), _give_up(cluster, stop))


async def _serve(cluster: Cluster, options: Options, monitor: Monitor, stop: asyncio.Event) -> None:
    connection, setup = cluster.connection, await require_setup(cluster)
    await _require_fit_topics(cluster, setup, options.simulation)
    await require_rulebook(cluster, setup.shards, options.rulebook)
    if options.clock_skew_ms is None:
        several = len(cluster.nodes) > 1
        options = replace(options, clock_skew_ms=DEFAULT_CLOCK_SKEW_MS if several else 0)
    monitor.started(setup.shards, simulation=setup.simulation)
    log("started", release=RELEASE, shards=setup.shards, **vars(options))
    timeout_ms = options.session_timeout_ms
    if setup.shards > 1:
        await first_of(_outlast_earlier_release(cluster, monitor, stop), _probe(cluster, monitor))
    if not stop.is_set():
        async with Group.join(connection, setup.shards, options.rulebook, timeout_ms) as group:
            await first_of(
                _run_shards(connection, setup, options, group, monitor, stop),
                _probe(cluster, monitor),
                _watch_settings(cluster, monitor),
            )
    log("stopped")


async def _outlast_earlier_release(cluster: Cluster, monitor: Monitor, stop: asyncio.Event) -> None:
    """Shard 0 answers a control for all, so no shard may run a release that would refuse it."""
    is_waiting = False
    while not stop.is_set():
        members = None
        with suppress(Unreachable):
            members = await cluster.members(cluster.topics.group)
        if members is not None and not has_earlier_release(members):
            return
        if members and not is_waiting:
            is_waiting = True
            log("waiting_for_earlier_release", cause="it takes shards once the last has stopped")
            # It is as ready as a standby, and a rolling update goes on only then.
            monitor.group_joined()
        await asyncio.sleep(_MEMBERS_EVERY_S)


async def _give_up(cluster: Cluster, stop: asyncio.Event) -> None:
    """Ends a shutdown that waits for a Kafka that has gone."""
    await stop.wait()
    while await cluster.is_reachable(_LAST_PROBE_TIMEOUT_S):
        await asyncio.sleep(RETRY_S)
    log_last_words("stopped", cause="Kafka does not answer; what is not committed is decided again")


async def _run_shards(
    connection: Connection,
    setup: Setup,
    options: Options,
    group: Group,
    monitor: Monitor,
    stop: asyncio.Event,
) -> None:
    owners: dict[int, Owner] = {}
    shared = connection, setup, options, group, monitor, asyncio.Lock()
    try:
        while not stop.is_set():
            await group.poll()
            for number, owner in list(owners.items()):
                if owner.task.done():
                    del owners[number]
                    if not owner.task.cancelled():
                        owner.task.result()
                elif number not in (group.owned or ()):
                    owner.stop()
            if group.owned is not None:
                for number in sorted(group.owned - owners.keys()):
                    owners[number] = Owner(number, *shared)
                monitor.group_joined()
    except asyncio.CancelledError:
        for owner in owners.values():
            owner.task.cancel()
        raise
    finally:
        await _stop_all(list(owners.values()))


async def _stop_all(owners: list[Owner]) -> None:
    for owner in owners:
        owner.stop()
    tasks = [owner.task for owner in owners]
    try:
        if tasks:
            await asyncio.wait(tasks, timeout=_STOP_TIMEOUT_S)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def _probe(cluster: Cluster, monitor: Monitor) -> None:
    """A standby has no shard that would notice that Kafka has gone."""
    was_reachable = True
    while True:
        await asyncio.sleep(_PROBE_EVERY_S)
        monitor.kafka_reachable(reachable := await cluster.is_reachable(_PROBE_TIMEOUT_S))
        if reachable != was_reachable:
            (log if reachable else warn)("kafka_reachable" if reachable else "kafka_unreachable")
        was_reachable = reachable


async def _watch_settings(cluster: Cluster, monitor: Monitor) -> None:
    """Says so while there is still time. Stopping would only bring on the restore that fails."""
    topics, known = cluster.topics, set[str]()
    while True:
        with suppress(KafkaError, GatewayError):
            found = set(dangers(topics, await cluster.configs([topics.state, topics.journal])))
            for danger in sorted(found - known):
                warn("unsafe_topic_setting", cause=danger)
            monitor.unsafe_settings = len(known := found)
        await asyncio.sleep(SETTINGS_EVERY_S)


async def _require_fit_topics(cluster: Cluster, setup: Setup, simulation: bool) -> None:
    if simulation and not setup.simulation:
        raise GatewayError(
            "--simulation needs topics made by `gateway init --simulation`, and these are live"
        )
    require_notices(cluster, setup.shards)
    await require_days(cluster, setup)
    inputs = {partition.topic for partition in cluster.inputs(setup.shards)}
    configs = await cluster.configs(sorted(inputs), optional=inputs - {cluster.topics.shards})
    for topic, config in configs.items():
        if not simulation and config.get("message.timestamp.type") != "LogAppendTime":
            raise GatewayError(
                f"{topic} is not on append time, so a firm could backdate: set its "
                "message.timestamp.type to LogAppendTime, or run with --simulation"
            )
        if "compact" in config.get("cleanup.policy", ""):
            raise GatewayError(f"{topic} would lose requests: set its cleanup.policy to delete")
    if setup.simulation and not simulation:
        raise GatewayError("these topics are a simulation's: run with --simulation")
