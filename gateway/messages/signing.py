"""The bytes that a person signs, and the keys that verify them. docs/four-eyes.md gives both."""

import base64
import datetime as dt
import hashlib
from collections.abc import Iterable
from functools import lru_cache

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from msgspec import Struct, json

from gateway.messages.codec import encode

# A signature that a key made for another purpose never begins so.
_PURPOSE = "pretrade-gateway request 1"
_UNSIGNED = ("sender", "time", "business_date", "signature")
# In SSH's wire format: the key's type and the length of what follows.
_KEY_START = b"\0\0\0\x0bssh-ed25519\0\0\0\x20"


def signed_bytes(message: Struct, firm: str, date: dt.date) -> bytes:
    """Made from the message as it was understood, so that nothing takes effect unsigned."""
    fields = {k: v for k, v in json.decode(encode(message)).items() if k not in _UNSIGNED}
    return f"{_PURPOSE}\n{firm}\n{date}\n".encode() + json.encode(fields, order="sorted")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def batch_digest(digests: Iterable[str]) -> str:
    """Of exactly the waiting requests that have these."""
    return digest("".join(sorted(digests)).encode())


def raw_key(public_key: str) -> bytes:
    """The 32 bytes in a line of a `.pub` file. Raises a ValueError."""
    kind, encoded, *_ = *public_key.split(), "", ""
    try:
        blob = base64.b64decode(encoded, validate=True)
    except ValueError:
        blob = b""
    if kind != "ssh-ed25519" or blob[:-32] != _KEY_START:
        raise ValueError("a key must be the line of an Ed25519 `.pub` file: ssh-ed25519 AAAA...")
    return blob[-32:]


def key_line(key: bytes) -> str:
    return f"ssh-ed25519 {base64.b64encode(_KEY_START + key).decode()}"


@lru_cache(maxsize=4096)
def fingerprint(key: bytes) -> str:
    """As `ssh-keygen -l` prints it."""
    hashed = hashlib.sha256(_KEY_START + key).digest()
    return f"SHA256:{base64.b64encode(hashed).decode().rstrip('=')}"


def verifies(key: bytes, signature: str, signed: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(
            base64.b64decode(signature, validate=True), signed
        )
    except (InvalidSignature, ValueError):
        return False
    return True
