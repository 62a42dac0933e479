"""Text that a chat tool shows and does not act on.

Slack, Mattermost and Teams share no way to escape, and all find links in plain text. So each
character that could begin a mention, a link or markup gives way to one that looks like it.
"""

import re
import unicodedata

MOST_CHARS = 600

_ALIKE = str.maketrans(
    {
        **{mark: chr(ord(mark) + 0xFEE0) for mark in "@#&*~`|\\[]<>"},  # Their full-width forms.
        "\N{IDEOGRAPHIC FULL STOP}": ".",
    }
)
_IN_HOST = re.compile(r"(?<=\S)\.(?=[^\s0-9])|(?<=www)\.|(?<=\S)\.(?=[0-9][\w-]*\.\S)", re.I)
_AFTER_SCHEME = re.compile(r"(mailto|tel|sms|callto|https?|ftp):(?=\S)|:(?=/)", re.I)


def inert(text: str) -> str:
    """One line of at most MOST_CHARS."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    text = "".join(each if each.isprintable() else "?" for each in text).translate(_ALIKE)
    text = _IN_HOST.sub("\N{ONE DOT LEADER}", text)
    text = _AFTER_SCHEME.sub("\\1\N{RATIO}", text)
    return text if len(text) <= MOST_CHARS else f"{text[: MOST_CHARS - 1]}…"
