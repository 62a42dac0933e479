"""A control says what it changed, and to whom."""

import pytest

from tests.support.kit import MONDAY, OPERATOR, message

FIRM = {"participant": "ABCFR"}
RECORD = FIRM | {"clearing_member": "CLRFR"}


def moves(changes):
    def value(side):
        return side and side["value"]

    return [(each["field"], value(each.get("old")), value(each.get("new"))) for each in changes]


def test_a_limit_gives_the_figures_that_differ(venue):
    first = venue.control("CLRFR", "limit", max_quantity=300, max_long=5, product="FDAX", **FIRM)
    assert first["changes"][0] == {
        "kind": "limit", "field": "max_quantity", "level": "clearing_member",
        "participant": "ABCFR", "product": "FDAX", "new": {"value": "300"},
    }  # fmt: skip
    figures = {"max_quantity": 300, "max_long": None, "max_short": 7}
    second = venue.control("CLRFR", "limit", by="anna", product="FDAX", **figures, **FIRM)
    assert moves(second["changes"]) == [("max_long", "5", None), ("max_short", None, "7")]
    assert second["asked_by"] == {"name": "anna", "verified": False}
    assert second.reports == {"CLRFR": second, "ABCFR": second}
    assert venue.control("CLRFR", "limit", product="FDAX", **figures, **FIRM)["changes"] == []


def test_a_raise_says_what_comes_back_and_its_end_is_told(venue):
    venue.control("CLRFR", "limit", max_margin=100, currency="EUR", **FIRM)
    until = "2017-07-28T09:00:00Z"
    answer = venue.control("CLRFR", "limit", max_margin=200, currency="EUR", until=until, **FIRM)
    lasting = {"value": "100", "currency": "EUR"}
    raised = {"value": "200", "currency": "EUR", "until": until, "then": lasting}
    assert [(each["old"], each["new"]) for each in answer["changes"]] == [(lasting, raised)]
    (notice,) = venue.wait("11:30")
    assert (notice["cause"], notice["time"]) == ("raise_ended", until)
    assert [(each["old"], each["new"]) for each in notice["changes"]] == [(raised, lasting)]
    assert notice.reports.keys() == {"ABCFR", "CLRFR"}


def test_stops_overrides_carrying_exclusions_and_settings(venue):
    waiver = {"trade_ref": "20170728:FDAX:ABCFR:T1", "waive": ["limit_exceeded"], "reason": "x"}
    waiver |= {"until": "2017-07-28T09:00:00Z"}
    granted, revoked = (waiver | {"max_quantity": most} for most in (400, 0))
    barred, required = FIRM | {"facility": "efp"}, {"require_limits": True}
    waived = "limit_exceeded, max_quantity 400"
    both, clearer = {"ABCFR", "CLRFR"}, {"CLRFR"}
    for sender, kind, fields, expected, readers in [
        ("CLRFR", "stop", FIRM, [("stop", None, "in force")], both),
        ("CLRFR", "stop", FIRM, [], both),
        ("CLRFR", "release", FIRM, [("stop", "in force", None)], both),
        ("CLRFR", "stop", FIRM | {"close_only": True}, [("close_only", None, "in force")], both),
        ("CLRFR", "trade_override", granted, [("waive", None, waived)], clearer),
        ("CLRFR", "trade_override", revoked, [("waive", waived, None)], clearer),
        ("CLRFR", "carrying", FIRM | {"carry": False}, [("carry", "true", "false")], both),
        (OPERATOR, "exclusion", barred, [("efp", None, "excluded")], {OPERATOR, *both}),
        (OPERATOR, "settings", required, [("require_limits", None, "true")], {OPERATOR}),
    ]:  # fmt: skip
        answer = venue.control(sender, kind, **fields)
        assert (moves(answer["changes"]), answer.reports.keys()) == (expected, readers)


def test_a_participant_record_says_what_it_dropped(venue):
    venue.control(OPERATOR, "participant", traders=["A", "B"], auto_approve=["DEFLO"], **RECORD)
    answer = venue.control(OPERATOR, "participant", fix_acks=True, **RECORD)
    dropped = [each for each in answer["changes"] if each.get("dropped")]
    assert moves(dropped) == [("auto_approve", "DEFLO", None), ("traders", "A B", None)]
    assert ("fix_acks", "false", "true") in moves(answer["changes"])
    assert answer.reports.keys() == {OPERATOR, "ABCFR", "CLRFR"}


def test_the_member_that_is_left_learns_only_that(venue):
    moved = message("participant", id="P1", clearing_member="CLRLO", traders=["SECRET"], **FIRM)
    told = [each.reports["CLRFR"] for each in venue.set(moved) if "CLRFR" in each.reports]
    assert [moves(each["changes"]) for each in told] == [[("clearing_member", "CLRFR", "CLRLO")]]
    assert "SECRET" not in str(told)


def test_the_operators_control_without_an_id_still_reaches_the_firm(venue):
    (notice,) = venue.set("limit", max_quantity=5, by="olga", **FIRM)
    assert (notice["type"], notice["cause"]) == ("control_changed", "limit")
    assert moves(notice["changes"]) == [("max_quantity", None, "5")]
    assert notice["asked_by"]["name"] == "olga"
    assert notice.reports.keys() == {OPERATOR, "ABCFR", "CLRFR"}
    assert venue.set("limit", max_quantity=5, **FIRM) == []


def test_a_refused_attempt_names_who_tried_and_changes_nothing(venue):
    answer = venue.ask("CLRLO", "limit", by="mallory", max_quantity=5, **FIRM)
    assert (answer["asked_by"]["name"], "changes" in answer) == ("mallory", False)
    assert answer.reports.keys() == {"CLRLO"}


def waiting_raise(venue):
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.control("CLRFR", "limit", max_quantity=300, **FIRM)
    figures = {"max_quantity": 900, "max_long": 20}
    return venue.ask("CLRFR", "limit", id="R1", by="anna", product="FDAX", **figures, **FIRM)


def test_a_waiting_request_tells_what_binds_and_what_waits_and_its_approval_names_both(venue):
    asked = waiting_raise(venue)
    assert moves(asked["changes"]) == [("max_long", None, "20")]
    assert moves(asked["proposed"]) == [("max_quantity", None, "900")]
    assert asked["proposed"][0]["displaces"] == {"value": "300"}
    done = venue.control("CLRFR", "approve", request="R1", by="ben")
    assert moves(done["changes"]) == [("max_quantity", None, "900")]
    assert (done["asked_by"]["name"], done["approved_by"]["name"]) == ("anna", "ben")
    assert done.reports.keys() == {"ABCFR", "CLRFR"}


@pytest.mark.parametrize("cause", ["day_ended", "replaced"])
def test_a_request_lapses_with_a_notice(venue, cause):
    waiting_raise(venue)
    if cause == "replaced":
        venue.control("CLRFR", "limit", max_quantity=100, product="FDAX", **FIRM)
    venue.wait(f"{MONDAY} 10:00")
    (notice,) = (each for each in venue.log if each["type"] == "request_lapsed")
    assert [notice[name] for name in ("sender", "request_id", "cause")] == ["CLRFR", "R1", cause]
    assert notice.reports.keys() == {"ABCFR", "CLRFR"}
