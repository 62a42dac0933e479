"""Headless Chromium, for the live page and the console."""

import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.conftest import require

MARKUP = "<img src=x onerror=alert(1)><b>hi</b>"
_OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]

expect.set_options(timeout=30_000)


@asynccontextmanager
async def chromium():
    require(program := shutil.which("chromium"), "chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=_OFFLINE)
        yield browser
        await browser.close()
