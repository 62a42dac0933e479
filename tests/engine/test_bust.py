"""The operator's bust of a trade."""

import json

import pytest

from gateway.engine import redistribute
from gateway.messages.records import Record
from tests.margin.desk import Desk, Shards
from tests.support.kit import (
    BUND,
    DEEP_CALL,
    EVERY_KIND,
    MONDAY,
    MULTILATERAL,
    OPERATOR,
    TODAY,
    VOLA,
    Venue,
    message,
    named,
    side,
)
from tests.support.people import Signer

WHY = {"reason": "made on a bad print", "by": "anna"}


@pytest.fixture(params=[1, 3], ids=["one shard", "three"])
def venue(request):
    venue = Desk()
    if request.param > 1:
        venue.engine = Shards(venue.engine, request.param)
        assert venue.engine.engines[0].shard_of("FDAX") != 0
    return venue


def bust(venue, ref, **fields):
    return venue.ask(OPERATOR, "bust", trade_ref=ref, **WHY | fields)


def give_up(venue, ref, giver="ABCFR", taker="CLRPA"):
    venue.ask(giver, "give_up", trade_ref=ref, to=taker)
    answer = venue.ask(taker, "take_up", trade_ref=ref, trader="T", account="A2")
    for firm in answer.get("awaiting", ()):
        answer = venue.ask(firm, "approve_give_up", trade_ref=ref)
    assert answer.status == "transferred"


def book(venue, firm, product="FDAX"):
    standing = venue.control(OPERATOR, "query", participant=firm, product=product)["standing"]
    held = [each["quantity"] for each in standing.get("positions", ()) if each["quantity"]]
    margins = [each["margin"] for each in standing.get("margin", {}).get("families", ())]
    return standing["long"], standing["short"], held, [each for each in margins if each != "0"]


FLAT = (0, 0, [], [])


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_any_trade_is_reversed_as_it_was_booked(kind):
    venue = Venue()
    booked = venue.accepted(EVERY_KIND[kind])
    venue.restart()
    undone = bust(venue, booked.ref)
    assert (undone.status, undone.home, undone["sequence"]) == ("reversed", "accepted", 2)
    for name in ("trade_ref", "trade", "fees", "leg_prices"):
        assert undone.get(name) == booked.get(name)
    assert "cancellation_fees" not in undone
    assert undone["content"].items() >= WHY.items()
    assert undone.reports.keys() == {*booked.reports, OPERATOR}
    for firm, report in booked.reports.items():
        assert undone.reports[firm]["trade"] == report["trade"]
        assert WHY["reason"] in undone.reports[firm]["note"]
    for product in {"FDAX", booked["trade"]["product"]}:
        assert book(venue, "ABCFR", product) == book(venue, "DEFLO", product) == FLAT


def test_no_stop_limit_or_closing_time_bars_it(venue):
    venue.limit(100_000_000)
    opened = venue.accepted().ref
    closed = venue.accepted(by="DEFLO", buyer=side("DEFLO"), seller=side("ABCFR")).ref
    venue.limit(3, max_long=0)
    for target in ({"participant": "ABCFR"}, {"product": "FDAX"}):
        venue.control(OPERATOR, "stop", **target)
    venue.wait("23:59")
    venue.log.clear()
    assert bust(venue, closed).status == "reversed"
    assert any(each["type"] == "margin_step" and each["reached"] for each in venue.log)
    # 250 contracts at 8% of 12200, and EUR 25 a point.
    assert book(venue, "ABCFR") == (250, 0, [250], ["6100000"])
    assert bust(venue, opened).status == "reversed"
    assert book(venue, "ABCFR") == FLAT


def test_a_side_that_was_given_up_leaves_the_taker_and_its_fee_goes_to_the_giver(venue):
    booked = venue.accepted()
    give_up(venue, booked.ref)
    undone, fee = bust(venue, booked.ref), booked["fees"]["buyer"] | {"paid_by": "ABCFR"}
    assert undone["trade"]["buyer"] == side(
        "CLRPA", trader="T", account="A2", clearing_member="CLRPA"
    )
    assert undone["fees"] == booked["fees"] | {"buyer": fee}
    assert [book(venue, firm) for firm in ("ABCFR", "CLRPA", "DEFLO")] == [FLAT] * 3
    reports = undone.reports
    assert reports["ABCFR"]["fees"] == reports["CLRFR"]["fees"] == {"buyer": fee}
    assert "fees" not in reports["CLRPA"]
    assert reports["DEFLO"]["trade"]["buyer"] == named("ABCFR")
    assert "CLRPA" not in json.dumps(reports["DEFLO"]) and "paid_by" not in str(reports["DEFLO"])


