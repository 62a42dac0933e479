"""What `bars` wrote, and what it left out."""

import argparse
from collections import Counter
from collections.abc import Iterator

from gateway.tools.bars import Reading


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
