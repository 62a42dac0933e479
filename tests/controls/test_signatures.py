"""Where a firm's people are listed, nothing loosens without their signatures."""

import json
import subprocess
from itertools import count

import pytest

from gateway.controls import people
from gateway.engine import Engine
from gateway.messages.records import Record
from tests.guide import examples
from tests.support.kit import MONDAY, OPERATOR, SEP, TODAY, YESTERDAY, Answer, Venue, message
from tests.support.people import Signer, signed_bytes

ANNA, BEN, CARL, OLGA, OTTO = map(Signer, ("anna", "ben", "carl", "olga", "otto"))
FIRM = {"participant": "ABCFR"}
OVER = ["limit_exceeded"]
RAISE = message("limit", id="R1", max_quantity=900, **FIRM)
_ids = (f"S{n}" for n in count())


def listing(firm, *signers, **fields):
    return message("people", participant=firm, people=[each.listed for each in signers], **fields)


def send(venue, request, sender="CLRFR"):
    return venue.ask(sender, "", **request)


def signed(venue, person, request, sender="CLRFR", date=TODAY):
    return send(venue, person.sign({"id": next(_ids)} | request, sender, date), sender)


def approval(asked, **fields):
    return message("approve", id=next(_ids), request=asked["id"], digest=asked["digest"]) | fields


def lapses(venue):
    return [(e["request_id"], e["cause"]) for e in venue.log if e["type"] == "request_lapsed"]


def set_up(venue, *, four_eyes=True):
    for firm in ("CLRFR", "CLRLO"):
        venue.set("participant", participant=firm, clearing_member=firm, four_eyes=four_eyes)
        venue.set(listing(firm, ANNA, BEN, CARL))
    venue.control("CLRFR", "limit", max_quantity=300, **FIRM)
    return venue


@pytest.fixture
def desk(venue):
    return set_up(venue)


def test_two_signatures_raise_a_limit_and_the_decision_proves_both(desk, tmp_path):
    asked = signed(desk, ANNA, RAISE)
    assert (asked.status, desk.check(quantity=301).codes) == ("pending", OVER)
    done = signed(desk, BEN, approval(asked))
    assert desk.check(quantity=301).codes == []
    assert [done[who]["verified"] for who in ("asked_by", "approved_by")] == [True, True]
    assert done["asked_by"]["signature"] == ANNA.sign(done["content"], "CLRFR", TODAY)["signature"]
    (public := tmp_path / "ben.pub").write_text(BEN.public)
    printed = subprocess.check_output(["ssh-keygen", "-lf", public], text=True)
    assert done["approved_by"]["key"] == printed.split()[1]


def good(request):
    return ANNA.sign(request, "CLRFR", TODAY)


OTHER = RAISE | {"max_quantity": 301}
FORGERIES = {
    "missing": lambda request: request | {"by": "anna"},
    "garbled": lambda request: good(request) | {"signature": "é not base64"},
    "cut short": lambda request: good(request) | {"signature": good(request)["signature"][:40]},
    "an unlisted key": lambda request: Signer("anna", "mallory").sign(request, "CLRFR", TODAY),
    "an unlisted name": lambda request: Signer("mallory").sign(request, "CLRFR", TODAY),
    "a colleague's key": lambda request: BEN.sign(request | {"by": "anna"}, "CLRFR", TODAY),
    "another name": lambda request: good(request) | {"by": "carl"},
    "another id": lambda request: good(request) | {"id": "OTHER"},
    "another batch": lambda request: good(request | {"batch": "B"}) | {"batch": "C"},
    "another firm": lambda request: ANNA.sign(request, "CLRLO", TODAY),
    "another day": lambda request: ANNA.sign(request, "CLRFR", YESTERDAY),
    "another request": lambda request: (
        request | {"by": "anna", "signature": good(OTHER)["signature"]}
    ),
}
OVERRIDE = {"trade_ref": "20170728:FDAX:ABCFR:T1", "waive": OVER, "max_quantity": 900}
LOOSENINGS = {
    "limit": RAISE,
    "removal": RAISE | {"max_quantity": None},
    "release": message("release", id="R1", product="FGBL", **FIRM),
    "carrying": message("carrying", id="R1", carry=False, **FIRM),
    "override": message(
        "trade_override", id="R1", until="2017-07-28T09:00:00Z", reason='"ü"\n', **OVERRIDE
    ),
}


