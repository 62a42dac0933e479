"""Sends a request and finds the one decision that answers it."""

import asyncio
import datetime as dt
import time
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from gateway.client import reading
from gateway.client.keys import Key
from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST, Forbidden
from gateway.kafka.connection import Unreachable, describe
from gateway.kafka.fetch import latest_input_ms
from gateway.messages.clock import format_time, from_ms, local_date, local_ms, parse_time
from gateway.messages.codec import Input, encode, type_of
from gateway.messages.formats.json import decode, peek
from gateway.messages.outputs import Decision
from gateway.messages.reasons import Code, Refusal
from gateway.messages.records import Record
from gateway.messages.trading import Trade

# How far the broker's clock may be from this machine's, the time to send included.
_CLOCK_SLACK_MS = 120_000
# As a report has them. No text of a firm's can look like these, since its quotes are escaped.
_WRONG_DATE = f'"code":"{Code.WRONG_DATE}"'.encode()
_FORGOTTEN = f'"code":"{Code.DAY_FORGOTTEN}"'.encode()
# From a gateway of release 1.1.0 or before.
_UNKNOWN_FIELD = b'"message":"Object contains unknown field `business_date`"'


def refuses_date(report: bytes) -> bool:
    """Such a refusal says nothing about another attempt with the same id."""
    return _WRONG_DATE in report or _FORGOTTEN in report or _UNKNOWN_FIELD in report


class OutcomeUnknown(GatewayError):
    """No decision came in time. The request may have been decided, or may still be."""

    def __init__(self, request: Input, first_sent_ms: int, cause: str) -> None:
        super().__init__(f"the outcome of {type_of(request)} {request.id} is unknown: {cause}")
        self.request = request
        self.first_sent = from_ms(first_sent_ms)


class _Head(msgspec.Struct, gc=False):
    """What any release's report says about whom it answers."""

    time: str = ""
    id: str | None = None
    sender: str | None = None
    request: str | None = None
    trade_ref: str | None = None


_decode_head = msgspec.json.Decoder(_Head).decode


@dataclass
class _Sent:
    """A request whose outcome is not known yet, with the date that it was given."""

    request: Input
    first_ms: int
    is_retry: bool


@dataclass
class _Wait:
    """One request's view of the reports. Ids repeat, so the id alone does not find its answer."""

    # Reports before these offsets were written before the request was sent.
    floor: dict[TopicPartition, int]
    candidates: asyncio.Queue[bytes | Exception] = field(default_factory=asyncio.Queue)


