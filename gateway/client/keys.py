"""A person's private key, with which a client signs."""

import base64
import datetime as dt
import os
from pathlib import Path

from cryptography.exceptions import InvalidTag, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import SSHPrivateKeyTypes, load_ssh_private_key
from msgspec import Struct

from gateway.errors import GatewayError
from gateway.messages.signing import signed_bytes

_MOST_BYTES = 64 * 1024


class PassphraseNeeded(GatewayError):
    """The key file is encrypted."""


class Key:
    """An OpenSSH Ed25519 private key file, as `ssh-keygen -t ed25519` writes it."""

    def __init__(self, path: str | os.PathLike[str], passphrase: str | None = None) -> None:
        try:
            with Path(path).expanduser().open("rb") as file:
                content = file.read(_MOST_BYTES)
        except OSError as error:
            raise GatewayError(f"the key {path} cannot be read: {error.strerror}") from None
        try:
            key = load_ssh_private_key(content, None)
        except TypeError:
            key = _decrypted(content, passphrase, str(path))
        except (ValueError, UnsupportedAlgorithm):
            hint = ": give the file without .pub" if content.startswith(b"ssh-") else ""
            raise GatewayError(f"{path} is not an OpenSSH Ed25519 private key{hint}") from None
        if not isinstance(key, Ed25519PrivateKey):
            raise GatewayError(f"{path} is not an Ed25519 key: `ssh-keygen -t ed25519` makes one")
        self._key = key

    def sign(self, message: Struct, firm: str, date: dt.date) -> str:
        """The `signature` of a request that `firm` sends on that business date."""
        return base64.b64encode(self._key.sign(signed_bytes(message, firm, date))).decode()


def _decrypted(content: bytes, passphrase: str | None, path: str) -> SSHPrivateKeyTypes:
    if not passphrase:
        raise PassphraseNeeded(f"the key {path} needs its passphrase")
    try:
        return load_ssh_private_key(content, os.fsencode(passphrase))
    except (ValueError, InvalidTag):
        raise GatewayError(f"the passphrase of {path} is wrong") from None
    except UnsupportedAlgorithm as error:
        raise GatewayError(f"the key {path} cannot be opened: {error}") from None
