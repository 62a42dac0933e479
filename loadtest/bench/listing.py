"""What Eurex's real listing costs: its import, and then memory, trades, a restore and a tick."""

import gc
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import psutil

from gateway.engine import Engine
from gateway.messages.scalars import OPERATOR
from loadtest.bench.bed import Bed
from loadtest.bench.lines import Line, market
from loadtest.bench.results import Figures
from loadtest.bench.workload import Size, Workload
from loadtest.listed import FILE, FIRST_DAY

_DAX = {"2015-06": "11420.5", "2015-09": "11426.5", "2015-12": "11435"}
# A run with fewer trades is a trial, and imports only the DAX.
_WHOLE_FROM_TRADES = 5000
_TURNS = 10
_TICKS_PER_PUBLISHING = 10
_LINES_PER_BATCH = 100


def with_and_without(trades: int) -> Figures:
    """Two engines take turns at the same day, so that a slow minute weighs on both."""
    beds = {name: Bed(Workload(Size(), FIRST_DAY)) for name in ("without", "with")}
    with tempfile.TemporaryDirectory(prefix="bench-") as scratch:
        messages = Path(scratch) / "listing.jsonl"
        figures = {"import_s": _import(messages, whole=trades >= _WHOLE_FROM_TRADES)}
        figures["added_mb"] = _load(beds["with"], messages)
    for name, bed in beds.items():
        bed.play([*_dax_inputs(), *bed.workload.lines(trades // _TURNS)])
        bed.engine.interval_updates()
        figures[f"trade_us_{name}"] = figures[f"tick_us_{name}"] = 0
    gc.freeze()
    count = max(trades // _TURNS, _TICKS_PER_PUBLISHING)
    for turn in range(_TURNS):
        for name, bed in beds.items():
            figures[f"trade_us_{name}"] += (
                bed.play(bed.workload.lines(count)) * 1e6 / count / _TURNS
            )
            figures[f"tick_us_{name}"] += _ticks(bed, turn * count, count) * 1e6 / count / _TURNS
    figures["restore_added_s"] = _restore(beds["with"]) - _restore(beds["without"])
    return figures


def _import(output: Path, *, whole: bool) -> float:
    only = [] if whole else ["--only", "product=FDAX", "--only", "product=ODAX"]
    command = [sys.executable, "-m", "gateway", "import", "listing", str(FILE), *only]
    started_s = time.monotonic()
    subprocess.run([*command, "--output", str(output)], capture_output=True, check=True)
    return time.monotonic() - started_s


def _load(bed: Bed, messages: Path) -> float:
    """Gives the growth of the process's resident memory, with every future's interval published."""
    before = _resident_mb()
    with messages.open("rb") as file:
        while batch := list(islice(file, _LINES_PER_BATCH)):
            bed.play(Line(OPERATOR, "control", value.rstrip()) for value in batch)
    bed.engine.interval_updates()
    return _resident_mb() - before


def _resident_mb() -> float:
    # Not the peak, which a process inherits from the one that started it.
    resident: int = psutil.Process().memory_info().rss
    return resident / 1e6


def _dax_inputs() -> Iterator[Line]:
    """What a feed sends, so that both engines have the same intervals to publish."""
    yield market("margin_parameter", product="FDAX", value="8", unit="percent")
    yield market("quote_spread", product="ODAX", bands=[{"spread": "10"}])
    for expiry, price in _DAX.items():
        yield market("settlement", product="FDAX", expiry=expiry, date="2015-06-03", price=price)


def _ticks(bed: Bed, first: int, count: int) -> float:
    """Each makes a new high."""
    prices = (f"{11420 + number / 100:.2f}" for number in range(first, first + count))
    records = bed.records(market("underlying_price", product="FDAX", price=p) for p in prices)
    started_s = time.process_time()
    for at in range(0, count, _TICKS_PER_PUBLISHING):
        bed.engine.process(records[at : at + _TICKS_PER_PUBLISHING])
        bed.engine.interval_updates()
    return time.process_time() - started_s


def _restore(bed: Bed) -> float:
    """Until the engine can decide again."""
    pieces, engine = list(bed.engine.snapshot()), Engine()
    started_s = time.process_time()
    for piece in pieces:
        engine.load(piece)
    engine.process([])
    return time.process_time() - started_s
