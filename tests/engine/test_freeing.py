"""Nothing keeps a day that has ended, or an engine that has been replaced.

The collector cannot see into a struct with `gc=False`, so a cycle through one is never freed.
"""

import datetime as dt
import gc
import pkgutil
import weakref
from collections import abc
from copy import copy
from decimal import Decimal
from enum import Enum
from importlib import import_module
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import pytest
from aiokafka import TopicPartition
from msgspec import Raw, Struct, UnsetType

import gateway
from gateway.controls.parties import Party
from gateway.controls.stake import Stake
from gateway.engine import Engine
from gateway.messages.control import OverviewPart
from gateway.messages.records import Record
from gateway.service.monitor.monitor import Monitor
from gateway.state.store import Table
from gateway.state.work import finish
from tests.support.kit import EVERY_KIND, MONDAY, OPERATOR, SEP, YESTERDAY, Venue, side
from tests.support.playing import play
from tests.support.random_day import random_days

ATOMS = (str, bytes, int, float, Decimal, dt.date, Enum, Raw, NoneType, UnsetType, TopicPartition)
CONTAINERS = (tuple, list, set, frozenset, dict, abc.Sequence, abc.Mapping, Union, UnionType)
# Every trade makes these, and the engine keeps none once it has been decided.
SHORT_LIVED = {
    "Stake.party", "Stake.controls",
    "Ticket.instrument", "Ticket.hedge", "Ticket.parties", "Ticket.stakes", "Ticket.given",
    "Record.schemas", "Record.reading", "Context.record",
}  # fmt: skip
# Their `Any` is decoded JSON, bytes or strings.
UNTYPED = {
    "Decision.content", "FirmOverview.approvals", "Records.keys", "Records.values",
    "_Stamp.sender", "_Stamp.time", "_Fees.buyer", "_Fees.seller", "RequestLapsed.content",
}  # fmt: skip


def is_data(kind, within=()):
    """Whether a value of that type can lead neither to any other object nor back to itself."""
    if (origin := get_origin(kind)) is not None:
        parts = (is_data(each, within) for each in get_args(kind) if each is not ...)
        return origin is Literal or (origin in CONTAINERS and all(parts))
    if isinstance(kind, type) and issubclass(kind, Struct):
        fields = (each for name, each in fields_of(kind) if name not in UNTYPED)
        return kind not in within and all(is_data(each, (*within, kind)) for each in fields)
    return isinstance(kind, type) and issubclass(kind, ATOMS)


def fields_of(struct):
    hints = get_type_hints(struct)
    return [(f"{struct.__name__}.{name}", hints[name]) for name in struct.__struct_fields__]


def descendants(kind):
    return {each for child in kind.__subclasses__() for each in (child, *descendants(child))}


def test_a_struct_that_the_collector_cannot_see_holds_only_data():
    for module in pkgutil.walk_packages(gateway.__path__, "gateway."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    ours = (each for each in descendants(Struct) if each.__module__.startswith("gateway."))
    hidden = [each for each in ours if not each.__struct_config__.gc]
    risky = {
        name for each in hidden for name, kind in fields_of(each) if not is_data(kind, (each,))
    }
    assert risky - UNTYPED == SHORT_LIVED


@pytest.mark.parametrize("kind", [Party, Stake, Table[int], list[abc.Callable[[], int]], Any, dict])
def test_what_can_close_a_cycle_is_not_taken_for_data(kind):
    assert not is_data(kind)


def watched(engine):
    monitor = Monitor(["FDAX"], live_page=True)
    monitor.shard_assigned(0)
    monitor.shard_restored(0, engine, 0)
    monitor.lag(0, 0)
    monitor.valuations()
    return monitor


def parts_of(engine):
    day = engine._day()
    parts = (day, day.registry, day.markets, day.intervals, day.exposures, day.ledger, day.plain)
    return [weakref.ref(each) for each in parts]


def alive(references):
    gc.collect()
    return [type(each()).__name__ for each in references if each() is not None]


@pytest.fixture
def venue():
    venue = Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*")
    venue.set("limit", max_margin=10**11, currency="EUR")
    venue.set("margin_parameter", product="SIE", value=10, unit="percent")
    venue.set("underlying_close", product="SIE", date=YESTERDAY, price=115)
    expiry = {"expiry": SEP, "last_trading_day": "2017-09-15", "series": [[None, None, 3500]]}
    venue.set("listing", product="FESX", date=YESTERDAY, edition="E", unit=10, expiries=[expiry])
    for terms in EVERY_KIND.values():
        venue.accepted(terms)
    assert venue.enter(seller=side("DEFLO")).status == "accepted"
    venue.ask("ABCFR", "give_up", trade_ref=venue.accepted().ref, to="GHIPA")
    venue.pending()
    venue.control("CLRFR", "query", participant="ABCFR", shock=-5)
    venue.control(OPERATOR, "query", participant=OPERATOR, overview=get_args(OverviewPart))
    venue.engine.interval_updates()
    return venue


def test_a_day_that_has_ended_is_freed(venue):
    monitor, parts = watched(venue.engine), parts_of(venue.engine)
    venue.wait(f"{MONDAY} 00:00")
    assert alive(parts) == []
    assert monitor.valuations()


def test_an_engine_that_is_replaced_is_freed(venue):
    monitor, parts = watched(venue.engine), parts_of(venue.engine)
    parts += [weakref.ref(venue.engine), weakref.ref(venue.engine._store)]
    monitor.shard_restoring(0)
    venue.restart()
    assert alive(parts) == []


def test_the_engine_keeps_no_record_although_each_refers_to_it():
    engine = Engine()
    for step in random_days(0)[0]:
        if isinstance(step, Record):
            finish(engine.preparing(step := copy(step)))
        play(engine, step)
    reference = weakref.ref(engine)
    del engine, step
    assert alive([reference]) == []


def test_random_days_leave_nothing_behind():
    engine, parts = Engine(), set()
    for step in random_days(0)[0]:
        play(engine, step)
        parts.add(weakref.ref(engine._day().registry))
    assert len(parts) > 2
    assert alive(parts) == ["Registry"]


@pytest.mark.parametrize(
    "request_",
    [
        lambda venue, n: venue.control("CLRFR", "query", participant="ABCFR", shock=-n),
        lambda venue, n: venue.control("CLRFR", "limit", participant="ABCFR", max_long=10**6 + n),
        lambda venue, n: venue.set("product", product="FDAX", min_block=n),
    ],
    ids=["shock", "limit", "product"],
)
def test_what_a_request_replaces_is_freed_without_the_collector(venue, request_):
    """The service collects old objects only at midnight."""
    gc.collect()
    gc.disable()
    try:
        for number in (1, 2):
            request_(venue, number)
            venue.accepted()
        assert gc.collect() == 0
    finally:
        gc.enable()
