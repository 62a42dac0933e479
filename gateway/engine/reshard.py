"""Deals the state of some shards out to another number of them."""

from collections.abc import Sequence

from gateway.controls.positions.steps import REACHED
from gateway.controls.stops import STOPS, StoredStop
from gateway.engine.core import Engine
from gateway.engine.ids import BRIEF_REFUSALS, deal_out_refusals
from gateway.market.markets import HEARD
from gateway.messages.records import shard_of
from gateway.state.store import Store


def redistribute(engines: Sequence[Engine], shards: int) -> list[Engine]:
    """`engines` are all the old shards, in order, and have all applied the same inputs."""
    stores = [Store() for _ in range(shards)]
    latest = max(engine.now_ms for engine in engines)
    refusals = []
    stops: dict[str, StoredStop] = {}
    for engine in engines:
        if engine.now_ms < latest and engine.advance(latest):
            raise ValueError("the shards have not all reached the same time")
        old = Store()
        for piece in engine.snapshot():
            old.load(piece)
        # A step's stop is one shard's, and then binds in all. Steps are worked out anew.
        stops |= old.table(STOPS)
        for name, table in old.tables.items():
            product = name[1]
            if name[0] == BRIEF_REFUSALS.name:
                refusals.append(table)
            elif product:
                stores[shard_of(product, shards)].tables[name] = table
            elif engine is engines[0] and name[0] != REACHED.name:
                for store in stores:
                    store.tables[name] = table
    deal_out_refusals(refusals, stores)
    heard_ms = max(engine.overview().market_ms for engine in engines)
    for store in stores:
        store.table(HEARD).put("", heard_ms)
        store.table(STOPS).update(stops)
    result = [Engine(engines[0].rulebook, shard=shard, shards=shards) for shard in range(shards)]
    for engine, store in zip(result, stores, strict=True):
        for piece in store.snapshot():
            engine.load(piece)
    return result
