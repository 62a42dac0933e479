"""Who asks, and the key that proves it."""

import argparse
import getpass
import os
import sys

from gateway.client.keys import Key, PassphraseNeeded
from gateway.kafka.security import secret_in_file

# No option takes a secret, since arguments show in the process list.
_PASSPHRASE = "GATEWAY_KEY_PASSPHRASE"


def add_person_options(
    parser: argparse.ArgumentParser, who: str = "who asks", *, required: bool = False
) -> None:
    needed = "" if required else "; needed under four-eyes"
    parser.add_argument("--by", required=required, metavar="USER", help=who + needed)
    add_key_options(parser)


def add_key_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--key", metavar="FILE", help="sign with this SSH Ed25519 private key")
    parser.add_argument(
        "--key-passphrase-file", metavar="FILE", help=f"(default: {_PASSPHRASE}, or else it asks)"
    )


def key_of(args: argparse.Namespace, *, may_ask: bool = True) -> Key | None:
    """The key of `--key`, which is opened once."""
    key = getattr(args, "key", None)
    if key and not isinstance(key, Key):
        args.key = key = _open(key, args.key_passphrase_file, may_ask)
    return key or None


def _open(path: str, passphrase_file: str | None, may_ask: bool) -> Key:
    try:
        return Key(path)
    except PassphraseNeeded:
        if passphrase_file:
            return Key(path, secret_in_file(passphrase_file, "--key-passphrase-file")())
        if os.environ.get(_PASSPHRASE):
            return Key(path, os.environ[_PASSPHRASE])
        if may_ask and sys.stdin.isatty():
            return Key(path, getpass.getpass(f"Passphrase of {path}: "))
        text = f"the key {path} needs its passphrase: give --key-passphrase-file or {_PASSPHRASE}"
        raise PassphraseNeeded(text) from None
