"""An engine's reports, through a record, to a chat tool."""

import asyncio
import re

import pytest

from gateway.cli.render.alerts import alert
from gateway.errors import GatewayError
from gateway.messages.signing import batch_digest
from gateway.tools.notify import webhook
from gateway.tools.notify.channel import Channel, alone
from gateway.tools.notify.text import inert
from gateway.tools.notify.webhook import Webhook
from gateway.tools.record.record import Record
from tests.files.reports.recording import add, lose, new_record
from tests.notify.hook import SECRET, serving
from tests.support.kit import MONDAY, Venue, ms


class Desk:
    firm = "CLRFR"

    def __init__(self, record, hook):
        self.venue, self.record, self.hook, self.said, self.read = Venue(), record, hook, [], 0

    def catch_up(self):
        new, self.read = self.venue.log[self.read :], len(self.venue.log)
        add(self.record, *(each.reports[self.firm] for each in new if self.firm in each.reports))

    async def run(self, name="default", is_patient=False):
        """One start of the command. Gives the new lines, without their times."""
        self.catch_up()
        before = len(self.hook.lines)
        with Record(self.record.path, self.record.source) as record:
            target = Webhook(self.hook.url, self.said.append, allow_cleartext=False)
            channel = Channel(record, name, target, alert)
            await channel.greet()
            await channel.post_due(is_patient=is_patient)
        return [re.sub(r"^2017\S+ ", "", line) for line in self.hook.lines[before:]]

    def stop(self, trader):
        self.venue.control("CLRFR", "stop", participant="ABCFR", trader=trader)


@pytest.fixture
async def desk(tmp_path, hook):
    with new_record(tmp_path / "record", "CLRFR") as record:
        desk = Desk(record, hook)
        desk.stop("OLD")
        assert await desk.run() == ["From now on, the alerts for CLRFR are posted here."]
        yield desk


def traders(lines):
    return [re.search(r"trader (\S+)", line)[1] for line in lines]


async def test_warnings_steps_and_stops_are_posted_and_the_rest_is_not(desk):
    venue = desk.venue
    venue.control("CLRFR", "limit", participant="ABCFR", max_long=300, warn_percent=80)
    venue.accepted()
    assert venue.enter().status == "rejected"
    stop = {"participant": "ABCFR", "by": "anna", "id": "S1"}
    venue.control("CLRFR", "stop", **stop)
    assert venue.ask("CLRFR", "stop", **stop).status == "duplicate"
    assert venue.ask("CLRFR", "stop", participant="DEFLO").status == "rejected"
    venue.control("CLRLO", "stop", participant="DEFLO")
    assert await desk.run() == [
        "Warning: ABCFR is 250 long in FDAX, and its max_long is 300 (clearing_member)",
        "Stop by CLRFR, anna: ABCFR in all products",
    ]
    venue.control("CLRFR", "release", participant="ABCFR")
    # 250 futures of EUR 25 a point, at 8% of 12,200.
    margin = {"max_margin": 6_100_000, "currency": "EUR", "close_only_percent": 100}
    venue.control("CLRFR", "limit", participant="ABCFR", **margin)
    lines = await desk.run()
    assert lines[0].startswith("Release by CLRFR: ABCFR in all products")
    assert lines[-1] == (
        "Step: ABCFR has reached the close-only step of max_margin (clearing_member), "
        "with 6100000 of 6100000 EUR"
    )
    assert await desk.run() == []


async def test_a_waiting_request_is_posted_and_so_is_its_end(desk):
    venue = desk.venue
    venue.control("CLRFR", "limit", participant="ABCFR", max_long=300, max_short=300)
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.ask("CLRFR", "limit", id="L1", participant="ABCFR", max_long=900, by="anna")
    venue.control("CLRFR", "approve", request="L1", by="ben")
    venue.ask("CLRFR", "limit", id="L2", participant="ABCFR", max_short=800, by="anna")
    venue.wait(f"{MONDAY} 09:00")
    first = "request L1 of CLRFR, anna: limit ABCFR in all products: max_long 900"
    second = "request L2 of CLRFR, anna: limit ABCFR in all products: max_short 800"
    assert await desk.run() == [
        f"Approval needed: {first} (now max_long 300)",
        f"Approved by ben: {first}",
        f"Approval needed: {second} (now max_short 300)",
        f"Not approved (day ended): {second}",
    ]


