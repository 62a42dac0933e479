"""Integers and strings as Kafka's protocol has them."""

import struct
from functools import lru_cache

INT16, INT32 = struct.Struct(">h"), struct.Struct(">i")


@lru_cache(maxsize=16384)
def string(text: str | None) -> bytes:
    return INT16.pack(-1) if text is None else INT16.pack(len(data := text.encode())) + data
