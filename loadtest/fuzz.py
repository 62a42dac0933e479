"""Sends records that are built to be costly, and fails on a hold of over 30 ms, or over 30 MB."""

import argparse
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

from msgspec.structs import replace

from gateway.engine import Engine
from gateway.messages.records import Record
from tests.support.costly import (
    SHAPES,
    Case,
    cases,
    glance,
    peak_bytes,
    prepared,
    record_of,
)
from tests.support.holding import MOST_MB, MOST_MS, Holds

# Earlier records change the venue, and what a large book costs is the benchmark's subject.
_RECORDS_PER_VENUE = 100
_FIGURES = ("longest ms", "envelope ms", "peak MB")


def _cpu_ms(work: Callable[[], object]) -> float:
    (holds := Holds()).timed("reading", work)
    return holds.total_ms


def _held_ms(engine: Engine, record: Record) -> float:
    (holds := Holds()).decide(engine, record)
    holds.take_turns(engine)
    return holds.longest[0]


def _again_ms(records: list[Record]) -> float:
    """The last record on a new venue, since a busy machine can triple even CPU time."""
    spent = []
    for engine in prepared(1) + prepared(3):
        _forget_results()
        *before, last = (replace(record, reading=None) for record in records)
        engine.process(before)
        engine.changes()
        spent.append(_held_ms(engine, last))
    return max(spent)


def _forget_results() -> None:
    """Or the first try would have done the second's work. Unbounded caches hold only the rules."""
    for name, module in list(sys.modules.items()):
        for each in vars(module).values() if name.startswith("gateway.") else ():
            if hasattr(each, "cache_info") and each.cache_info().maxsize:
                each.cache_clear()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--records", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--by-shape", action="store_true", help="a row for each shape")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for each row's worst records")
    args = parser.parse_args()

    worst: dict[str, dict[str, tuple[float, Case]]] = defaultdict(dict)
    counts: Counter[str] = Counter()
    for number, case in enumerate(islice(cases(args.seed, args.only), args.records)):
        if number % _RECORDS_PER_VENUE == 0:
            # Tracing slows an engine down, so another one gets the same records for that.
            timed, (traced,) = prepared(1) + prepared(3), prepared(1)
            sent: list[Record] = []
        sent.append(record := record_of(case))
        # Only the first to read a record meets its prices anew, so they take turns.
        timed.append(timed.pop(0))
        spent = max(_held_ms(engine, record) for engine in timed)
        if spent > MOST_MS:
            again = _again_ms(sent)
            print(f"record {number}, {case.shape}: {spent:.1f} ms, and again {again:.1f} ms")
            spent = min(spent, again)
        figures = (
            spent,
            max(map(_cpu_ms, glance(record))),
            max(map(peak_bytes, [partial(_held_ms, traced, record), *glance(record)])) / 1e6,
        )
        row = f"{case.format}: {case.shape}" if args.by_shape else case.format
        counts[row] += 1
        for name, figure in zip(_FIGURES, figures, strict=True):
            worst[row][name] = max(worst[row].get(name, (0, case)), (figure, case))

    print(f"{'':30}{'records':>8}", *(f"{name:>12}" for name in _FIGURES), " slowest")
    for row, found in worst.items():
        columns = (f"{figure:12.1f}" for figure, _ in found.values())
        print(f"{row:30}{counts[row]:8}", *columns, "", found[_FIGURES[0]][1].shape)
        for name, (_, case) in found.items() if args.keep else ():
            args.keep.mkdir(parents=True, exist_ok=True)
            (args.keep / f"{case.shape}.{name.split()[0]}").write_bytes(case.value)
    rows = (
        zip(found.values(), (MOST_MS, MOST_MS, MOST_MB), strict=True) for found in worst.values()
    )
    return int(any(figure > most for row in rows for (figure, _), most in row))


if __name__ == "__main__":
    raise SystemExit(main())
