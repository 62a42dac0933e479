"""In Chromium: what a hurried person types, and what the page shows while things move on."""

import re

import pytest
from playwright.async_api import expect

from tests.console.rig import answer, card, dialog, fill, go, press, write_ticket
from tests.support.kit import DEC, OPERATOR, SEP, YESTERDAY, side

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]

ABC = {"participant": "ABCFR"}


async def test_my_side_stays_as_i_typed_it_when_the_trade_changes(rig):
    ref = rig.venue.pending(seller=side("DEFLO", account="P1"))
    page = await rig.open("DEFLO")
    await press(page, re.compile("^Confirm You sell 250"))
    await fill(dialog(page), trader="D9", open_close="close")
    rig.venue.enter(kind="change", trade_ref=ref, quantity=300, seller=side("DEFLO", account="P2"))
    await press(page, "I have read it again")
    await answer(page, "Confirm", "Accepted")
    booked = rig.last("accepted")["trade"]["seller"]
    assert [booked[name] for name in ("trader", "open_close", "account")] == ["D9", "close", "P2"]


async def test_the_buttons_beside_a_search_act_on_the_firm_that_was_found(rig):
    for firm in ("AAAFR", "ZZZFR"):
        rig.venue.set("participant", participant=firm, clearing_member="CLRFR")
    page = await rig.open("CLRFR")
    await expect(card(page, "AAAFR")).to_be_visible()
    for key in ("ArrowDown", "ArrowDown"):
        await page.keyboard.press(key)
    await expect(card(page, "ABCFR")).to_be_visible()
    await page.get_by_role("searchbox").fill("zzz")
    await press(page.locator(".detail"), "Stop")
    await answer(page, "Stop now", "The stop on ZZZFR has bound")

    await page.set_viewport_size({"width": 390, "height": 800})
    await go(page, "firms")
    await press(page, "Stop all")
    await answer(page, "Stop now", "The stop on CLRFR and all its clients has bound")
    await page.get_by_role("searchbox").fill("abc")
    await page.keyboard.press("Enter")
    await expect(card(page, "ABCFR")).to_be_visible()


async def test_far_beyond_a_limit_the_share_and_the_order_are_still_true(rig):
    venue = rig.venue
    for firm in ("AAAFR", "ZZZFR"):
        venue.set("participant", participant=firm, clearing_member="CLRFR")
    # Each has bought 250.
    for firm, limits in (
        ("AAAFR", {"max_long": 20}), ("ABCFR", {"max_net": 10, "max_long": 5}),
        ("ZZZFR", {"max_long": 0}),
    ):  # fmt: skip
        venue.accepted(by=firm, buyer=side(firm))
        venue.control("CLRFR", "limit", participant=firm, **limits)
    page = await rig.open("CLRFR")
    await expect(page.locator(".firms tbody a")).to_have_text(["ZZZFR", "ABCFR", "AAAFR", "CLRFR"])
    await expect(page.locator(".firms .meter b")).to_have_text(["over", "5,000%", "1,250%"])

    await press(page, "Positions")
    await fill(page, shock="-2,5")
    await expect(page.locator(".detail")).to_contain_text("the figures without a move")
    await fill(page, shock="+2.5 %")
    await expect(page.locator(".detail")).to_contain_text("After a move of 2.5%")


@pytest.mark.parametrize(("verb", "end"), [("Approve", "Approved"), ("Refuse", "Not approved")])
async def test_the_notice_of_a_waiting_request_follows_it_to_its_end(rig, verb, end):
    rig.venue.control("CLRFR", "limit", **ABC, max_long=5)
    rig.venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    page = await rig.open("CLRFR", "firms/ABCFR")
    await press(page, "Set limits")
    await answer(page, "Set limits", "a limit needs at least one figure")
    await press(page, "Set limits")
    await answer(page, "Set limits", "the request needs your name", max_long=9)
    await press(page, "Set limits")
    rig.hold("limit")
    await answer(page, "Set limits", "Waiting for the decision", max_long=9, by="anna")
    rig.thaw()
    tray = page.locator("#tray")
    await expect(tray).to_contain_text(re.compile("^Waits for a second person.*Limit on ABCFR"))
    await press(page, re.compile(f"^{verb} Limit on ABCFR"))
    why = {"reason": "too much"} if verb == "Refuse" else {}
    await answer(page, verb, "Applied", by="ben", **why)
    await expect(tray.locator("b")).to_have_text(end)


async def test_the_ticket_names_the_trade_that_its_outcome_is_about(rig):
    rig.venue.control("CLRFR", "limit", **ABC, max_margin=10**9, currency="EUR")
    page = await rig.open("ABCFR")
    ticket = await write_ticket(page, price="12200,5")
    await expect(ticket).to_contain_text("Write the price with a point")
    await fill(ticket, price="12200.5")
    await press(ticket, "Dry run")
    await expect(ticket.locator(".outcome")).to_contain_text("EUR once accepted")
    await press(ticket, "Enter purchase")
    await expect(ticket.locator(".outcome")).to_contain_text("You buy 250 FDAX 2017-09 at 12200.5")
    ref = rig.last("pending").ref
    rig.venue.enter(kind="change", trade_ref=ref, quantity=300)
    await expect(ticket.locator(".outcome")).to_contain_text("You buy 300 FDAX")


async def test_a_bust_is_called_a_bust_among_the_changes(rig):
    rig.venue.ask(OPERATOR, "bust", trade_ref=rig.venue.accepted().ref, reason="error", by="olga")
    page = await rig.open(OPERATOR, "changes")
    await expect(page.locator(".changes tr", has_text="olga").locator(".badge")).to_have_text(
        "busted"
    )


async def test_held_prices_ask_for_no_other_input(rig):
    rig.venue.set("settlement", product="FDAX", expiry="2018-03", date=YESTERDAY, price=12190)
    rig.venue.print(122000, DEC)
    unready = card(await rig.open(OPERATOR), "Products that are not ready")
    for product, buttons in (("FDAX", ["Stop"]), ("FGBL", ["Give input", "Stop"])):
        await expect(unready.locator("li", has_text=product).get_by_role("button")).to_have_text(
            buttons
        )


async def test_a_margin_that_lacks_every_input_is_unknown_and_not_0(rig):
    rig.venue.control("CLRFR", "limit", **ABC, max_margin=10**9, currency="EUR")
    held = [{"product": "FSMI", "expiry": SEP, "quantity": 10}]
    rig.venue.control("CLRFR", "positions", **ABC, as_of=YESTERDAY, positions=held)
    page = await rig.open("CLRFR", "firms/ABCFR")
    await expect(page.locator("[data-firm=ABCFR] td.wide")).to_have_text(["unknown"] * 2)
    await expect(page.locator(".figures dd")).to_have_text(["unknown EUR"] * 2)
    await expect(page.locator(".meter b")).to_have_text(["unknown"] * 2)
