"""The sandbox's firms: their limits, and what those do that nobody sits at."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import aclosing, suppress
from itertools import count

from gateway.client import Client, OutcomeUnknown, Side, Trade, price
from gateway.client.client import new_id
from gateway.messages.clock import local_date
from gateway.messages.outputs import Decision, PendingTrade
from gateway.messages.scalars import OPERATOR
from gateway.reference.changes import catalogue_on
from gateway.service.owner import first_of
from gateway.tools.local.prices import FUTURES, Line, line
from gateway.tools.local.sandbox import market
from gateway.tools.local.script import FIRMS

TRADER, BY_HAND, CONFIRMING, AUTO_APPROVING = "ABCFR", "DEFLO", "GHIPA", "JKLZH"
FOUR_EYES = "CLRFR"
ROLES = {
    TRADER: "a trading firm",
    BY_HAND: "a trading firm that waits for you to confirm",
    FOUR_EYES: "clears ABCFR and GHIPA, under four-eyes",
    "CLRLO": "clears DEFLO and JKLZH",
    OPERATOR: "the clearing house",
}

_LIMITS: list[tuple[str, Line]] = [
    (TRADER, {"product": "FDAX", "max_quantity": 1000, "max_long": 5000, "max_short": 5000}),
    (TRADER, {"product": "FESX", "max_quantity": 5000}),
    (TRADER, {"max_margin": 100_000_000, "currency": "EUR", "close_only_percent": 95}),
    (BY_HAND, {"product": "FGBL", "max_long": 10_000, "max_short": 10_000}),
    (CONFIRMING, {"max_quantity": 20_000}),
]
_THINKING_S = 1
_ROUND_S = 60
# An entry waits a quarter of an hour for its confirmation.
_OFFER_EVERY_ROUNDS = 15


def admissions(time_ms: int, firms: set[str]) -> Iterator[Line]:
    for firm in filter(firms.__contains__, FIRMS):
        terms = {"four_eyes": firm == FOUR_EYES, "auto_approve": ["*"] * (firm == AUTO_APPROVING)}
        yield line(
            time_ms, OPERATOR, "participant", participant=firm, clearing_member=FIRMS[firm], **terms
        )
    for firm, figures in _LIMITS:
        if firm in firms:
            yield line(time_ms, FIRMS[firm], "limit", id=new_id(), participant=firm, **figures)


async def agree(client: Client) -> None:
    """Confirms every entry, takes up every give-up and joins in every reversal."""
    called = asyncio.Event()

    async def listen() -> None:
        # From the start, so that nothing falls between the first look and the first report.
        async with aclosing(client.reports(from_start=True)) as reports:
            async for report in reports:
                if isinstance(report, Decision) and client.firm in (report.awaiting or ()):
                    called.set()

    async def answer() -> None:
        while True:
            await asyncio.sleep(_THINKING_S)
            called.clear()
            try:
                for row in (await client.overview("pending")).pending:
                    if client.firm in row.awaiting:
                        await _agree_to(client, row)
            except OutcomeUnknown:
                continue
            await called.wait()

    await first_of(listen(), answer())


async def _agree_to(client: Client, row: PendingTrade) -> None:
    if row.waits_for == "confirmation":
        await client.confirm(
            row.trade_ref, trader="TRD001", account="A1", open_close="open", revision=row.revision
        )
    elif row.waits_for == "give_up":
        await client.take_up(row.trade_ref, trader="TRD001", account="A1")
    else:
        await client.cancel(row.trade_ref)


async def trade(confirming: Client, auto_approving: Client) -> None:
    """Each buys from the other, so that both stay flat. Now and then TRADER is offered a trade."""
    one, other = _in_full(CONFIRMING), _in_full(AUTO_APPROVING)
    for number in count():
        product = list(FUTURES)[number % len(FUTURES)]
        with suppress(OutcomeUnknown):
            if number % _OFFER_EVERY_ROUNDS == 0:
                await confirming.submit(_block("FESX", one, Side(TRADER)))
            await confirming.submit(_block(product, one, other))
            await auto_approving.submit(_block(product, other, Side(CONFIRMING)))
        await asyncio.sleep(_ROUND_S)


def _in_full(firm: str) -> Side:
    return Side(firm, trader="TRD001", account="A1", open_close="open")


def _block(product: str, buyer: Side, seller: Side) -> Trade:
    now_ms = time.time_ns() // 1_000_000
    expiry = market.traded(product, now_ms)[0]
    return Trade(
        id=new_id(),
        facility="block",
        product=product,
        expiry=expiry,
        price=price(str(market.last(product, expiry, now_ms))),
        quantity=catalogue_on(local_date(now_ms))[product].min_block or 1,
        buyer=buyer,
        seller=seller,
    )
