"""Sends the page's requests, and follows each whose answer fails to come until it is clear."""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from aiokafka.errors import KafkaError
from msgspec import json, structs, to_builtins

from gateway.client import OutcomeUnknown
from gateway.controls.limits.figures import given_figures
from gateway.errors import GatewayError
from gateway.kafka.cluster import Forbidden
from gateway.messages.clock import from_ms, local_date
from gateway.messages.codec import Input, channel_of, encode, type_of
from gateway.messages.control import Limit, Query, Stop
from gateway.messages.formats.json import peek
from gateway.messages.outputs import LimitInForce
from gateway.messages.scalars import OPERATOR, parse_price
from gateway.messages.trading import Check
from gateway.web.console import outcomes, words
from gateway.web.console.desk import Desk
from gateway.web.console.outbox import Outbox
from gateway.web.console.outcomes import Outcome
from gateway.web.console.words import Json

MOST_KEPT = 1000
_LOOK_EVERY_S = 0.5
# A request that is answered sooner than this shows only where it was made.
_SLOW_S = 2
# Before each of the two later requests whose answers show that an earlier one has not arrived.
_SETTLE_S = 5


@dataclass
class _Sent:
    message: Input
    label: str
    first_ms: int
    outcome: Outcome
    # From when every page shows it.
    shown_at: float
    trade_ref: str | None = None
    proof: asyncio.Task[None] | None = None

    def take(self, outcome: Outcome) -> None:
        if self.proof:
            self.proof.cancel()
        self.outcome, self.proof = outcome, None


