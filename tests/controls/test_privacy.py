"""What each firm's report shows and hides."""

import pytest

from tests.support.clearing import as_reported
from tests.support.kit import OPERATOR, Venue, codes, named, side

OBSTACLES = {
    "participant_stopped": ("stop", {}),
    "limit_exceeded": ("limit", {"max_quantity": 1, "max_short": 1}),
    "participant_excluded": ("exclusion", {"facility": "block"}),
}


def test_each_side_and_its_clearing_member_see_their_own_details_only():
    trade = Venue().accepted()
    assert trade.reports.keys() == {"ABCFR", "CLRFR", "DEFLO", "CLRLO"}
    for readers, own, other in [
        (("ABCFR", "CLRFR"), "buyer", "seller"),
        (("DEFLO", "CLRLO"), "seller", "buyer"),
    ]:
        for view in map(trade.reports.get, readers):
            assert view["trade"][own] == as_reported(trade)["trade"][own]
            assert view["trade"][other] == named(trade["trade"][other]["participant"])
            assert view["fees"] == {own: trade["fees"][own]}


def test_a_clearing_member_of_both_sides_sees_both_in_one_report():
    venue = Venue()
    venue.set("participant", participant="DEFLO", clearing_member="CLRFR")
    trade = venue.accepted()
    assert trade.reports["CLRFR"] == as_reported(trade)
    assert trade.reports["ABCFR"]["trade"]["seller"] == named("DEFLO")


@pytest.mark.parametrize("request_kind", ["trade", "repeat"])
def test_the_other_sides_obstacles_all_read_the_same(request_kind):
    views = []
    for code, (kind, fields) in OBSTACLES.items():
        venue = Venue()
        venue.control(OPERATOR, kind, participant="DEFLO", **fields)
        answer = venue.enter(id="T1")
        if request_kind == "trade":
            assert set(codes(answer.reports["CLRLO"])) == {code}
        else:
            answer = venue.enter(id="T1")
        views.append(answer.reports["ABCFR"])
    assert codes(views[0]) == ["counterparty_refused"]
    assert views[0] == views[1] == views[2]


def test_customer_orders_are_private_also_when_they_fail():
    answer = Venue().enter(buyer=side("ABCFR", customer_orders=[137, 111]))
    assert codes(answer.reports["CLRFR"]) == ["below_minimum_size", "unbalanced"]
    assert codes(answer.reports["DEFLO"]) == ["counterparty_refused"]
    assert "137" not in str(answer.reports["DEFLO"])


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("confirm", {"trader": "GHIPA-1", "account": "A1", "open_close": "open"}),
        ("cancel", {}),
        ("decline", {}),
        ("give_up", {"to": "CLRPA"}),
        ("take_up", {"trader": "GHIPA-1", "account": "A1"}),
        ("approve_give_up", {}),
    ],
)
@pytest.mark.parametrize("state", ["pending", "accepted"])
def test_someone_elses_trade_reads_exactly_like_none(state, kind, fields):
    empty, busy = Venue(), Venue()
    getattr(busy, state)(id="T1")
    request = {"id": "X1", "trade_ref": "20170728:FDAX:ABCFR:T1", **fields}
    none, other = (venue.ask("GHIPA", kind, **request) for venue in (empty, busy))
    assert other.codes == ["unknown_trade"]
    assert (other, other.reports) == (none, none.reports)


@pytest.mark.parametrize(
    ("sender", "target", "readers"),
    [
        ("CLRFR", {"participant": "ABCFR"}, "ABCFR CLRFR"),
        (OPERATOR, {"clearing_member": "CLRFR"}, "OPERATOR ABCFR CLRFR"),
        (OPERATOR, {"product": "FDAX"}, "OPERATOR ABCFR CLRFR DEFLO CLRLO GHIPA CLRPA"),
        ("CLRLO", {"participant": "ABCFR"}, "CLRLO"),
    ],
)
def test_a_stop_is_reported_to_those_it_reaches(sender, target, readers):
    assert Venue().ask(sender, "stop", **target).reports.keys() == set(readers.split())
