import pytest_asyncio

from gateway.web.console import sending
from gateway.web.console.questions import Pace
from tests.console.rig import Rig
from tests.web.browser import chromium, watched


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def context(browser):
    async with watched(browser) as context:
        yield context


@pytest_asyncio.fixture(loop_scope="module")
async def rig(context, tmp_path, monkeypatch):
    # How often the gateway is asked has a test of its own.
    monkeypatch.setattr(Pace, "pause_s", lambda *_: 0)
    monkeypatch.setattr(sending, "_SETTLE_S", 0.05)
    monkeypatch.setattr(sending, "_LOOK_EVERY_S", 0.05)
    rig = Rig(context, tmp_path)
    yield rig
    rig.thaw()
    for page in context.pages:
        await page.close()
    await rig.end()
