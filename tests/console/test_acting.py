"""In Chromium: a request does what its dialog showed, and does it once."""

import re

import pytest
from playwright.async_api import expect

from gateway.client import Key
from tests.console.rig import answer, card, dialog, go, press, write_ticket
from tests.support.kit import EFPI, MONDAY, MULTILATERAL, OPERATOR, YESTERDAY, side
from tests.support.people import Signer

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]

ABC = {"participant": "ABCFR"}
SELLING = "You sell 250 FDAX 2017-09 at 12200 to ABCFR"


def four_eyes(venue):
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)


@pytest.mark.parametrize(
    ("firm", "default", "whom"),
    [("CLRFR", {"clearing_member": "CLRFR"}, "all clients of CLRFR"), (OPERATOR, {}, "all firms")],
)
async def test_editing_the_default_leaves_the_clients_own_limit(rig, firm, default, whom):
    rig.venue.control(firm, "limit", **default, max_quantity=1000)
    rig.venue.control(firm, "limit", **ABC, max_quantity=300)
    page = await rig.open(firm, "firms/ABCFR")
    own, wide = (page.locator(".limits tr", has_text=text) for text in ("binds 300", "1,000"))
    await expect(own).not_to_have_class("idle")
    await expect(wide).to_have_class("idle")
    await expect(wide).to_contain_text("300 binds instead")
    await press(page, f"Edit Contracts per trade of {whom}")
    await answer(page, "Set limit", "Applied", max_quantity=800)
    is_default = {x["value"]: "everyone" in x or "clearing_member" in x for x in rig.limits()}
    assert is_default == {"800": True, "300": False}


async def test_a_raise_keeps_its_end_and_ending_it_keeps_the_lasting_limit(rig):
    end, money = "2017-07-28T12:30:45Z", {"currency": "EUR"}
    rig.venue.control("CLRFR", "limit", **ABC, **money, max_margin=1000)
    rig.venue.control("CLRFR", "limit", **ABC, **money, max_margin=2000, until=end)
    page = await rig.open("CLRFR", "firms/ABCFR")
    await press(page, "Edit Margin plus loss of ABCFR")
    await expect(dialog(page).locator("[name=until]")).to_have_value("2017-07-28T14:30")
    await answer(page, "Set limit", "Applied", max_margin=3000)
    assert [(x["value"], x["until"], x["then"]["value"]) for x in rig.limits()] == [
        ("3000", end, "1000")
    ]

    await expect(page.locator(".limits")).to_contain_text("3,000 EUR")
    await press(page, "Edit Margin plus loss of ABCFR")
    await answer(page, "End the raise", "Applied", act="end")
    assert [(x["value"], x["currency"], x.get("until")) for x in rig.limits()] == [
        ("1000", "EUR", None)
    ]


async def test_a_slow_gateway_gets_one_trade_and_the_ticket_follows_it(rig):
    page = await rig.open("ABCFR")
    ticket = await write_ticket(page)
    rig.hold("trade")
    await press(ticket, "Enter purchase")
    await ticket.locator("[name=price]").press("Enter")
    await ticket.get_by_role("button", name="Enter purchase").click(force=True)
    await expect(ticket.locator(".outcome")).to_contain_text("Waiting for the decision")
    rig.thaw()
    await expect(ticket.locator(".outcome")).to_contain_text("Waits for DEFLO until 10:30:00")
    await press(ticket, "Enter purchase")
    assert [each["type"] for each in rig.sent] == ["trade"]

    ref = rig.last("pending").ref
    rig.venue.confirm(ref, price=1)
    await expect(card(page, "Latest decisions")).to_contain_text("confirmation refused")
    await expect(ticket.locator(".outcome b")).to_have_text("Pending")
    await ticket.locator("[name=quantity]").fill("4")
    rig.venue.confirm(ref)
    await expect(ticket.locator(".outcome b")).to_have_text("Accepted")
    await page.keyboard.type("2")
    await expect(ticket.locator("[name=quantity]")).to_have_value("42")


async def test_decline_follows_a_change_and_is_refused_if_it_crosses_one(rig):
    ref = rig.venue.pending()
    page = await rig.open("DEFLO")
    await press(page, f"Decline {SELLING}")
    rig.venue.enter(kind="change", trade_ref=ref, quantity=300)
    await expect(dialog(page)).to_contain_text("You sell 300 FDAX")
    await dialog(page).get_by_role("button", name="Decline").click(force=True)
    await press(page, "I have read it again")
    assert rig.sent == []

    rig.hold("decline")
    await press(dialog(page), "Decline")
    await expect(dialog(page)).to_contain_text("Waiting for the decision")
    rig.venue.enter(kind="change", trade_ref=ref, quantity=400)
    rig.thaw()
    await expect(dialog(page).locator(".outcome")).to_contain_text("has revision 3, not 2")
    await press(page, "I have read it again")
    await answer(page, "Decline", "Declined")
    assert rig.last("cancelled")["trade"]["quantity"] == 400


