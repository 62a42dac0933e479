"""Times the commands that read a large record: `python -m loadtest.record`.

An engine decides a quarter for one Clearing Member and its clients. The reports are added to a
record as an update would add them, without Kafka.
"""

import argparse
import datetime as dt
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, cycle, islice
from pathlib import Path

from gateway.engine import Engine
from gateway.messages.clock import local_ms
from gateway.messages.records import Record as Input
from gateway.reference.calendar import Calendar
from gateway.tools.record import writing
from gateway.tools.record.file import Source
from gateway.tools.record.record import Record
from loadtest.bench.lines import Line, line
from loadtest.bench.workload import MAX_QUANTITY, Size, Workload
from tests.support.kafka.venue import GATEWAY

_FIRM, _CLIENT = "CM000", "NC004"
_DATES = [dt.date(2017, 7, 1) + dt.timedelta(n) for n in range(92)]
_DAYS = [*filter(Calendar().is_exchange_day, _DATES)]
_TRADES_PER_CONTROL = 100
_AT_ONCE = 2000
_TARGET_S = 2


@dataclass
class _Message:
    offset: int
    timestamp: int
    value: bytes | None


def _inputs(day: dt.date, trades: int) -> Iterator[Line]:
    workload = Workload(Size(firms=180, products=20), day, seed=day.toordinal())
    # Each trade has one side with each member, and each member has 81 clients.
    workload.clearer_of = dict(zip(workload.clearer_of, cycle((_FIRM, "CM001"))))
    clients = [firm for firm in workload.active if workload.clearer_of[firm] == _FIRM]
    yield from workload.setup()
    for number in count():
        yield from workload.lines(min(_TRADES_PER_CONTROL, trades))
        if (trades := trades - _TRADES_PER_CONTROL) <= 0:
            return
        firm = clients[number % len(clients)]
        figures = {"max_quantity": MAX_QUANTITY, "max_long": 10**8 + number, "by": "anna"}
        yield line(_FIRM, "control", "limit", id=f"L{number}", participant=firm, **figures)


def _reports(decisions: int) -> Iterator[bytes]:
    for day in _DAYS:
        # Each day has its own contracts and prices.
        engine, start_ms = Engine(), local_ms(day, "08:00")
        for number, each in enumerate(_inputs(day, -(-decisions // len(_DAYS)))):
            for output in engine.process([Input(each.sender, start_ms + 10 * number, each.value)]):
                yield from (body for reader, body in output.reports if reader == _FIRM)


def fill(path: Path, decisions: int) -> None:
    messages = (_Message(n, 0, body) for n, body in enumerate(_reports(decisions)))
    writing_s = 0.0
    with Record(path, Source(_FIRM, "otc", "loadtest")) as record:
        while some := list(islice(messages, _AT_ONCE)):
            start = time.perf_counter()
            writing.add(record, ("otc.reports", 0), some, some[-1].offset + 1)
            writing_s += time.perf_counter() - start
        (kept,) = record.one("SELECT count(*) FROM decisions")
    print(f"{kept:,} decisions, {path.stat().st_size / 1e6:,.0f} MB, added in {writing_s:.0f} s")


def measure(what: str, words: list[object]) -> float:
    """The whole process, the best of three."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        done = subprocess.run([*GATEWAY, *map(str, words)], capture_output=True, text=True)
        times.append(time.perf_counter() - start)
        if done.returncode:
            raise RuntimeError(done.stderr)
    rows = json.loads(done.stdout)["rows"] if "--output" in words else done.stdout.count("\n") - 1
    print(f"{what:28}{min(times):6.2f} s {rows:9,} rows", flush=True)
    return min(times)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m loadtest.record", description=__doc__)
    parser.add_argument("--decisions", type=int, default=1_000_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gateway-record-") as name:
        fill(path := Path(name, "record.sqlite"), args.decisions)
        whose: list[object] = ["--firm", _FIRM, "--record", path, "--participant", _CLIENT]
        history = ["history", *whose, "--from", _DAYS[0]]
        to_csv, to_xlsx = (["--json", "--output", f"{name}/out.{end}"] for end in ("csv", "xlsx"))
        times = [
            measure("controls", history),
            measure("refusals", [*history, "--refusals"]),
            measure("trades", [*history, "--trades"]),
            measure("trades as CSV", [*history, "--trades", *to_csv]),
            measure("trades as xlsx", [*history, "--trades", *to_xlsx]),
            measure("limits as of a day", ["limits", *whose, "--as-of", _DAYS[-2]]),
        ]
    print(f"The target of {_TARGET_S} s is {'met' if max(times) < _TARGET_S else 'missed'}.")
    return int(max(times) >= _TARGET_S)


if __name__ == "__main__":
    sys.exit(main())
