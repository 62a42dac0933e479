"""Four-eyes and trade overrides."""

import pytest

from tests.kit import MONDAY, OPERATOR, STRATEGY, Venue

FIRM = {"participant": "ABCFR"}


@pytest.fixture(params=["CLRFR", OPERATOR])
def desk(request):
    """A venue, and a sender under four-eyes."""
    venue = Venue()
    venue.restarting = True
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.set("settings", four_eyes=True)
    return venue, request.param


def approve(venue, sender, by="second"):
    return venue.ask(sender, "approve", request="R1", by=by)


def test_a_release_needs_two_named_people_and_a_stop_none(desk):
    venue, sender = desk
    venue.control(sender, "stop", **FIRM)
    assert venue.ask(sender, "release", **FIRM).codes == ["four_eyes"]
    assert venue.ask(sender, "release", id="R1", by="first", **FIRM).status == "pending"
    assert [approve(venue, sender, by).codes for by in (None, "FIRST")] == [["four_eyes"]] * 2
    assert approve(venue, "CLRLO").codes == ["unknown_trade"]
    assert venue.check().codes == ["participant_stopped"]
    assert approve(venue, sender)["note"] == "approved by second"
    assert venue.check().codes == []
    assert approve(venue, sender).codes == ["unknown_trade"]


@pytest.mark.parametrize("event", ["new stop", "new day"])
def test_a_waiting_release_lapses(desk, event):
    venue, sender = desk
    venue.control(sender, "stop", **FIRM)
    venue.ask(sender, "release", id="R1", by="first", **FIRM)
    if event == "new stop":
        venue.control(sender, "stop", **FIRM)
    else:
        venue.at(f"{MONDAY} 10:00")
    assert approve(venue, sender).codes == ["unknown_trade"]


@pytest.mark.parametrize(
    "raised",
    [
        {"max_quantity": 301},
        {"max_quantity": None},
        {"max_quantity": 301, "product": "FDAX"},
        {"max_quantity": 301, "asset_class": "index"},
    ],
)
def test_any_way_of_raising_a_limit_waits(desk, raised):
    venue, sender = desk
    for most in (400, 300):
        venue.control(sender, "limit", max_quantity=most, **FIRM)
    assert venue.ask(sender, "limit", id="R1", by="first", **FIRM, **raised).status == "pending"
    assert venue.check(quantity=301).codes == ["limit_exceeded"]
    approve(venue, sender)
    assert venue.check(quantity=301).codes == []


def test_what_a_message_lowers_binds_while_the_rest_waits(desk):
    venue, sender = desk
    venue.control(sender, "limit", max_quantity=300, **FIRM)
    venue.ask(sender, "limit", id="R1", by="first", max_quantity=900, max_long=260, **FIRM)
    assert venue.check(quantity=261).codes == ["limit_exceeded"]
    venue.control(sender, "limit", max_quantity=280, **FIRM)
    assert approve(venue, sender).codes == ["unknown_trade"]


OVERRIDE = {
    "trade_ref": "20170728:FDAX:ABCFR:T1", "waive": ["limit_exceeded"], "max_quantity": 400,
    "until": "2017-07-28T10:20:00+02:00", "reason": "collateral has arrived",
}  # fmt: skip


def test_an_override_waits_too(desk):
    venue, sender = desk
    venue.control(sender, "limit", max_quantity=300, **FIRM)
    assert venue.ask(sender, "trade_override", id="R1", by="first", **OVERRIDE).status == "pending"
    assert venue.check(id="T1", quantity=400).codes == ["limit_exceeded"]
    approve(venue, sender)
    assert venue.check(id="T1", quantity=400).codes == []


def overridden(limited_by="CLRFR", granted_by="CLRFR", **changes):
    venue = Venue()
    venue.control(limited_by, "limit", max_quantity=300, **FIRM)
    venue.control(granted_by, "trade_override", **OVERRIDE | changes)
    return venue


def test_an_override_lets_one_trade_pass_and_is_on_record():
    venue = overridden()
    venue.restarting = True
    assert venue.enter(id="T2", quantity=400).codes == ["limit_exceeded"]
    trade = venue.accepted(id="T1", quantity=400)
    (waived,) = trade["waived"]
    assert waived["message"].endswith("waived by CLRFR: collateral has arrived")
    assert {reader for reader, view in trade.reports.items() if "waived" in view} == {
        "ABCFR",
        "CLRFR",
    }
    assert venue.enter(id="T1", quantity=400).status == "duplicate"


@pytest.mark.parametrize(
    ("time", "changes", "codes"),
    [
        ("10:19:59.999", {}, []),
        ("10:20", {}, ["limit_exceeded"]),
        ("10:00", {"quantity": 401}, ["limit_exceeded"]),
        ("10:00", {"price": 12201}, ["limit_exceeded"]),
        ("10:00", {"expiry": "2019-03"}, ["unknown_contract"]),
    ],
)
def test_an_override_holds_within_its_bounds(time, changes, codes):
    venue = overridden(price=12200).at(time)
    assert venue.enter({"id": "T1", "quantity": 400} | changes).codes == codes


def test_an_override_must_still_hold_at_confirmation():
    venue = overridden()
    ref = venue.pending(id="T1", quantity=400)
    assert venue.at("10:20").confirm(ref).codes == ["limit_exceeded"]


@pytest.mark.parametrize(("most", "codes"), [(1000, []), (999, ["limit_exceeded"])])
def test_an_override_counts_all_legs(most, codes):
    venue = overridden(trade_ref="20170728:ODAX:ABCFR:T1", max_quantity=most)
    assert venue.enter(STRATEGY, id="T1").codes == codes


@pytest.mark.parametrize("granted_by", [OPERATOR, "CLRFR", "CLRLO"])
@pytest.mark.parametrize("limited_by", [OPERATOR, "CLRFR", "ABCFR"])
def test_no_one_waives_anothers_limit(limited_by, granted_by):
    answer = overridden(limited_by, granted_by).enter(id="T1", quantity=400)
    assert answer.codes == ([] if limited_by == granted_by else ["limit_exceeded"])


def test_the_operator_waives_size_and_price_but_no_stop():
    venue = overridden(granted_by=OPERATOR, waive=["below_minimum_size", "price_outside_interval"])
    odd = {"id": "T1", "quantity": 1, "price": 13000}
    assert len(venue.check(odd)["waived"]) == 2
    venue.control("CLRFR", "stop", **FIRM)
    assert venue.enter(odd).codes == ["participant_stopped"]


@pytest.mark.parametrize(
    ("sender", "changes", "code"),
    [
        ("ABCFR", {}, "not_authorized"),
        ("CLRFR", {"waive": ["price_outside_interval"]}, "not_authorized"),
        (OPERATOR, {"waive": ["participant_stopped"]}, "malformed"),
        (OPERATOR, {"until": "2017-07-28T08:00:00Z"}, "malformed"),
        (OPERATOR, {"until": "9999-12-31T23:59:59-10:00"}, "malformed"),
        (OPERATOR, {"trade_ref": "20170731:FDAX:ABCFR:T1"}, "malformed"),
    ],
)
def test_refused_overrides(sender, changes, code):
    assert Venue().ask(sender, "trade_override", **OVERRIDE | changes).codes == [code]