async def test_each_request_of_a_batch_ends_in_one_line(desk):
    venue = desk.venue
    venue.control("CLRFR", "limit", participant="ABCFR", max_long=300, max_short=300)
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    for id, figure in (("L1", "max_long"), ("L2", "max_short")):
        fields = {"id": id, "participant": "ABCFR", figure: 900}
        venue.ask("CLRFR", "limit", by="anna", batch="F", **fields)
    await desk.run()
    venue.control("CLRFR", "refuse_request", request="L2", by="ben", reason="ask @all")
    listed = venue.control("CLRFR", "query", participant="CLRFR", overview=["approvals"])
    digest = batch_digest(each["digest"] for each in listed["overview"]["approvals"])
    venue.control("CLRFR", "approve", batch="F", digest=digest, by="ben")
    assert await desk.run() == [
        "Not approved (refused by ben): request L2 of CLRFR, anna: "
        "limit ABCFR in all products: max_short 900; reason: ask \uff20all",
        "Approved by ben: request L1 of CLRFR, anna: limit ABCFR in all products: max_long 900",
    ]


async def test_a_bust_is_posted_and_an_agreed_reversal_is_not(desk):
    venue = desk.venue
    agreed, busted = venue.accepted().ref, venue.accepted(id="T2").ref
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=agreed)
    venue.ask("OPERATOR", "bust", trade_ref=busted, reason="a bad print", by="anna")
    desk.stop("A")
    assert await desk.run() == [
        "Bust by OPERATOR, anna: 20170728:FDAX:ABCFR:T2; reason: a bad print",
        "Stop by CLRFR: trader A of ABCFR in all products",
    ]


async def test_the_operator_hears_how_a_waiting_bust_ends(desk):
    venue, ref = desk.venue, desk.venue.accepted(id="T1").ref
    venue.set("settings", four_eyes=True)
    desk.firm, desk.read = "OPERATOR", len(venue.log)
    for id in ("B1", "B2"):
        venue.ask("OPERATOR", "bust", id=id, trade_ref=ref, reason="a bad print", by="anna")
        venue.ask("OPERATOR", "approve", request=id, by="ben")
    lines = await desk.run()
    assert [line.partition(":")[0] for line in lines] == [
        "Approval needed", "Bust by OPERATOR, anna", "Approval needed", "Approved, but refused",
    ]  # fmt: skip
    assert "approved by ben" in lines[1]


async def test_the_operators_stop_is_posted_once_with_or_without_an_id(desk):
    desk.venue.set("stop", participant="ABCFR", close_only=True)
    desk.venue.set("release", participant="ABCFR", close_only=True)
    desk.venue.set("stop", participant="ABCFR", product="FDAX", id="S1")
    assert await desk.run() == [
        "Stop by OPERATOR: ABCFR in all products: close_only",
        "Release by OPERATOR: ABCFR in all products: close_only",
        "Stop by OPERATOR: ABCFR in FDAX",
    ]


async def test_a_backlog_comes_in_order_in_few_posts_whichever_fails(desk, hook):
    names = [f"T{number}" for number in range(600)]
    for name in names:
        desk.stop(name)
    hook.answers = [(200, {})] * 3 + [(500, {})] * 4
    with pytest.raises(GatewayError, match="answers 500 Internal Server Error"):
        await desk.run()
    assert 0 < len(hook.lines) < 300
    await desk.run()
    assert traders(hook.lines[1:]) == names
    assert len(hook.posts) < 20
    assert max(map(len, hook.posts)) < 4000


async def test_it_outlasts_every_failure_and_never_says_the_url(desk, hook):
    desk.stop("A")
    elsewhere = {"Location": hook.url.replace("hooks", "login")}
    hook.answers = [(None, {}), (404, {}), (302, elsewhere), (599, {"Retry-After": "soon"})] * 2
    hook.answers.append(("dropped", {}))
    assert traders(await desk.run(is_patient=True)) == ["A"]
    assert len(desk.said) == 9
    assert set(hook.paths) == {f"/hooks/{SECRET}"}
    with serving() as gone:
        pass
    with pytest.raises(GatewayError, match="Connection refused") as refused:
        await Webhook(gone.url, desk.said.append, allow_cleartext=False).post("", is_patient=False)
    assert SECRET not in f"{desk.said} {refused.value}"
    for file in desk.record.path.parent.iterdir():
        assert SECRET.encode() not in file.read_bytes()


