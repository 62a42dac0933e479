"""Looks at the consoles in Chromium: how soon they show things, and what they look like."""

import asyncio
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

from playwright.async_api import Browser, Page, async_playwright

from gateway.client import Client, Release, Stop
from gateway.messages.clock import parse_time
from gateway.messages.scalars import OPERATOR
from gateway.tools.local import demo
from gateway.tools.local.child import LOOPBACK
from gateway.tools.local.prices import at
from gateway.tools.local.simulated_day import simulated_day
from loadtest.console.day import CLEARER, TRADER

VIEW_GOAL_S, STOP_GOAL_S = 1, 2
_STOPS = 5
_DEMO_S, _LIVE_PAGE_FOLLOWS_S = 30, 3
# What each view shows once it has its data.
_RECORD = {"blotter": ".trades td", "decisions": ".decisions td", "changes": ".changes td"}
_FIRMS = {"firms": "main:has(.firms td) .limits td", "firms/defaults": ".limits td"}
VIEWS = {
    CLEARER: _FIRMS | {"waiting": ".stack .rows li", "stops": ".rows li"} | _RECORD,
    TRADER: {"trade": "main:has(.rows li) .decisions td", "firms": ".limits td"} | _RECORD,
    OPERATOR: {"market": "main:has(.rows li) .decisions td"}
    | _FIRMS
    | {"waiting": ".rows li", "stops": ".rows li"}
    | _RECORD,
}


@asynccontextmanager
async def chromium() -> AsyncIterator[Browser]:
    async with async_playwright() as playwright:
        options = ["--disable-gpu", "--disable-background-networking"]
        yield await playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=options
        )


async def _open(browser: Browser, address: str) -> Page:
    page = await browser.new_page(viewport={"width": 1280, "height": 800})
    page.on("pageerror", lambda error: print(f"The page has failed: {error.stack}"))
    page.set_default_timeout(120_000)
    await page.goto(address)
    return page


async def _shown(page: Page, selector: str) -> None:
    """Looks at every frame, since Playwright's own waiting slows down."""
    await page.wait_for_selector("body", state="attached")
    await page.evaluate(
        """async (selector) => {
          const end = Date.now() + 120000;
          while (!document.querySelector(selector)) {
            if (Date.now() > end) throw new Error(`nothing matches ${selector}`);
            await new Promise(requestAnimationFrame);
          }
          await new Promise(requestAnimationFrame);
        }""",
        selector,
    )


async def _go(page: Page, view: str, selector: str) -> None:
    await page.evaluate("(view) => { location.hash = view; }", view)
    await _shown(page, f'nav a[aria-current][href="#{view.partition("/")[0]}"]')
    await _shown(page, selector)


async def measure(browser: Browser, consoles: dict[str, str], operator: Client) -> bool:
    """Returns whether all is within its goal."""
    worst_view_s = worst_stop_s = 0.0
    for firm, views in VIEWS.items():
        started = time.monotonic()
        page = await _open(browser, consoles[firm])
        await _go(page, "decisions", views["decisions"])
        print(f"{firm}: a new console has filled its record in {time.monotonic() - started:.1f} s")
        for view, selector in views.items():
            started = time.monotonic()
            await _go(page, view, selector)
            worst_view_s = max(worst_view_s, took_s := time.monotonic() - started)
            print(f"  {view:<15} opens in {took_s:.2f} s")
        await _go(page, "firms", views["firms"])
        times_s = [await _stop_shows(page, firm, operator) for _ in range(_STOPS)]
        print(f"  A stop shows in {median(times_s):.2f} s, and at worst in {max(times_s):.2f} s")
        worst_stop_s = max(worst_stop_s, *times_s)
        await page.close()
    print(f"The slowest view opens in {worst_view_s:.2f} s; the goal is {VIEW_GOAL_S} s.")
    print(f"The slowest stop shows in {worst_stop_s:.2f} s; the goal is {STOP_GOAL_S} s.")
    return worst_view_s <= VIEW_GOAL_S and worst_stop_s <= STOP_GOAL_S


async def _stop_shows(page: Page, firm: str, operator: Client) -> float:
    """From before it is sent, by another client than the console's."""
    mark = "#notices .notice.bad" if firm == TRADER else f"[data-firm={TRADER}] .badge.solid.bad"
    started = time.monotonic()
    await asyncio.gather(operator.stop(Stop(participant=TRADER)), _shown(page, mark))
    took_s = time.monotonic() - started
    await operator.release(Release(participant=TRADER))
    await _shown(page, f"body:not(:has({mark}))")
    return took_s


async def write_screens(browser: Browser, consoles: dict[str, str], folder: Path) -> None:
    """Every view, light and dark, wide and narrow."""
    folder.mkdir(parents=True, exist_ok=True)
    for firm, views in VIEWS.items():
        page = await _open(browser, consoles[firm])
        for view, selector in views.items():
            await _go(page, view, selector)
            for width in (390, 1280):
                await page.set_viewport_size({"width": width, "height": 800})
                for scheme in ("dark", "light"):
                    await page.emulate_media(color_scheme=scheme)
                    name = f"{firm}-{view.replace('/', '-')}-{width}-{scheme}.png"
                    await page.screenshot(path=folder / name)
        await page.close()


async def write_pictures(browser: Browser, consoles: dict[str, str], docs: Path) -> None:
    page = await _open(browser, consoles[CLEARER])
    await _go(page, "firms", ".course polyline")
    await page.screenshot(path=docs / "console.png")
    await page.close()

    # The live page samples what comes at once, so it gets the demo's day at the demo's pace.
    day = simulated_day()
    day = replace(
        day, lines=[each for each in day.lines if parse_time(each["time"]) <= at("15:04")]
    )
    with ExitStack() as stack:
        stage = await asyncio.to_thread(
            stack.enter_context, demo.stage("embedded", f"{LOOPBACK}:0")
        )
        page = await _open(browser, stage.url)
        async for _ in demo.play(stage, day, _DEMO_S):
            pass
        await asyncio.sleep(_LIVE_PAGE_FOLLOWS_S)
        await page.screenshot(path=docs / "live.png")