def test_so_it_is_for_a_side_of_a_multilateral_trade(venue):
    booked = venue.accepted(MULTILATERAL)
    give_up(venue, booked.ref, "GHIPA", "CLRFR")
    give_up(venue, booked.ref, "CLRFR", "CLRLO")
    undone, (first, second) = bust(venue, booked.ref), booked["fees"]["sellers"]
    assert undone["fees"]["sellers"] == [first, second | {"paid_by": "GHIPA"}]
    assert undone.reports["GHIPA"]["fees"]["sellers"] == [None, undone["fees"]["sellers"][1]]
    assert undone.reports["CLRLO"]["fees"]["sellers"] == [first, None]
    assert [book(venue, firm) for firm in ("GHIPA", "CLRFR", "CLRLO")] == [FLAT] * 3


def test_a_reversal_and_a_give_up_that_are_under_way_end(venue):
    ref = venue.accepted().ref
    venue.ask("DEFLO", "cancel", trade_ref=ref)
    venue.ask("ABCFR", "give_up", trade_ref=ref, to="GHIPA")
    asked = {"participant": OPERATOR, "overview": ["pending"], "shard": venue.log[-3]["shard"]}
    assert len(venue.control(OPERATOR, "query", **asked)["overview"]["pending"]) == 2
    undone, ended = bust(venue, ref), venue.log[-1]
    assert "GHIPA" not in undone.reports and "DEFLO" not in ended.reports
    assert "give-up has ended" in ended.reports["GHIPA"]["note"]
    late = [
        venue.ask("ABCFR", "cancel", trade_ref=ref),
        venue.ask("GHIPA", "take_up", trade_ref=ref, trader="T", account="A1"),
    ]
    assert [each.codes for each in late] == [["wrong_state"], ["unknown_trade"]]
    assert "pending" not in venue.control(OPERATOR, "query", **asked)["overview"]


def test_each_refusal_names_its_cause(venue):
    old, done, waiting = venue.accepted().ref, venue.accepted().ref, venue.pending()
    bust(venue, done)
    assert "is reversed, not accepted" in bust(venue, done).text
    assert "is pending, not accepted" in bust(venue, waiting).text
    for ref in ("20170728:FDAX:ABCFR:X", "20170728:NONE:A:X", "20171399:FGBL:A:X"):
        assert bust(venue, ref).codes == ["unknown_trade"]
    for wrong in (
        {"reason": " "},
        {"reason": None},
        {"by": None},
        {"print_id": "7"},
        {"batch": "B"},
    ):
        assert bust(venue, old, **wrong).codes == ["malformed"]
    assert venue.ask("CLRFR", "bust", trade_ref=old, **WHY).codes == ["not_authorized"]
    (fed,) = venue.send(OPERATOR, message("bust", trade_ref=old, **WHY), channel="market")
    assert fed.codes == ["not_authorized"]
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    late = bust(venue, old)
    assert late.codes == ["deadline_passed"] and "only today's trades" in late.text
    assert book(venue, "ABCFR")[2] == [250]


def test_options_wait_for_their_accepted_vola_trade_but_not_for_a_pending_one(venue):
    parties = {"by": "DEFLO", "buyer": side("DEFLO"), "seller": side("ABCFR")}
    options = venue.accepted(DEEP_CALL, quantity=1000, **parties).ref
    vola = VOLA | {"option_trade": {"trade_ref": options, "quantity": 500}}
    hedge, waiting = venue.accepted(vola).ref, venue.pending(vola)
    assert bust(venue, options).text.endswith(f"first bust {hedge}")
    assert [bust(venue, ref).status for ref in (hedge, options)] == ["reversed"] * 2
    assert venue.confirm(waiting).codes == ["unknown_trade"]


