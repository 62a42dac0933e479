"""Eurex Clearing's daily files: lines of fields, closed by a line that counts and dates them."""

import datetime as dt
import io
import sys
import zipfile
import zlib
from contextlib import nullcontext
from typing import NamedTuple

from gateway.errors import GatewayError
from gateway.tools.files.encoding import BYTE_ORDER_MARK, encoding_of

_MAX_BYTES = 128 * 2**20
_END = "*EOF*;"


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
