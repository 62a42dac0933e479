"""In Chromium: each role's work, and what its views show."""

import csv
import re

import pytest
from playwright.async_api import expect

from tests.console.rig import answer, card, dialog, fill, go, press, write_ticket
from tests.support.kit import DEC, OPERATOR, SEP, YESTERDAY, message, side
from tests.web.browser import MARKUP

pytestmark = [pytest.mark.slow, pytest.mark.asyncio(loop_scope="module")]

ABC = {"participant": "ABCFR"}


async def download(page, name):
    async with page.expect_download() as saving:
        await press(page, name)
    with (await (await saving.value).path()).open() as file:
        return list(csv.DictReader(file))


async def test_the_fullest_client_comes_first_and_the_keyboard_walks_the_list(rig):
    venue = rig.venue
    for firm in ("AAAFR", "ZZZFR"):
        venue.set("participant", participant=firm, clearing_member="CLRFR")
    venue.control("CLRFR", "limit", **ABC, max_long=2500, max_net=250)
    venue.control("CLRFR", "limit", participant="ZZZFR", max_long=500)
    venue.accepted()
    venue.accepted(by="ZZZFR", buyer=side("ZZZFR"))
    page = await rig.open("CLRFR")
    names = page.locator(".firms tbody a")
    await expect(names).to_have_text(["ABCFR", "ZZZFR", "AAAFR", "CLRFR"])
    await expect(page.locator("[data-firm=ABCFR] .meter")).to_contain_text(
        re.compile("Net position FDAX.*100%")
    )
    listed, detail = [await card(page, name).bounding_box() for name in ("Clients", "ABCFR")]
    assert detail["y"] == listed["y"] and detail["x"] > listed["x"] + listed["width"]

    # The row with the focus sinks to the bottom.
    await names.first.focus()
    venue.control("CLRFR", "limit", **ABC, max_long=None, max_net=None)
    await expect(names.first).to_have_text("ZZZFR")
    await expect(page.get_by_role("link", name="ABCFR")).to_be_focused()
    await page.keyboard.press("ArrowUp")
    await expect(card(page, "AAAFR")).to_be_visible()
    for key in ("Tab", "Enter"):
        await page.keyboard.press(key)
    await expect(dialog(page)).to_contain_text("Stop AAAFR")
    await page.keyboard.press("Enter")
    await expect(page.locator("[data-firm=AAAFR] .state")).to_have_text("stopped")
    await page.keyboard.press("Escape")
    await expect(page.get_by_role("button", name="Stop AAAFR")).to_be_focused()

    await press(page, "Firm")
    await expect(names.first).to_have_text("AAAFR")
    await page.keyboard.press("/")
    await page.keyboard.type("stopped")
    await expect(names).to_have_text(["AAAFR"])
    await page.set_viewport_size({"width": 390, "height": 800})
    for view in ("firms", "firms/ZZZFR", "waiting", "stops", "trade", "blotter", "changes"):
        await go(page, view)
        await expect(page.locator("main")).not_to_contain_text("Waiting for the answer")
        assert await page.locator("main").evaluate("(e) => e.scrollWidth <= e.clientWidth"), view


async def test_a_clients_limits_positions_and_course(rig):
    venue = rig.venue
    page = await rig.open("CLRFR", "firms/ABCFR")
    await press(card(page, "ABCFR"), "Set limits")
    await answer(
        page, "Set limits", "Applied", max_margin=10_000_000, max_loss=2_000_000, stop_percent=110
    )
    await press(card(page, "ABCFR"), "Set limits")
    await answer(page, "Set limits", "Applied", asset_class="index", account="p1", max_quantity=9)
    found = {
        (x["figure"], x["value"], x.get("asset_class"), x.get("account")) for x in rig.limits()
    }
    assert {("max_quantity", "9", "index", "P1"), ("max_loss", "2000000", None, None)} < found

    venue.accepted()
    for time, price in (("10:11", 12100), ("10:21", 12000)):
        venue.at(time).print(price)
    venue.control("CLRFR", "limit", **ABC, max_long=9000)
    # 250 contracts have lost 200 points of EUR 25.
    await expect(page.locator(".figures")).to_contain_text(re.compile("6,100,000.*loss1,250,000"))
    await expect(page.locator(".course .loss title").nth(-3)).to_have_text(
        "10:11 Loss: 625,000 EUR"
    )
    await expect(page.locator(".course line.limit")).to_have_count(2)
    await press(page, "Positions")
    await expect(page.locator(".positions tbody td")).to_have_text(
        ["FDAX", SEP, "250", "0", "12000"]
    )
    await expect(card(page, "ABCFR")).to_contain_text("by their delta: FDAX 250")
    await fill(page, shock=-1)
    await expect(page.locator(".shocked")).to_contain_text("loss2,000,000")

    await press(page, "More…")
    await answer(page, "Send", "Applied", type="carrying", carry="no")
    swiss = [{"product": name, "expiry": SEP, "quantity": 10} for name in ("FDAX", "FSMI")]
    venue.control("CLRFR", "positions", participant="CLRFR", as_of=YESTERDAY, positions=swiss)
    await expect(page.locator("[data-firm=CLRFR]")).to_contain_text("244,000partial")
    await go(page, "changes/ABCFR")
    assert "2000000" in {row["max_loss"] for row in await download(page, "Download limits csv")}