class Requests:
    def __init__(
        self,
        sender: Sender,
        firm: str,
        timeout_s: float,
        clock: Callable[[], int] | None,
        key: Key | None = None,
    ) -> None:
        self._key = key
        self._sender, self._cluster = sender, sender.cluster
        self._firm = firm
        self._topic = sender.cluster.topics.reports(firm)
        self._timeout_s = timeout_s
        self._clock = clock
        self._slack_ms = 0 if sender.simulation else _CLOCK_SLACK_MS
        self._waits: dict[str, _Wait] = {}
        self._finished = asyncio.Condition()
        self._busy: set[str] = set()
        # By content without the date.
        self._unresolved: dict[bytes, _Sent] = {}
        self._reader: asyncio.Task[None] | None = None
        self._read_partitions: set[TopicPartition] = set()

    async def aclose(self) -> None:
        if self._reader is not None:
            self._reader.cancel()
            await asyncio.wait([self._reader])

    async def decide(self, request: Input, first_sent_ms: int | None) -> Decision:
        _check(request)
        request_id = str(request.id)
        # Two requests with one id could share a millisecond, so they take turns.
        async with self._finished:
            await self._finished.wait_for(lambda: request_id not in self._busy)
            self._busy.add(request_id)
        try:
            return await self._decide(request, first_sent_ms)
        finally:
            self._waits.pop(request_id, None)
            self._busy.remove(request_id)
            async with self._finished:
                self._finished.notify_all()

    async def earlier_entries(self) -> AsyncIterator[tuple[dt.date, Trade]]:
        today = local_date(await self._now_ms())
        start_ms = local_ms(today - dt.timedelta(days=7), "00:00")
        async for record in reading.since(self._cluster, self._topic, start_ms):
            head = _decode_head(record.value)
            if (head.sender, head.request) != (self._firm, "trade"):
                continue
            if (date := local_date(parse_time(head.time))) < today:
                decision = reading.publication(record.value)
                assert isinstance(decision, Decision)
                if decision.trade and decision.status in ("accepted", "pending"):
                    yield date, decision.trade

    async def _decide(self, request: Input, first_sent_ms: int | None) -> Decision:
        now_ms, content = await self._now_ms(), encode(_dated(request, None))
        sent = self._unresolved.get(content)
        if sent and request.business_date in (None, sent.request.business_date):
            sent.is_retry = True
        elif first_sent_ms is None:
            sent = _Sent(request, now_ms, is_retry=False)
        else:
            sent = _Sent(request, first_sent_ms, is_retry=True)
        # Noted before sending, since the caller's own timeout may cancel this at any point.
        if type_of(request) not in ("check", "query", "stop"):
            self._unresolved[content] = sent
        try:
            async with asyncio.timeout(self._timeout_s):
                report = await self._report(sent, now_ms)
        except TimeoutError:
            cause = f"no decision within {self._timeout_s:g} s; is `gateway run` running?"
            raise OutcomeUnknown(sent.request, sent.first_ms, cause) from None
        except (KafkaError, Unreachable) as error:
            if "Authorization" in type(error).__name__:
                text = f"Kafka refuses this user the topics of {self._firm}: see `gateway acls`"
                raise Forbidden(text) from None
            raise OutcomeUnknown(sent.request, sent.first_ms, describe(error)) from None
        self._unresolved.pop(content, None)
        decision = reading.publication(report)
        assert isinstance(decision, Decision)
        return decision

    async def _report(self, sent: _Sent, now_ms: int) -> bytes:
        """Dates the request by its first attempt, so that no retry is a new request."""
        request, stated = sent.request, sent.request.business_date
        if type_of(request) == "stop":
            # Applied twice it does less harm than if it was lost, so each attempt is for today.
            report = await self._exchange(_dated(request, stated or local_date(now_ms)), now_ms)
            is_unread = _UNKNOWN_FIELD in report
            return await self._exchange(_dated(request, None), now_ms) if is_unread else report
        if sent.is_retry and not stated and not self._is_same_day(sent.first_ms, sent.first_ms):
            # So close to midnight, the time does not tell which date the first attempt had.
            return await self._look_up(sent)
        sent.request = _dated(request, stated or local_date(sent.first_ms))
        report = await self._exchange(sent.request, now_ms)
        if not refuses_date(report):
            return report
        if _UNKNOWN_FIELD in report:
            if sent.is_retry and not self._is_same_day(sent.first_ms, now_ms):
                return await self._look_up(sent)
            is_for_today = sent.request.business_date == local_date(now_ms)
            return await self._exchange(_dated(request, None), now_ms) if is_for_today else report
        if sent.is_retry:
            return await self._look_up(sent) if _FORGOTTEN in report else report
        arrived_ms = parse_time(_decode_head(report).time)
        if stated or local_date(arrived_ms) == sent.request.business_date:
            return report
        # This machine's day is not the broker's. The refusal has used up no id.
        sent.request, sent.first_ms = _dated(request, local_date(arrived_ms)), arrived_ms
        return await self._exchange(sent.request, now_ms)

    async def _now_ms(self) -> int:
        if self._clock is not None:
            return self._clock()
        if self._sender.simulation:
            return await latest_input_ms(self._cluster)
        return time.time_ns() // 1_000_000

    def _is_same_day(self, first_sent_ms: int, now_ms: int) -> bool:
        """Whatever the difference between this machine's clock and the broker's."""
        return local_date(first_sent_ms - self._slack_ms) == local_date(now_ms + self._slack_ms)

    async def _exchange(self, request: Input, now_ms: int) -> bytes:
        value = encode(self._signed(request))
        floor = await reading.bounds(self._cluster, self._topic, LATEST)
        wait = self._waits[str(request.id)] = _Wait(floor)
        self._keep_reading(floor)
        sent = format_time(await self._sender.send_one(Record(self._firm, now_ms, value)))
        while True:
            report = await wait.candidates.get()
            if isinstance(report, Exception):
                raise report
            head = _decode_head(report)
            if head.time == sent and self._answers(head, request, value):
                return report

    def _signed(self, request: Any) -> Any:
        """Each attempt anew, since its date can differ. A release without dates knows no keys."""
        can_be_signed = getattr(request, "signature", "") is None and request.by
        if not (self._key and can_be_signed and request.business_date):
            return request
        signature = self._key.sign(request, self._firm, request.business_date)
        return msgspec.structs.replace(request, signature=signature)

    async def _look_up(self, sent: _Sent) -> bytes:
        """Where the gateway cannot tell a retry for what it is, the reports are searched."""
        request, value, first_sent_ms = sent.request, encode(sent.request), sent.first_ms
        start_ms = first_sent_ms - self._slack_ms
        end_ms = max(local_ms(local_date(first_sent_ms), "24:00"), first_sent_ms + self._slack_ms)
        found = None
        async for record in reading.since(self._cluster, self._topic, start_ms):
            head = _decode_head(record.value)
            if self._answers(head, request, value) and start_ms <= parse_time(head.time) < end_ms:
                found = found if refuses_date(report := bytes(record.value)) else report
        if found is None:
            cause = "no decision is on record, and on another business day it is not sent again"
            raise OutcomeUnknown(request, first_sent_ms, cause)
        return found

    def _answers(self, head: _Head, request: Input, value: bytes) -> bool:
        if (head.id, head.sender, head.request) != (request.id, self._firm, type_of(request)):
            return False
        # The approval of a bust names no product, and its answer names the trade.
        return head.trade_ref is None or peek(value).subject in (None, head.trade_ref.split(":")[1])

    def _keep_reading(self, floor: dict[TopicPartition, int]) -> None:
        """Starts the one reader, or a new one if it has failed or shards have been added."""
        if self._reader and not self._reader.done() and floor.keys() <= self._read_partitions:
            return
        if self._reader:
            self._reader.cancel()
        starts = {p: min(wait.floor.get(p, 0) for wait in self._waits.values()) for p in floor}
        self._read_partitions = set(floor)
        self._reader = asyncio.create_task(self._read(starts))

    async def _read(self, starts: dict[TopicPartition, int]) -> None:
        try:
            async with aclosing(reading.follow(self._cluster, starts)) as records:
                async for record in records:
                    self._offer(TopicPartition(record.topic, record.partition), record)
        except (KafkaError, GatewayError) as error:
            for wait in self._waits.values():
                wait.candidates.put_nowait(error)

    def _offer(self, partition: TopicPartition, record: Any) -> None:
        wait = self._waits.get(peek(record.value).id or "")
        if wait and record.offset >= wait.floor.get(partition, 0):
            wait.candidates.put_nowait(record.value)


def _dated(request: Input, date: dt.date | None) -> Input:
    return msgspec.structs.replace(request, business_date=date)


def _check(request: Input) -> None:
    """The gateway's refusal of a bad id could not be matched, so the client checks first."""
    try:
        decode(encode(request))
    except Refusal as refusal:
        raise GatewayError(f"this {type_of(request)} is not valid: {refusal}") from None