@pytest.mark.parametrize("four_eyes", [True, False])
@pytest.mark.parametrize("kind", LOOSENINGS)
def test_no_forgery_loosens_anything_or_waits(kind, four_eyes):
    venue = set_up(Venue(), four_eyes=four_eyes)
    venue.control("CLRFR", "stop", product="FGBL", **FIRM)
    for number, (how, forge) in enumerate(FORGERIES.items()):
        answer = send(venue, forge(LOOSENINGS[kind] | {"id": f"F{number}"}))
        assert (how, answer.codes, answer["asked_by"]["verified"]) == (how, ["signature"], False)
    assert send(venue, LOOSENINGS[kind] | {"id": "NAMELESS"}).codes == ["four_eyes"]
    # All of it is still there to be loosened.
    answer = send(venue, good(LOOSENINGS[kind]))
    assert answer.status == ("pending" if four_eyes else "applied")
    assert len(answer["proposed" if four_eyes else "changes"]) == 1


@pytest.mark.parametrize(
    "altered",
    [{"max_quantity": 901}, {"product": "FDAX"}, {"max_long": 1}, {"participant": "CLRFR"}],
)
def test_every_field_is_signed(desk, altered):
    desk.control("CLRFR", "limit", participant="CLRFR", max_quantity=300)
    assert send(desk, good(RAISE) | altered).codes == ["signature"]


def test_no_forgery_approves(desk):
    asked = signed(desk, BEN, RAISE)
    for how, forge in FORGERIES.items():
        if how != "another batch":
            assert (how, send(desk, forge(approval(asked))).codes) == (how, ["signature"])
    other = signed(desk, BEN, RAISE | {"id": "R2", "product": "FDAX"})
    turned = good(approval(asked)) | {"request": "R2", "digest": other["digest"]}
    assert send(desk, turned).codes == ["signature"]
    assert signed(desk, ANNA, approval(asked, digest=other["digest"])).codes == ["terms_differ"]
    assert signed(desk, ANNA, message("approve", request="R1")).codes == ["four_eyes"]
    assert signed(desk, BEN, approval(asked)).codes == ["four_eyes"]
    assert desk.check(quantity=301).codes == OVER


@pytest.mark.parametrize("dated", [{}, {"business_date": TODAY}, {"business_date": MONDAY}])
@pytest.mark.parametrize("when", ["10:05", f"{MONDAY} 10:00"])
def test_a_replay_loosens_nothing(desk, when, dated):
    request = good(RAISE)
    second = BEN.sign(approval(send(desk, request)), "CLRFR", TODAY)
    assert send(desk, second).status == "applied"
    desk.control("CLRFR", "limit", max_quantity=300, **FIRM)
    desk.restart()
    desk.at(when)
    for each in (request, second):
        assert send(desk, each | dated).status in ("duplicate", "rejected")
    standing = desk.control("CLRFR", "query", **FIRM)["standing"]
    assert [each["value"] for each in standing["limits"]] == ["300"]


def test_a_replay_onto_state_that_has_lost_its_ids_loosens_nothing(desk):
    second = BEN.sign(approval(send(desk, good(RAISE))), "CLRFR", TODAY)
    anew = set_up(Venue(time="11:00"))
    assert send(anew, good(RAISE)).status == "pending"
    assert send(anew, second).codes == ["terms_differ"]


@pytest.mark.parametrize("is_approved", [False, True])
def test_the_id_of_a_request_that_has_waited_cannot_stand_for_another(desk, is_approved):
    asked = signed(desk, ANNA, RAISE | {"product": "FGBL"})
    verdict = approval(asked) if is_approved else message("refuse_request", request="R1")
    assert signed(desk, BEN, verdict).status == "applied"
    assert signed(desk, ANNA, RAISE).codes == ["duplicate_id"]


def test_a_retry_is_known_without_its_digest(desk):
    second = approval(signed(desk, ANNA, RAISE))
    signed(desk, BEN, second)
    del second["digest"]
    assert signed(desk, BEN, second)["outcome"] == "applied"


def test_what_tightens_needs_no_signature_and_says_that_it_had_none(desk):
    for kind, fields in (("limit", {"max_quantity": 10}), ("stop", {})):
        answer = desk.control("CLRFR", kind, by="anna", signature="?", **fields, **FIRM)
        assert answer["changes"]
        assert answer["asked_by"] == {"name": "anna", "verified": False}
    assert signed(desk, ANNA, message("stop", product="FDAX", **FIRM))["asked_by"]["verified"]


