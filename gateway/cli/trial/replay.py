"""`gateway replay`: the engine without Kafka."""

import argparse
import json
import sys
from typing import get_args

from gateway.cli.input_files import add_encoding_option, batches, require_files
from gateway.cli.options.times import instant
from gateway.cli.progress import counter, say
from gateway.engine import Engine
from gateway.messages.reasons import Code
from gateway.messages.records import Output, Record
from gateway.messages.scalars import Rulebook

_UNREADABLE = (Code.MALFORMED, Code.TOO_LARGE)


def add_replay(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines; - is stdin")
    parser.add_argument("--rulebook", choices=get_args(Rulebook), default="t7")
    parser.add_argument(
        "--reports", metavar="FIRM", help="print what this firm's report topic would carry"
    )
    parser.add_argument(
        "--intervals", action="store_true", help="end with each contract's last interval"
    )
    parser.add_argument(
        "--until", type=instant, metavar="TIME", help="let time pass after the last line"
    )
    add_encoding_option(parser)
    parser.set_defaults(run=_replay)


def _replay(args: argparse.Namespace) -> int:
    require_files(args.files)
    engine, tally = Engine(args.rulebook), _Tally()
    # Decisions that scroll past are progress enough.
    with counter("lines", quiet=sys.stdout.isatty()) as progress:
        for batch in batches(args.files, args.encoding, interactive=True):
            outputs = engine.process(batch)
            _write(_lines(outputs, args.reports))
            tally.add(batch, outputs)
            progress.update(len(batch))
    if args.until is not None:
        _write(_lines(engine.advance(args.until), args.reports))
    if args.intervals:
        _write([update for _, update in sorted(engine.interval_updates()) if update])
    if warning := tally.warning():
        say(f"gateway replay: {warning}")
    return 0


class _Tally:
    """Among a day's decisions, the refusal of an unreadable line is easy to miss."""

    def __init__(self) -> None:
        self._lines = self._malformed = 0
        self._first = b""

    def add(self, batch: list[Record], outputs: list[Output]) -> None:
        malformed = [o.body for o in outputs if o.codes and o.codes[0] in _UNREADABLE]
        self._lines += len(batch)
        self._malformed += len(malformed)
        self._first = self._first or next(iter(malformed), b"")

    def warning(self) -> str | None:
        if not self._malformed:
            return None if self._lines else "there are no lines to decide"
        first = json.loads(self._first)
        place = first.get("location")
        where = f"{place['file']}, line {place['line']}" if place else f"id {first.get('id')}"
        return (
            f"{self._malformed} of {self._lines} lines are malformed; "
            f"the first ({where}): {first['reasons'][0]['message']}"
        )


def _lines(outputs: list[Output], firm: str | None) -> list[bytes]:
    if firm is None:
        return [output.body for output in outputs]
    return [report for output in outputs for reader, report in output.reports if reader == firm]


def _write(lines: list[bytes]) -> None:
    if lines:
        sys.stdout.buffer.write(b"\n".join(lines) + b"\n")
        sys.stdout.buffer.flush()