async def test_close_only_is_no_full_stop_and_the_trader_is_told(rig):
    risk, trader = await rig.open("CLRFR"), await rig.open("ABCFR", "blotter")
    await press(risk, "Stop ABCFR")
    await dialog(risk).get_by_label("Close-only").check()
    await answer(risk, "Make close-only", "Close-only for ABCFR has bound")
    await expect(risk.locator("[data-firm=ABCFR] .badge.warn")).to_have_text("close-only")
    await expect(trader.locator("#notices")).to_contain_text(
        "only trades that reduce positions pass"
    )
    rig.venue.control(OPERATOR, "stop", **ABC)
    await expect(risk.locator("[data-firm=ABCFR] .badge.bad")).to_have_text("stopped")
    await press(risk, "Release ABCFR from close-only")
    await answer(risk, "Release", "Still in force: ABCFR: stopped by the exchange")


async def test_the_ticket_knows_tick_and_minimum_and_speaks_plainly(rig):
    rig.venue.print("12200")
    page = await rig.open("ABCFR")
    ticket = await write_ticket(page, price="12200.3", quantity=249)
    band = page.locator("#interval")
    # The interval is 11980.7904 to 12419.9904.
    await expect(band.locator(".ends b")).to_have_text(["11981", "12419.5"])
    await expect(band).to_contain_text("Tick 0.5 · minimum 250")
    await expect(band).to_contain_text(
        "Quantity below the minimum of 250, price off the tick of 0.5"
    )
    await expect(band).not_to_contain_text("inside")
    await fill(ticket, price="12419.5", quantity=0)
    await expect(band).to_contain_text("price inside")
    await press(ticket, "Dry run")
    await expect(ticket.locator(".outcome small")).to_have_text("Quantity: it must be at least 1")

    rig.venue.control("CLRFR", "stop", **ABC)
    await fill(ticket, quantity=250)
    await press(ticket, "Enter purchase")
    await expect(ticket.locator(".outcome")).to_contain_text(
        re.compile("Clearing Member at 10:00:00$")
    )


async def test_a_sale_a_strategy_and_a_change(rig):
    page = await rig.open("ABCFR")
    ticket = await write_ticket(page)
    await page.get_by_label("Sell", exact=True).check()
    await press(ticket, "Enter sale")
    await press(page, "Change You sell 250 FDAX 2017-09 at 12200 to DEFLO")
    await answer(page, "Change", "Waits for DEFLO", quantity=300, price="12201")
    assert rig.venue.confirm(rig.last("pending").ref, revision=2, price=12201).status == "accepted"
    assert rig.venue.usage("ABCFR") == (0, 300)

    await page.get_by_label("Buy", exact=True).check()
    await write_ticket(page, product="ODAX", strike=12200, put_call="call", quantity=500, price=90)
    await press(ticket, "Make it a strategy")
    await fill(ticket, legs__1__strike=12400)
    await ticket.locator("[name=price]").press("Enter")
    await expect(ticket.locator(".outcome")).to_contain_text("it would pass, and wait")
    await expect(page.locator("#interval")).to_contain_text(
        re.compile("of the dry run.*price inside")
    )
    await expect(ticket.locator(".outcome")).to_contain_text("it would pass, and wait")
    await press(ticket, "Enter purchase")
    await press(
        page,
        "Withdraw You buy 500 ODAX (+1 2017-09 12200 call, -1 2017-09 12400 call) at 90 from DEFLO",
    )
    await answer(page, "Withdraw", "Withdrawn")

    await fill(ticket, facility="vola")
    await write_ticket(
        page,
        quantity=100,
        option_trade__product="ODAX",
        option_trade__print_id="P1",
        option_trade__quantity=500,
    )
    await press(ticket, "Enter purchase")
    await expect(card(page, "Waiting for others")).to_contain_text("(Vola)")


