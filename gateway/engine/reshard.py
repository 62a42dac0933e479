"""Deals the state of some shards out to another number of them, or to the same number anew."""

from collections.abc import Sequence

from gateway.controls.positions.course import COURSE
from gateway.controls.positions.peers import NOTICES
from gateway.controls.positions.statements import ASKED
from gateway.controls.positions.steps import NET_WARNED, REACHED
from gateway.controls.positions.waiting import WAITING
from gateway.controls.stops import STOPS, StoredStop
from gateway.controls.usage import NONE, USAGE
from gateway.engine import tally
from gateway.engine.core import Engine
from gateway.engine.ids import BRIEF_REFUSALS, deal_out_refusals
from gateway.market.markets import HEARD
from gateway.messages.clock import local_date
from gateway.reference.layout import HOMES, Layout, homes_for
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of, weeklies_of
from gateway.state.migrations import UNPROVEN
from gateway.state.store import Store
from gateway.trades.ledger import CONTROL_LEDGER, bust_rows

# These are about one shard's part of a firm, and are worked out anew.
_OF_A_SHARD = {kind.name for kind in (REACHED, NET_WARNED, WAITING, NOTICES, ASKED, HOMES, COURSE)}
_OF_A_SHARD |= {kind.name for kind in tally.OF_A_SHARD}


def redistribute(engines: Sequence[Engine], shards: int) -> list[Engine]:
    """`engines` are all the old shards, in order, and have all applied the same inputs."""
    latest = max(engine.now_ms for engine in engines)
    olds, day = [_store_of(engine, latest) for engine in engines], local_date(latest)
    registry, stores = Registry(olds[0], day), [Store() for _ in range(shards)]
    homes = homes_for((name, registry.families.head_of(name)) for name in registry.products())
    heard_ms = max(old.table(HEARD).get("", 0) for old in olds)
    for store in stores:
        store.table(HOMES).update(homes)
        store.table(WAITING, day=day).update(dict.fromkeys(registry.participants, (latest, False)))
    layout, refusals = Layout(stores[0], 0, shards), []
    # A step's stop may not have reached every shard yet.
    stops: dict[str, StoredStop] = {}
    for old in olds:
        stops |= old.table(STOPS)
        for name, table in old.tables.items():
            kind, product, _ = name
            if (
                kind == USAGE.name
                and len(olds) > 1
                and (monthly_of(product) or weeklies_of(product))
            ):
                # A weekly and its monthly that were apart have not counted for each other.
                table[UNPROVEN] = NONE
            if kind == BRIEF_REFUSALS.name:
                refusals.append(table)
            elif product:
                stores[layout.shard_of(product)].adopt(table)
            elif old is olds[0] and kind not in _OF_A_SHARD:
                for store in stores:
                    store.adopt(table)
    _keep_answers_to_busts(engines, olds)
    deal_out_refusals(refusals, stores, layout)
    tally.deal_out_tallies(olds, stores, day)
    result = [Engine(engines[0].rulebook, shard=shard, shards=shards) for shard in range(shards)]
    for engine, store in zip(result, stores, strict=True):
        store.table(HEARD).put("", heard_ms)
        store.table(STOPS).update(stops)
        for piece in store.snapshot():
            engine.load(piece)
    return result


def _keep_answers_to_busts(engines: Sequence[Engine], olds: Sequence[Store]) -> None:
    """The new shards have adopted the first one's control ledgers."""
    for engine, old in zip(engines[1:], olds[1:], strict=True):
        for table in old.all(CONTROL_LEDGER):
            for product, key, row in bust_rows(table):
                if engine.shard_of(product) == engine.shard and table.name in olds[0].tables:
                    olds[0].tables[table.name][key] = row


def _store_of(engine: Engine, time_ms: int) -> Store:
    engine.count_day()
    if engine.now_ms < time_ms and engine.advance(time_ms):
        raise ValueError("the shards have not all reached the same time")
    store = Store()
    for piece in engine.snapshot():
        store.load(piece)
    return store
