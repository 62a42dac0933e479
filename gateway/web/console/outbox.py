"""Requests whose outcome a person has yet to see, kept on disk to outlast a restart."""

import asyncio
import hashlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from msgspec import Raw, Struct, json

from gateway.messages.codec import Input, encode
from gateway.messages.formats.json import UNREADABLE, decode
from gateway.messages.reasons import Refusal

_VERSION = 1


class _Kept(Struct):
    version: int
    message: Raw
    label: str
    first_ms: int


class Outbox:
    def __init__(self, folder: Path | None) -> None:
        # Why a restart could lose a request.
        self.fault = None if folder else "the record cannot be opened"
        self._folder = folder
        # One, so that a file is never removed before it is written.
        self._thread = ThreadPoolExecutor(1)

    def close(self) -> None:
        self._thread.shutdown()

    def read(self) -> Iterator[tuple[Input, str, int]]:
        """Each with its label, and when it was first sent."""
        for path in sorted(self._folder.glob("*.json")) if self._folder else ():
            try:
                kept = json.decode(path.read_bytes(), type=_Kept)
                if kept.version > _VERSION:
                    raise ValueError("a later release has written it")
                yield decode(bytes(kept.message)), kept.label, kept.first_ms
            except (OSError, Refusal, *UNREADABLE) as error:
                self.fault = f"the request in {path} cannot be read ({error})"

    def keep(self, message: Input, label: str, first_ms: int) -> asyncio.Future[None]:
        content = encode(_Kept(_VERSION, Raw(encode(message)), label, first_ms))
        return asyncio.wrap_future(self._thread.submit(self._write, self._path(message), content))

    def drop(self, message: Input) -> None:
        if path := self._path(message):
            self._thread.submit(_remove, path)

    def _path(self, message: Input) -> Path | None:
        # Ids can differ in their letter case alone, which some disks ignore.
        name = hashlib.sha256(str(message.id).encode()).hexdigest()[:32]
        return self._folder / f"{name}.json" if self._folder else None

    def _write(self, path: Path | None, content: bytes) -> None:
        if path is None:
            return
        try:
            path.parent.mkdir(0o700, exist_ok=True)
            with (draft := path.with_suffix(".part")).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            self.fault = f"{path.parent} cannot be written ({error.strerror})"


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