class Sending:
    def __init__(self, desk: Desk, outbox: Outbox) -> None:
        self._desk, self._outbox = desk, outbox
        self._sent: dict[str, _Sent] = {}
        for message, label, first_ms in outbox.read():
            self._add(message, label, first_ms, outcomes.unknown("the console was restarted"))

    @property
    def fault(self) -> str | None:
        """Why a restart could lose an unknown outcome."""
        return self._outbox.fault

    def shown(self) -> list[Json]:
        """Until someone dismisses them."""
        self._desk.run("unknown outcomes", self._keep_looking)
        return [
            {"message": each.message, "label": each.label, "first_ms": each.first_ms}
            | {"outcome": each.outcome, "trade_ref": each.trade_ref}
            for each in self._sent.values()
            if each.shown_at <= time.monotonic()
        ]

    def is_entering(self) -> bool:
        """Whether another trade might be the same one again."""
        unsure = (s for s in self._sent.values() if s.outcome.state in ("sending", "unknown"))
        return any(type_of(each.message) in ("trade", "change") for each in unsure)

    async def adopt(self, message: Input, label: str | None, first_ms: int) -> None:
        """The page has lost the console's answer, or the console never had the request."""
        if str(message.id) not in self._sent and len(self._sent) < MOST_KEPT:
            sent = self._add(message, label, first_ms, outcomes.unknown("the console fell silent"))
            await self._outbox.keep(message, sent.label, first_ms)

    def dismiss(self, request_id: str) -> None:
        if (sent := self._sent.get(request_id)) and sent.outcome.state != "sending":
            self._drop(sent)

    async def send(self, message: Input, label: str | None, retry_of_ms: int | None) -> Json:
        """Gives a `decision`, or why the request is `unsent` or its outcome `unknown`."""
        if isinstance(message, Check | Query):
            return await self._attempt(message, retry_of_ms)
        sent = self._sent.get(str(message.id))
        if sent and encode(sent.message) != encode(message):
            return unsent("another request with this id is still being followed")
        if sent:
            retry_of_ms = sent.first_ms
        elif len(self._sent) >= MOST_KEPT and not isinstance(message, Stop):
            return unsent(f"{MOST_KEPT} requests have had no answer in time: dismiss them first")
        else:
            sent = self._add(message, label, retry_of_ms or self._desk.now_ms(), outcomes.SENDING)
            sent.shown_at += _SLOW_S * (retry_of_ms is None)
            # A stop waits for no disk.
            keeping = self._outbox.keep(message, sent.label, sent.first_ms)
            await asyncio.wait([keeping], timeout=0 if isinstance(message, Stop) else _SLOW_S)
        before = sent.outcome
        sent.take(outcomes.SENDING)
        answer = await self._attempt(message, retry_of_ms)
        if "decision" not in answer and (sent.outcome.state == "done" or before.state == "done"):
            # The record has told what this attempt could not.
            answer["outcome"] = before if before.state == "done" else sent.outcome
        sent.take(answer["outcome"])
        sent.trade_ref = answer.get("trade_ref", sent.trade_ref)
        if "unknown" in answer:
            sent.shown_at = 0
        elif retry_of_ms is None:
            self._drop(sent)
        return answer | {"label": sent.label}

    def _add(self, message: Input, label: str | None, first_ms: int, outcome: Outcome) -> _Sent:
        label = label or words.request(json.decode(encode(message)), self._desk.firm)
        sent = _Sent(message, label, first_ms, outcome, time.monotonic())
        self._sent[str(message.id)] = sent
        return sent

    def _drop(self, sent: _Sent) -> None:
        sent.take(sent.outcome)
        self._sent.pop(str(sent.message.id), None)
        self._outbox.drop(sent.message)

    async def _attempt(self, message: Input, retry_of_ms: int | None) -> Json:
        first_sent = None if retry_of_ms is None else from_ms(retry_of_ms)
        try:
            decision = await self._desk.client.request(message, first_sent=first_sent)
        except Forbidden as error:
            # That a retry was not sent says nothing about the first attempt.
            return _unknown(str(error)) if first_sent else unsent(str(error))
        except OutcomeUnknown:
            return _unknown(await self._desk.why_silent())
        except (GatewayError, KafkaError, OSError) as error:
            return _unknown(str(error))
        return await self._answer(message, json.decode(encode(decision)))

    async def _answer(self, message: Input, decision: Json) -> Json:
        if not isinstance(message, Check | Query):
            self._desk.hurry()
        is_applied = (decision.get("outcome") or decision["status"]) == "applied"
        unconfirmed, staying = list[int](), list[LimitInForce]()
        if isinstance(message, Stop) and is_applied:
            unconfirmed = await self._unconfirmed(message)
        elif isinstance(message, Limit) and is_applied:
            staying = await self._staying_for_all(message)
        asked = json.decode(encode(message))
        outcome = outcomes.decided(asked, decision, unconfirmed, to_builtins(staying))
        more = {"outcome": outcome, "trade_ref": decision.get("trade_ref")}
        return {"decision": decision, "is_partial": bool(unconfirmed), "staying": staying} | more

    async def _unconfirmed(self, stop: Stop) -> list[int]:
        """Only shard 0 answers a stop."""
        try:
            reach = await self._desk.client.reach(stop)
        except (GatewayError, KafkaError):
            return [*range(1, self._desk.shards)]
        return sorted({*reach.silent, *reach.not_bound} - {0}) if reach else []

    async def _staying_for_all(self, limit: Limit) -> list[LimitInForce]:
        """The operator's removal from one firm is applied even if the figure is for all firms."""
        removed = {figure for figure, value in given_figures(limit) if value is None}
        if self._desk.firm != OPERATOR or not (limit.participant and removed):
            return []
        try:
            query = Query(id="-", participant=limit.participant, detail=True)
            standing = (await self._desk.ask(query)).standing
        except GatewayError:
            return []
        scope = (
            limit.product,
            limit.asset_class,
            limit.trader and limit.trader.upper(),
            limit.account,
        )
        return [
            each
            for each in (standing.limits if standing else ())
            if each.everyone
            and each.figure in removed
            and (each.product, each.asset_class, each.trader, each.account) == scope
        ]

    async def _keep_looking(self) -> None:
        try:
            while True:
                await self._look_in_record()
                for sent in self._sent.values():
                    if sent.outcome.state == "unknown" and sent.proof is None:
                        sent.proof = asyncio.create_task(self._prove_lost(sent))
                    elif sent.outcome.state == "lost":
                        sent.outcome = self._lost(sent)
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            for sent in self._sent.values():
                sent.take(sent.outcome)

    async def _look_in_record(self) -> None:
        """Also for one that seemed lost, since a network can deliver late."""
        sought = {id_: s for id_, s in self._sent.items() if s.outcome.state in ("unknown", "lost")}
        for request_id, report in (await self._desk.log.answers(set(sought))).items():
            answer = await self._answer((sent := sought[request_id]).message, json.decode(report))
            sent.take(answer["outcome"])
            sent.trade_ref = answer["trade_ref"]

    async def _prove_lost(self, sent: _Sent) -> None:
        """A shard decides what comes through one topic in order."""
        log, answered = self._desk.log, 0
        while answered < 2:
            await asyncio.sleep(_SETTLE_S)
            with suppress(GatewayError, KafkaError, OSError):
                for later in _followers(sent.message, self._desk.firm):
                    await self._desk.client.request(structs.replace(later, id=None))
                answered += 1
        while True:
            await log.caught_up()
            is_found = await log.answers({str(sent.message.id)})
            if not (is_found or log.fault):
                break
        sent.proof = None
        if await log.has_gap_since(sent.first_ms):
            lines = ["The record lacks reports of that time. Look at what it would have changed."]
            sent.outcome = Outcome("refused", "warn", "The outcome can no longer be found", lines)
        else:
            sent.outcome = self._lost(sent)

    def _lost(self, sent: _Sent) -> Outcome:
        return outcomes.lost(
            is_of_today=local_date(sent.first_ms) == local_date(self._desk.now_ms())
        )


def _followers(message: Input, firm: str) -> list[Any]:
    """Requests that change nothing, and take the same way to the shard that answers."""
    product = peek(encode(message)).subject
    if product and firm != OPERATOR and channel_of(type_of(message)) == "entries":
        return [
            Check(id="-", facility="block", product=product, price=parse_price("1"), quantity=1)
        ]
    products = dict.fromkeys((None, product))
    return [Query(id="-", participant=firm, product=p, overview=("held",)) for p in products]


def unsent(cause: str) -> Json:
    return {"unsent": cause, "outcome": outcomes.unsent(cause)}


def _unknown(cause: str) -> Json:
    return {"unknown": cause, "outcome": outcomes.unknown(words.plain(cause))}
