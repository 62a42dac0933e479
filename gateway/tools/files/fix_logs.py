"""A line of a FIX engine's log as the message that was on the wire."""

import re

_SOH = "\x01"
_START = re.compile(r"8=FIXT?\.[0-9]\.[0-9]([^0-9].{0,5}?)9=[0-9]")
_CHECKSUM = re.compile(r"\x0110=[0-9]{3}(?![0-9])")
# Heartbeats, logons and the like, which are about the connection.
_SESSION = re.compile(r"[^\x01]+\x019=[0-9]+\x0135=[0-5A]\x01")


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
