"""What becomes of a request that waits for a second person."""

import json

import pytest

from gateway.client import Client, GatewayError
from gateway.engine.reshard import redistribute
from gateway.messages.codec import encode
from gateway.messages.records import Record
from tests.support.kit import MONDAY, OPERATOR, SEP, YESTERDAY, Venue, message, ms
from tests.support.people import batch_digest
from tests.support.playing import play_shards

FIRM = {"participant": "ABCFR"}


def set_up(venue):
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.set("participant", participant="GHIPA", clearing_member="CLRFR")
    for firm in ("ABCFR", "GHIPA"):
        venue.control("CLRFR", "limit", participant=firm, max_quantity=300, max_long=400)
    return venue


@pytest.fixture
def desk(venue):
    return set_up(venue)


def ask(venue, id_, by="anna", **fields):
    answer = venue.ask("CLRFR", "limit", id=id_, by=by, **FIRM | fields)
    assert answer.status == "pending"
    return answer


def limits(venue, firm="ABCFR"):
    standing = venue.control(OPERATOR, "query", participant=firm)["standing"]
    return {each["figure"]: int(each["value"]) for each in standing["limits"]}


def waiting(venue):
    answer = venue.control("CLRFR", "query", participant="CLRFR", overview=["approvals"])
    return answer["overview"].get("approvals", [])


def lapsed(venue):
    return [each for each in venue.log if each["type"] == "request_lapsed"]


@pytest.mark.parametrize("name", ["anna.", "ANNA", "an-na", "_a.n.n.a", "..."])
def test_a_name_spelt_otherwise_is_no_second_person(desk, name):
    ask(desk, "R1", max_quantity=900)
    assert desk.ask("CLRFR", "approve", request="R1", by=name).codes == ["four_eyes"]


@pytest.mark.parametrize("order", [("R1", "R2"), ("R2", "R1")])
def test_raising_two_figures_one_after_the_other_loses_neither(desk, order):
    ask(desk, "R1", max_quantity=900)
    ask(desk, "R2", max_long=950)
    desk.control("CLRFR", "limit", max_short=5, **FIRM)
    for request in order:
        assert desk.control("CLRFR", "approve", request=request, by="ben")["approves"] == request
    assert limits(desk) == {"max_quantity": 900, "max_long": 950, "max_short": 5}
    assert lapsed(desk) == []


def test_the_overview_shows_the_values_of_now(desk):
    ask(desk, "R0", max_quantity=500, until="2017-07-28T09:00:00Z")
    desk.control("CLRFR", "approve", request="R0", by="ben")
    asked = ask(desk, "R1", max_quantity=900)
    for time, old in (("10:30", "500"), ("11:30", "300")):
        (row,) = waiting(desk.at(time))
        assert [(x["old"]["value"], x["new"]["value"]) for x in row["proposed"]] == [(old, "900")]
        assert (row["digest"], row["asked_by"]) == (asked["digest"], asked["asked_by"])


@pytest.mark.parametrize(
    ("kind", "cause", "may", "may_not"),
    [
        ("withdraw_request", "withdrawn", "Anna", "ben"),
        ("refuse_request", "refused", "ben", "anna."),
    ],
)
def test_who_asked_withdraws_and_another_refuses(desk, kind, cause, may, may_not):
    ask(desk, "R1", max_quantity=900)
    for name in (may_not, None):
        assert desk.ask("CLRFR", kind, request="R1", by=name).codes == ["four_eyes"]
    assert desk.ask("CLRLO", kind, request="R1", by=may).codes == ["unknown_trade"]
    desk.control("CLRFR", kind, request="R1", by=may, reason="too much")
    (notice,) = lapsed(desk)
    assert (notice["cause"], notice["ended_by"]["name"], notice["reason"]) == (
        cause,
        may,
        "too much",
    )
    assert notice.reports.keys() == {"ABCFR", "CLRFR"}
    assert desk.ask("CLRFR", "approve", request="R1", by="carl").codes == ["unknown_trade"]


def test_a_firm_that_moves_ends_its_old_members_requests_and_the_new_one_reads_none(desk):
    ask(desk, "R1", max_quantity=900)
    ask(desk, "R2", max_quantity=900, participant="GHIPA")
    desk.ask("CLRFR", "carrying", id="R3", by="anna", carry=False, **FIRM)
    desk.set("participant", clearing_member="CLRLO", **FIRM)
    assert [(each["request_id"], each["cause"], {*each.reports}) for each in lapsed(desk)] == [
        (id_, "participant_changed", {"ABCFR", "CLRFR"}) for id_ in ("R1", "R3")
    ]
    assert [each["id"] for each in waiting(desk)] == ["R2"]


def test_a_steps_stop_ends_a_waiting_release_with_a_notice(desk):
    desk.control("CLRFR", "stop", **FIRM)
    desk.ask("CLRFR", "release", id="R1", by="anna", **FIRM)
    line = {"product": "FDAX", "expiry": SEP, "quantity": 100}
    desk.control("CLRFR", "positions", as_of=YESTERDAY, positions=[line], **FIRM)
    desk.control("CLRFR", "limit", max_margin=1000, currency="EUR", stop_percent=100, **FIRM)
    assert [(each["request_id"], each["cause"]) for each in lapsed(desk)] == [("R1", "replaced")]


