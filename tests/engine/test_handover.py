"""What clearing reads: Clearing Members, sequences, and the close of each day."""

import datetime as dt
import json

import pytest

from gateway.engine import Engine, redistribute
from gateway.messages.records import Record
from tests.margin.desk import Shards
from tests.support.clearing import check_days
from tests.support.kit import (
    BLOCK,
    BUND,
    EVERY_KIND,
    MULTILATERAL,
    TODAY,
    Answer,
    Venue,
    ms,
    restored,
    side,
)
from tests.support.random_day import random_days

AGREED = {"seller": side("DEFLO")}


@pytest.fixture
def venue():
    venue = Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*")
    return venue


def clearers(answer):
    trade = answer["trade"]
    sides = trade.get("buyers", [trade.get("buyer")]) + trade.get("sellers", [trade.get("seller")])
    return [each["clearing_member"] for each in sides]


def of_home(answers, home):
    return [each for each in answers if each.home == home]


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_each_side_names_its_clearing_member_for_clearing_alone(kind):
    booked = Venue().accepted(EVERY_KIND[kind])
    assert clearers(booked) == ["CLRFR", "CLRLO", "CLRPA"][: 2 + (kind == "multilateral")]
    assert (booked["date"], booked["shard"], booked["sequence"]) == (TODAY, 0, 1)
    for report in booked.reports.values():
        assert not report.keys() & {"date", "shard", "sequence"}
        assert "clearing_member" not in json.dumps(report)


@pytest.mark.parametrize("notes", [{}, {"reference": "R"}])
def test_a_reversal_names_those_who_cleared_the_trade(venue, notes):
    booked = venue.accepted(seller=side("DEFLO", **notes))
    assert "clearing_member" not in json.dumps(booked.reports)
    venue.set("participant", participant="DEFLO", clearing_member="CLRPA", auto_approve="*")
    assert clearers(venue.accepted(AGREED)) == ["CLRFR", "CLRPA"]
    venue.restart()
    _, undone = (venue.ask(firm, "cancel", trade_ref=booked.ref) for firm in ("ABCFR", "DEFLO"))
    assert clearers(undone) == clearers(booked) == ["CLRFR", "CLRLO"]


def test_a_pending_trade_is_booked_to_whoever_clears_at_its_confirmation(venue):
    ref = venue.pending()
    venue.set("participant", participant="ABCFR", clearing_member="CLRPA")
    assert clearers(venue.confirm(ref)) == ["CLRPA", "CLRLO"]


def test_a_give_up_changes_the_clearing_member_of_its_side_alone(venue):
    ref = venue.accepted(MULTILATERAL).ref
    venue.set("participant", participant="ABCFR", clearing_member="CLRPA")
    venue.ask("DEFLO", "give_up", trade_ref=ref, to="CLRFR")
    venue.ask("CLRLO", "approve_give_up", trade_ref=ref)
    moved = venue.ask("CLRFR", "take_up", trade_ref=ref, trader="T", account="A1")
    assert (moved.status, clearers(moved)) == ("transferred", ["CLRFR", "CLRFR", "CLRPA"])
    assert "clearing_member" not in json.dumps(moved.reports)


@pytest.mark.parametrize("kind", ["trade", "check"])
@pytest.mark.parametrize("name", ["CLRPA", "CLRLO", ""])
def test_a_sender_cannot_name_a_clearing_member(venue, kind, name):
    venue.accepted(AGREED)
    refused = venue.enter(kind=kind, seller=side("DEFLO", clearing_member=name))
    assert refused.codes == ["malformed"] and "set by the gateway" in refused.text


