"""What the console keeps, and how often it asks."""

import asyncio
from contextlib import aclosing
from datetime import date
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest

from gateway.client import GatewayError, Topics
from gateway.messages.outputs import FirmOverview
from gateway.web.console import desk, entries, intervals, log
from tests.files.reports.recording import add, lose, new_record
from tests.support.kit import ms


@pytest.fixture
def record(tmp_path):
    with new_record(tmp_path / "record", "CLRFR") as record:
        yield record


def report(id, second=0, day=28, **fields):
    time = f"2017-07-{day}T08:00:{second:02}Z"
    head = {"type": "decision", "status": "applied", "request": "limit", "sender": "CLRFR"}
    return head | {"time": time, "id": id} | fields


def found(record, text="", status="", most=9):
    return [entry.id for entry in entries.search(record, text, status, most).entries]


def test_the_latest_by_time_come_first(record):
    add(record, *(report(f"R{second}", second) for second in (2, 4, 1, 3)), b"not JSON")
    add(record, report("OLD", day=27))
    assert found(record) == ["R4", "R3", "R2", "R1", "OLD"]
    assert found(record, most=2) == ["R4", "R3"]


def test_a_search_says_where_it_ended_and_a_date_leads_further_back(record, monkeypatch):
    monkeypatch.setattr(entries, "MOST_SEARCHED", 2)
    add(record, report("OLD", day=10), report("A", day=27), report("B"))
    assert entries.search(record, "old", "", 9) == ([], ms("2017-07-27 00:00"))
    assert found(record, "old 2017-07-10") == ["OLD"]


def test_a_search_owns_up_to_a_gap(record):
    assert entries.search(record, "", "", 9).since_ms is None
    lose(record, ms("23:00"))
    add(record, report("A"))
    assert entries.search(record, "", "", 9).since_ms == ms("10:00")


def test_a_filter_takes_words_as_the_page_shows_them(record):
    for id, note in (("A", "1200 FDAX"), ("B", "1200 FESX"), ("C", "200 FDAX")):
        add(record, report(id, note=note))
    assert found(record, "fdax 1,200", "applied") == ["A"]
    assert found(record, "fdax", "rejected") == found(record, "%") == found(record, "'") == []


def test_an_approval_is_in_the_history_of_what_it_approves(record):
    for id, content in (("R", "R"), ("OTHER", "OTHER"), ("A", "R")):
        add(record, report(id, content={"id": content}))
    lapse = report(None, day=30, type="request_lapsed", content={"id": "OTHER"})
    add(record, lapse, report("LATER", day=31))
    assert [entry.id for entry in entries.history(record, "CLRFR:R", 9)] == ["R", "A"]
    assert [entry.id for entry in entries.history(record, "CLRFR:OTHER", 9)] == ["OTHER", None]


@pytest.mark.parametrize("most_news", [1, 100])
def test_each_of_the_days_refusals_counts_once(record, monkeypatch, most_news):
    monkeypatch.setattr(log, "_MOST_NEWS", most_news)
    add(record, report("OLD", day=27, status="rejected"), report("A", status="rejected"))
    kept = log.Log(None, "CLRFR", None)
    kept.take_news(record)
    add(record, report("B", 1, status="rejected"), report("C", 2))
    kept.take_news(record)
    kept.take_news(record)
    assert kept.refusals(date(2017, 7, 28)) == {"CLRFR": 2}
    assert [entry.id for entry in kept.refused] == ["B", "A", "OLD"]
    assert [entry.id for entry in kept.latest] == ["C", "B", "A", "OLD"]


def test_intervals_are_bounded_and_a_tombstone_makes_room(monkeypatch):
    monkeypatch.setattr(intervals, "MOST_CONTRACTS", 2)
    kept = intervals.Intervals()
    for key in (b"FDAX:2017-09", b"ODAX:2017-09:12000:put", b"FESX:2017-09"):
        kept.take(key, b"1")
    kept.take(b"FDAX:2017-09", None)
    kept.take(b"ODAX:2017-09:9500:put", b"2")
    choices = kept.choices("ODAX", "2017-09", "9500.0", "put")
    assert (choices.products, choices.strikes) == (["ODAX"], ["9500", "12000"])
    assert bytes(choices.current) == b"2"


async def test_an_overview_of_many_pages_is_not_stale_while_the_next_comes(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now, time_ns=lambda: int(now * 1e9))
    monkeypatch.setattr(desk, "time", clock)
    monkeypatch.setattr(desk, "_TICK_S", 0)
    monkeypatch.setattr(log.Log, "follow", AsyncMock())
    now, takes_s = 0, 40

    async def overview(*_):
        asked_at = now
        while now < asked_at + takes_s:
            await asyncio.sleep(0)
        return FirmOverview(0, 1)

    async def complaints_in(seconds):
        nonlocal now
        found = set()
        for _ in range(seconds):
            now += 1
            under_test.look()
            await asyncio.sleep(0)
            found.add(under_test.why_stale())
        return found - {None}

    client = SimpleNamespace(firm="CLRFR", overview=overview)
    cluster = SimpleNamespace(topics=Topics())
    async with aclosing(
        desk.Desk(client, cluster, log.Log(None, "CLRFR", None), False)
    ) as under_test:
        assert not await complaints_in(150)
        takes_s = 1000
        assert await complaints_in(100) == {"waiting for the gateway's answer"}


async def test_it_asks_only_for_an_open_page_and_after_news(monkeypatch, record):
    clock = SimpleNamespace(monotonic=lambda: now, time_ns=lambda: int(now * 1e9))
    monkeypatch.setattr(desk, "time", clock)
    monkeypatch.setattr(desk, "_TICK_S", 0)
    monkeypatch.setattr(log.Log, "follow", AsyncMock())
    ask, now = AsyncMock(return_value=FirmOverview(0, 1)), 0
    client, cluster = SimpleNamespace(firm="CLRFR", overview=ask), SimpleNamespace(topics=Topics())

    async def queries_in_a_minute(*, is_open, each_second=None):
        nonlocal now
        before = ask.await_count
        for _ in range(60):
            now += 1
            if is_open:
                under_test.look()
            if each_second:
                add(record, each_second)
                under_test.log.take_news(record)
            await asyncio.sleep(0)
        return ask.await_count - before

    async with aclosing(
        desk.Desk(client, cluster, log.Log(None, "CLRFR", None), False)
    ) as under_test:
        assert (
            await queries_in_a_minute(is_open=True, each_second=report("Q", request="query")) == 4
        )
        assert await queries_in_a_minute(is_open=True, each_second=report("T")) == 30
        assert under_test.why_stale() is None
        await queries_in_a_minute(is_open=False)
        assert await queries_in_a_minute(is_open=False, each_second=report("T")) == 0
        assert under_test.why_stale() == "waiting for the gateway's answer"
        ask.side_effect = GatewayError("CLRFR is not admitted")
        await queries_in_a_minute(is_open=True)
        assert under_test.why_stale() == "CLRFR is not admitted"
