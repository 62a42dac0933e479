"""What one shard finds binds in the others, and steps follow a fall."""

import datetime as dt
import json
import signal

import pytest
from aiokafka import TopicPartition

from gateway.kafka.cluster import Cluster
from gateway.kafka.transactions import Transactions
from gateway.kafka.wire import Records
from tests.service.day import (
    DAY,
    MORNING,
    at,
    audited_today,
    decide_again,
    in_process,
    live,
    published,
    run_live,
    run_to_end,
    verdicts,
)
from tests.support.kafka import noon
from tests.support.kafka.venue import until
from tests.support.kit import message
from tests.support.script import (
    EXPIRY,
    FIRMS,
    TRADERS,
    control,
    market_trade,
    reference_data,
    trade,
)

# One in each of three shards. At 8% of 1000, a contract's margin is EUR 800, 2,000 and 80,000.
SPREAD = ("FESX", "FDAX", "FGBL")


def products(day):
    lines = reference_data(day)
    percent = {"value": "8", "unit": "percent"}
    return [each | percent if each["type"] == "margin_parameter" else each for each in lines]


def limit(firm, amount, **steps):
    return control("limit", f"L{firm}", firm, max_margin=amount, currency="EUR", **steps)


def position(firm, quantity):
    held = {"product": "FDAX", "expiry": EXPIRY, "quantity": quantity}
    return control("position", f"P{firm}", firm, **held)


def entries(name, buyer):
    return [trade(f"{name}-{p}", buyer, product=p, quantity=1) for p in SPREAD]


def said(venue, name):
    found = verdicts(venue)
    return [found[f"{name}-{product}"] for product in SPREAD]


# ABCFR's book takes twice its whole limit. GHIPA's is within its allowance, and at its stop.
BREACHES = [
    limit("ABCFR", 3_000_000),
    limit("GHIPA", 3_000_000, stop_percent=50),
    position("ABCFR", 3000),
    position("GHIPA", 300),
]
OVER, STOPPED = ["limit_exceeded"] * 3, ["participant_stopped"] * 3


@pytest.mark.apache
async def test_an_excess_and_a_stop_bind_in_every_shard_beside_an_open_transaction(venue):
    venue.init(*FIRMS, shards=3)
    venue.send(products(noon.today()))
    service = run_live(venue)
    async with Cluster.open(venue.connection) as cluster:
        # As a killed shard leaves it, in the partition of a shard that has nothing to tell.
        dead = await Transactions.start(cluster, f"{venue.topics.prefix}-dead")
        await dead.write({TopicPartition(venue.topics.shards, 0): Records([b""], [b"{}"])})
        venue.send(BREACHES)
        until(lambda: {"excess", "stopped"} <= set().union(*venue.read("shards")), "the notices")
        venue.send([*entries("over", "ABCFR"), *entries("stopped", "GHIPA")])
        venue.wait_for("rejected", 6, timeout_s=30)
        await Transactions.start(cluster, f"{venue.topics.prefix}-dead")
    venue.catch_up()
    assert service.stop() == 0
    service = run_live(venue)
    venue.send([*entries("still", "ABCFR"), control("release", "R", "GHIPA")])
    venue.send(entries("released", "GHIPA"))
    venue.catch_up()
    assert service.stop() == 0
    assert (said(venue, "over"), said(venue, "still")) == (OVER, OVER)
    assert (said(venue, "stopped"), said(venue, "released")) == (STOPPED, ["accepted"] * 3)
    assert await audited_today(venue) == len(published(venue))
    with noon.around_noon():
        assert in_process(venue, "audit").returncode == 0