async def test_reverse_shows_its_fee_and_refuses_once_the_other_party_has_stepped_back(rig):
    about = {"trade_ref": rig.venue.accepted().ref}
    rig.venue.ask("ABCFR", "cancel", **about)
    page = await rig.open("DEFLO")
    await press(page, f"Reverse {SELLING}")
    await expect(dialog(page)).to_contain_text("cancellation fee of 500.00 EUR")
    rig.venue.ask("ABCFR", "decline", **about)
    await expect(dialog(page)).to_contain_text("no longer waits")
    await dialog(page).get_by_role("button", name="Reverse").click(force=True)
    assert rig.sent == []
    rig.venue.ask("ABCFR", "cancel", **about)
    await expect(dialog(page)).not_to_contain_text("no longer waits")
    await answer(page, "Reverse", "DEFLO pays a cancellation fee of 500.00 EUR")


async def test_a_confirmation_books_what_it_shows(rig):
    rig.venue.pending(seller=side("DEFLO", account="P2", open_close="close", reference="R-9"))
    rig.venue.pending(MULTILATERAL)
    rig.venue.pending(EFPI)
    page = await rig.open("DEFLO")
    await write_ticket(page, account="A7")
    await press(page, f"Confirm {SELLING}")
    await expect(dialog(page).locator("[name=account]")).to_have_value("P2")
    await answer(page, "Confirm", "Accepted")
    booked = rig.last("accepted")["trade"]["seller"]
    assert [booked[name] for name in ("account", "open_close", "reference")] == [
        "P2",
        "close",
        "R-9",
    ]

    await press(page, re.compile("Confirm You sell 350 of 600 FDAX"))
    await answer(page, "Confirm", "Waits for GHIPA")
    await press(page, re.compile(r"Confirm You sell 100 FDAX .* \(EFPI\)"))
    await expect(dialog(page)).to_contain_text("market value 30500000")
    await answer(page, "Confirm", "Accepted", settlement_institution="CBL")


async def test_a_stop_has_my_name_or_none(rig):
    four_eyes(rig.venue)
    rig.venue.control("CLRFR", "stop", **ABC)
    rig.venue.ask("CLRFR", "release", **ABC, by="anna")
    page = await rig.open("CLRFR", "waiting")
    await press(page, "Approve Release ABCFR")
    await answer(page, "Approve", "approved by ben", by="ben")
    await go(page, "firms")
    # A double click is one of the two clicks, not both.
    await page.get_by_role("button", name="Stop ABCFR").dblclick()
    await expect(dialog(page).locator("[name=by]")).to_have_value("")
    await answer(page, "Stop now", "The stop on ABCFR has bound, at 10:00:00.000")
    await page.get_by_label("Who works here").fill("carla")
    await press(page, "Stop CLRFR")
    await expect(dialog(page).locator("[name=by]")).to_have_value("carla")
    await answer(page, "Stop now", "has bound")
    assert [each.get("by") for each in rig.sent if each["type"] == "stop"] == [None, "carla"]


