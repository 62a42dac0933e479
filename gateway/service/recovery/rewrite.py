"""Rewrites the shards' state while the service is stopped: to reshard, or after a loss."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

import msgspec
from aiokafka import TopicPartition

from gateway.engine import Engine, redistribute
from gateway.errors import GatewayError, StateError
from gateway.kafka.cluster import EARLIEST, LATEST, Cluster
from gateway.kafka.connection import Connection
from gateway.kafka.fetch import where
from gateway.kafka.transactions import Transactions
from gateway.kafka.wire import Records
from gateway.service.commit.checkpoints import Checkpoints
from gateway.service.commit.restore import Saved, load_engine, read_saved
from gateway.service.commit.uncommitted import Uncommitted
from gateway.service.deaths import (
    BY_OPERATOR,
    MOST_SET_ASIDE,
    Note,
    Place,
    read_note,
    spelt,
    write_note,
)
from gateway.service.formats import (
    Early,
    Entry,
    Fault,
    Progress,
    Range,
    Restamped,
    SetAside,
    Terms,
    decode_head,
    documents,
    unflatten,
)
from gateway.service.group import SESSION_TIMEOUT_MS
from gateway.service.inputs import replaced
from gateway.service.recovery.handed import resume_handed
from gateway.service.recovery.journal import Inputs, apply, opening_state
from gateway.service.setup import (
    SETUP_KEY,
    Setup,
    check_shards,
    require_days,
    require_notices,
    require_setup,
    widen,
)

_SESSION_ENDS_S = SESSION_TIMEOUT_MS // 1000 + 2


@dataclass
class _State:
    shard: int
    engine: Engine
    terms: Terms
    day: dt.date | None
    progress: Progress
    # Of the last transaction that the shard has recorded anywhere.
    number: int
    has_entries: bool = True


async def reshard(connection: Connection, shards: int) -> tuple[int, list[str]]:
    """Deals the product families out anew, in one transaction.

    Returns the old count, and the products that were apart from their family.
    """
    check_shards(shards)
    async with _offline(connection) as (cluster, setup, writer):
        require_notices(cluster, shards)
        first = await read_saved(cluster, 0)
        count = first.terms.shards if first.terms else setup.shards
        states = [await _load(cluster, writer, shard, setup) for shard in range(count)]
        _require_level(states)
        await widen(cluster, shards)
        model = states[0]
        apart = model.engine.misplaced()
        await _pass_notices(cluster, model.progress, shards)
        terms = msgspec.structs.replace(model.terms, shards=shards)
        numbers = [(await read_saved(cluster, shard)).number for shard in range(shards)]
        states = [
            replace(model, shard=shard, engine=engine, terms=terms, number=numbers[shard])
            for shard, engine in enumerate(redistribute([s.engine for s in states], shards))
        ]
        await _write(
            cluster, writer, states, "reshard", msgspec.structs.replace(setup, shards=shards)
        )
        return count, apart


async def recover(
    connection: Connection, *, rebuild_state: bool, skip_lost_input: bool, start_empty: bool
) -> list[str]:
    """Repairs only what is broken, and says what it did."""
    done, states = [], []
    async with _offline(connection) as (cluster, setup, writer):
        for shard in range(setup.shards):
            notes: list[str] = []
            if start_empty:
                state = await _empty(cluster, shard, setup)
                notes.append("starts with no state, after the last input")
            else:
                state = await _load_or_rebuild(cluster, writer, shard, setup, rebuild_state, notes)
            if skip_lost_input:
                notes += await _skip_lost(cluster, state.progress, setup)
            done += [f"Shard {shard} {note}." for note in notes]
            states += [state] if notes else []
        if states:
            await _write(cluster, writer, states, "recovery", setup)
    return done


async def set_aside(connection: Connection, place: Place) -> list[str]:
    """Has every shard refuse the record unread, and says what each will do."""
    partition, offset, done = TopicPartition(*place[:2]), place[2], []
    async with _offline(connection) as (cluster, setup, _):
        if partition not in cluster.inputs() or offset >= await cluster.offset(partition, LATEST):
            raise GatewayError(f"there is no input record {spelt(place)}")
        for shard in range(setup.shards):
            past = (await read_saved(cluster, shard)).progress
            if offset < past.positions.get(partition, 0) or (partition, offset) in past.early:
                done.append(f"Shard {shard} has applied {spelt(place)} already.")
                continue
            refused = dict((await read_note(cluster, shard)).set_aside) | {place: BY_OPERATOR}
            if len(refused) > MOST_SET_ASIDE:
                raise GatewayError(f"{MOST_SET_ASIDE} records are set aside: run the service first")
            await write_note(cluster, shard, Note(set_aside=list(refused.items())))
            done.append(f"Shard {shard} will refuse {spelt(place)} unread.")
    return done


@asynccontextmanager
async def _offline(connection: Connection) -> AsyncIterator[tuple[Cluster, Setup, Transactions]]:
    async with Cluster.open(connection) as cluster:
        setup = await require_setup(cluster)
        await _require_stopped(cluster)
        await require_days(cluster, setup)
        writers = [
            await Transactions.start(cluster, cluster.topics.shard_id(shard))
            for shard in range(setup.shards)
        ]
        yield cluster, setup, writers[0]


async def _require_stopped(cluster: Cluster) -> None:
    """A process that was killed stays a member until its session ends."""
    for _ in range(_SESSION_ENDS_S):
        if not await cluster.has_members(cluster.topics.group):
            return
        await asyncio.sleep(1)
    raise GatewayError("the service is running: stop every `gateway run` first")


async def _load(cluster: Cluster, writer: Transactions, shard: int, setup: Setup) -> _State:
    """First it finishes a snapshot that was under way, which an audit may need."""
    saved = await read_saved(cluster, shard)
    terms = saved.terms or Terms("t7", setup.shards, setup.simulation)
    engine = await saved.engine(terms, shard)
    checkpoints = Checkpoints(cluster, writer, shard, terms, saved)
    await checkpoints.finish_snapshot()
    number, has_entries = checkpoints.number, checkpoints.has_entries
    return _State(shard, engine, terms, saved.day, saved.progress, number, has_entries)


async def _load_or_rebuild(
    cluster: Cluster,
    writer: Transactions,
    shard: int,
    setup: Setup,
    rebuild: bool,
    notes: list[str],
) -> _State:
    try:
        return await _load(cluster, writer, shard, setup)
    except StateError:
        if not rebuild:
            raise
    state = await _rebuild(cluster, shard)
    notes.append(f"was rebuilt from the journal, up to transaction {state.number}")
    return state


def _require_level(states: Sequence[_State]) -> None:
    """Shards can be merged only if they have applied the same inputs and the same time."""
    now_ms = max(state.engine.now_ms for state in states)
    for state in states:
        behind = state.day != states[0].day or state.engine.advance(now_ms)
        if behind or _moved(state.progress) != _moved(states[0].progress):
            raise GatewayError(
                f"shards 0 and {state.shard} have not applied the same inputs: pause the "
                "producers, let the service catch up, stop it with SIGTERM and try again"
            )


async def _pass_notices(cluster: Cluster, progress: Progress, shards: int) -> None:
    """What the old shards told each other is not for the new ones."""
    for partition in [each for each in progress.positions if each.topic == cluster.topics.shards]:
        del progress.positions[partition]
        progress.stamps.pop(partition, None)
    if shards > 1:
        progress.positions |= await cluster.offsets(
            cluster.partitions(cluster.topics.shards), LATEST
        )


def _moved(progress: Progress) -> object:
    return {item for item in progress.positions.items() if item[1]}, sorted(progress.early)


async def _rebuild(cluster: Cluster, shard: int) -> _State:
    """Decides again from the journal's last opening, and publishes nothing."""
    partition = TopicPartition(cluster.topics.journal, shard)
    start = None
    async for document in documents(cluster, partition):
        if (entry := decode_head(document, Entry)).opening:
            pieces = await opening_state(cluster, shard, entry, document)
            start = (
                start if pieces is None else (document.offset, entry.number, entry.opening, pieces)
            )
    if start is None:
        raise StateError(f"{where(partition)} has no state to begin from: use --start-empty")
    offset, number, opening, pieces = start
    progress = Progress(dict(unflatten(opening.positions)), unflatten(opening.early))
    engine = await load_engine(opening.terms, shard, pieces)
    inputs = Inputs(cluster, opening.terms.simulation)
    async for document in documents(cluster, partition, offset + 1):
        entry, number = decode_head(document, Entry), number + 1
        if entry.number != number:
            raise StateError(f"{where(partition)} lacks transaction {number}: use --start-empty")
        async for action in inputs.actions(entry):
            apply(engine, action)
        _move(progress, entry)
        if entry.opening:
            # Its state was never written to the end, and its rulebook may be another.
            opening = entry.opening
            engine = await load_engine(opening.terms, shard, engine.snapshot())
    if not opening.terms.simulation:
        entries = (each for each, (channel, _) in cluster.inputs().items() if channel == "entries")
        _set_passed_aside(progress, entries, engine.now_ms)
    return _State(shard, engine, opening.terms, opening.day, progress, number)


