"""The sandbox's consoles in headless Chromium."""

import re
import time
from functools import partial
from urllib.parse import urlsplit

import aiohttp
import pytest
from playwright.async_api import expect

from gateway.client import Client, Connection, Key, Limit, Release, Side, Trade, price
from gateway.client.sender import Sender
from gateway.messages.clock import local_date
from gateway.messages.codec import encode
from gateway.messages.control import Line, Positions
from gateway.messages.people import People
from gateway.messages.people import Signer as Listed
from gateway.messages.records import Record
from gateway.reference.calendar import DAY
from gateway.reference.registry import Registry
from gateway.state.store import Store
from gateway.web.console import serve
from tests.support.kit import BLOCK, EFPI, message
from tests.support.people import Signer
from tests.web.browser import MARKUP, chromium

pytestmark = [pytest.mark.slow, pytest.mark.kafka]

# Only ABCFR and its Clearing Member may read these.
TRADER, ACCOUNT = "Hidden7", "P7"


@pytest.fixture
async def console(sandbox):
    """Opens a firm's page. Fails if one logs an error, or asks anyone but its console."""
    faults = []

    async def open_page(firm):
        address, page = sandbox.consoles[firm], await context.new_page()
        home = address.partition("#")[0]
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda r: r.url.startswith(home) or faults.append(r.url))
        await page.goto(address)
        await expect(page.locator("#state .badge")).to_have_text("live")
        return page

    async with chromium() as browser:
        context = await browser.new_context()
        yield open_page
    assert [fault for fault in faults if "net::ERR_" not in str(fault)] == []


@pytest.fixture
async def clearer(sandbox):
    """Leaves the sandbox as it was."""
    async with Client.connect(sandbox.bootstrap, "CLRFR", timeout_s=60) as client:
        yield client
        limit = Limit(participant="ABCFR", product="FDAX", max_quantity=1000, by="one")
        for request in (limit, Release(participant="ABCFR", by="one")):
            if (decision := await client.request(request)).status == "pending":
                await client.approve(decision.id, by="two")


def card(page, name):
    return page.get_by_role("region", name=name)


async def press(scope, name):
    await scope.get_by_role("button", name=name, exact=True).click()


async def fill(scope, **fields):
    for name, text in fields.items():
        await scope.locator(f"[name={name}]").fill(text)


async def answer(page, verb, outcome, **fields):
    dialog = page.get_by_role("dialog")
    await fill(dialog, **fields)
    await press(dialog, verb)
    await expect(dialog.locator(".outcome")).to_contain_text(outcome)
    await page.keyboard.press("Escape")


async def write_ticket(page, quantity, counterparty="DEFLO"):
    ticket = card(page, "Ticket")
    await fill(ticket, product="fdax", expiry="2039-12", quantity=quantity, price="12200")
    await fill(ticket, counterparty=counterparty, trader=TRADER, account=ACCOUNT)
    return ticket


async def try_trade(page, quantity, outcome, verb="Enter trade"):
    ticket = await write_ticket(page, quantity)
    await press(ticket, verb)
    await expect(ticket.locator(".outcome")).to_contain_text(outcome)