def test_a_day_is_closed_once_with_its_counts_and_totals(venue):
    undone = venue.accepted(AGREED, price="12200.5").ref
    venue.accepted(AGREED, quantity=300)
    venue.accepted(BUND)
    venue.enter(quantity=1)
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=undone)
    assert of_home(venue.wait("23:59:59.999"), "days") == []
    counts = {"transferred": 0}
    assert of_home(venue.wait("2017-07-29 00:00"), "days") == [
        {
            "type": "day_closed", "time": "2017-07-28T22:00:00Z", "date": TODAY, "shard": 0,
            "shards": 1, "decisions": 4, "accepted": 3, "reversed": 1, **counts,
            "totals": [
                {"product": "FDAX", "accepted": 2, "reversed": 1, **counts, "quantity": 300,
                 "value": str(300 * 12200)},
                {"product": "FGBL", "accepted": 1, "reversed": 0, **counts, "quantity": 2000,
                 "value": str(2000 * 162)},
            ],
        }
    ]  # fmt: skip
    assert venue.log[-1].reports == {}
    venue.restart()
    assert venue.wait("2017-07-29 12:00") == []


def test_days_without_a_trade_or_a_record_are_closed_too(venue):
    venue.open_day("2017-08-01 10:00", "2017-07-31")
    closed = [(each["date"][5:], each["decisions"]) for each in of_home(venue.log, "days")]
    assert closed == [("07-28", 0), ("07-29", 0), ("07-30", 0), ("07-31", 0)]
    assert venue.accepted(AGREED)["sequence"] == 1


def test_of_a_gap_of_years_only_the_last_year_is_closed(venue):
    dates = [each["date"] for each in of_home(venue.wait("2117-07-28 10:00"), "days")]
    assert (len(dates), dates[0], dates[-1]) == (1 + 366, TODAY, "2117-07-27")


@pytest.mark.parametrize("shards", [1, 3])
def test_the_close_follows_from_what_was_accepted_alone(shards):
    steps, answers = random_days(0, allowances=False)[0], []
    engines = [Engine(shard=shard, shards=shards) for shard in range(shards)]
    stored = [[] for _ in engines]
    last_ms = max(step.time_ms if isinstance(step, Record) else step for step in steps)
    for number, step in enumerate([*steps, last_ms + 86_400_000]):
        for shard, engine in enumerate(engines):
            outputs = engine.process([step]) if isinstance(step, Record) else engine.advance(step)
            answers += map(Answer, outputs)
            if number % 150 == 0:
                stored[shard].append(engine.changes())
                engines[shard] = restored(engine, stored[shard])
    decisions, closings = of_home(answers, "accepted"), of_home(answers, "days")
    check_days(decisions, closings)
    assert sum(each["decisions"] for each in closings) == len(decisions) > 50
    assert {each["status"] for each in decisions} == {"accepted", "reversed", "transferred"}
    first, last = (dt.date.fromisoformat(closings[n]["date"]) for n in (0, -1))
    assert len(closings) == shards * ((last - first).days + 1) > shards
    assert {each["shards"] for each in closings} == {shards}


@pytest.mark.parametrize("counts", [(1, 3), (3, 1), (3, 2, 1), (3, 1, 2), (3, 1, 3)])
def test_a_reshard_within_the_day_keeps_each_sequence_and_closes_every_shard(venue, counts):
    venue.engine = Shards(venue.engine, counts[0])
    for count in counts:
        venue.engine.engines = redistribute(venue.engine.engines, count)
        for terms in (BLOCK, BUND, BUND):
            venue.accepted(terms | AGREED)
    venue.wait("2017-07-30 00:00")
    closings = of_home(venue.log, "days")
    check_days(of_home(venue.log, "accepted"), closings)
    assert sum(each["decisions"] for each in closings) == 3 * len(counts)
    assert sorted((each["date"], each["shard"], each["shards"]) for each in closings) == [
        (date, shard, count)
        for date, count in ((TODAY, max(counts)), ("2017-07-29", counts[-1]))
        for shard in range(count)
    ]


def test_an_engine_that_has_heard_of_no_day_closes_none():
    assert Engine().advance(ms("10:00")) == []
