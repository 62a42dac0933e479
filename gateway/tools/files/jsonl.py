"""JSON Lines files as records. A bad line costs one rejection, never the rest of the file."""

import codecs
import io
import re
import sys
from collections.abc import Iterator
from functools import lru_cache

import msgspec

from gateway.errors import GatewayError
from gateway.messages import formats
from gateway.messages.clock import MAX_TIME_MS, parse_time
from gateway.messages.records import Record
from gateway.messages.scalars import MAX_RECORD_BYTES, OPERATOR, Firm, conforms
from gateway.tools.files.encoding import BYTE_ORDER_MARK, encoding_of

STDIN = "-"
# Well over the limit on a record, so that most lines that break it still show who sent them.
_MAX_LINE_CHARS = 16 * MAX_RECORD_BYTES
# Ctrl-Z ends files from some Windows tools.
_PADDING = f" \t\n\f\v\xa0\u200b\x1a{BYTE_ORDER_MARK}"
_SHOWN_CHARS = 60
_ZIP_OR_GZIP = re.compile(b"PK\x03\x04|\x1f\x8b")

# Undecodable bytes become a lone surrogate, which fails that one line when it is encoded again.
_MARK_UNDECODABLE = "gateway.undecodable"
codecs.register_error(_MARK_UNDECODABLE, lambda error: ("\udfff", getattr(error, "end", 0)))
_SOH = "\x01"
_START = re.compile(r"8=FIXT?\.[0-9]\.[0-9]([^0-9].{0,5}?)9=[0-9]")
_CHECKSUM = re.compile(r"\x0110=[0-9]{3}(?![0-9])")
# Heartbeats, logons and the like, which are about the connection.
_SESSION = re.compile(r"[^\x01]+\x019=[0-9]+\x0135=[0-5A]\x01")


def read_records(path: str, *, time_ms: int = 0, encoding: str | None = None) -> Iterator[Record]:
    """One record per line that is not blank. `time_ms` holds until a line gives a time."""
    source = "stdin" if path == STDIN else path.encode(errors="replace").decode()
    with _open(path, encoding) as text:
        for number, (line, fault) in enumerate(_lines(text), 1):
            if not (fault or line.startswith("{")):
                line = message_in(line)
            if not line and not fault:
                continue
            try:
                value = line.encode()
            except UnicodeError:
                value = line.encode(errors="replace")
                fault = (
                    f"the line is not valid {text.encoding.upper()}; save the file as UTF-8, "
                    "or name its encoding, such as --encoding cp1252"
                )
            record = Record(OPERATOR, time_ms, value, "file", source, 0, number, False, fault)
            _stamp(record, value)
            time_ms = record.time_ms
            yield record


def _open(path: str, encoding: str | None) -> io.TextIOWrapper:
    try:
        raw = io.FileIO(sys.stdin.fileno(), closefd=False) if path == STDIN else io.FileIO(path)
    except OSError as error:
        raise GatewayError(f"cannot read {path}: {error.strerror or error}") from None
    stream = io.BufferedReader(raw)
    try:
        head = stream.peek(4)
        if _ZIP_OR_GZIP.match(head):
            raise GatewayError(f"{path} is an archive or a workbook, not JSON Lines")
        return io.TextIOWrapper(stream, encoding_of(head, encoding), _MARK_UNDECODABLE)
    except BaseException:
        stream.close()
        raise


def _lines(text: io.TextIOWrapper) -> Iterator[tuple[str, str | None]]:
    """Each line, and what is wrong with it. Only the start of an endless line is kept."""
    while line := text.readline(_MAX_LINE_CHARS):
        length, rest = len(line), line
        while len(rest) == _MAX_LINE_CHARS and not rest.endswith("\n"):
            rest = text.readline(_MAX_LINE_CHARS)
            length += len(rest.removesuffix("\n"))
        if length > _MAX_LINE_CHARS:
            yield line, f"the line has {length} characters, and the limit is {MAX_RECORD_BYTES}"
        else:
            yield line.strip(_PADDING), None


def _stamp(record: Record, value: bytes) -> None:
    """Takes sender and time from the line; one that is wrong leaves the other usable."""
    sender, time = formats.stamp(value)
    if type(sender) is str and _is_firm(sender[:_SHOWN_CHARS]):
        record.sender = sender
    elif sender is not None:
        record.fault = f"`sender` must be a participant ID such as ABCFR, not {_show(sender)}"
    if time is None:
        return
    try:
        time_ms = parse_time(time) if type(time) is str else -1
    except (ValueError, OverflowError):
        time_ms = -1
    if 0 <= time_ms < MAX_TIME_MS:
        record.time_ms = time_ms
    else:
        record.fault = (
            "`time` must be RFC 3339 with an offset from UTC, such as 2017-07-28T08:15:00Z, "
            f"from 1970 to 2199, not {_show(time)}"
        )


@lru_cache(maxsize=4096)
def _is_firm(name: str) -> bool:
    return conforms(name, Firm)


def _show(value: object) -> str:
    if isinstance(value, list | dict):
        return "an array or an object"
    return msgspec.json.encode(value).decode()[:_SHOWN_CHARS]


def message_in(line: str) -> str:
    """Empty for a session message. A line without a FIX message is returned as it is."""
    if not (start := _START.search(line)):
        return line
    message, separator = line[start.start() :], start[1]
    if separator != _SOH:
        # One that no tag follows is part of a text. The checksum shows if that was wrong.
        message = re.sub(rf"{re.escape(separator)}(?=[0-9]{{1,9}}=)", _SOH, message)
    # Whatever follows is the log's, unless it is another message, which must not get lost.
    if (end := _CHECKSUM.search(message)) and "8=FIX" not in message[end.end() :]:
        message = message[: end.end()] + _SOH
        if _SESSION.match(message):
            return ""
    return message