async def test_a_day_at_three_desks(console, clearer):
    buyer, seller, risk = [await console(firm) for firm in ("ABCFR", "DEFLO", "CLRFR")]

    await try_trade(buyer, "311", "Dry run: it would pass", verb="Dry run")
    await expect(buyer.locator(".outcome")).to_contain_text("the private limits and stops of DEFLO")
    await expect(buyer.locator("#interval")).to_contain_text("price inside")
    await try_trade(buyer, "311", "Waits for DEFLO")
    terms = "ABCFR buys 311 FDAX 2039-12 at 12200 from DEFLO"
    await expect(card(seller, "Waiting for you")).to_contain_text(re.compile(r"14:\d\d left"))
    await expect(card(risk, "Pending trades")).to_contain_text(terms)
    await expect(card(buyer, "Waiting for others")).to_contain_text("You buy 311")

    # The confirmation arrives while the buyer types.
    await buyer.locator("[name=quantity]").fill("4")
    await press(seller, "Confirm You sell 311 FDAX 2039-12 at 12200 to ABCFR")
    await answer(seller, "Confirm", "Accepted", trader="Seller1", account="A1")
    await expect(card(buyer, "Waiting for others")).not_to_contain_text("You buy 311")
    await buyer.keyboard.type("2")
    await expect(buyer.locator("[name=quantity]")).to_have_value("42")

    await expect(risk.locator("tr[data-key=ABCFR] .meter").first).to_contain_text(
        re.compile(r"^[1-9][\d,]+ of 100,000,000 EUR")
    )
    await press(risk, "Edit Contracts per trade FDAX")
    await fill(risk, value="1.000")
    await expect(risk.locator("[name=value]:invalid")).to_have_count(1)
    await answer(risk, "Set limit", "Applied", value="277")
    await expect(card(risk, "Limits of ABCFR")).to_contain_text("277")
    await try_trade(buyer, "312", "limit_exceeded")

    # A double click is one of the two clicks, not both.
    await risk.get_by_role("button", name="Stop ABCFR").dblclick()
    await expect(risk.get_by_role("dialog").locator(".outcome")).to_have_count(0)
    await answer(risk, "Stop now", "The stop on ABCFR has bound")
    state = risk.locator("tr[data-key=ABCFR] .state")
    await expect(state).to_have_text("stopped")
    await risk.set_viewport_size({"width": 1241, "height": 720})
    table, frame = [await risk.locator(s).bounding_box() for s in (".firms", "section:has(.firms)")]
    assert table["width"] <= frame["width"], "the stop buttons are pushed out of their card"
    await try_trade(buyer, "251", "participant_stopped")
    await expect(card(risk, "Latest refusals")).to_contain_text("ABCFR was stopped")

    await press(risk, "Release ABCFR")
    await answer(risk, "Release", "Waits for a second person", by="anna")
    await press(risk, "Approve Release ABCFR")
    await answer(risk, "Approve", "someone other than anna", by="Anna")
    await expect(state).to_have_text("stopped")
    await press(risk, "Approve Release ABCFR")
    await answer(risk, "Approve", "approved by ben", by="ben")
    await expect(state).to_have_text("trading")
    await try_trade(buyer, "252", "Dry run: it would pass", verb="Dry run")

    histories = []
    for page in (risk, seller):
        await page.keyboard.press("/")
        await page.keyboard.type('"quantity":311, accepted')
        await expect(page.locator("#found tbody tr")).to_have_count(1)
        await press(card(page, "Decisions"), terms)
        await expect(page.locator(".history .badge")).to_have_text(["pending", "accepted"])
        histories.append(await page.get_by_role("dialog").text_content())
        await page.keyboard.press("Escape")
    assert [(TRADER in text, "Seller1" in text) for text in histories] == [(1, 0), (0, 1)]

    await fill(seller, text="")
    await expect(seller.locator("#found")).to_contain_text("another party cannot take this trade")
    for private in (TRADER, f'"{ACCOUNT}"', "limit_exceeded", "stopped", "anna"):
        for page, is_found in ((risk, True), (seller, False)):
            await fill(page, text="")
            await expect(page.locator("#found table")).to_be_visible()
            async with page.expect_response(re.compile(r"decisions\?text=")) as response:
                await fill(page, text=f"{private} ABCFR")
            assert bool((await (await response.value).json())["entries"]) == is_found, private


