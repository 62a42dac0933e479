"""What the console keeps, and how often it asks."""

import asyncio
import hashlib
from datetime import date
from importlib.resources import files
from types import SimpleNamespace

import pytest

from gateway.client import GatewayError
from gateway.messages.detail import ProductTerms
from gateway.web.console import entries, intervals, log, questions, words
from gateway.web.console.entries import Filter
from gateway.web.console.outbox import Outbox
from gateway.web.console.ticket import Draft, advise
from tests.files.reports.recording import add, lose, new_record
from tests.support.kit import Venue, ms


@pytest.fixture
def record(tmp_path):
    with new_record(tmp_path / "record", "CLRFR") as record:
        yield record


def report(id, second=0, day=28, **fields):
    time = f"2017-07-{day}T08:00:{second:02}Z"
    head = {"type": "decision", "status": "applied", "request": "limit", "sender": "CLRFR"}
    return head | {"time": time, "id": id} | fields


def found(record, text="", status="", most=9):
    return [
        entry.id for entry in entries.search(record, Filter(text=text, status=status), most).entries
    ]


def test_the_latest_by_time_come_first(record):
    add(record, *(report(f"R{second}", second) for second in (2, 4, 1, 3)), b"not JSON")
    add(record, report("OLD", day=27))
    assert found(record) == ["R4", "R3", "R2", "R1", "OLD"]
    assert found(record, most=2) == ["R4", "R3"]


def test_a_search_says_where_it_ended_and_a_date_leads_further_back(record, monkeypatch):
    monkeypatch.setattr(entries, "MOST_SEARCHED", 2)
    add(record, report("OLD", day=10), report("A", day=27), report("B"))
    assert entries.search(record, Filter("old"), 9) == ([], ms("2017-07-27 00:00"))
    assert found(record, "old 2017-07-10") == ["OLD"]


def test_a_search_owns_up_to_a_gap(record):
    assert entries.search(record, Filter(), 9).since_ms is None
    lose(record, ms("23:00"))
    add(record, report("A"))
    assert entries.search(record, Filter(), 9).since_ms == ms("10:00")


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


def test_each_of_the_days_refusals_counts_once(record):
    add(record, report("OLD", day=27, status="rejected"), report("A", status="rejected"))
    kept = log.Log(None, "CLRFR", None)
    kept.take_news(record)
    add(record, report("B", 1, status="rejected"), report("C", 2))
    kept.take_news(record)
    kept.take_news(record)
    assert kept.refusals(date(2017, 7, 28)) == {"CLRFR": 2}
    add(record, report("D", day=29, status="rejected"))
    kept.take_news(record)
    assert kept.refusals(date(2017, 7, 29)) == {"CLRFR": 1}


def test_the_consoles_queries_are_no_news_and_do_not_grow_the_record(record):
    venue, kept = Venue(), log.Log(None, "CLRFR", None)
    venue.accepted()

    def ask():
        detail = venue.control("CLRFR", "query", participant="ABCFR", detail=True)
        brief = venue.control("CLRFR", "query", participant="CLRFR", overview=["fullness"])
        add(record, detail.reports["CLRFR"], brief.reports["CLRFR"])
        kept.take_news(record)
        return kept.news("any"), record.last_number(), len(record.snapshots("ABCFR"))

    assert ask() == ask() == (1, 0, 1)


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


