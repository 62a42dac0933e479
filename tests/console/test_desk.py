"""What the console keeps, and how often it asks."""

import asyncio
from contextlib import aclosing
from types import SimpleNamespace
from unittest.mock import AsyncMock

from gateway.client import GatewayError, Topics
from gateway.messages.codec import encode
from gateway.messages.outputs import FirmOverview
from gateway.web.console import desk, intervals, log


def report(id, second=0, **fields):
    time = f"2017-07-28T08:00:{second:02}Z"
    return encode({"status": "applied", "time": time, "id": id, "sender": "CLRFR", **fields})


def test_the_log_keeps_the_latest_by_time_within_both_bounds(monkeypatch):
    monkeypatch.setattr(log, "MOST_REPORTS", 3)
    monkeypatch.setattr(log, "MOST_BYTES", 1000)
    kept = log.Log()
    for second in (2, 4, 1, 3):
        kept.take(None, report(f"R{second}", second))
    kept.take(None, b"not JSON")
    assert [entry.id for entry in kept.search("", "", 9)] == ["R4", "R3", "R2"]
    kept.take(None, report("LARGE", 5, note="x" * 800))
    assert [entry.id for entry in kept.search("", "", 9)] == ["LARGE", "R4"]


def test_a_filter_takes_words_as_the_page_shows_them():
    kept = log.Log()
    for id, note in (("A", "1200 FDAX"), ("B", "1200 FESX"), ("C", "200 FDAX")):
        kept.take(None, report(id, note=note))
    assert [entry.id for entry in kept.search("fdax 1,200", "applied", 9)] == ["A"]
    assert kept.search("fdax", "rejected", 9) == []


def test_an_approval_is_in_the_history_of_what_it_approves():
    kept = log.Log()
    for id, content in (("R", "R"), ("OTHER", "OTHER"), ("A", "R")):
        kept.take(None, report(id, content={"id": content}))
    assert [entry.id for entry in kept.history("CLRFR:R")] == ["R", "A"]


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
    async with aclosing(desk.Desk(client, cluster, simulation=False)) as under_test:
        assert not await complaints_in(150)
        takes_s = 1000
        assert await complaints_in(100) == {"waiting for the gateway's answer"}


async def test_it_asks_only_for_an_open_page_and_after_news(monkeypatch):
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
                under_test.log.take(None, each_second)
            await asyncio.sleep(0)
        return ask.await_count - before

    async with aclosing(desk.Desk(client, cluster, simulation=False)) as under_test:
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
