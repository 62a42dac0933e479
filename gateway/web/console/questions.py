"""A query that the console keeps asking, and how often.

Every query and its answer stay in the topics. So one is asked only while a page shows its answer,
however many do, and then only after a report or because prices may have moved.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

from aiokafka.errors import KafkaError

from gateway.client import OutcomeUnknown
from gateway.client.overview import Refused
from gateway.errors import GatewayError
from gateway.kafka.connection import describe
from gateway.messages.codec import encode

T = TypeVar("T")

SILENT = "the gateway does not answer"
_PAGE_GONE_S = 5
_RETRY_S = 2
# A large answer is asked for less often.
_BYTES_PER_S = 4096
# How late an answer may be before the page calls its data stale.
_GRACE_S = 5


class Pace(NamedTuple):
    # The pause while reports keep coming, and while none does.
    least_s: float
    quiet_s: float
    # So many of the former can be saved up, so that the first news after a calm shows at once.
    burst: int = 0
    # For a small answer that takes much work, by which the gateway ends its pages.
    page_s: float = 0
    # Between one page and the next.
    rest_s: float = 0

    def pause_s(self, answer_bytes: int, pages: int) -> float:
        return max(self.least_s, answer_bytes / _BYTES_PER_S, pages * self.page_s)


class Question(Generic[T]):
    def __init__(
        self, ask: Callable[[], Awaitable[T]], news: Callable[[], int], pace: Pace
    ) -> None:
        """`news` changes with every report that may have changed the answer."""
        self.answer: T | None = None
        self.fault: str | None = None
        # Grows when the answer differs from the last.
        self.version = 0
        self.pages = 1
        self.wanted_at = self.answered_at = -math.inf
        self._ask, self._news, self._pace = ask, news, pace
        self._task: asyncio.Task[None] | None = None
        self._encoded, self._known = b"", 0
        self._asked_at = self._paid_at = -math.inf
        # The longest that an answer has taken to come. A large one has hundreds of pages.
        self._round_s = 0.0
        self._is_urgent = self._is_refused = False

    @property
    def is_wanted(self) -> bool:
        return time.monotonic() - self.wanted_at < _PAGE_GONE_S

    @property
    def is_asking(self) -> bool:
        return self._task is not None and not self._task.done()

    def why_stale(self) -> str | None:
        is_late = self.is_asking and time.monotonic() - self._asked_at > self._round_s + _GRACE_S
        return self.fault or (SILENT if is_late and self.answer is not None else None)

    def want(self) -> None:
        self.wanted_at = time.monotonic()
        self.step()

    def hurry(self) -> None:
        """For after the user's own request, whose effect is not to wait for a pause."""
        self._is_urgent = True
        self.step()

    def step(self) -> None:
        if self.is_asking or not self.is_wanted:
            return
        now, pause_s = time.monotonic(), self._pace.pause_s(len(self._encoded), self.pages)
        usual_s = (
            _RETRY_S if self.fault and not self._is_refused else max(self._pace.quiet_s, pause_s)
        )
        has_news = self._known != self._news()
        is_paid = now >= self._paid_at - self._pace.burst * pause_s
        if self._is_urgent or now - self._asked_at >= usual_s or (has_news and is_paid):
            self._asked_at, self._known, self._is_urgent = now, self._news(), False
            self._task = asyncio.create_task(self._take_answer())

    async def fresh(self, patience_s: float) -> None:
        """Waits a little for an answer that is on its way."""
        if self._task and not self.why_stale():
            await asyncio.wait([self._task], timeout=patience_s)

    def cancel(self) -> None:
        if self._task:
            self._task.cancel()

    async def aclose(self) -> None:
        self.cancel()
        if self._task:
            with suppress(asyncio.CancelledError):
                await self._task

    async def _take_answer(self) -> None:
        self._is_refused = False
        try:
            answer = await self._ask()
        except Refused as refusal:
            self.fault, self._is_refused = str(refusal), True
        except OutcomeUnknown:
            self.fault = SILENT
        except (GatewayError, KafkaError, OSError) as error:
            self.fault = describe(error)
        else:
            encoded, now = encode(answer), time.monotonic()
            self.version += encoded != self._encoded
            if not self.fault:
                self._round_s = max(self._round_s, now - self._asked_at)
            self.answer, self._encoded, self.fault, self.answered_at = answer, encoded, None, now
            pause_s = self._pace.pause_s(len(encoded), self.pages)
            # The user's own requests run up no debt.
            most = self._asked_at + (self._pace.burst + 1) * pause_s
            self._paid_at = min(max(self._paid_at, self._asked_at) + pause_s, most)
