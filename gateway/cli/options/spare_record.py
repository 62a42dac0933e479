"""For commands that need no lasting record, and must run where there is no home folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from gateway.cli.progress import say
from gateway.tools.record.file import data_folder


@contextmanager
def chosen_or_spare(chosen: Path | None) -> Iterator[Path | None]:
    """`--record`, or a temporary file if the data folder cannot be written."""
    if chosen or _has_data_folder():
        yield chosen
        return
    say("The data folder cannot be written, so no record is kept. --record FILE keeps one.")
    with TemporaryDirectory(prefix="gateway-record-") as folder:
        yield Path(folder, "record.sqlite")


def _has_data_folder() -> bool:
    with suppress(OSError, RuntimeError):
        data_folder().mkdir(0o700, parents=True, exist_ok=True)
        return os.access(data_folder(), os.W_OK)
    return False