async def test_a_simulation_is_told_in_time_although_it_is_sent_at_once(venue):
    venue.init(*FIRMS, shards=3, simulation=True)
    later = [*entries("over", "ABCFR"), *entries("stopped", "GHIPA")]
    venue.send(at(MORNING, *products(DAY), *BREACHES) + at("2017-07-28T08:00:05Z", *later))
    run_to_end(venue)
    assert (said(venue, "over"), said(venue, "stopped")) == (OVER, STOPPED)
    again, recorded = await decide_again(venue, DAY)
    assert again == recorded

    assert in_process(venue, "reshard", "--shards", 1).returncode == 0
    venue.delete_topics(venue.topics.shards)
    venue.send(at("2017-07-28T08:01:00Z", *entries("alone", "GHIPA")))
    run_to_end(venue)
    assert said(venue, "alone") == STOPPED
    assert "run `gateway init`" in in_process(venue, "reshard", "--shards", 2).stderr


def test_resharding_to_the_same_count_brings_a_family_together(venue):
    venue.init(*FIRMS, shards=3, simulation=True)
    option = {"product": "OFAR", "kind": "option", "tick": "1"}
    moved = (message("product", **option, future=future) for future in ("FDAX", "FGBL"))
    venue.send(at(MORNING, *products(DAY), *moved))
    run_to_end(venue)
    (warning,) = run_to_end(venue).events("families_apart")
    assert (warning["products"], warning["mend"]) == (["OFAR"], "gateway reshard --shards 3")
    assert "families: OFAR." in in_process(venue, "reshard", "--shards", 3).stdout
    assert "families" not in in_process(venue, "reshard", "--shards", 3).stdout


async def test_a_fall_steps_every_firm_in_slices_without_further_input(venue, monkeypatch):
    slices = [f"controls.positions.steps.{name}" for name in ("_AT_ONCE", "_PER_TURN")]
    monkeypatch.setenv("RIGGED_SET", ",".join(f"{each}=1" for each in slices))
    for each in slices:
        monkeypatch.setattr(f"gateway.{each}", 1)
    venue.init(*FIRMS)
    book = {"as_of": str(noon.today() - dt.timedelta(days=1))}
    book["positions"] = [{"product": "FDAX", "expiry": EXPIRY, "quantity": 100}]
    books = [control("positions", f"B{firm}", firm, **book) for firm in TRADERS]
    limits = [limit(firm, 300_000, stop_percent=100) for firm in TRADERS]
    venue.send([*products(noon.today()), *books, *limits, market_trade(940) | {"id": "fall"}])
    service = run_live(venue)
    events = venue.wait_for("events", 4 * len(TRADERS) + 1)
    stops = {(each["participant"], each["time"]) for each in events if each.get("step") == "stop"}
    # Those that the engine had to do in one go would have a later time.
    (time,) = (each["time"] for each in events if each.get("id") == "fall")
    assert stops == {(firm, time) for firm in TRADERS}
    assert service.stop() == 0
    assert await audited_today(venue) == len(events)


@pytest.mark.apache
def test_a_stop_says_in_which_shards_it_has_bound(venue):
    def stop(firm, *options):
        words = "--firm", "CLRFR", "--participant", firm, "--timeout", 2, *options
        return in_process(venue, "stop", *words)

    def shards_of(service):
        owned, gone = (service.events(f"shard_{what}") for what in ("restored", "released"))
        return list({event["shard"] for event in owned} - {event["shard"] for event in gone})

    live(venue, shards=2)
    services = [run_live(venue, "--session-timeout-ms", "30000") for _ in range(2)]
    until(lambda: sorted(map(shards_of, services)) == [[0], [1]], "a shard each")
    result = stop("ABCFR", "--json", "--timeout", 30)
    assert json.loads(result.stdout)["shards"] == {"bound": [0, 1], "not_bound": [], "silent": []}
    for service, firm in zip(services, ("DEFLO", "GHIPA"), strict=True):
        venue.catch_up()
        (frozen,) = shards_of(service)
        service.signal(signal.SIGSTOP)
        result = stop(firm)
        service.signal(signal.SIGCONT)
        assert result.returncode == 2
        assert (
            f"in force in shard {1 - frozen}, and not confirmed by shard {frozen}" in result.stderr
        )
