"""What loosens a control needs a second person."""

import pytest

from tests.support.kit import MONDAY, OPERATOR, Venue, message

FIRM = {"participant": "ABCFR"}
SELLER = {"participant": "DEFLO"}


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


def test_an_override_waits_too(desk):
    venue, sender = desk
    venue.control(sender, "limit", max_quantity=300, **FIRM)
    waiver = {"trade_ref": "20170728:FDAX:ABCFR:T1", "waive": ["limit_exceeded"], "reason": "x"}
    waiver |= {"max_quantity": 400, "until": "2017-07-28T09:00:00Z"}
    assert venue.ask(sender, "trade_override", id="R1", by="first", **waiver).status == "pending"
    assert venue.check(id="T1", quantity=400).codes == ["limit_exceeded"]
    approve(venue, sender)
    assert venue.check(id="T1", quantity=400).codes == []


@pytest.mark.parametrize(
    ("sender", "off"),
    [
        (OPERATOR, message("settings", four_eyes=False)),
        ("CLRLO", message("participant", participant="CLRLO", clearing_member="CLRLO")),
    ],
)
def test_turning_four_eyes_off_needs_four_eyes(venue, sender, off):
    venue.set(off | {"four_eyes": True})
    venue.control(sender, "stop", **SELLER)
    assert venue.send(OPERATOR, off)[0].codes == ["four_eyes"]
    assert venue.ask(OPERATOR, "", id="OFF", by="a", **off).status == "pending"
    assert venue.ask(OPERATOR, "approve", request="OFF", by="A").codes == ["four_eyes"]
    assert venue.ask(sender, "release", **SELLER).codes == ["four_eyes"]
    venue.control(OPERATOR, "approve", request="OFF", by="b")
    venue.control(sender, "release", **SELLER)
