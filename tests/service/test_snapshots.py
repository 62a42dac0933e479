"""Snapshots that take several transactions, with no service around them."""

import datetime as dt
import json

import pytest
from aiokafka import TopicPartition

from gateway.errors import StateError
from gateway.kafka.cluster import EARLIEST, Cluster, Forbidden
from gateway.kafka.transactions import Transactions
from gateway.messages.clock import parse_time
from gateway.messages.records import Record
from gateway.service import formats
from gateway.service.commit import restore
from gateway.service.commit.checkpoints import Checkpoints
from gateway.service.commit.uncommitted import Uncommitted
from gateway.service.formats import Progress, Terms
from gateway.service.recovery.journal import recorded_day
from gateway.state.store import Store
from tests.service.day import DAY, MORNING
from tests.support.script import market_trade, reference_data, trade

pytestmark = pytest.mark.apache

TERMS = Terms("t7", 1, True)


def rows(pieces):
    """With their order, on which decisions may depend."""
    store = Store()
    for piece in pieces:
        store.load(piece)
    return {name: list(table.items()) for name, table in store.tables.items() if table}


class Owner:
    @classmethod
    async def start(cls, kafka):
        self = cls()
        transactions = await Transactions.start(kafka, kafka.topics.shard_id(0))
        saved = await restore.read_saved(kafka, 0)
        self.engine = await saved.engine(TERMS, 0)
        self.checkpoints = Checkpoints(kafka, transactions, 0, TERMS, saved)
        return self

    async def commit(self, *lines, opening=None):
        time_ms = parse_time(MORNING)
        self.engine.process(
            [Record(m.get("sender", "OPERATOR"), time_ms, json.dumps(m).encode()) for m in lines]
        )
        work = Uncommitted(self.engine.now_ms)
        sealed = await self.checkpoints.seal(self.engine, work, Progress(), opening=opening)
        await self.checkpoints.commit(sealed)


@pytest.fixture
async def kafka(venue, monkeypatch):
    monkeypatch.setattr("gateway.state.store._ROWS_PER_PIECE", 10)
    monkeypatch.setattr("gateway.service.commit.snapshots.PART_BYTES", 1)
    venue.init(simulation=True)
    async with Cluster.open(venue.connection) as kafka:
        yield kafka


async def opened(kafka):
    owner = await Owner.start(kafka)
    await owner.commit(*reference_data(DAY), market_trade(1001))
    owner.checkpoints.day = DAY
    await owner.commit(*(trade(f"A{n}") for n in range(40)), opening="day")
    return owner, rows(owner.engine.snapshot())


async def start_of_day(kafka):
    return rows((await anext((await recorded_day(kafka, 0, DAY)).actions())).pieces)


async def test_the_next_owner_finishes_a_snapshot_as_it_was_taken(kafka):
    first, at_opening = await opened(kafka)
    await first.commit(trade("B"), market_trade(1002))
    with pytest.raises(StateError, match="only a part"):
        await start_of_day(kafka)

    second, count = await Owner.start(kafka), 0
    while second.checkpoints.has_work:
        await second.commit(trade(f"C{(count := count + 1)}"), market_trade(1002 + count))
    assert count > 4
    assert await start_of_day(kafka) == at_opening
    assert await kafka.offset(TopicPartition(kafka.topics.state, 0), EARLIEST) > 0
    assert rows((await Owner.start(kafka)).engine.snapshot()) == rows(second.engine.snapshot())


async def test_an_opening_does_not_cut_the_one_before_short(kafka):
    owner, at_opening = await opened(kafka)
    owner.checkpoints.day = DAY + dt.timedelta(days=1)
    await owner.commit(trade("B"), opening="day")
    assert await start_of_day(kafka) == at_opening
    assert rows((await Owner.start(kafka)).engine.snapshot()) == rows(owner.engine.snapshot())


async def test_a_restore_skips_old_state_that_the_service_may_not_delete(kafka, monkeypatch):
    async def refuse(*_):
        raise Forbidden("no right to delete")

    async def counted(*arguments):
        async for document in formats.documents(*arguments):
            read.append(document.offset)
            yield document

    monkeypatch.setattr(kafka, "delete_before", refuse)
    owner, read = await Owner.start(kafka), []
    for _ in range(40):
        await owner.commit()
    await owner.commit(*reference_data(DAY), opening="rulebook")
    await owner.checkpoints.finish_snapshot()
    await owner.commit(trade("T"))
    monkeypatch.setattr(restore, "documents", counted)
    assert rows((await Owner.start(kafka)).engine.snapshot()) == rows(owner.engine.snapshot())
    # Each of the forty took an offset, and so did its marker.
    assert min(read) >= 80
