"""People who sign, after docs/four-eyes.md and with nothing from the gateway."""

import base64
import hashlib
import json

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def signed_bytes(request, firm, date):
    unsigned = ("sender", "time", "business_date", "signature")
    fields = {name: value for name, value in request.items() if name not in unsigned}
    text = json.dumps(fields, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return f"pretrade-gateway request 1\n{firm}\n{date}\n{text}".encode()


def batch_digest(digests):
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()[:32]


class Signer:
    """Those with the same `seed` have the same key. It is the name, unless it is given."""

    def __init__(self, name, seed=None):
        self.name = name
        secret = hashlib.sha256((seed or name).encode()).digest()
        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        form = serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
        self.public = self._key.public_key().public_bytes(*form).decode()
        self.listed = {"name": name, "key": self.public}

    def sign(self, request, firm, date):
        request = {"by": self.name} | request
        signature = self._key.sign(signed_bytes(request, firm, date))
        return request | {"signature": base64.b64encode(signature).decode()}

    def write(self, folder, passphrase=None):
        """Returns the path of the private key's file."""
        form = serialization.PrivateFormat.OpenSSH
        lock = serialization.NoEncryption()
        if passphrase:
            lock = form.encryption_builder().kdf_rounds(1).build(passphrase.encode())
        path = folder / self.name
        path.write_bytes(self._key.private_bytes(serialization.Encoding.PEM, form, lock))
        return path