def test_one_key_under_two_names_is_one_person(desk):
    alias = Signer("hanna", "anna")
    desk.set(listing("CLRFR", ANNA, alias))
    assert signed(desk, alias, approval(signed(desk, ANNA, RAISE))).codes == ["four_eyes"]


@pytest.mark.parametrize("left", [(BEN, CARL), (Signer("anna", "new"), BEN)])
def test_a_key_that_is_removed_takes_its_requests_with_it(desk, left):
    asked, other = (
        signed(desk, ANNA, RAISE),
        signed(desk, BEN, RAISE | {"id": "R2", "product": "FGBL"}),
    )
    desk.set(listing("CLRFR", *left))
    assert lapses(desk) == [("R1", "key_removed")]
    assert signed(desk, BEN, approval(asked)).codes == ["unknown_trade"]
    assert signed(desk, ANNA, approval(other)).codes == ["signature"]


def test_a_first_list_ends_what_waits_under_a_typed_name(venue):
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.control("CLRFR", "limit", max_quantity=300, **FIRM)
    send(venue, RAISE | {"by": "anna"})
    told = venue.ask(OPERATOR, "", **listing("CLRFR", ANNA, BEN))
    assert [each["field"] for each in told["changes"]] == ["signatures", "anna", "ben"]
    assert (told.reports.keys(), lapses(venue)) == ({OPERATOR, "CLRFR"}, [("R1", "key_removed")])


def test_all_parts_of_a_statement_that_loosens_need_one_signer(desk):
    line = {"product": "FDAX", "expiry": SEP, "quantity": 100}
    book = message("positions", as_of=YESTERDAY, **FIRM)
    desk.control("CLRFR", "positions", as_of=YESTERDAY, positions=[line], **FIRM)
    first = book | {"positions": [], "edition": "E", "parts": 2}
    for part, outcome in (
        (first | {"id": "P1", "by": "anna"}, ["signature"]),
        (BEN.sign(first | {"id": "P2"}, "CLRFR", TODAY), ["signature"]),
        (good(first | {"id": "P3"}), []),
    ):
        assert send(desk, part).status == "pending"
        assert (last := signed(desk, ANNA, first | {"part": 2})).codes == outcome
    assert signed(desk, BEN, approval(last))["statement"]["differences"]


@pytest.fixture
def guarded(desk):
    """The operator is under four-eyes too, and has listed its own people."""
    desk.set(listing(OPERATOR, OLGA, OTTO))
    desk.set("settings", four_eyes=True)
    return desk


@pytest.mark.parametrize("people", [(), (ANNA, BEN, Signer("dora")), (Signer("dora"),)])
def test_a_new_key_or_the_end_of_a_list_follows_the_operators_four_eyes(guarded, people):
    change = listing("CLRFR", *people)
    assert send(guarded, change | {"by": "olga"}, OPERATOR).codes == ["signature"]
    asked = signed(guarded, OLGA, change, OPERATOR)
    for person in (Signer("dora"), Signer("anna", "none")):
        assert signed(guarded, person, RAISE | {"id": next(_ids)}).codes == ["signature"]
    # Whom the new list leaves out is gone at once.
    assert bool(signed(guarded, CARL, RAISE | {"id": "C"}).codes) == bool(people)
    assert signed(guarded, OTTO, approval(asked), OPERATOR)["changes"] == asked["proposed"]
    assert signed(guarded, Signer("dora"), RAISE).status == "pending"


def test_removing_a_key_needs_nobody(guarded):
    assert send(guarded, listing("CLRFR", BEN), OPERATOR).status == "applied"
    assert signed(guarded, ANNA, RAISE).codes == ["signature"]


def test_turning_four_eyes_off_needs_the_operators_signatures(guarded):
    record = message("participant", participant="CLRFR", clearing_member="CLRFR")
    for off in (record, message("settings", four_eyes=False)):
        assert send(guarded, off | {"by": "olga"}, OPERATOR).codes == ["signature"]
        asked = signed(guarded, OLGA, off, OPERATOR)
        (change,) = signed(guarded, OTTO, approval(asked), OPERATOR)["changes"]
        assert (change["field"], change["new"]) == ("four_eyes", {"value": "false"})


def test_the_operator_cannot_lock_itself_out(guarded):
    for few in ((OLGA,), (OLGA, Signer("otto", "olga"))):
        assert signed(guarded, OLGA, listing(OPERATOR, *few), OPERATOR).codes == ["malformed"]
    asked = signed(guarded, OLGA, listing(OPERATOR, ANNA, BEN), OPERATOR)
    assert signed(guarded, OTTO, approval(asked), OPERATOR).status == "applied"
    assert signed(guarded, OLGA, listing("CLRFR"), OPERATOR).codes == ["signature"]
    alone = Venue()
    alone.set(listing(OPERATOR, OLGA))
    assert alone.ask(OPERATOR, "settings", four_eyes=True).codes == ["malformed"]


