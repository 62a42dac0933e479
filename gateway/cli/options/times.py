"""Times, dates and durations as options."""

import argparse
import math
from datetime import date

from gateway.messages.clock import MAX_TIME_MS, parse_time


def instant(text: str) -> int:
    """RFC 3339 to milliseconds."""
    try:
        if 0 <= (time_ms := parse_time(text)) < MAX_TIME_MS:
            return time_ms
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a time with its zone, such as 2017-07-28T08:15:00Z"
    )


def day(text: str) -> date:
    try:
        if 1970 <= (parsed := date.fromisoformat(text)).year < 2200:
            return parsed
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2017-07-28")


def seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError("must be above 0")
    return value


def add_timeout_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout", type=seconds, default=10.0, metavar="SECONDS", help="to wait (default: 10)"
    )
