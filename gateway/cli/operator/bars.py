"""`gateway bars`."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator

from gateway.cli.input_files import add_table_options, dialect_of
from gateway.cli.progress import counted, say
from gateway.cli.render.terminal import wrapped
from gateway.messages.codec import encode, type_of
from gateway.messages.scalars import Price, parse_price
from gateway.tools.bars import Reading, bar_files, messages, read_bars


def _percent(text: str) -> Price:
    try:
        if 0 <= (percent := parse_price(text)) <= 100:
            return percent
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 100")


def add_bars(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="CSV, or a directory of them")
    parser.add_argument(
        "--only", nargs="+", action="extend", type=str.upper, metavar="PRODUCT", help="these alone"
    )
    parser.add_argument(
        "--keep-unknown", action="store_true", help="also write products that the catalogue lacks"
    )
    group = parser.add_argument_group("stand-ins", "The dataset has neither, and t7 needs both.")
    group.add_argument(
        "--stand-in-settlements",
        action="store_true",
        help="take each future's first price as its previous settlement",
    )
    group.add_argument(
        "--stand-in-margin",
        type=_percent,
        metavar="PERCENT",
        help="every future's margin parameter",
    )
    add_table_options(parser)
    parser.set_defaults(run=_bars)


def _bars(args: argparse.Namespace) -> int:
    files = counted(bar_files(args.files), "files")
    reading = read_bars(files, dialect_of(args), set(args.only or ()), args.keep_unknown)
    written: Counter[str] = Counter()
    for message in messages(
        reading.bars, settlements=args.stand_in_settlements, margin_percent=args.stand_in_margin
    ):
        sys.stdout.buffer.write(encode(message) + b"\n")
        written[type_of(message)] += 1
    sys.stdout.flush()
    for problem in reading.problems:
        say(problem)
    for note in bars_summary(reading, written, args):
        print(wrapped(note, ""), file=sys.stderr)
    return 1 if reading.problems else 0


def bars_summary(
    reading: Reading, written: Counter[str], args: argparse.Namespace
) -> Iterator[str]:
    yield f"Wrote {written['market_trade']} prints from {len(reading.bars)} bars."
    stand_ins = {
        "settlement": "Stand-in settlements, not the exchange's: {}, each a future's first price.",
        "margin_parameter": "Stand-in margin parameters, not the exchange's: {}.",
    }
    yield from (text.format(written[kind]) for kind, text in stand_ins.items() if written[kind])
    passed_over = {
        "Files with no rows": reading.empty_files,
        "Spread rows left out, since they price no single contract": reading.spread_rows,
        "Rows left out by --only": reading.unchosen_rows,
        "Rows left out as unreadable": len(reading.problems),
    }
    yield from (f"{text}: {count}." for text, count in passed_over.items() if count)
    if unknown := reading.unknown:
        fate = "kept" if args.keep_unknown else "left out (--keep-unknown writes them)"
        yield (
            f"Rows {fate} of {len(unknown)} products that the catalogue lacks: {unknown.total()}. "
            + " ".join(sorted(unknown))
        )
    found = {bar.product for bar in reading.bars} | unknown.keys()
    if absent := sorted(set(args.only or ()) - found):
        yield f"No bars were found for {', '.join(absent)}."