@pytest.mark.parametrize(
    ("people", "words"),
    [
        ([{"name": "anna", "key": "ssh-rsa AAAAB3NzaC1yc2E="}], "Ed25519"),
        ([{"name": "anna", "key": ANNA.public[:-4]}], "Ed25519"),
        ([{"name": "anna", "key": ""}], "Ed25519"),
        ([{"name": "._", "key": ANNA.public}], "no letter"),
        ([ANNA.listed, {"name": "Anna.", "key": BEN.public}], "one name"),
        ([{"name": f"p{n}", "key": ANNA.public} for n in range(201)], "200"),
    ],
)
def test_a_faulty_list_is_refused(venue, people, words):
    assert words in venue.ask(OPERATOR, "people", participant="CLRFR", people=people).text


def test_only_the_operator_lists_people(desk):
    assert signed(desk, ANNA, listing("CLRFR", ANNA)).codes == ["not_authorized"]


def test_a_record_costs_one_verification_at_most(desk, monkeypatch):
    desk.set(listing("CLRFR", *(Signer(f"p{n}") for n in range(199)), ANNA))
    tried = []
    monkeypatch.setattr(people, "verifies", lambda *given: tried.append(given))
    send(desk, FORGERIES["an unlisted key"](RAISE))
    send(desk, FORGERIES["an unlisted name"](RAISE | {"id": "R2"}))
    assert len(tried) == 1


def test_the_vector_in_the_manual():
    (text,) = examples("docs/four-eyes.md", "text")
    (lines,) = examples("docs/four-eyes.md", "jsonl")
    listed, request = map(json.loads, lines.splitlines())
    assert signed_bytes(request, "CLRFR", TODAY).decode() == text.rstrip("\n")
    assert (listed["people"], good(request)) == ([ANNA.listed], request)
    engine, now_ms = Engine(), Venue().time_ms
    admitted = message("participant", participant="CLRFR", clearing_member="CLRFR")
    for sender, each in ((OPERATOR, admitted), (OPERATOR, listed), ("CLRFR", request)):
        outputs = engine.process([Record(sender, now_ms, json.dumps(each).encode())])
    assert Answer(outputs[0])["asked_by"]["verified"]


def book(quantity, as_of=YESTERDAY):
    lines = [{"product": "FDAX", "expiry": SEP, "quantity": quantity}] if quantity else []
    return message("positions", as_of=as_of, positions=lines, **FIRM)


def test_a_first_statement_that_frees_margin_needs_one_signature(desk):
    desk.control("CLRFR", "limit", max_margin="7000000", currency="EUR", **FIRM)
    desk.accepted(quantity=250)
    assert desk.ask(
        "CLRFR", "position", product="FDAX", expiry=SEP, quantity=-250, **FIRM
    ).codes == ["signature"]
    assert send(desk, book(-250) | {"by": "anna"}).codes == ["signature"]
    desk.at("17:45")
    assert send(desk, book(0, TODAY) | {"by": "anna"}).codes == ["signature"]
    assert desk.check(quantity=250).codes == OVER
    assert signed(desk, ANNA, book(0, TODAY)).status == "applied"
    assert desk.check(quantity=250).codes == []


def test_another_clearing_member_needs_the_signature_of_a_listed_operator(desk):
    desk.set(listing(OPERATOR, OLGA, OTTO))
    alone = message("participant", clearing_member="ABCFR", by="olga", **FIRM)
    assert send(desk, alone, OPERATOR).codes == ["signature"]
    assert send(desk, alone | {"clearing_member": "CLRFR"}, OPERATOR).status == "applied"
    assert signed(desk, OLGA, alone, OPERATOR).status == "applied"


def test_a_repeat_says_where_its_first_answer_no_longer_tells_all(desk):
    forgot = RAISE | {"id": "R0", "by": "anna"}
    assert send(desk, forgot).codes == ["signature"]
    assert "a new `id`" in signed(desk, ANNA, forgot)["note"]
    asked = signed(desk, ANNA, RAISE)
    assert "note" not in signed(desk, ANNA, RAISE)
    signed(desk, BEN, approval(asked))
    assert "no longer waits" in signed(desk, ANNA, RAISE)["note"]
