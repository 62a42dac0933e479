"""A temporary directory that goes however its owner ends."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# The pipe closes when the owner dies. Its other children die just then too, and may still write.
_SWEEP = 'read _; rm -rf -- "$1"; sleep 1; rm -rf -- "$1"'


@contextmanager
def scratch_directory(prefix: str) -> Iterator[Path]:
    path = tempfile.mkdtemp(prefix=prefix)
    with subprocess.Popen(
        ["/bin/sh", "-c", _SWEEP, "sweeper", path],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as sweeper:
        try:
            yield Path(path)
        finally:
            shutil.rmtree(path, ignore_errors=True)
            sweeper.kill()
