"""In Chromium, with a broker and a service that are stopped in their tracks."""

import asyncio
import re
import signal
import time
from contextlib import contextmanager

import pytest
from playwright.async_api import expect

from gateway.messages.clock import local_date
from gateway.tools.local.brokers import EmbeddedBroker
from gateway.web.console import desk, sending, serve
from tests.console.rig import answer, card, open_page, press, write_ticket
from tests.support.kafka.venue import KafkaVenue, until
from tests.support.script import EXPIRY, FIRMS, reference_data, trade

pytestmark = [pytest.mark.slow, pytest.mark.kafka, pytest.mark.asyncio(loop_scope="module")]


@contextmanager
def frozen(child):
    child.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        child.process.send_signal(signal.SIGCONT)


def shards_of(service):
    owned, gone = (service.events(f"shard_{what}") for what in ("restored", "released"))
    return list({event["shard"] for event in owned} - {event["shard"] for event in gone})


def today():
    return local_date(time.time_ns() // 10**6)


async def test_a_frozen_shard_is_named_and_the_other_goes_on(context, venue, tmp_path):
    venue.init(*FIRMS, shards=2)
    services = [venue.run("--session-timeout-ms", "60000", wait=False) for _ in range(2)]
    until(lambda: sorted(map(shards_of, services)) == [[0], [1]], "a shard each")
    venue.send([*reference_data(today()), trade("A", product="FDAX", pending=True)])
    venue.send([trade("B", product="FGBL", pending=True)])
    async with serve(venue.connection, "CLRFR", timeout_s=2, record=tmp_path / "record") as address:
        page = await open_page(context, address, "waiting")
        await expect(card(page, "Pending trades").locator("li")).to_have_count(2)
        with frozen(max(services, key=shards_of)):
            await page.keyboard.press("1")
            await press(page, "Stop ABCFR")
            await answer(page, "Stop now", re.compile("has bound, .* not confirmed by shard 1"))
            await expect(page.locator("[data-firm=ABCFR] .state")).to_have_text("stopped")
            await expect(page.locator("#notices")).to_contain_text("shard 1 does not answer")
        await expect(page.locator("#state .badge")).to_have_text("live")
        await page.close()


async def test_a_broker_that_is_lost_during_a_submit(context, tmp_path, monkeypatch):
    monkeypatch.setattr(desk, "_PROBE_TIMEOUT_S", 1)
    monkeypatch.setattr(sending, "_SETTLE_S", 0.2)
    with (
        EmbeddedBroker(tmp_path / "broker") as broker,
        KafkaVenue(broker.bootstrap, tmp_path) as venue,
    ):
        venue.init(*FIRMS)
        service = venue.run()
        venue.send(reference_data(today()))
        async with serve(
            venue.connection, "ABCFR", timeout_s=3, record=tmp_path / "record"
        ) as address:
            page = await open_page(context, address)
            ticket = await write_ticket(page, expiry=EXPIRY, price=1000)
            await expect(page.locator("#interval")).to_contain_text("price inside")
            # The broker has the trade, and is gone before the gateway has decided it.
            with frozen(service):
                await press(ticket, "Enter purchase")
                await asyncio.to_thread(venue.wait_for, "entries.ABCFR", 1)
                broker.nodes[0].process.send_signal(signal.SIGSTOP)
            with frozen(broker.nodes[0]):
                await expect(page.locator("#tray")).to_contain_text(
                    re.compile("unknown.*The Kafka broker at")
                )
                await expect(page.locator("#notices")).to_contain_text("the Kafka broker at")
                await expect(page.locator("#notices")).not_to_contain_text("gateway")
            await expect(page.locator("#tray")).to_contain_text("Waits for DEFLO")
            await expect(card(page, "Waiting for others").locator("li")).to_have_count(1)
            await page.close()