async def test_a_loss_its_limit_the_statement_and_a_stop_that_remains(console, sandbox):
    page = await console("CLRLO")
    await press(page, "MNOAM")
    details, row = card(page, "Limits of MNOAM"), page.locator("tr[data-key=MNOAM]")
    await expect(details).to_contain_text("No statement")

    # The purchase is 150 points above the market, which stays within 29 of 12200.
    as_of = local_date(time.time_ns() // 1_000_000) - DAY
    own = {"trader": "TRD001", "account": "A1", "open_close": "open"}
    buyer, seller = (Side(firm, **own) for firm in ("MNOAM", "JKLZH"))
    terms = {"facility": "block", "product": "FDAX", "expiry": "2039-12", "price": price("12350")}
    async with (
        Client.connect(sandbox.bootstrap, "CLRLO", timeout_s=60) as clearer,
        Client.connect(sandbox.bootstrap, "MNOAM", timeout_s=60) as client,
    ):
        await clearer.request(Positions(participant="MNOAM", as_of=as_of, positions=()))
        await client.submit(Trade(id="dear", **terms, quantity=400, buyer=buyer, seller=seller))
        await expect(row).to_contain_text(re.compile(r"margin 9,760,000, loss 1,[2-7]\d\d,\d+ EUR"))
        await expect(details).to_contain_text(f"Last statement: as of {as_of}, from CLRLO")

        await press(details, "New limit")
        await page.get_by_role("dialog").get_by_label("Limit").select_option("max_loss")
        await answer(page, "Set limit", "Applied", value="1000000", currency="EUR")
        await expect(row.locator(".meter")).to_contain_text(
            re.compile(r"^loss .* of 1,000,000 EUR")
        )
        await clearer.request(Limit(participant="MNOAM", close_only_percent=100, stop_percent=110))
        await clearer.request(Limit(participant="MNOAM", max_net=450))
        await press(page, "Release MNOAM")
        await answer(page, "Release", "Still in force: MNOAM (close-only), set by Clearing Member")
        await expect(row.locator(".state")).to_have_text("close-only")
        await page.keyboard.press("3")
        for words in (
            "MNOAM has reached the step stop: loss is 1,",
            "MNOAM is net long 400 FDAX, and its net limit is 450",
            f"Positions of MNOAM as of {as_of}",
        ):
            await expect(page.locator("#found")).to_contain_text(words)
        gone = dict.fromkeys(("max_loss", "max_net", "close_only_percent", "stop_percent"))
        await clearer.request(Limit(participant="MNOAM", **gone))


async def test_a_give_up_an_option_ticket_and_a_refused_stop(console, sandbox):
    own = {"trader": "TRD001", "account": "A1", "open_close": "open"}
    buyer, seller = (Side(firm, **own) for firm in ("ABCFR", "JKLZH"))
    terms = {"facility": "block", "product": "FDAX", "expiry": "2039-12", "price": price("12200")}
    async with Client.connect(sandbox.bootstrap, "ABCFR", timeout_s=60) as client:
        trade = Trade(id="given", **terms, quantity=254, buyer=buyer, seller=seller)
        await client.give_up((await client.submit(trade)).trade_ref, to="DEFLO")
    page = await console("DEFLO")
    words, trade = "Give-up of the buy side from ABCFR to DEFLO", "ABCFR buys 254 FDAX 2039-12"
    await expect(card(page, "Waiting for you")).to_contain_text(words)
    await page.get_by_role("button", name=f"Decline {trade}").click()
    await answer(page, "Decline", f"Decline: {trade}")
    await expect(card(page, "Waiting for you")).not_to_contain_text(words)
    await expect(card(page, "Latest decisions")).to_contain_text(f"{words}: {trade}")

    await fill(card(page, "Ticket"), product="ODAX", strike="12200")
    await page.get_by_label("Call or put").select_option("put")
    await expect(page.locator("#interval")).to_contain_text("Entry interval since")

    await press(page, "Stop…")
    await answer(page, "Stop now", "Refused", product="FDXA")
    await expect(card(page, "Latest decisions")).to_contain_text("Stop DEFLO in FDXA")


async def test_an_efpi_is_confirmed_with_a_settlement_institution(console, sandbox):
    entry = message("trade", id="basket") | BLOCK | EFPI | {"expiry": "2039-12"}
    async with Sender.open(Connection(sandbox.bootstrap)) as sender:
        await sender.send_one(Record("ABCFR", 0, encode(entry)))
    page = await console("DEFLO")
    await page.get_by_role("button", name="Confirm You sell 100 FDAX 2039-12").click()
    own = {"trader": "Seller1", "account": "A1", "settlement_institution": "CBL"}
    await answer(page, "Confirm", "Accepted", **own)


async def test_markup_stays_text_and_the_operator_drops_a_held_price(console, sandbox):
    slip = {"product": "FDAX", "expiry": "2039-12", "price": "122000", "quantity": 1}
    async with Sender.open(Connection(sandbox.bootstrap)) as sender:
        await sender.send_one(Record("ABCFR", 0, encode({"type": "trade", MARKUP: 1})))
        await sender.send_one(Record("OPERATOR", 0, encode({"type": "market_trade", **slip})))
    page = await console("OPERATOR")
    await expect(card(page, "Latest refusals")).to_contain_text(MARKUP)
    await card(page, "Latest refusals").locator("li", has_text=MARKUP).get_by_role("button").click()
    await expect(page.locator(".history .reason")).to_contain_text(MARKUP)
    assert await page.locator("img, b:text-is('hi')").count() == 0
    await page.keyboard.press("Escape")

    await expect(card(page, "Products that are not ready")).to_contain_text("held prices")
    await press(page, "Drop FDAX 2039-12 market trade at 122000")
    await answer(page, "Drop", "Applied")
    await expect(card(page, "Held prices")).not_to_contain_text("122000")
    await expect(card(page, "Products that are not ready")).not_to_contain_text("held prices")


async def test_a_limit_for_all_firms_is_not_called_removed_while_it_stays(console, sandbox):
    async def remove(page, outcome):
        await press(page, "Edit Contracts per trade FSMI")
        await page.get_by_role("dialog").get_by_role("checkbox").check()
        await answer(page, "Set limit", outcome)

    scope = {"product": "FSMI"}
    async with Client.connect(sandbox.bootstrap, "OPERATOR", timeout_s=60) as operator:
        await operator.limit(Limit(**scope, max_quantity=7000))
        try:
            page = await console("OPERATOR")
            await page.keyboard.press("2")
            await press(page, "ABCFR")
            await remove(page, "The limit for all firms stays: contracts per trade 7,000")
            await expect(card(page, "Limits of ABCFR")).to_contain_text("7,000")
            await operator.limit(Limit(**scope, participant="ABCFR", max_quantity=6000))
        finally:
            await operator.limit(Limit(**scope, max_quantity=None))
    await expect(card(page, "Limits of ABCFR")).to_contain_text("6,000")
    await expect(page.locator("table.limits")).not_to_contain_text("7,000")
    await remove(page, "Applied")
    await expect(card(page, "Limits of ABCFR")).not_to_contain_text("FSMI")

    await page.keyboard.press("3")
    removals = card(page, "Decisions").get_by_role("button", name=re.compile("FSMI: [^0-9]*$"))
    own = "Limit on ABCFR, FSMI: no figure of its own for contracts per trade"
    every = "Limit on all firms, FSMI: contracts per trade removed"
    await expect(removals).to_have_text([own, every, own])


async def test_a_lost_answer_is_called_unknown_and_the_trade_entered_once(console):
    page = await console("ABCFR")
    ticket = await write_ticket(page, "253", counterparty="GHIPA")

    async def lose_the_answer(route):
        await route.fetch()
        await route.abort()

    await page.route("**/api/desk*", lambda route: route.abort())
    await page.route("**/api/request*", lose_the_answer, times=1)
    await press(ticket, "Enter trade")
    tray = page.get_by_role("alert")
    await expect(tray).to_contain_text("Outcome unknown")
    await expect(tray).to_contain_text("Not up to date")
    await expect(ticket.get_by_role("button", name="Enter trade")).to_be_disabled()

    await press(tray, "Ask again")
    await expect(tray).to_contain_text("The first attempt had arrived")
    await page.unroute("**/api/desk*")
    await expect(tray).not_to_contain_text("Not up to date")
    latest = card(page, "Latest decisions").locator("li")
    await expect(latest.filter(has_text="duplicate")).to_have_count(1)
    await expect(latest.filter(has_text=re.compile("buys 253.*accepted"))).to_have_count(1)


async def test_only_the_page_with_its_token_can_act(sandbox, clearer):
    address = urlsplit(sandbox.consoles["CLRFR"])
    home, token = f"http://{address.netloc}", address.fragment.removeprefix("token=")
    others_token = sandbox.consoles["CLRLO"].partition("token=")[2]
    good = {"Origin": home, "Authorization": f"Bearer {token}"}
    renamed = f"elsewhere.test:{address.port}"
    attempts = [
        ({"Origin": home}, 401),
        (good | {"Authorization": f"Bearer {others_token}"}, 401),
        ({"Authorization": good["Authorization"]}, 403),
        (good | {"Origin": "http://127.0.0.1:1"}, 403),
        (good | {"Origin": "null"}, 403),
        (good | {"Host": renamed, "Origin": f"http://{renamed}"}, 403),
    ]
    stop = {"type": "stop", "id": "guarded", "participant": "ABCFR"}
    async with aiohttp.ClientSession(home) as session:
        for headers, status in attempts:
            async with session.post("/api/request", json=stop, headers=headers) as response:
                assert response.status == status, headers
        async with session.get("/api/desk") as response:
            assert response.status == 401
        assert (await clearer.query("ABCFR")).standing.stops == []

        async with session.post("/api/request", json=stop, headers=good) as response:
            assert (await response.json())["decision"]["status"] == "applied"
            assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert len((await clearer.query("ABCFR")).standing.stops) == 1


async def test_the_second_person_sees_what_a_statement_would_change(console, clearer):
    as_of = local_date(time.time_ns() // 1_000_000) - DAY
    held = (Line(product="FDAX", expiry="2039-12", quantity=-1200),)
    for lines in (held, ()):
        await clearer.request(Positions(participant="CLRFR", as_of=as_of, positions=lines, by="a"))
    page, change = await console("CLRFR"), "FDAX 2039-12: -1,200 → 0"
    await expect(card(page, "Waiting for a second person")).to_contain_text(change)
    await press(page, f"Approve Positions of CLRFR as of {as_of}")
    await expect(page.get_by_role("dialog")).to_contain_text(change)
    await answer(page, "Approve", "approved by b", by="b")


async def test_a_console_with_a_key_approves_and_refuses(console, sandbox, tmp_path, monkeypatch):
    signers = Signer("anna"), Signer("ben")
    annas, bens = (Key(each.write(tmp_path)) for each in signers)
    listed = tuple(Listed(**each.listed) for each in signers)
    limit = partial(Limit, participant="ABCFR", product="FGBS", by="anna")
    async with (
        Client.connect(sandbox.bootstrap, "OPERATOR", timeout_s=60) as operator,
        Client.connect(sandbox.bootstrap, "CLRFR", timeout_s=60, key=annas) as anna,
        serve(sandbox.bootstrap, "CLRFR", record=tmp_path / "record", key=bens) as address,
    ):
        await operator.request(People(participant="CLRFR", people=listed))
        try:
            await anna.limit(limit(max_quantity=5, max_long=6))
            await anna.limit(limit(max_quantity=7))
            await anna.limit(limit(max_long=8))
            monkeypatch.setitem(sandbox.consoles, "CLRFR", address)
            page = await console("CLRFR")
            waiting = card(page, "Waiting for a second person")
            await expect(waiting).to_contain_text("Contracts per trade: 5 → 7")
            await expect(waiting).to_contain_text("anna (verified)")
            await waiting.get_by_role("button", name=re.compile("^Approve .* 7")).click()
            await answer(page, "Approve", "approved by ben", by="ben")
            await waiting.get_by_role("button", name=re.compile("^End .* 8")).click()
            await answer(page, "End it", "no longer waits", by="ben")
            await page.close()
            limits = (await anna.query("ABCFR")).standing.limits
            assert [each.value for each in limits if each.product == "FGBS"] == ["6", "7"]
        finally:
            await operator.request(People(participant="CLRFR", people=()))
        removal = await anna.limit(limit(max_quantity=None, max_long=None))
        await anna.approve(removal.id, by="ben")


async def test_a_missing_input_leaves_the_other_families_in_view(console, sandbox):
    as_of = local_date(time.time_ns() // 1_000_000) - DAY
    swiss = next(iter(Registry(Store(), as_of + 7 * DAY).known_board("FSMI").expiries))
    held = Line(product="FDAX", expiry="2039-12", quantity=10)
    lines = held, Line(product="FSMI", expiry=swiss, quantity=1)
    async with Client.connect(sandbox.bootstrap, "CLRLO", timeout_s=60) as clearer:
        await clearer.request(Positions(participant="CLRLO", as_of=as_of, positions=lines))
        row = (await console("CLRLO")).locator("tr[data-key=CLRLO]")
        await expect(row).to_contain_text("margin 244,000 (partial)")
        await clearer.request(Positions(participant="CLRLO", as_of=as_of, positions=()))