def _set_passed_aside(progress: Progress, entries: Iterable[TopicPartition], now_ms: int) -> None:
    """The journal does not say which waiting entries a release has passed, so any may be one."""
    progress.late = dict.fromkeys(entries, (0, now_ms))


def _move(progress: Progress, entry: Entry) -> None:
    partitions = [TopicPartition(*pair) for pair in entry.inputs]
    for action in entry.actions:
        if isinstance(action, Range | Restamped | SetAside):
            progress.positions[partitions[action.input]] = action.last + 1
        elif isinstance(action, Fault):
            progress.positions[partitions[action.input]] = action.end
        elif isinstance(action, Early):
            progress.early.append((partitions[action.input], action.offset))
    # A shard forgets one when it passes it, which after a restore it would never do.
    progress.early = [(p, at) for p, at in progress.early if at >= progress.positions.get(p, 0)]


async def _empty(cluster: Cluster, shard: int, setup: Setup) -> _State:
    """Earlier input is not decided again, since most of it has had its answer."""
    number = 0
    async for document in documents(cluster, TopicPartition(cluster.topics.journal, shard)):
        number = decode_head(document, Entry).number
    terms = Terms("t7", setup.shards, setup.simulation)
    progress = Progress(await cluster.offsets(cluster.inputs(setup.shards), LATEST))
    engine = await load_engine(terms, shard, ())
    engine.note_loss()
    await resume_handed(cluster, engine)
    return _State(shard, engine, terms, None, progress, number)


