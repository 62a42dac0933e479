"""Eurex Clearing's daily files: lines of fields, closed by a line that counts and dates them."""

import datetime as dt
import io
import re
import sys
import zipfile
import zlib
from contextlib import nullcontext
from decimal import Decimal
from typing import NamedTuple

from gateway.errors import GatewayError
from gateway.messages.clock import format_time, local_ms
from gateway.messages.operator import FxRate
from gateway.tools.files.encoding import BYTE_ORDER_MARK, encoding_of
from gateway.tools.files.fields import build, price
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.plan import Plan, Proposal, attempt, compare

_MAX_BYTES = 128 * 2**20
_END = "*EOF*;"
_RATE = re.compile(r"C;([0-9]{1,7}(?:\.[0-9]{1,20})?)")
_PAIR = re.compile("P;([A-Z]{3})([A-Z]{3})")
# Rates for the same two currencies, in several sets or both ways round, agree to this share.
_AGREEMENT = Decimal("0.000001")


class ClearingFile(NamedTuple):
    # Without the closing line. The first is line 1.
    lines: list[str]
    date: dt.date


def read_clearing_file(path: str, counted: str, title: str) -> ClearingFile:
    """Refuses a file that is not whole. Its closing line counts the lines of type `counted`."""
    content = _content(path)
    text = content.decode(encoding_of(content[:4]), errors="replace").removeprefix(BYTE_ORDER_MARK)
    *lines, closing = map(str.strip, text.rstrip().splitlines() or [""])
    if not closing.startswith(_END):
        raise damaged(path, "its last line is not *EOF*, so it is cut off or of another kind")
    try:
        _, _, count, day, *rest = closing.split(";")
        promised, date = int(count), dt.date.fromisoformat(day)
    except ValueError:
        raise damaged(path, "its *EOF* line has no count and date") from None
    if title not in ";".join(rest):
        raise damaged(path, f"its *EOF* line does not say {title}")
    if not 2000 <= date.year < 2200:
        raise damaged(path, f"its date, {date}, is not in the years 2000 to 2199")
    found = sum(line.startswith(f"{counted};") for line in lines)
    if found != promised:
        raise damaged(path, f"it has {found} {counted} lines, and its *EOF* line says {promised}")
    return ClearingFile(lines, date)


def damaged(path: str, problem: str) -> GatewayError:
    return GatewayError(f"{path} cannot be used: {problem}. Nothing is changed")


def _content(path: str) -> bytes:
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise GatewayError(f"cannot read {path}: {error.strerror}") from None
    if content.startswith(b"PK") and len(content) <= _MAX_BYTES:
        content = _unzipped(path, content)
    if len(content) > _MAX_BYTES:
        raise damaged(path, f"it has over {_MAX_BYTES >> 20} MiB")
    return content


def _unzipped(path: str, content: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) != 1:
                raise damaged(path, f"the archive holds {len(members)} files, not one")
            with archive.open(members[0]) as file:
                return file.read(_MAX_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise damaged(path, f"the archive is cut off or damaged ({error})") from None


def plan_rates(file: ClearingFile, baseline: Baseline) -> Plan:
    """In the exchange rate file, a `P` line names a pair, and the next gives its rate."""
    plan, start = Plan(), format_time(local_ms(file.date, "00:00"))
    # By two currencies: the line, which of them is the base, and the rate.
    found: dict[frozenset[str], list[tuple[int, str, Decimal]]] = {}
    for number, (line, following) in enumerate(
        zip(file.lines, [*file.lines[1:], ""], strict=False), 1
    ):
        if line.partition(";")[0] in ("FX", "C", "RMS", ""):
            continue
        pair, rate = _PAIR.fullmatch(line), _RATE.fullmatch(following)
        if pair is None or rate is None or not Decimal(rate[1]) or pair[1] == pair[2]:
            plan.bad[number] = "it is no pair of currencies followed by a rate above zero"
        else:
            found.setdefault(frozenset(pair.groups()), []).append(
                (number, pair[1], Decimal(rate[1]))
            )
    for currencies, rows in found.items():
        # A rate has eight places, so the way round with the larger figure loses least.
        number, base, value = max(rows, key=lambda row: row[2])
        (quote,) = currencies - {base}
        for other, its_base, its_value in rows:
            if abs((its_value / value if its_base == base else its_value * value) - 1) > _AGREEMENT:
                plan.bad[number] = f"{base} {quote} has another rate in row {other}"
        if number not in plan.bad:
            fields = {"base": base, "quote": quote, "rate": price(round(value, 8))}
            message = build(FxRate, fields | {"date": file.date})
            plan.proposals.append(Proposal(number, f"{base} {quote}", message, time=start))
            plan.repeats += [row[0] for row in rows if row[0] != number]
    plan.refuse(lambda proposal: attempt(proposal, baseline))
    for proposal in plan.proposals:
        compare(proposal, ("base", "quote"), baseline)
    return plan
