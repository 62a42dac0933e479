"""Which encoding a text file is in."""

import codecs

from gateway.errors import GatewayError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, wide encodings show by the zero bytes of the first characters.
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
BYTE_ORDER_MARK = "\ufeff"


def encoding_of(head: bytes, declared: str | None = None) -> str:
    """What the file's first four bytes show, else `declared`, else UTF-8. The mark is kept."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if wide := _ZEROS.get(tuple(byte == 0 for byte in head[:4])):
        return wide
    try:
        "".encode(declared or "utf-8")
    except LookupError:
        raise GatewayError(f"--encoding {declared} is not known; try cp1252 or utf-16") from None
    return codecs.lookup(declared or "utf-8").name