def test_it_is_published_without_an_id_and_once_with_one(venue):
    first, second = venue.accepted(BUND).ref, venue.accepted().ref
    (undone,) = venue.send(OPERATOR, message("bust", trade_ref=first, **WHY))
    assert (undone.status, undone.ref, "id" in undone) == ("reversed", first, False)
    assert bust(venue, second, id="B").status == "reversed"
    assert bust(venue, first, id="B").codes == ["duplicate_id"]
    for _ in range(2):
        again = bust(venue, second, id="B", business_date=TODAY)
        assert (again.status, again["outcome"], again.ref) == ("duplicate", "reversed", second)
        venue.at(f"{MONDAY} 10:00")


def test_under_four_eyes_the_approval_reverses_the_trade(venue):
    ref = venue.accepted().ref
    venue.set("settings", four_eyes=True)
    assert venue.send(OPERATOR, message("bust", trade_ref=ref, **WHY))[0].codes == ["four_eyes"]
    asked = bust(venue, ref, id="B")
    assert (asked.status, list(asked.reports)) == ("pending", [OPERATOR])
    assert "reverses 250 FDAX at 12200 for ABCFR, DEFLO" in asked["note"]
    assert venue.ask(OPERATOR, "approve", request="B", by="Anna").codes == ["four_eyes"]
    assert book(venue, "ABCFR")[2] == [250]

    undone = venue.ask(OPERATOR, "approve", id="A", request="B", by="bert")
    assert (undone.status, undone.home, undone.ref) == ("reversed", "accepted", ref)
    assert (undone["asked_by"]["name"], undone["approved_by"]["name"]) == ("anna", "bert")
    assert book(venue, "ABCFR") == FLAT
    assert venue.ask(OPERATOR, "approve", request="B", by="bert").codes == ["unknown_trade"]
    if isinstance(venue.engine, Shards):
        venue.engine.engines = redistribute(venue.engine.engines, 2)
    assert venue.ask(OPERATOR, "approve", id="A", request="B", by="bert")["outcome"] == "reversed"


def test_a_waiting_bust_meets_the_trade_as_it_is_at_the_approval_and_lapses_with_the_day(venue):
    undone, left = venue.accepted().ref, venue.accepted().ref
    venue.set("settings", four_eyes=True)
    bust(venue, undone, id="B")
    bust(venue, left, id="C")
    assert "will be refused as `unknown_trade`" in bust(venue, f"{left}X", id="D")["note"]
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=undone)
    assert venue.ask(OPERATOR, "approve", request="B", by="bert").codes == ["wrong_state"]
    lapsed = [each for each in venue.wait("2017-07-29 00:00") if each["type"] == "request_lapsed"]
    assert [each["request_id"] for each in lapsed] == ["C", "D"]


@pytest.mark.parametrize("four_eyes", [False, True])
def test_where_the_operators_people_are_listed_it_needs_their_signatures(venue, four_eyes):
    ref, (anna, bert) = venue.accepted().ref, map(Signer, ("anna", "bert"))
    venue.set("people", participant=OPERATOR, people=[anna.listed, bert.listed])
    venue.set("settings", four_eyes=four_eyes)
    assert bust(venue, ref).codes == ["signature"]
    request = anna.sign(message("bust", id="B", trade_ref=ref, **WHY), OPERATOR, TODAY)
    assert venue.ask(OPERATOR, "", **request | {"id": "C"}).codes == ["signature"]
    answer = venue.ask(OPERATOR, "", **request)
    if four_eyes:
        approval = message("approve", id="A", request="B", digest=answer["digest"])
        answer = venue.ask(OPERATOR, "", **bert.sign(approval, OPERATOR, TODAY))
    assert (answer.status, answer["asked_by"]["verified"]) == ("reversed", True)


def test_a_fix_reader_gets_an_ack():
    venue = Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", fix_acks=True)
    value = json.dumps(message("bust", trade_ref=venue.accepted().ref, **WHY)).encode()
    (output,) = venue.engine.process([Record(OPERATOR, venue.time_ms, value)])
    ((firm, ack),) = output.acks
    assert firm == "DEFLO" and b"\x01150=H\x01" in ack and b"bad print" in ack
