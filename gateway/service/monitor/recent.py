"""The live page's memory: a bounded sample of what this process has committed."""

import datetime as dt
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import partial
from itertools import islice

import msgspec
from msgspec import Struct

from gateway.engine.queries.survey import Survey
from gateway.messages.clock import parse_time
from gateway.messages.outputs import Interval
from gateway.messages.records import Output
from gateway.messages.scalars import plain

MAX_LATEST = 40
MAX_SAMPLES = 2000
MAX_MARKS = 1000
# Reading a decision back costs microseconds, so a large batch is only sampled.
MAX_MARKS_PER_BATCH = 200

Contract = tuple[str, str]


class Sample(Struct, array_like=True, gc=False):
    """A contract's interval and daily range, from `time_ms` until the next sample."""

    time_ms: int
    interval: tuple[str, str] | None
    daily_range: tuple[str, str] | None


class Mark(Struct, array_like=True, gc=False):
    """A trade on the chart, with the interval that it was judged against."""

    time_ms: int
    price: str
    quantity: int
    status: str
    trade_ref: str
    interval: tuple[str, str] | None
    codes: tuple[str, ...]


class _Trade(Struct, gc=False):
    product: str
    price: str
    quantity: int
    expiry: str | None = None


class _Decision(Struct, gc=False):
    time: str
    trade: _Trade
    interval: Interval | None = None


_read = msgspec.json.Decoder(_Decision).decode


class Recent:
    def __init__(self, watch: Iterable[str]) -> None:
        self._watch = frozenset(watch)
        # Decisions as published, the newest last.
        self.latest: deque[bytes] = deque(maxlen=MAX_LATEST)
        self.latest_rejected: deque[bytes] = deque(maxlen=MAX_LATEST)
        self._samples: defaultdict[Contract, deque[Sample]] = defaultdict(
            partial(deque, maxlen=MAX_SAMPLES)
        )
        # By product, since a rejected trade's expiry can be anything.
        self._marks: dict[str, deque[tuple[str | None, Mark]]] = {
            product: deque(maxlen=MAX_MARKS) for product in self._watch
        }
        self._day = dt.date.min

    def add_outputs(self, outputs: Sequence[Output]) -> None:
        decisions = [output for output in outputs if output.status]
        self.latest.extend(_last_shown(decisions))
        self.latest_rejected.extend(_last_shown([o for o in decisions if o.status == "rejected"]))
        if self._watch:
            for output in [*filter(self._is_plotted, decisions)][-MAX_MARKS_PER_BATCH:]:
                self._mark(output)

    def add_survey(self, survey: Survey) -> None:
        if survey.business_day > self._day:
            self._day = survey.business_day
            self._samples.clear()
        elif survey.business_day < self._day:
            return
        for view in survey.contracts:
            now = _pair(view.low, view.high), _pair(view.daily_low, view.daily_high)
            samples = self._samples[view.product, view.expiry]
            # A restored shard can be at an earlier time than its predecessor had reached.
            while samples and samples[-1].time_ms > survey.now_ms:
                samples.pop()
            if now != (
                (samples[-1].interval, samples[-1].daily_range) if samples else (None, None)
            ):
                samples.append(Sample(survey.now_ms, *now))

    def samples(self, contract: Contract) -> list[Sample]:
        return list(self._samples.get(contract, ()))

    def marks(self, contract: Contract, since_ms: int) -> list[Mark]:
        product, expiry = contract
        marks = self._marks.get(product, ())
        return [mark for its, mark in marks if its == expiry and mark.time_ms >= since_ms]

    def _is_plotted(self, output: Output) -> bool:
        if not output.facility or output.status not in ("accepted", "rejected"):
            return False
        # The key is the trade_ref: date, product, sender and id.
        return output.key.partition(":")[2].partition(":")[0] in self._watch

    def _mark(self, output: Output) -> None:
        decision = _read(output.body)
        trade, interval = decision.trade, decision.interval
        mark = Mark(
            parse_time(decision.time),
            trade.price,
            trade.quantity,
            output.status,
            output.key,
            (interval.low, interval.high) if interval else None,
            output.codes,
        )
        if trade.product in self._marks:
            self._marks[trade.product].append((trade.expiry, mark))


def _last_shown(decisions: Sequence[Output]) -> list[bytes]:
    """Open consoles keep asking, and their answers would push the trades out."""
    shown = (o.body for o in reversed(decisions) if b'"request":"query"' not in o.body[:300])
    return [*islice(shown, MAX_LATEST)][::-1]


def _pair(low: Decimal | None, high: Decimal | None) -> tuple[str, str] | None:
    return None if low is None or high is None else (plain(low), plain(high))
