"""Eurex's real listing, as the feed would send it on any later day."""

import datetime as dt
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from msgspec import json

from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import Calendar
from loadtest.bench.lines import Line
from tests.support import release

_DATA = Path(os.environ.get("EUREX_DATA", release.ROOT.parent / "shared" / "data"))
FILE = _DATA / "eurex-2015-06-03" / "00stlpricepubli20150603eodx.zip"
FIRST_DAY = dt.date(2015, 6, 4)

_DAYS = ("last_trading_day", "final_settlement_day")


def imported(folder: Path) -> Path:
    """The messages stay in a file, so that they are not in the memory that is measured."""
    if not FILE.exists():
        raise SystemExit(f"{FILE} is missing; EUREX_DATA names the folder of Eurex's files")
    path = folder / "listing.jsonl"
    command = [sys.executable, "-m", "gateway", "import", "listing", str(FILE)]
    subprocess.run([*command, "--output", str(path)], capture_output=True, check=True)
    return path


def listing(path: Path, day: dt.date) -> Iterator[Line]:
    """Its contracts move on with the weeks, since one that shrank could hide a leak."""
    weeks, previous = (day - FIRST_DAY).days // 7, str(Calendar().previous(day))
    with path.open("rb") as file:
        for value in file:
            message = json.decode(value)
            if message["type"] == "listing":
                message["date"] = previous
                for each in message["expiries"]:
                    each["expiry"] = _later(each["expiry"], weeks // 4)
                    for name in each.keys() & _DAYS:
                        each[name] = dt.date.fromisoformat(each[name]) + dt.timedelta(weeks=weeks)
                yield Line(OPERATOR, "control", json.encode(message))
            elif day == FIRST_DAY:
                yield Line(OPERATOR, "control", value.rstrip())


def _later(expiry: str, months: int) -> str:
    if len(expiry) > len("YYYY-MM"):
        return str(dt.date.fromisoformat(expiry) + dt.timedelta(weeks=4 * months))
    year, month = divmod(int(expiry[:4]) * 12 + int(expiry[5:]) - 1 + months, 12)
    return f"{year}-{month + 1:02}"