async def _skip_lost(cluster: Cluster, progress: Progress, setup: Setup) -> list[str]:
    inputs, positions, notes = cluster.inputs(setup.shards), progress.positions, []
    starts, ends = await cluster.offsets(inputs, EARLIEST), await cluster.offsets(inputs, LATEST)
    others = await replaced(cluster, {p: s for p, s in progress.stamps.items() if p in inputs})
    for partition in sorted(positions.keys() | inputs.keys()):
        offset = positions.get(partition, 0)
        if partition not in inputs:
            notes.append(f"forgets {where(partition)}, which it had read up to offset {offset}")
            del positions[partition]
        elif offset < starts[partition]:
            notes.append(f"skips offsets {offset} to {starts[partition] - 1} of {where(partition)}")
            positions[partition] = starts[partition]
        elif partition in others and not setup.simulation:
            # What is left of the old records is no later than the last one that was applied.
            later = await cluster.offset(partition, progress.stamps[partition][1] + 1)
            positions[partition] = ends[partition] if later < 0 else later
            place = f"{where(partition)} from offset {positions[partition]}"
            notes.append(f"reads {place}, as its records have been replaced from there on")
        elif offset > ends[partition] or partition in others:
            notes.append(f"reads {where(partition)} from its start, as it has been made anew")
            positions[partition] = starts[partition]
        else:
            continue
        progress.stamps.pop(partition, None)
        progress.early = [stop for stop in progress.early if stop[0] != partition]
    return notes


async def _write(
    cluster: Cluster, writer: Transactions, states: Sequence[_State], cause: str, setup: Setup
) -> None:
    notice = Records([SETUP_KEY], [msgspec.json.encode(setup)])
    await writer.write({TopicPartition(cluster.topics.setup, 0): notice})
    written = []
    for state in states:
        saved = Saved(state.number, day=state.day)
        saved.journal_offset = await cluster.offset(
            TopicPartition(cluster.topics.journal, state.shard), LATEST
        )
        checkpoints = Checkpoints(cluster, writer, state.shard, state.terms, saved)
        checkpoints.has_entries = state.has_entries
        sealed = await checkpoints.seal(
            state.engine, Uncommitted(0), state.progress, opening=cause, whole=True
        )
        written.append((checkpoints, sealed, await checkpoints.write(sealed)))
    await writer.commit()
    for checkpoints, sealed, firsts in written:
        await checkpoints.committed(sealed, firsts)
