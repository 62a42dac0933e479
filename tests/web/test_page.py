"""The live page in headless Chromium."""

from contextlib import AsyncExitStack

import pytest
from playwright.async_api import expect

from gateway.web.http import serve_http
from tests.web.browser import MARKUP, chromium
from tests.web.rig import MORNING, Rig, control, market_trade, ms, trade, utc

pytestmark = pytest.mark.slow


@pytest.fixture
async def page():
    """Fails a test whose page logs an error, or asks anyone but the gateway for anything."""
    async with chromium() as browser:
        page = await browser.new_page()
        page.errors, urls = [], []
        page.on("pageerror", lambda error: page.errors.append(error))
        page.on("console", lambda message: page.errors.append(message.text))
        page.on("request", lambda request: urls.append(request.url))
        yield page
    assert [error for error in page.errors if "net::ERR_" not in str(error)] == []
    assert {url.split("/")[2] for url in urls} == {page.url.split("/")[2]}


@pytest.fixture
async def server():
    async with AsyncExitStack() as stack:
        yield stack


async def show(rig, page, server):
    port = await server.enter_async_context(serve_http(rig.monitor, "127.0.0.1", 0))
    await page.goto(f"http://127.0.0.1:{port}/")


async def test_markup_in_a_rejected_message_shows_as_text(page, server):
    rig = Rig(live_page=True)
    rig.commit(*MORNING, trade("A", **{MARKUP: 1}), trade("B", facility=MARKUP))
    await show(rig, page, server)
    await expect(page.locator("#decisions .reasons")).to_contain_text([MARKUP, MARKUP])
    assert await page.locator("#decisions img, #decisions b").count() == 0


async def test_a_day_unfolds(page, server):
    rig = Rig(live_page=True)
    rig.commit(*MORNING, control("limit", "L", max_long=550), market_trade("07:00", "12200"))
    rig.commit(trade("A"), trade("B", "08:10", "12500"), trade("C", "08:20", "99999"))
    await show(rig, page, server)
    await expect(page.locator("#interval")).to_have_text("11980.7904 to 12419.9904")
    await expect(page.locator("#totals dd")).to_have_text(["1", "2", "0"])
    await expect(page.locator("#decisions tr").nth(1)).to_contain_text("price_outside_interval")

    # The accepted trade is drawn in the band, the others above it, and the wild one still in view.
    chart = await page.locator("#chart").bounding_box()
    band = await page.locator("polygon.interval").bounding_box()
    inside = await page.locator("circle.accepted").bounding_box()
    above, wild = [await mark.bounding_box() for mark in await page.locator("path.rejected").all()]
    assert chart["y"] < wild["y"] < above["y"] < band["y"] < inside["y"]
    assert inside["y"] < band["y"] + band["height"]
    assert band["height"] > chart["height"] / 2
    assert inside["x"] < above["x"] < wild["x"]

    rig.commit(market_trade("09:00", "12450", "2017-12"), trade("D", "09:10", "12480"))
    rig.commit(control("stop", "S", "09:20"))
    await expect(page.locator("#stops")).to_have_text("ABCFRby its Clearing Member, 11:20:00")
    await expect(page.locator("#interval")).to_have_text("11980.7904 to 12484.92")
    await expect(page.locator("circle.accepted")).to_have_count(2)
    await expect(page.locator("#usage li:has(progress.high)")).to_contain_text("500 of 550")

    await page.select_option("#contract", "FDAX:2017-12")
    await expect(page.locator("#range")).to_have_text("12450 to 12450")
    await expect(page.locator("circle.accepted")).to_have_count(0)
    await page.check("#only-rejected")
    await expect(page.locator("#decisions .badge")).to_have_text(["rejected", "rejected"])


async def test_a_fall_shows_as_a_loss_and_a_step(page, server):
    rig = Rig(live_page=True)
    limit = control("limit", "L", max_loss="1300000", currency="EUR", close_only_percent=95)
    rig.commit(*MORNING, limit, trade("A"), market_trade("08:01", "12000"))
    await show(rig, page, server)
    await expect(page.locator("#usage")).to_have_text("ABCFR loss, EUR1,250,000 of 1,300,000")
    await expect(page.locator("#stops")).to_contain_text("close-only by a step of its limit")
    rig.commit(control("stop", "S", "09:20"))
    rig.engines[0].advance(ms(utc("05:00", "2017-07-31")))
    await expect(page.locator("#stops")).to_contain_text("28 Jul 2017 11:20:00")


async def test_a_trade_is_drawn_in_the_interval_that_judged_it(page, server):
    rig = Rig(live_page=True)
    rig.commit(*MORNING)
    # In one batch, so that no sample of the band shows the interval between the two prints.
    prints = market_trade("07:00", "12450"), market_trade("09:00", "12600")
    rig.commit(prints[0], trade("A", "08:00", "12470"), prints[1])
    await show(rig, page, server)
    judged = await page.locator("rect.interval").bounding_box()
    mark = await page.locator("circle.accepted").bounding_box()
    for start, size in (("x", "width"), ("y", "height")):
        assert judged[start] < mark[start] + mark[size] / 2 < judged[start] + judged[size]


async def test_the_page_says_when_it_is_not_the_whole_or_current_picture(page, server):
    rig = Rig(live_page=True, watch=[], simulation=False, shards=2)
    rig.monitor.shard_released(0)
    await show(rig, page, server)
    await expect(page.locator("#state")).to_have_text("live")
    await expect(page.locator("#scope")).to_have_text("only shard 1 of 2")
    await expect(page.locator("#chart")).to_contain_text("--watch")
    rig.monitor.shard_restoring(1)
    await expect(page.locator("#state")).to_have_text("restoring")
    await server.aclose()
    await expect(page.locator("#state")).to_have_text("no answer from the gateway")


async def test_the_consoles_queries_crowd_out_no_decision(page, server):
    rig = Rig(live_page=True)
    queries = [
        control("query", f"Q{n}", "08:00", product="NONE" if n % 2 else "FDAX") for n in range(99)
    ]
    rig.commit(*MORNING, trade("A", "07:59", quantity=1), *queries)
    await show(rig, page, server)
    await expect(page.locator("#decisions tr").first).to_contain_text("below_minimum_size")
    assert len(rig.monitor.recent.latest_rejected) == 1


async def test_a_reason_gives_its_time_in_frankfurt(page, server):
    rig = Rig(live_page=True)
    rig.commit(*MORNING, control("stop", "S", "07:00"), trade("A"))
    await show(rig, page, server)
    await expect(page.locator("#decisions .reasons").first).to_contain_text("at 09:00:00 on Fri")