async def test_a_reversal_and_a_give_up_are_asked_for_taken_back_and_listed_as_such(rig):
    venue = rig.venue
    kept, reversed_, given = (venue.accepted(quantity=n).ref for n in (1250, 260, 270))
    page = await rig.open("ABCFR", "blotter")
    for verb, fields in (("Reverse", {}), ("Give up", {"to": "GHIPA"})):
        await press(page, f"Trade {kept}")
        await press(dialog(page), verb)
        await answer(page, verb, "Waits for", **fields)
    for verb in ("Take back give-up", "Take back reversal"):
        await press(page, f"Trade {kept}")
        await press(dialog(page), re.compile(verb))
        await answer(page, verb, "Applied")

    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=reversed_)
    venue.ask("ABCFR", "give_up", trade_ref=given, to="CLRLO")
    taker, member = await rig.open("CLRLO", "waiting"), await rig.open("CLRFR", "waiting")
    await press(taker, re.compile("^Take up"))
    await answer(taker, "Take up", "Waits for CLRFR", trader="T9", account="P1")
    await press(member, re.compile("^Approve give-up"))
    await answer(member, "Approve give-up", "Given up")
    await expect(page.locator(".trades tbody tr")).to_have_text(
        [re.compile("buy1,250FDAX.*standing")]
    )

    await go(page, "decisions")
    await page.get_by_label("Status").select_option("accepted")
    labels = page.locator(".decisions .badge")
    await expect(labels).to_have_text(["later given up", "later reversed", "accepted"])
    for words, count in (("you buy 1,250", 1), ("participant", 0), ("later reversed", 1)):
        await page.get_by_role("searchbox").fill(words)
        await expect(labels).to_have_count(count)
    await page.locator(".decisions button").click()
    await expect(page.locator(".history")).to_contain_text(
        "ABCFR pays a cancellation fee of 500.00 EUR"
    )


async def test_long_lists_have_pages_and_a_download_has_all(rig):
    for quantity in range(250, 310):
        rig.venue.accepted(quantity=quantity)
        rig.venue.pending(quantity=quantity)
    page = await rig.open("ABCFR")
    await press(card(page, "Waiting for others"), "Next")
    await expect(card(page, "Waiting for others").locator("li")).to_have_count(10)
    await page.keyboard.press("2")
    await press(page, "Quantity")
    await expect(page.locator(".trades tbody tr").first).to_contain_text("buy250")
    await press(page, "Next")
    await expect(page.locator(".trades tbody tr").first).to_contain_text("buy300")
    assert [int(row["quantity"]) for row in await download(page, "Download csv")] == [
        *range(250, 310)
    ]


async def test_the_operators_work(rig):
    venue, ref = rig.venue, rig.venue.accepted().ref
    for price in (122000, 122001):
        venue.print(price, DEC)
    venue.send("ABCFR", message("trade") | {MARKUP: 1})
    page = await rig.open(OPERATOR)
    await expect(card(page, "Latest refusals")).to_contain_text(MARKUP)
    assert await page.locator("img, b:text-is('hi')").count() == 0
    await press(page, "Drop all FDAX")
    venue.print(122002, DEC)
    await answer(page, "Drop", "Applied")
    await expect(card(page, "Held prices").locator("li p")).to_have_text([re.compile("at 122002")])
    await press(page, "Reset range FDAX")
    await answer(page, "Send", "Applied", expiry=SEP, low=12190, high=12210)
    assert venue.check()["interval"]["inputs"]["daily_high"] == "12210"

    await go(page, "firms/defaults")
    await press(page, "Set limits")
    await answer(page, "Set limits", "Applied", product="FDAX", max_quantity=7000)
    await expect(page.locator(".limits")).to_contain_text("7,000")
    assert [each["everyone"] for each in rig.limits("GHIPA")] == [True]
    await go(page, "firms/CLRFR")
    await press(page, "Stop with clients")
    await answer(page, "Stop now", "CLRFR and all its clients has bound")
    await expect(page.locator("[data-firm=ABCFR] .state")).to_have_text("stopped")

    await go(page, "blotter")
    await page.get_by_role("button", name=f"Trade {ref}").first.click()
    await press(dialog(page), "Bust")
    await answer(page, "Bust", "Busted", reason="a bad print", by="olga")
    assert rig.last("reversed").ref == ref
