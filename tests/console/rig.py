"""Consoles in front of an engine, with no broker between them, and ways to work their pages."""

import asyncio
import json
from contextlib import AsyncExitStack
from types import SimpleNamespace

from playwright.async_api import expect

from gateway.client import Client, Topics
from gateway.client.requests import Requests
from gateway.messages.codec import encode
from gateway.web.console import serve_desk
from gateway.web.console.desk import Desk
from gateway.web.console.intervals import Intervals
from gateway.web.console.log import Log
from tests.files.reports.recording import add, new_record
from tests.support.kit import OPERATOR, Venue

_OPERATORS = ("accepted", "rejected", "events")


class Wire(Requests):
    def __init__(self, rig, firm, key):
        sender = SimpleNamespace(cluster=SimpleNamespace(topics=Topics()), simulation=True)
        super().__init__(sender, firm, rig.timeout_s, lambda: rig.venue.time_ms, key)
        self._rig = rig

    async def _exchange(self, request, now_ms):
        rig, value = self._rig, encode(self._signed(request))
        fields = json.loads(value)
        if fields["type"] != "query":
            rig.sent.append(fields)
        if rig.holds(fields):
            rig.held.append(lambda: rig.venue.send(self._firm, value))
            await rig.thawed.wait()
            outputs = rig.held.pop(0)()
        else:
            outputs = rig.venue.send(self._firm, value)
        return next(encode(x.reports[self._firm]) for x in outputs if x.get("id") == request.id)


class Direct(Client):
    async def _report_ends(self):
        return {}


class Reports(Log):
    def __init__(self, rig, firm):
        super().__init__(None, firm, None)
        self._rig = rig

    async def follow(self):
        rig, firm = self._rig, self._firm
        with new_record(rig.folder / firm, firm) as record:
            while True:
                new, rig.filed[firm] = rig.venue.log[rig.filed.get(firm, 0) :], len(rig.venue.log)
                if firm == OPERATOR:
                    add(record, *(dict(each) for each in new if each.home in _OPERATORS))
                else:
                    add(record, *(each.reports[firm] for each in new if firm in each.reports))
                self.take_news(record)
                await asyncio.sleep(0.02)


class Rig:
    def __init__(self, context, folder):
        self.venue, self.folder, self.timeout_s = Venue(), folder, 60
        # All but queries, and those that the gateway has yet to read, each as a way to decide it.
        self.sent, self.held, self.filed = [], [], {}
        self.holds, self.thawed = lambda _: False, asyncio.Event()
        self.addresses, self._consoles = {}, {}
        self._context, self._intervals = context, Intervals()
        self._intervals.is_loaded = True

    async def open(self, firm, view="", key=None):
        if firm not in self._consoles:
            cluster = SimpleNamespace(
                most_shards=lambda: 1, is_reachable=lambda _: asyncio.sleep(0, True)
            )
            cluster.connection = SimpleNamespace(bootstrap="nowhere")
            client = Direct(cluster, firm, Wire(self, firm, key), signs=key is not None)
            desk = Desk(client, cluster, Reports(self, firm), simulation=True)
            desk.intervals, self._consoles[firm] = self._published, AsyncExitStack()
            served = serve_desk(desk, self.folder / firm, 0)
            self.addresses[firm] = await self._consoles[firm].enter_async_context(served)
        return await open_page(self._context, self.addresses[firm], view)

    async def end(self, *firms):
        for firm in firms or [*self._consoles]:
            await self._consoles.pop(firm).aclose()

    def hold(self, *types):
        """Without `types` the gateway reads nothing at all."""
        self.holds = lambda fields: not types or fields["type"] in types
        self.thawed.clear()

    def thaw(self):
        self.holds = lambda _: False
        self.thawed.set()

    def limits(self, firm="ABCFR"):
        return self.venue.control(OPERATOR, "query", participant=firm)["standing"]["limits"]

    def last(self, status):
        return next(x for x in reversed(self.venue.log) if x.status == status and "trade" in x)

    def _published(self):
        for key, value in self.venue.engine.interval_updates():
            self._intervals.take(key.encode(), value)
        return self._intervals


async def open_page(context, address, view=""):
    page = await context.new_page()
    await page.goto(address)
    await expect(page.locator("#state .badge.good")).to_be_visible()
    if view:
        await go(page, view)
    return page


async def go(page, view):
    await page.evaluate("(view) => { location.hash = view; }", view)


def card(page, name):
    return page.get_by_role("region", name=name, exact=True)


def dialog(page):
    return page.get_by_role("dialog")


async def press(scope, name):
    await scope.get_by_role("button", name=name, exact=isinstance(name, str) or None).click()


async def fill(scope, **fields):
    for name, text in fields.items():
        field = scope.locator(f'[name="{name.replace("__", ".")}"]')
        is_choice = await field.evaluate("(node) => node.tagName === 'SELECT'")
        await (field.select_option(text) if is_choice else field.fill(str(text)))


async def answer(page, verb, outcome, **fields):
    await fill(dialog(page), **fields)
    await press(dialog(page), verb)
    await expect(dialog(page).locator(".outcome")).to_contain_text(outcome)
    await page.keyboard.press("Escape")


async def write_ticket(page, **changes):
    usual = {"product": "fdax", "expiry": "2017-09", "quantity": 250, "price": 12200}
    fields = usual | {"counterparty": "DEFLO", "trader": "T1", "account": "A1"} | changes
    await fill(card(page, "Ticket"), **{k: v for k, v in fields.items() if v is not None})
    return card(page, "Ticket")
