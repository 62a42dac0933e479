"""Each role's console in Chromium, under its own login and the printed ACLs alone."""

import re
import time
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
from playwright.async_api import expect

from gateway.cli.main import main
from gateway.kafka.topics import Topics
from gateway.messages.clock import local_date
from gateway.web.console import serve
from tests.console.rig import answer, card, go, open_page, press, write_ticket
from tests.kafka.access.conftest import ADMIN
from tests.kafka.access.test_acls import bindings, connection_of, granted
from tests.support.kafka.venue import KafkaVenue
from tests.support.script import EXPIRY, admit, reference_data
from tests.web.browser import chromium, watched

PREFIX = ("--prefix", "screens")
USERS = {"ABC": "ABC", "CLR": "CLR", "OPERATOR": "otc-operator"}


@pytest.fixture
def venue(secured, tmp_path):
    assert main(["init", *secured.login(ADMIN), *PREFIX, "--firm", "CLR", "ABC", "ABCD"]) == 0
    roles = ("firm", "ABC"), ("firm", "CLR"), ("operator", "--principal", "User:otc-operator")
    own = [each for role in roles for each in bindings(*role, *PREFIX)]
    with granted(secured, own), KafkaVenue(secured.kafka.bootstrap, tmp_path, PREFIX[1]) as venue:
        venue.run()
        firms = admit("CLR", "CLR"), admit("ABC", "CLR"), admit("ABCD", "ABCD")
        venue.send([*reference_data(local_date(time.time_ns() // 10**6)), *firms])
        yield venue


@pytest.mark.apache
async def test_no_role_needs_another_right(secured, venue, tmp_path):
    async with AsyncExitStack() as consoles, chromium() as browser, watched(browser) as context:

        async def console(firm):
            login = replace(connection_of(secured, USERS[firm]), topics=Topics(PREFIX[1]))
            served = serve(login, firm, timeout_s=60, record=tmp_path / firm)
            return await open_page(context, await consoles.enter_async_context(served))

        trader, risk, operator = [await console(firm) for firm in USERS]
        ticket = await write_ticket(trader, expiry=EXPIRY, price=1000, counterparty="ABCD")
        await expect(trader.locator("#interval")).to_contain_text("price inside")
        await ticket.get_by_text("More terms").click()
        await write_ticket(
            trader,
            expiry=EXPIRY,
            price=1000,
            counterparty="ABCD",
            theirs__trader="T2",
            theirs__account="A1",
            theirs__open_close="open",
        )
        await press(ticket, "Enter purchase")
        await expect(ticket.locator(".outcome")).to_contain_text("Accepted")

        await press(risk, "Stop ABC")
        await answer(risk, "Stop now", "has bound")
        await expect(trader.locator("#notices")).to_contain_text("ABC is stopped")
        await go(risk, "changes")
        await expect(card(risk, "Changes")).to_contain_text("Stop: none → in force")

        await go(operator, "blotter")
        await operator.get_by_role("button", name=re.compile("^Trade ")).first.click()
        await press(operator, "Bust")
        await answer(operator, "Bust", "Busted", reason="a bad print", by="olga")
        await expect(ticket.locator(".outcome")).to_contain_text("Reversed")
        for page in (trader, risk, operator):
            await expect(page.locator("#state .badge")).to_have_text("live")