class Asking:
    """A question under a clock that moves a second at a time."""

    def __init__(self, monkeypatch, pace):
        monkeypatch.setattr(questions, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.now = self.news = self.count = self.takes_s = 0
        self.answer = ""
        self.question = questions.Question(self._ask, lambda: self.news, pace)

    async def _ask(self):
        self.count, until = self.count + 1, self.now + self.takes_s
        while self.now < until:
            await asyncio.sleep(0)
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer

    async def over(self, seconds, *, is_open=True, has_news=False):
        """How often it has asked, and what it has complained of."""
        before, faults = self.count, set()
        for _ in range(seconds):
            self.now, self.news = self.now + 1, self.news + has_news
            self.question.want() if is_open else self.question.step()
            await asyncio.sleep(0)
            faults.add(self.question.why_stale())
        return self.count - before, faults - {None}


async def test_it_asks_only_for_an_open_page_after_news_and_less_for_a_large_answer(monkeypatch):
    asking = Asking(monkeypatch, questions.Pace(2, 15))
    assert await asking.over(60) == (4, set())
    assert await asking.over(60, has_news=True) == (30, set())
    asking.answer = "x" * 40_000
    assert await asking.over(60, has_news=True) == (6, set())
    await asking.over(10, is_open=False)
    assert await asking.over(60, is_open=False, has_news=True) == (0, set())
    asking.answer = GatewayError("CLRFR is not admitted")
    assert (await asking.over(5))[1] == {"CLRFR is not admitted"}


async def test_the_first_news_after_a_calm_is_asked_about_at_once(monkeypatch):
    asking = Asking(monkeypatch, questions.Pace(10, 1000, burst=2))
    await asking.over(100)
    assert [(await asking.over(1, has_news=True))[0] for _ in range(5)] == [1, 1, 1, 0, 0]


async def test_an_answer_of_many_pages_is_not_stale_while_the_next_comes(monkeypatch):
    asking = Asking(monkeypatch, questions.Pace(2, 15))
    asking.takes_s = 40
    assert (await asking.over(150))[1] == set()
    asking.takes_s = 1000
    assert (await asking.over(100))[1] == {"the gateway does not answer"}
    await asking.question.aclose()


@pytest.mark.parametrize(
    ("interval", "tick", "price", "ends", "is_inside"),
    [
        (("-2.35", "-0.01"), "0.1", "-0.1", ("-2.3", "-0.1"), True),
        (("100", "100.3"), "0.1", "100.3", ("100", "100.3"), True),
        (("100.000000000001", "101"), "0.5", "100", ("100.5", "101"), False),
        (("100.1", "100.4"), "0.5", "100.2", (None, None), False),
    ],
)
def test_an_interval_is_rounded_inwards(interval, tick, price, ends, is_inside):
    terms = ProductTerms("future", {"block": tick}, {"block": 1}, {})
    advice = advise(Draft(price=price), terms, interval)
    assert ((advice.low, advice.high), advice.is_inside) == (ends, is_inside)


def test_the_leg_that_needs_the_most_units_gives_a_strategys_minimum():
    terms = ProductTerms("option", {"strategy": "0.1"}, {"block": 500}, {"A": 500, "B": 100})
    assert advise(Draft(legs=[("A", 3), ("B", 1)], is_strategy=True), terms, None).minimum == 167


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ("Expected `int` >= 1 - at `$.legs[0].ratio`", "Legs 1 ratio: it must be at least 1"),
        ("Object missing required field `open_close`", "open or close is missing"),
        ("it ended at 2017-12-31T23:30:00.5Z", "it ended at 2018-01-01 00:30:00"),
    ],
)
def test_the_gateways_sentences_are_put_plainly(said, shown):
    assert words.plain(said) == shown


def test_a_kept_request_of_version_1_is_read_and_a_damaged_one_is_named(tmp_path):
    message = '{"type":"stop","id":"S","participant":"ABCFR"}'
    kept = f'{{"version":1,"message":{message},"label":"Stop ABCFR","first_ms":5}}'
    (tmp_path / "a.json").write_text(kept)
    (tmp_path / "b.json").write_text(kept[:20])
    outbox = Outbox(tmp_path)
    assert [(stop.participant, *rest) for stop, *rest in outbox.read()] == [
        ("ABCFR", "Stop ABCFR", 5)
    ]
    assert "b.json cannot be read" in outbox.fault


def test_the_library_is_the_file_that_its_licence_names():
    page = files("gateway.web.console") / "page"
    digest = hashlib.sha256((page / "preact.js").read_bytes()).hexdigest()
    assert f"SHA-256: {digest}" in (page / "preact.LICENSE.txt").read_text()
