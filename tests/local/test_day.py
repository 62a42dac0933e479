"""The simulated day tells its story under any seed, and its trades survive a restart."""

import json
from collections import Counter
from datetime import datetime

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
    "limit_exceeded": 4,
    "price_outside_interval": 2,
    "participant_stopped": 3,
    "below_minimum_size": 1,
    "off_tick": 1,
    "ratification_expired": 1,
    "outside_hours": 1,
}


STOPPED_BY_THE_FALL = [
    "Friday limit applied", "Friday positions applied",
    "Friday trade rejected limit_exceeded", "Friday trade accepted",
    "Friday reaches warning", "Friday reaches close_only", "Friday reaches stop",
    "Monday leaves stop", "Monday release applied",
    "Monday trade rejected participant_stopped limit_exceeded",
    "Monday trade pending", "Monday confirm accepted",
    "Monday leaves warning", "Monday leaves close_only",
]  # fmt: skip


def gist(output):
    day = f"{datetime.fromisoformat(output['time']):%A}"
    if output["type"] == "margin_step":
        return f"{day} {'reaches' if output['reached'] else 'leaves'} {output['step']}"
    codes = [reason["code"] for reason in output["reasons"]]
    return " ".join([day, output["request"], output["status"], *codes])


def played(day):
    return [json.loads(output.body) for output in Engine().process(day.records())]


@pytest.mark.parametrize("seed", range(1, 21))
def test_the_story_holds(seed):
    outputs = played(simulated_day(seed, 100, with_monday=True))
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
    assert [gist(each) for each in outputs if "MNOAM" in str(each)] == STOPPED_BY_THE_FALL


def test_the_screen_explains_the_fall_and_the_morning_after(capsys):
    day = simulated_day(with_monday=True)
    ticker = Ticker(day.captions)
    for output in played(day):
        ticker.show(output)
    screen = " ".join(capsys.readouterr().out.split())
    places = [screen.index(day.captions[time_ms]) for time_ms in sorted(day.captions)]
    assert places == sorted(places)
    # 250 FDAX settled at 12200 and 250 bought at 12188, each with a margin of 24,400.
    (mark,) = [
        float(line["price"])
        for line in day.lines
        if (line["type"], line.get("product"), line.get("expiry"), line["time"])
        == ("market_trade", "FDAX", "2017-09", "2017-07-28T12:39:00Z")
    ]
    loss = 250 * 25 * (12200 + 12188 - 2 * mark)
    for words in (
        "CLRLO states that MNOAM held 250 FDAX 2017-09 on 2017-07-27",
        f"14:39 stopped MNOAM's margin 12200000 + loss {loss:.0f} has reached 100% of 15000000 EUR",
        "CLRLO releases MNOAM - it is still close-only",
        # On Monday 500 FDAX, settled at 11828, need 9.5% of 25 a point.
        "from 14045750 to",
    ):
        assert words in screen


def test_a_seed_gives_one_day():
    assert simulated_day(7) == simulated_day(7) != simulated_day(8)


def test_the_written_day_replays(tmp_path, capfd):
    path = str(tmp_path / "day.jsonl")
    assert main(["demo", "--write", path]) == 0
    assert "made-up" in capfd.readouterr().out

    assert main(["replay", path]) == 0

    answered = [json.loads(line).get("id") for line in capfd.readouterr().out.splitlines()]
    asked = [line["id"] for line in simulated_day(with_monday=True).lines if "id" in line]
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