def test_of_three_shards_one_gives_the_notice():
    venue = set_up(Venue())
    ask(venue, "R1", max_quantity=900)
    ask(venue, "R2", max_long=900)
    engines = redistribute([venue.engine], 3)
    lower = json.dumps(message("limit", id="L", max_long=1, **FIRM)).encode()
    steps = Record("CLRFR", venue.time_ms, lower), ms(f"{MONDAY} 10:00")
    outputs = [json.loads(each.body) for step in steps for each in play_shards(engines, step)]
    assert [each["request_id"] for each in outputs if "request_id" in each] == ["R2", "R1"]


def batch(venue):
    rows = [
        ask(venue, "B1", batch="F", max_quantity=900),
        ask(venue, "B2", batch="F", max_quantity=800, participant="GHIPA"),
    ]
    return {"batch": "F", "digest": batch_digest(each["digest"] for each in rows)}


def test_one_approval_covers_a_batch_and_each_client_reads_only_its_own(desk):
    shown = batch(desk)
    ask(desk, "R1", max_long=900)
    summary, *rows = desk.send("CLRFR", message("approve", id="A", by="ben", **shown))
    assert (summary["note"], {*summary.reports}) == (
        "approved by ben: 2 of 2 requests are applied", {"CLRFR"},
    )  # fmt: skip
    assert [(x["approves"], x["changes"][0]["new"]["value"], {*x.reports}) for x in rows] == [
        ("B1", "900", {"CLRFR", "ABCFR"}),
        ("B2", "800", {"CLRFR", "GHIPA"}),
    ]
    assert {(x["asked_by"]["name"], x["approved_by"]["name"]) for x in rows} == {("anna", "ben")}
    assert limits(desk) == {"max_quantity": 900, "max_long": 400}


@pytest.mark.parametrize("since", ["added", "replaced", "lapsed"])
def test_a_batch_that_is_not_what_was_shown_is_not_approved(desk, since):
    shown = batch(desk)
    if since == "lapsed":
        desk.control("CLRFR", "withdraw_request", request="B2", by="anna")
    else:
        ask(desk, "B3", batch="F", **{"max_long" if since == "added" else "max_quantity": 9000})
    assert desk.ask("CLRFR", "approve", by="ben", **shown).codes == ["terms_differ"]
    assert desk.ask("CLRFR", "approve", by="ben", batch="F").codes == ["four_eyes"]
    assert limits(desk) == {"max_quantity": 300, "max_long": 400}


async def test_the_client_approves_a_batch_only_as_it_was_shown(desk):
    class Direct:
        async def request(self, message):
            return desk.send("CLRFR", encode(message), channel="control")[0]

    batch(desk)
    ask(desk, "G1", batch="G", max_long=900)
    ask(desk, "L1", participant="GHIPA", max_long=800)
    rows = {name: [r for r in waiting(desk) if r.get("batch") == name] for name in ("F", "G", None)}
    for wrong in ([], rows[None], rows["F"] + rows["G"]):
        with pytest.raises(GatewayError, match="those of one batch"):
            await Client.approve_batch(Direct(), wrong, by="ben", id="A0")
    part = await Client.approve_batch(Direct(), rows["F"][:1], by="ben", id="A1")
    assert (part.codes, limits(desk)["max_quantity"]) == (["terms_differ"], 300)
    await Client.approve_batch(Direct(), rows["F"], by="ben", id="A2")
    assert limits(desk) == {"max_quantity": 900, "max_long": 400}
    assert limits(desk, "GHIPA") == {"max_quantity": 800, "max_long": 400}


def test_nobody_approves_a_batch_that_has_a_row_of_their_own(desk):
    batch(desk)
    ask(desk, "B3", by="ben", batch="F", max_long=900)
    digest = batch_digest(each["digest"] for each in waiting(desk))
    assert desk.ask("CLRFR", "approve", by="ben", batch="F", digest=digest).codes == ["four_eyes"]
    desk.control("CLRFR", "refuse_request", by="carl", batch="F")
    assert (len(lapsed(desk)), waiting(desk)) == (3, [])


def test_a_row_that_can_no_longer_be_applied_lapses_and_the_others_apply(desk):
    batch(desk)
    ask(desk, "B0", batch="F", max_long=900, until="2017-07-28T08:30:00Z")
    digest = batch_digest(each["digest"] for each in waiting(desk))
    answer = desk.at("11:00").control("CLRFR", "approve", by="ben", batch="F", digest=digest)
    assert "2 of 3" in answer["note"]
    assert [(x["cause"], x["reason"]) for x in lapsed(desk)] == [
        ("not_applicable", "`until` has already passed")
    ]
    assert limits(desk) == {"max_quantity": 900, "max_long": 400}


def test_a_full_batch_takes_no_more_and_can_still_be_approved(desk, monkeypatch):
    monkeypatch.setattr("gateway.controls.capacity.BATCH", 2)
    shown = batch(desk)
    refused = desk.ask("CLRFR", "limit", **FIRM, by="anna", batch="F", max_long=900)
    assert refused.codes == ["capacity_exceeded"] and "another `batch`" in refused.text
    ask(desk, "B4", batch="G", max_long=900)
    assert "2 of 2" in desk.control("CLRFR", "approve", by="ben", **shown)["note"]
