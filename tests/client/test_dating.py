"""Which date the client gives a request. An engine with a clock of its own is the topics."""

import json
from types import SimpleNamespace

import pytest

from gateway.client import Client, Limit, OutcomeUnknown, Stop, reading
from gateway.client.requests import Requests
from gateway.kafka.topics import Topics
from gateway.messages.clock import from_ms
from gateway.messages.codec import encode
from gateway.web.console.entries import answers
from tests.files.reports.recording import new_record
from tests.support.kit import MONDAY, TODAY, Venue, ms

SATURDAY = "2017-07-29"
LIMIT = Limit(id="L1", participant="ABCFR", max_quantity=900)
STOP = Stop(id="S1", participant="ABCFR")


class Wire(Requests):
    def __init__(self):
        cluster = SimpleNamespace(topics=Topics("otc"))
        sender = SimpleNamespace(cluster=cluster, simulation=False)
        super().__init__(sender, "CLRFR", 60, lambda: self.venue.time_ms + self.ahead_ms)
        self.venue, self.ahead_ms, self.dates, self.reports = Venue(), 0, [], []
        self.is_old = False
        # How many more answers arrive, if not all.
        self.answers_left = -1
        self.client = Client(cluster, "CLRFR", self)

    async def _exchange(self, request, now_ms):
        value = encode(request)
        self.dates.append(json.loads(value).get("business_date"))
        # Like an earlier release, the engine refuses a field that it does not know.
        known = value.replace(b"business_date", b"new_field") if self.is_old else value
        (answer,) = self.venue.send("CLRFR", known)
        self.reports.append(encode(dict(answer)).replace(b"new_field", b"business_date"))
        self.answers_left -= 1
        if self.answers_left == -1:
            raise TimeoutError
        return self.reports[-1]

    async def unanswered(self, request, after=0):
        self.answers_left = after
        with pytest.raises(OutcomeUnknown) as raised:
            await self.client.request(request)
        return raised.value


@pytest.fixture
def wire(monkeypatch):
    async def since(*_):
        for report in wire.reports:
            yield SimpleNamespace(value=report)

    wire = Wire()
    monkeypatch.setattr(reading, "since", since)
    return wire


@pytest.mark.parametrize("how", ["retry", "the same message", "first_sent"])
async def test_a_retry_keeps_the_first_date(wire, how):
    unknown = await wire.unanswered(LIMIT)
    wire.venue.at(f"{MONDAY} 10:00")
    if how == "first_sent":
        wire._unresolved.clear()
        again = await wire.client.request(LIMIT, first_sent=unknown.first_sent)
    else:
        again = await (wire.client.retry(unknown) if how == "retry" else wire.client.limit(LIMIT))
    assert again.status == "duplicate"
    assert (await wire.client.limit(LIMIT)).status == "applied"
    assert wire.dates == [TODAY, TODAY, MONDAY]


@pytest.mark.parametrize(
    ("time", "ahead_ms", "dates"),
    [("23:59:59", 2000, [SATURDAY, TODAY]), (f"{SATURDAY} 00:00:01", -2000, [TODAY, SATURDAY])],
)
async def test_a_clock_that_is_off_at_midnight_costs_no_request(
    wire, time, ahead_ms, dates, tmp_path
):
    wire.venue.at(time)
    wire.ahead_ms = ahead_ms
    unknown = await wire.unanswered(LIMIT, after=1)
    assert wire.dates == dates

    with new_record(tmp_path / "record", "CLRFR", wire.reports) as record:
        assert json.loads(bytes(answers(record, "CLRFR", {"L1"})["L1"]))["status"] == "applied"

    wire.venue.at(f"{SATURDAY} 00:01")
    assert (await wire.client.retry(unknown)).status == "duplicate"
    # The time alone does not tell the date, so the reports are searched.
    found = await wire.client.request(LIMIT, first_sent=from_ms(ms(time) + ahead_ms))
    assert (found.outcome, wire.dates) == ("applied", [*dates, dates[1]])


async def test_a_date_that_the_caller_gives_is_not_changed(wire):
    early = Limit(
        participant="ABCFR", max_quantity=1, business_date=from_ms(ms(f"{MONDAY} 10:00")).date()
    )
    assert [each.code for each in (await wire.client.limit(early)).reasons] == ["wrong_date"]
    assert wire.dates == [MONDAY]


async def test_a_stop_that_is_retried_on_another_day_binds(wire):
    unknown = await wire.unanswered(STOP)
    wire.venue.at(f"{MONDAY} 10:00").control("CLRFR", "release", participant="ABCFR")
    assert (await wire.client.retry(unknown)).status == "applied"
    assert "participant_stopped" in wire.venue.check().codes


async def test_an_earlier_release_gets_no_date_and_no_retry_on_another_day(wire):
    wire.is_old = True
    assert (await wire.client.stop(STOP)).status == "applied"
    unknown = await wire.unanswered(LIMIT, after=1)
    assert wire.dates == [TODAY, None] * 2
    wire.venue.at(f"{MONDAY} 10:00")
    found = await wire.client.retry(unknown)
    assert (found.status, found.time, wire.dates[4:]) == ("applied", f"{TODAY}T08:00:00Z", [TODAY])
