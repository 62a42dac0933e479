"""What live prices cost the engine on the day of `books.py`."""

import time
from collections.abc import Callable
from functools import partial

from gateway.messages.records import Output
from loadtest.bench import growth
from loadtest.bench.bed import DATE, Bed
from loadtest.bench.books import BOOKS, FALLS, Books, FarFromLimits, WithoutLimits, note_step
from loadtest.bench.lines import Line
from loadtest.bench.results import Figures, WrongOutput


def trade_cost(trades: int) -> Figures:
    """The same trades on the same books, with and without the limits."""
    turns = {}
    for name, kind in (("without_us", WithoutLimits), ("with_us", FarFromLimits)):
        bed = Bed(day := kind(BOOKS, DATE))
        bed.play(day.trade(f"W{number}") for number in range(trades // 3))
        turns[name] = bed, [day.trade(f"T{number}") for number in range(trades)]
    return growth.trades_in_turns(turns)


def falls(_: int) -> Figures:
    """For each kind of fall, the engine's time in all and its longest call."""
    bed, figures, stepped = Bed(day := Books(BOOKS, DATE)), {}, set[str]()
    for name, moves in FALLS.items():
        calls_s = _play(bed, list(day.fall(moves)), stepped)
        if stepped != set(day.active):
            raise WrongOutput(f"the {name} stepped {len(stepped)} of {len(day.active)} firms")
        figures |= {f"{name}_s": sum(calls_s), f"{name}_call_ms": max(calls_s) * 1000}
        _play(bed, [(0, day.prices(1))], stepped)
        if stepped:
            raise WrongOutput(f"{len(stepped)} firms are at their step without a fall")
    return figures


def _play(bed: Bed, moves: list[tuple[float, list[Line]]], stepped: set[str]) -> list[float]:
    """As the service does: the input that is due, then a slice of steps. Gives each call's time."""
    engine, calls_s, waited_s = bed.engine, list[float](), 0.0

    def timed(call: Callable[[], list[Output]]) -> None:
        started_s = time.process_time()
        outputs = call()
        calls_s.append(time.process_time() - started_s)
        for output in outputs:
            note_step(stepped, output.body)

    while moves or engine.has_waiting_steps:
        if not engine.has_waiting_steps:
            waited_s = max(waited_s, moves[0][0] - sum(calls_s))
        due = [lines for due_s, lines in moves if due_s - sum(calls_s) <= waited_s]
        moves = moves[len(due) :]
        if records := bed.records(line for lines in due for line in lines):
            timed(partial(engine.process, records))
        if engine.has_waiting_steps:
            timed(partial(engine.advance, engine.now_ms))
    return calls_s
