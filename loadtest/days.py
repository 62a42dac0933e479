"""Whether memory stays flat over many business days and restores: `python -m loadtest.days`."""

import argparse
import datetime as dt
import gc
import json
import mmap
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import get_args

from gateway.engine import Engine
from gateway.messages.clock import local_ms
from gateway.messages.control import OverviewPart
from gateway.messages.records import Output, Record
from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import Calendar
from gateway.service import memory
from gateway.service.monitor.monitor import Monitor
from loadtest.bench.lines import Line, line, market, operator
from loadtest.bench.workload import Size, Workload
from loadtest.listed import FIRST_DAY, imported, listing

# By then the prices that are kept for two weeks have nearly filled their tables.
_BASE_DAY = 10
_MOST_GROWTH = 1.1
_BATCH_RECORDS = 256
_TRADES = 5000
_PENDING = 200


class Trading(Workload):
    """So few series that every firm soon holds them all, and the books stop growing."""

    days_to_expiry = (400, 500)

    def morning(self, day: dt.date) -> Iterator[Line]:
        self.day, previous = day, str(Calendar().previous(day))
        for family, settlement in self._settlements.items():
            future = {"product": f"F{family}", "price": str(settlement)}
            yield market("underlying_price", **future)
            for expiry in self._expiries:
                yield market("settlement", **future, expiry=expiry, date=previous)
                yield market("volatility", product=f"O{family}", expiry=expiry, value="20")

    def session(self) -> Iterator[Line]:
        yield from self.lines(_TRADES)
        for number in range(_PENDING):
            yield self.trade(f"P{number}", pending=True)
        for firm in self.active:
            yield line(firm, "control", "query", id="Q", participant=firm, shock="-5")


class Shard:
    """Makes the calls that the service makes, on the engine and on the monitor."""

    def __init__(self, watch: str) -> None:
        self.statuses = Counter[str]()
        self._engine, self._monitor = Engine(), Monitor([watch], live_page=True)
        self._monitor.started(1, simulation=True)
        self._monitor.shard_assigned(0)
        self._monitor.shard_restored(0, self._engine, 0)
        self._snapshot: list[bytes] = []
        self._changes: list[bytes] = []

    def begin(self, day: dt.date) -> None:
        self._commit([], self._engine.advance(local_ms(day, "00:00")))
        self._snapshot, self._changes = list(self._engine.snapshot()), []
        gc.collect()

    def play(self, lines: Iterable[Line], time_ms: int) -> list[Output]:
        """Returns the outputs of the last batch."""
        rest, outputs = iter(lines), []
        while batch := list(islice(rest, _BATCH_RECORDS)):
            records = [Record(each.sender, time_ms, each.value, each.channel) for each in batch]
            self._commit(records, outputs := self._engine.process(records))
        while self._engine.has_waiting_steps:
            self._commit([], self._engine.advance(time_ms))
        self._engine.interval_updates()
        self._monitor.lag(0, 0)
        self._monitor.valuations()
        return outputs

    def read_overview(self) -> None:
        query = {"id": "Q", "participant": OPERATOR, "overview": get_args(OverviewPart)}
        after: str | None = "firms"
        while after:
            record = Record(OPERATOR, 0, operator("query", **query, after=after).value)
            self._commit([record], outputs := self._engine.process([record]))
            after = json.loads(outputs[0].body)["overview"].get("next")

    def restore(self) -> None:
        self._monitor.shard_restoring(0)
        self._engine = Engine()
        gc.collect()
        for piece in (*self._snapshot, *self._changes):
            self._engine.load(piece)
        self._monitor.shard_restored(0, self._engine, 0)

    def _commit(self, records: list[Record], outputs: list[Output]) -> None:
        self._changes.append(self._engine.changes())
        times = Counter(record.time_ms for record in records)
        self._monitor.batch_committed(0, times, outputs, 0, self._engine.now_ms)
        self.statuses.update(output.status for output in outputs)


def resident_mb(messages: Path, days: int, restores: int) -> Iterator[float]:
    """At the end of each day."""
    trading = Trading(Size(products=20, margin_limits=True), day := FIRST_DAY)
    memory.reuse_buffers()
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    shard = Shard(trading.first_future()[0])
    for number in range(1, days + 1):
        shard.begin(day)
        shard.play(trading.setup() if number == 1 else trading.morning(day), local_ms(day, "07:00"))
        shard.play(listing(messages, day), local_ms(day, "07:30"))
        is_restored = number * restores // days > (number - 1) * restores // days
        if is_restored:
            shard.restore()
        shard.play(trading.session(), local_ms(day, "10:00"))
        shard.read_overview()
        memory.trim()
        resident = int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6
        accepted, rejected = shard.statuses["accepted"], shard.statuses["rejected"]
        answers = f"{accepted} accepted, {rejected} rejected" + ", restored" * is_restored
        print(f"day {number:2}  {day}  {resident:5.0f} MB  {answers}", flush=True)
        if rejected > _TRADES / 5:
            raise SystemExit("too much was refused for the day to show anything")
        shard.statuses.clear()
        yield resident
        day = Calendar().next(day)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.days", description=__doc__)
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--restores", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="days-") as scratch:
        by_day = list(resident_mb(imported(Path(scratch)), options.days, options.restores))
    base_day = min(_BASE_DAY, options.days)
    growth = by_day[-1] / by_day[base_day - 1]
    print(f"the end is {growth:.0%} of day {base_day}, and may be {_MOST_GROWTH:.0%}")
    return int(growth > _MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