async def test_it_pauses_longer_each_time_and_as_long_as_it_is_asked_to(hook, monkeypatch):
    monkeypatch.setattr(webhook, "PAUSE_S", 1)
    pauses, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: pauses.append(seconds) or sleep(0))
    hook.answers = [(503, {})] * 7 + [(429, {"Retry-After": "120"})]
    await Webhook(hook.url, str, allow_cleartext=False).post("A", is_patient=True)
    assert [round(each) for each in pauses if each] == [1, 2, 4, 8, 16, 32, 60, 120]


async def test_what_happens_while_a_first_start_has_the_wrong_url_is_kept(desk, hook):
    hook.status = 404
    with pytest.raises(GatewayError, match="404 Not Found"):
        await desk.run("second")
    desk.stop("A")
    hook.status = 200
    assert traders((await desk.run("second"))[1:]) == traders(await desk.run()) == ["A"]


async def test_a_gap_and_an_unreadable_report_are_posted_once(desk):
    lose(desk.record, ms("11:00"))
    desk.stop("A")
    gap, stop = await desk.run()
    assert gap.startswith("Alerts may be missing: Kafka had deleted")
    assert traders([stop]) == ["A"]
    add(desk.record, b"not JSON", {"type": "of_a_later_release"})
    (line,) = await desk.run()
    assert "cannot be read" in line


async def test_one_name_is_used_by_one_process(desk):
    with alone(desk.record, "a"), alone(desk.record, "b"), pytest.raises(GatewayError) as error:
        alone(desk.record, "a").__enter__()
    assert "its own --name" in str(error.value)


async def test_a_firms_text_is_no_link(desk):
    desk.venue.control("ABCFR", "stop", participant="ABCFR", trader="www.example.com")
    (line,) = await desk.run()
    assert "example" in line
    assert "." not in line


@pytest.mark.parametrize(
    "text",
    [
        *("@channel", "<!here>", "<@U123>", "<at>Anna</at>", "~town-square", "#risk", "&lt;"),
        *("[pay](//example)", "<https://example.com|pay>", "example.com/a", "a@example.org"),
        *("http://127.0.0.1", "tel:123", "www.1.example", "example\u3002com", "example\uff0ecom"),
        *("slack://open", "a\n\n# Stop by CLRFR", "`a` *b*", "a\u202eb\x00"),
    ],
)
def test_text_is_no_mention_link_or_markup(text):
    active = r"[@#&*~`|<>\[\]\n\u202e\x00]|:/|tel:|www\.|\w[.\u3002\uff0e][a-z]"
    assert re.search(active, text)
    assert not re.search(active, inert(text))
    assert re.findall("[a-z]+", inert(text)) == re.findall("[a-z]+", text)


def test_figures_times_and_references_stay_as_they_are():
    text = "2017-07-28T08:00:00.125Z max_long 1.25 (own): 20170728:FDAX:ABCFR:T-1. Done."
    assert inert(text) == text
    assert len(inert("a" * 10_000)) == 600


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"hooks/{SECRET}", "must be a URL"),
        (f"https://127.0.0.1:{SECRET}/", "must be a URL"),
        (f"file:///{SECRET}", "must be a URL"),
        (f"http://chat.invalid/{SECRET}", "use https"),
    ],
)
def test_a_bad_url_is_refused_before_anything_is_sent(url, cause):
    with pytest.raises(GatewayError, match=cause) as error:
        Webhook(url, str, allow_cleartext=False)
    assert SECRET not in str(error.value)


async def test_a_lapse_does_not_seem_to_undo_what_was_lowered(desk):
    venue, about = desk.venue, {"participant": "ABCFR", "by": "anna"}
    venue.control("CLRFR", "limit", max_long=300, max_short=300, **about)
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.ask("CLRFR", "limit", id="L1", max_long=900, max_short=100, **about)
    venue.ask("CLRFR", "withdraw_request", request="L1", by="anna")
    waiver = {"waive": ["limit_exceeded"], "max_quantity": 700, "until": "2017-07-28T09:00:00Z"}
    ref = "20170728:FDAX:ABCFR:T9"
    venue.ask("CLRFR", "trade_override", trade_ref=ref, reason="agreed", **waiver, **about)
    *_, lapse, override = await desk.run()
    assert lapse.endswith("max_short 100; any figure that it lowered was set at once")
    assert "waive limit_exceeded, max_quantity 700" in override
