"""The simulated day tells its story under any seed, and its trades survive a restart."""

import json
from collections import Counter

import pytest

from gateway.cli.main import main
from gateway.cli.render.trades import kind_of
from gateway.cli.trial.ticker import Ticker
from gateway.engine import Engine
from gateway.tools.local.script import FIRMS
from gateway.tools.local.simulated_day import simulated_day
from tests.support.kafka.venue import until

KINDS = [
    "futures block", "option block", "bundled block", "multilateral", "strategy",
    "volatility strategy", "option-share", "EFP", "EFPI", "EFS", "Vola", "flexible",
]  # fmt: skip
REASONS = {
    "limit_exceeded": 3,
    "price_outside_interval": 2,
    "participant_stopped": 3,
    "below_minimum_size": 1,
    "off_tick": 1,
    "ratification_expired": 1,
    "outside_hours": 1,
}


@pytest.mark.parametrize("seed", range(1, 21))
def test_the_story_holds(seed):
    outputs = [json.loads(o.body) for o in Engine().process(simulated_day(seed, 100).records())]
    decisions = [each for each in outputs if each["type"] == "decision"]

    assert Counter(r["code"] for each in decisions for r in each["reasons"]) == REASONS
    assert {kind_of(each["trade"]) for each in decisions if each["status"] == "accepted"} == {
        *KINDS
    }
    statuses = Counter(each["status"] for each in decisions)
    assert [statuses[name] for name in ("expired", "reversed", "transferred")] == [1, 1, 1]
    others = Counter(each["type"] for each in outputs)
    assert (others["limit_warning"], others["settlement_price"]) == (1, 6)
    low = [each["status"] for each in decisions if each.get("trade", {}).get("price") == "11900"]
    assert low == ["rejected", "accepted"]


def test_a_client_reaches_its_margin_limit_goes_close_only_and_trades_back_down(capsys):
    day = simulated_day()
    outputs = [json.loads(o.body) for o in Engine().process(day.records()) if b"MNOAM" in o.body]
    story = [
        (each["step"], each["reached"], each["margin"])
        if each["type"] == "margin_step"
        else (each["status"], *(reason["code"] for reason in each["reasons"]))
        for each in outputs
    ]
    # One FDAX needs 24,400 and one FGBL 3,240.
    high, low = str(630 * 24_400 + 2000 * 3240), str(250 * 24_400 + 2000 * 3240)
    assert story == [
        ("applied",), ("applied",), ("accepted",), ("rejected", "limit_exceeded"),
        ("accepted",), ("warning", True, high), ("close_only", True, high),
        ("rejected", "participant_stopped"),
        ("pending",), ("accepted",), ("warning", False, low), ("close_only", False, low),
    ]  # fmt: skip
    ticker = Ticker(day.captions)
    for output in outputs:
        ticker.show(output)
    assert f"close_only at 85%: {high} of 25000000 EUR" in " ".join(capsys.readouterr().out.split())


def test_a_seed_gives_one_day():
    assert simulated_day(7) == simulated_day(7) != simulated_day(8)


def test_the_written_day_replays(tmp_path, capfd):
    path = str(tmp_path / "day.jsonl")
    assert main(["demo", "--write", path]) == 0
    assert "made-up" in capfd.readouterr().out

    assert main(["replay", path]) == 0

    answered = [json.loads(line).get("id") for line in capfd.readouterr().out.splitlines()]
    asked = [line["id"] for line in simulated_day().lines if "id" in line]
    assert list(filter(None, answered)) == asked


def test_each_facility_survives_a_restart_while_pending(venue):
    start, end = "2017-07-28T08:00:00Z", "2017-07-28T08:25:00Z"
    lines = [line for line in simulated_day().lines if line["time"] < end]
    held = [line for line in lines if line["type"] == "confirm" and line["time"] >= start]
    before = [line for line in lines if line not in held]
    venue.init(*FIRMS, simulation=True)
    venue.send(before)
    service = venue.run()
    last = held[-1]["trade_ref"]
    until(
        lambda: any(each.get("trade_ref") == last for each in venue.read("events")), "the entries"
    )
    earlier = len(venue.read("accepted"))

    service.stop()
    venue.run()
    venue.send({**line, "time": end} for line in held)

    accepted = venue.wait_for("accepted", earlier + len(held))[earlier:]
    assert [kind_of(each["trade"]) for each in accepted] == KINDS
    assert [each["trade_ref"] for each in accepted] == [line["trade_ref"] for line in held]
    assert all(each["request"] == "confirm" and each["interval"]["inputs"] for each in accepted)
