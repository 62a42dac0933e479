"""What a shard has handed to clearing since its last closed day, read back after a loss."""

import datetime as dt
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

import msgspec
from aiokafka import TopicPartition
from msgspec.structs import replace

from gateway.engine import Engine
from gateway.engine.tally import Counts
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.fetch import read
from gateway.messages.clearing import DayClosed
from gateway.messages.clock import local_date, parse_time
from gateway.messages.codec import json_decoder
from gateway.messages.outputs import Decision
from gateway.messages.trading import buyer_count, sides_of, with_sides
from gateway.reference.calendar import DAY
from gateway.trades.ledger import digest_of_terms
from gateway.trades.recalled import RecalledSide

# A day's first decisions are stamped after the close of the day before, but by another broker.
_SKEW_MS = 3_600_000


async def resume_handed(cluster: Cluster, engine: Engine) -> None:
    """So that a new engine has each trade and `sequence` once, and closes each day once."""
    topics, shard = cluster.topics, engine.shard
    first_open, since_ms = None, 0
    async for closed, stamp_ms in _read(cluster, topics.home("days"), shard, DayClosed, 0):
        if closed.shard == shard:
            first_open, since_ms = dt.date.fromisoformat(closed.date) + DAY, stamp_ms - _SKEW_MS
    counts = defaultdict[tuple[dt.date, str], Counts](Counts)
    async for decision, _ in _read(cluster, topics.home("accepted"), shard, Decision, since_ms):
        day = _day_of(decision)
        # An earlier release closed no days, so the first to close is the last that it began.
        if not since_ms and (first_open is None or decision.sequence is None):
            first_open = day
        trade = decision.trade
        counts[day, trade.product].add(decision.status, trade.price, trade.quantity)
    if first_open:
        unclosed = [(*key, each) for key, each in counts.items() if key[0] >= first_open]
        engine.resume(first_open, unclosed)
    await _recall_trades(cluster, engine, since_ms)


async def _recall_trades(cluster: Cluster, engine: Engine, since_ms: int) -> None:
    """The last day's, from all partitions, since a product may have been in another shard."""
    topic, last = cluster.topics.home("accepted"), dt.date.min
    by_trade = defaultdict[str, list[Decision]](list)
    for partition in range(cluster.partition_count(topic)):
        async for decision, _ in _read(cluster, topic, partition, Decision, since_ms):
            if (day := _day_of(decision)) > last:
                last = day
                by_trade.clear()
            if day == last:
                by_trade[decision.trade_ref].append(decision)
    for trade_ref, decisions in by_trade.items():
        recall(engine, last, trade_ref, sorted(decisions, key=lambda each: parse_time(each.time)))


def recall(engine: Engine, day: dt.date, trade_ref: str, decisions: list[Decision]) -> None:
    """`decisions` are that day's about one trade, in order."""
    for each in decisions:
        if each.status == "accepted" and each.trade:
            engine.note_accepted(day, trade_ref, digest_of_terms(each.trade))
    if not (trade := decisions[-1].trade) or any(each.status == "reversed" for each in decisions):
        return
    traded_on, sides = dt.date.fromisoformat(trade_ref.partition(":")[0]), sides_of(trade)
    if traded_on == day:
        for index in range(len(sides)):
            engine.note_side(day, trade_ref, RecalledSide(trade, index, day))
        return
    givers: dict[int, str] = {}
    for moved in filter(None, (each.transfer for each in decisions)):
        givers.setdefault(moved.index + buyer_count(trade) * (moved.side == "sell"), moved.giver)
    before = [replace(s, participant=givers.get(i, s.participant)) for i, s in enumerate(sides)]
    for index in givers:
        given = RecalledSide(with_sides(trade, before), index, traded_on, is_given=True)
        engine.note_side(day, trade_ref, given)
        engine.note_side(day, trade_ref, RecalledSide(trade, index, traded_on))


def _day_of(decision: Decision) -> dt.date:
    # An earlier release's have no date.
    return dt.date.fromisoformat(decision.date or str(local_date(parse_time(decision.time))))


async def _read(
    cluster: Cluster, topic: str, shard: int, kind: type, since_ms: int
) -> AsyncIterator[tuple[Any, int]]:
    partition, decode = TopicPartition(topic, shard), json_decoder(kind).decode
    start = await cluster.offset(partition, max(since_ms, 0))
    if start < 0:
        return
    async for records in read(cluster, partition, start, await cluster.offset(partition, LATEST)):
        for record in records:
            # What someone else has put there was never counted.
            with suppress(msgspec.DecodeError):
                yield decode(record.value or b""), record.timestamp
