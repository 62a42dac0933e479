"""One FDAX settled at 12200 with 8% needs EUR 24,400, and loses EUR 25 a point."""

import pytest

from gateway.controls.positions.views import PositionViews
from gateway.engine import Engine
from gateway.tools.local.simulated_day import simulated_day
from tests.web.rig import MORNING, Rig, control, firm, market_trade, ms, statement, trade, utc

LIMITS = {"max_margin": "10000000", "max_loss": "1300000", "currency": "EUR"}


@pytest.fixture
def rig():
    rig = Rig()
    rig.commit(*MORNING)
    return rig


def states(samples):
    counts = [each for each in samples.all if each.name == "gateway_margin_participants"]
    return {each.labels["state"]: each.value for each in counts if each.value}


async def test_a_fall_shows_for_firms_with_and_without_a_limit(rig):
    rig.commit(control("limit", "L", **LIMITS, close_only_percent=95), statement("ABCFR", 0))
    rig.commit(trade("A"), market_trade("08:01", "12000"))
    samples = await rig.scrape()
    buyer = {"participant": "ABCFR", "clearing_member": "CLRFR", "limited": "yes"}
    seller = {"participant": "DEFLO", "currency": "EUR", "limited": "no"}
    assert samples.values("participant_margin") == [6_100_000, 6_100_000]
    assert samples.one("participant_result", **buyer) == -1_250_000
    assert samples.one("participant_result", **seller) == 1_250_000
    assert samples.one("margin_amount", family="DAX", currency="EUR") == 12_200_000
    assert samples.one("participant_usage_ratio", figure="max_loss") == 125 / 130
    assert samples.one("participant_usage_ratio", figure="max_margin") == 0.735
    assert samples.one("margin_usage_ratio") == 0.735
    assert states(samples) == {"warning": 1, "close_only": 1}
    assert (samples.one("stops"), samples.one("stopped_participants")) == (1, 0)


async def test_a_loss_limit_alone_is_no_margin_limit(rig):
    rig.commit(control("limit", "L", max_loss="5000000", currency="EUR"))
    rig.commit(trade("A"), market_trade("08:01", "12000"))
    samples = await rig.scrape()
    assert samples.one("participant_usage_ratio") == 0.25
    assert samples.values("margin_usage_ratio") == []


async def test_a_statement_lasts_a_day_and_positions_longer(rig):
    rig.commit(
        control("limit", "L", **LIMITS), control("limit", "N", participant="DEFLO", max_net=9)
    )
    assert states(await rig.scrape()) == {"no_statement": 2}
    rig.commit(statement("ABCFR", 100), statement("DEFLO", 0))
    assert states(await rig.scrape()) == {}

    # Friday's settlement has not come.
    rig.engines[0].advance(ms(utc("05:00", "2017-07-31")))
    samples = await rig.scrape()
    assert states(samples) == {"no_statement": 2, "input_missing": 1}
    for name in ("margin", "result", "usage_ratio"):
        assert samples.values(f"participant_{name}", participant="ABCFR") == []


async def test_the_shards_figures_add_up():
    rig = Rig(shards=3)
    rig.commit(*MORNING, statement("ABCFR", 100), market_trade("08:01", "12000"))
    samples = await rig.scrape()
    assert sum(samples.values("participant_margin")) == 2_440_000
    assert sum(samples.values("participant_result")) == -500_000


async def test_a_scrape_values_a_few_firms_and_the_oldest_first(rig, clock, monkeypatch):
    names = [f"FIRM{n}" for n in range(6)]
    rig.commit(*(firm(name, "CLRFR") for name in names), *(statement(name, 1) for name in names))
    assert (await rig.scrape()).values("participant_result") == [0] * 6
    rig.commit(market_trade("08:01", "12000"))
    margin, valued = PositionViews.margin, []

    def costs_8_ms(views, name):
        valued.append(name)
        clock.cpu_s += 0.008
        return margin(views, name)

    monkeypatch.setattr(PositionViews, "margin", costs_8_ms)
    clock.now_s += 15
    for _ in range(2):
        samples = await rig.scrape()
    assert valued == ["ABCFR", "CLRFR", "DEFLO"], "after a turn it rests"
    assert samples.values("participant_result") == [0] * 6
    assert samples.one("margin_age_seconds") == 15

    clock.now_s += 2
    samples = await rig.scrape()
    assert sorted(samples.values("participant_result")) == [-5000] * 3 + [0] * 3

    # Between scrapes it goes on until each firm has had its turn.
    for _ in range(10):
        clock.now_s += 2
        rig.monitor.lag(0, 0)
    assert valued[3:] == [*names, "ABCFR", "CLRFR", "DEFLO"]


def test_no_scrape_is_left_to_read_a_long_day_of_trades(rig):
    rig.commit(trade("A"))
    restored = Engine()
    for piece in rig.engines[0].snapshot():
        restored.load(piece)
    rig.monitor.shard_restored(0, restored, 1)
    assert restored.overview().books.unopened() == []
    restored.advance(ms(utc("05:00", "2017-07-31")))
    assert restored.overview().books.unopened()
    rig.monitor.lag(0, 0)
    assert restored.overview().books.unopened() == []


@pytest.mark.parametrize("shards", [1, 3])
def test_valuing_changes_no_output_and_no_state(shards):
    records = simulated_day(with_monday=True).records()
    for shard in range(shards):
        plain, watched = (Engine(shard=shard, shards=shards) for _ in range(2))
        for number, record in enumerate(records):
            assert watched.process([record]) == plain.process([record])
            if number % 25 == 0:
                books = watched.overview().books
                for name in books.firms():
                    books.value(name)
                assert watched.changes() == plain.changes()


async def test_a_missing_input_hides_no_other_familys_loss(rig):
    swiss = control("position", "P", product="FSMI", expiry="2017-09", quantity=1)
    rig.commit(control("limit", "L", **LIMITS), trade("A"), swiss, market_trade("08:01", "12000"))
    samples = await rig.scrape()
    assert samples.one("participant_result", participant="ABCFR") == -1_250_000
    assert samples.one("participant_usage_ratio", figure="max_loss") == 125 / 130
    assert states(samples)["input_missing"] == 1
