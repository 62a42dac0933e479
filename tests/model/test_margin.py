"""Positions are the sum of the live trades, and no trade takes a margin both up and over."""

import json
import os
from collections import Counter
from functools import cache

import pytest

from gateway.messages.records import Record
from tests.model.days import eventful_days
from tests.model.margin_days import margin_days
from tests.model.positions import MarginChecker, Positions, shown
from tests.support.kit import OPERATOR, Answer, message, restored

# Each seed, and its number of shards.
RUNS = [(seed, 1 if seed % 2 else 3) for seed in range(int(os.environ.get("MODEL_SEEDS", "2")))]

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("model")]


def said(days):
    for step, outputs in zip(days.steps, days.outputs, strict=True):
        time_ms, value = (step, None) if isinstance(step, int) else (step.time_ms, step.value)
        yield time_ms, value, [json.loads(each.body) for each in outputs]


def checked(seed, shards, lower_by=1):
    checker = MarginChecker(shards)
    for time_ms, value, outputs in said(margin_days(seed, shards)):
        checker.take(time_ms, value, outputs)
        if b"max_margin" in value:
            checker.limits[json.loads(value)["participant"]] /= lower_by
    return checker


verdict = cache(checked)


@pytest.mark.parametrize(("seed", "shards"), RUNS)
def test_positions_and_margins_agree_and_no_trade_goes_up_and_over(seed, shards):
    assert verdict(seed, shards).objections == []
    assert margin_days(seed, shards).restores > 5


def test_the_days_come_close_and_the_checker_would_object_to_a_little_more():
    seen = sum((verdict(*run).seen for run in RUNS), Counter())
    floors = {
        "accepted": 30, "refused": 10, "reversed": 2, "transferred": 2, "up, and close": 5,
        "down, and still over": 1, "positions compared": 50,
    }  # fmt: skip
    assert {key: seen[key] for key, floor in floors.items() if seen[key] < floor * len(RUNS)} == {}
    assert checked(*RUNS[0], lower_by=1.2).objections


@pytest.mark.parametrize("seed", [seed for seed, _ in RUNS])
def test_positions_are_the_sum_of_the_live_trades_of_every_kind(seed):
    days, positions = eventful_days(seed), Positions()
    for time_ms, _, outputs in said(days):
        positions.read(time_ms, outputs)
    engine = restored(days.engine)
    firms = sorted(firm for firm in positions.trades.counted if positions.of(firm))
    assert len(firms) > 3
    for firm in firms:
        query = json.dumps(message("query", id="Q", participant=firm)).encode()
        (answer,) = map(Answer, engine.process([Record(OPERATOR, engine.now_ms, query)]))
        assert shown(answer["standing"]) == positions.of(firm)
