"""Child processes and temporary directories that cannot outlive their owner."""

import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

LOOPBACK = "127.0.0.1"

# The pipe closes however the parent dies, kill -9 included, and on every Unix.
_GUARD = 'read _; kill -9 "$1"'
# The pipe closes when the owner dies. Its other children die just then too, and may still write.
_SWEEP = 'read _; rm -rf -- "$1"; sleep 1; rm -rf -- "$1"'


class Child:
    """Runs `command` in a session of its own, so that Ctrl-C reaches only the parent."""

    def __init__(
        self, command: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        with log.open("ab") as output:
            self.process = _spawn(command, subprocess.DEVNULL, output, env)
        guard = ["/bin/sh", "-c", _GUARD, "guard", str(self.process.pid)]
        self._guard = _spawn(guard, subprocess.PIPE, subprocess.DEVNULL, None)

    @property
    def alive(self) -> bool:
        if self.process.poll() is None:
            return True
        self._dismiss_guard()
        return False

    def stop(self, timeout_s: float = 30) -> int:
        """SIGTERM, then SIGKILL if that takes too long. Returns the exit code."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout_s)
        return self.kill()

    def kill(self) -> int:
        self.process.kill()
        code = self.process.wait()
        self._dismiss_guard()
        return code

    def last_words(self) -> str:
        """The last line of the log that is not part of a stack trace."""
        lines = self.log.read_text(errors="replace").splitlines()
        return next((line for line in reversed(lines) if line[:1].strip()), "no output")

    def _dismiss_guard(self) -> None:
        # Left alone, it would later kill whichever process has been given the same id.
        with self._guard:
            self._guard.kill()
            self._guard.wait()


def _spawn(
    command: Sequence[str], stdin: int, output: int | IO[bytes], env: Mapping[str, str] | None
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        command, stdin=stdin, stdout=output, stderr=output, env=env, start_new_session=True
    )


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in sockets]


def free_port() -> int:
    return free_ports(1)[0]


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