async def test_waiting_requests_are_approved_refused_and_withdrawn_with_a_key(rig, tmp_path):
    venue, anna, ben = rig.venue, Signer("anna"), Signer("ben")
    venue.control("CLRFR", "limit", **ABC, max_quantity=5, max_long=6, max_short=7, max_net=8)
    held = [{"product": "FDAX", "expiry": "2017-09", "quantity": -1200}]
    venue.control("CLRFR", "positions", **ABC, as_of=YESTERDAY, positions=held)
    four_eyes(venue)
    venue.set("people", participant="CLRFR", people=[anna.listed, ben.listed])
    for number, (signer, fields) in enumerate([
        (anna, {"max_quantity": 50, "batch": "B"}), (anna, {"max_net": 80, "batch": "B"}),
        (anna, {"max_long": 60}), (ben, {"max_short": 70}),
        (anna, {"type": "positions", "as_of": YESTERDAY, "positions": []}),
    ]):  # fmt: skip
        request = {"type": "limit", "id": f"R{number}", **ABC} | fields
        venue.send("CLRFR", signer.sign(request, "CLRFR", "2017-07-28"))
    page = await rig.open("CLRFR", "waiting", key=Key(ben.write(tmp_path)))
    for words in ("Contracts per trade: 5 → 50", "anna (verified)", "FDAX 2017-09: -1,200 → 0"):
        await expect(card(page, "Waiting for a second person")).to_contain_text(words)
    await page.get_by_label("Who works here").fill("ben")
    await press(page, "Approve Batch B of 2 requests")
    await answer(page, "Approve", "Applied")
    await press(page, re.compile("^Refuse .* 60"))
    await answer(page, "Refuse", "Applied", reason="too much")
    await press(page, re.compile("^Withdraw .* 70"))
    await answer(page, "Withdraw", "Applied")
    assert sorted(int(each["value"]) for each in rig.limits()) == [6, 7, 50, 80]

    await go(page, "changes")
    await page.get_by_role("searchbox").fill("per trade 50 ben")
    await expect(page.locator(".changes tbody tr")).to_have_count(1)
    await expect(page.locator(".changes tbody")).to_contain_text(
        re.compile(r"5 → 50.*anna.*ben \(verified\)")
    )


async def test_an_unknown_outcome_shows_everywhere_and_outlasts_a_restart_and_midnight(rig):
    rig.timeout_s = 0.3
    rig.venue.at("21:59")
    page, other = await rig.open("ABCFR"), await rig.open("ABCFR", "blotter")
    ticket = await write_ticket(page)
    rig.hold("trade", "check")
    await press(ticket, "Enter purchase")
    await expect(other.locator("#tray")).to_contain_text(re.compile("Outcome unknown.*You buy 250"))
    await expect(ticket.get_by_role("button", name="Enter purchase")).to_be_disabled()

    await rig.end("ABCFR")
    await expect(page.locator("#notices")).to_contain_text("the console does not answer")
    page = await rig.open("ABCFR")
    await expect(page.locator("#tray")).to_contain_text("Outcome unknown")
    await expect(page.get_by_role("button", name="Enter purchase")).to_be_disabled()
    rig.held[0]()
    rig.venue.confirm(rig.last("pending").ref)
    rig.venue.wait(f"{MONDAY} 00:01")
    await expect(page.locator("#tray")).to_contain_text(
        re.compile("^Accepted.*sent at 2017-07-28 21:59:00")
    )
    await expect(page.get_by_role("button", name="Enter purchase")).to_be_enabled()
    await press(page, "Dismiss")
    await expect(page.locator("#tray")).to_be_empty()
    await rig.end("ABCFR")
    assert list((rig.folder / "ABCFR-requests").iterdir()) == []


async def test_a_request_that_never_arrived_is_called_so_and_is_not_sent_on_another_day(rig):
    rig.timeout_s = 0.3
    rig.venue.accepted()
    rig.venue.at("23:59")
    page = await rig.open("CLRFR", "firms/ABCFR")
    tray = page.locator("#tray")
    rig.hold("limit")
    for quantity in (7, 8):
        await press(card(page, "ABCFR"), "Set limits")
        await answer(page, "Set limits", "It did not arrive", max_quantity=quantity)
    rig.thaw()
    await tray.get_by_role("button", name="Send again").first.click()
    await expect(tray).to_contain_text("Applied at 23:59:00")
    await go(page, "blotter")
    await expect(page.locator(".trades tbody tr")).to_have_count(1)

    rig.venue.at("2017-07-29 00:01").control("CLRFR", "stop", **ABC)
    await expect(tray).to_contain_text("It was for an earlier business day")
    await expect(tray.get_by_role("button", name="Send again")).to_have_count(0)
    assert [each["value"] for each in rig.limits()] == ["7"]
    # The blotter goes on to the new day, and yesterday is a date away.
    await expect(card(page, "Blotter")).to_contain_text("No trade matches")
    await page.get_by_label("From").fill("2017-07-28")
    await expect(page.locator(".trades tbody")).to_contain_text("2017-07-28 10:00:00")


async def test_an_answer_that_the_page_loses_is_found_again(rig):
    page = await rig.open("ABCFR")
    ticket = await write_ticket(page)

    async def lose_the_answer(route):
        await route.fetch()
        await route.abort()

    await page.route("**/api/request*", lose_the_answer, times=1)
    await press(ticket, "Enter purchase")
    await expect(page.locator("#tray")).to_contain_text("Waits for DEFLO")
    await expect(ticket.locator("[name=quantity]")).to_have_value("")
    assert len(rig.sent) == 1
