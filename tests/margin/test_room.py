"""A move is charged to a firm's room, and that changes no decision, step or stored row."""

import random

import pytest

from gateway.controls.positions import exposures, steps
from gateway.margin.family import Family
from tests.margin.desk import Desk, line
from tests.support.kit import DEC, SEP, side

FUTURES = {"FDAX": 12200, "FSMI": 9000, "FA": 100, "FB": 100}


def test_moves_that_each_fit_the_room_reach_a_step_together():
    desk = Desk()
    desk.set("fx_rate", base="CHF", quote="EUR", rate=2, force=True)
    desk.limit(max_loss=1_000_000, currency="EUR")
    desk.state(line(100), line(100, "FSMI"))
    # A point costs EUR 2,500 in the first, and CHF 1,000 in the second. The warning is at 800,000.
    desk.print(12080)
    desk.print(8900, product="FSMI")
    desk.print(12000)
    assert desk.steps() == []
    desk.print(8850, product="FSMI")
    assert desk.steps() == [("warning", True)]


def test_a_move_values_only_its_own_family(monkeypatch):
    desk, valued, settle = Desk(), [], Family.settle
    desk.limit(10**10)
    desk.buy(250)
    desk.print(12100)
    assert desk.buy(2000, "FGBL").status == "accepted"

    def noting(family, *terms):
        valued.extend(series.product for series in family.rows)
        settle(family, *terms)

    monkeypatch.setattr(Family, "settle", noting)
    desk.print(12000)
    list(desk.engine.preparing(None))
    assert set(valued) == {"FDAX"}


def test_no_room_makes_up_for_an_input_that_goes_missing():
    desk = Desk()
    desk.list_future("FA", 900, asset_class="index")
    desk.limit(10**10)
    desk.state(line(1, "FA"))
    # Under 1% of the price.
    desk.set("margin_parameter", product="FA", value=8, unit="points")
    assert desk.buy(250).codes == ["no_reference_price"]


def played(seed):
    """A day on which ABCFR wanders across its steps and limits, by trades and by moves."""
    desk, dice, prices = Desk(), random.Random(seed), dict(FUTURES)
    for name, currency in (("FA", "EUR"), ("FB", "CHF")):
        desk.list_future(name, asset_class="index", currency=currency)
    desk.set("fx_rate", base="CHF", quote="EUR", rate="1.9", force=True)
    desk.limit(7_000_000, close_only_percent=95)
    desk.limit(max_loss=600_000, currency="CHF", by="ABCFR")
    calls = line(-300, "ODAX", strike=12200, put_call="call")
    desk.state(line(100), line(-40, expiry=DEC), line(100, "FSMI"), line(900, "FB"), calls)
    for _ in range(250):
        product, roll = dice.choice(list(prices)), dice.random()
        if roll < 0.45:
            prices[product] += dice.choice((-1, 1)) * FUTURES[product] // 100
            desk.print(prices[product], product=product)
        elif roll < 0.8:
            trade, name = dice.choice((desk.buy, desk.sell)), dice.choice(("FA", "FB"))
            trade(dice.randrange(1, 500), name, price=prices[name])
        elif roll < 0.84:
            about = dice.choice(({}, {"strike": 12200}))
            desk.set(
                "volatility", product="ODAX", expiry=SEP, value=dice.randrange(12, 24), **about
            )
        elif roll < 0.88:
            points = dice.randrange(9, 16)
            desk.set("margin_parameter", product="FB", value=points, unit="points")
        elif roll < 0.92:
            desk.check(product="FA", price=prices["FA"], quantity=700, seller=side("DEFLO"))
        elif roll < 0.94:
            desk.standing()
        else:
            list(desk.engine.preparing(None))
            desk.pause(0)
    return desk.log, list(desk.engine.snapshot())


@pytest.mark.parametrize("at_once", [0, 400], ids=["in turns", "at once"])
@pytest.mark.parametrize("seed", range(6))
def test_a_day_is_the_same_if_every_move_has_the_whole_book_valued(seed, at_once, monkeypatch):
    monkeypatch.setattr(steps, "_AT_ONCE", at_once)
    log, state = played(seed)
    assert any(each["type"] == "margin_step" for each in log)
    assert any(each.status == "accepted" for each in log)
    monkeypatch.setattr(exposures, "_MOST_PUT_OFF", -1)
    assert (log, state) == played(seed)
