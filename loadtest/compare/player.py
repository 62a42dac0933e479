"""Plays steps through whichever `gateway` the interpreter has, and keeps all that comes out.

Steps and results are plain values, so that they pass between the two interpreters.
"""

import hashlib
import io
import tempfile
import zipfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from gateway.engine import Engine
from gateway.messages.records import Output, Record
from gateway.messages.scalars import OPERATOR

# The name of a method of `Player`, and its arguments.
Step = tuple[Any, ...]
Result = list[dict[str, Any]]

_VENUES = [("t7", 1), ("otc-2009", 3), ("t7", 1), ("otc-2009", 1), ("t7", 3)]


def venue_of(seed: int) -> tuple[Any, int]:
    """The rulebook and the number of shards."""
    return _VENUES[seed % len(_VENUES)]


def digest(result: Result) -> bytes:
    return hashlib.sha256(repr(result).encode()).digest()[:12]


class Player:
    def __init__(self, seed: int) -> None:
        self._rulebook, self._shards = venue_of(seed)
        self._engines, self._standbys = self._fresh(), self._fresh()
        self._changes: list[list[bytes]] = []
        self._standby_has = 0
        self._bodies: list[bytes] = []
        # What the shards have told each other, which goes before the next records.
        self._notices: list[bytes] = []

    def play(self, step: Step) -> Result:
        return getattr(self, step[0])(*step[1:])

    def process(self, *records: tuple[Any, ...]) -> Result:
        now_ms, notices, self._notices = self._engines[0].now_ms, self._notices, []
        records = (*((OPERATOR, now_ms, each, "shards") for each in notices), *records)
        return self._said([e.process([Record(*each) for each in records]) for e in self._engines])

    def advance(self, time_ms: int) -> Result:
        return self._said([engine.advance(time_ms) for engine in self._engines])

    def interval_updates(self) -> Result:
        return [
            {"shard": engine.shard, "key": key, "interval": value}
            for engine in self._engines
            for key, value in engine.interval_updates()
        ]

    def checkpoint(self) -> Result:
        self._changes.append([engine.changes() for engine in self._engines])
        return []

    def restore(self, source: str) -> Result:
        """From a `snapshot`, from all `changes`, or into a `standby` whose caches are old."""
        self.checkpoint()
        if source == "standby":
            engines, first = self._standbys, self._standby_has
            self._standbys, self._standby_has = self._engines, len(self._changes)
        else:
            engines, first = self._fresh(), 0
        for old, new in zip(self._engines, engines, strict=True):
            changes = (pieces[old.shard] for pieces in self._changes[first:])
            for piece in old.snapshot() if source == "snapshot" else changes:
                new.load(piece)
        self._engines = engines
        return []

    def report(self, *options: str) -> Result:
        """The files of `gateway report` on all outputs so far."""
        from gateway.cli.main import main

        with tempfile.TemporaryDirectory() as folder:
            outputs, reports = Path(folder, "outputs.jsonl"), Path(folder, "reports")
            outputs.write_bytes(b"\n".join(self._bodies))
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as errors:
                status = main(["report", str(outputs), "--output", str(reports), *options])
            lines = [line for path in sorted(reports.glob("*")) for line in _lines(path)]
        if not lines:
            raise RuntimeError(f"`gateway report` wrote nothing: {errors.getvalue()}")
        return [{"exit": status, "errors": errors.getvalue()}, *lines]

    def _fresh(self) -> list[Engine]:
        return [Engine(self._rulebook, shard=n, shards=self._shards) for n in range(self._shards)]

    def _said(self, by_shard: list[list[Output]]) -> Result:
        result = [_plain(n, each) for n, outputs in enumerate(by_shard) for each in outputs]
        self._bodies += [each["body"] for each in result if each["home"] != "shards"]
        self._notices += [each["body"] for each in result if each["home"] == "shards"]
        return result


def _plain(shard: int, output: Output) -> dict[str, Any]:
    return {
        "shard": shard,
        "home": output.home,
        "key": output.key,
        "body": output.body,
        "reports": list(output.reports),
        "acks": list(output.acks or ()),
        "status": output.status,
        "facility": output.facility,
        "codes": [str(code) for code in output.codes],
    }


def _lines(path: Path) -> Result:
    if path.suffix != ".xlsx":
        return [{"file": path.name, "line": line} for line in path.read_bytes().splitlines(True)]
    with zipfile.ZipFile(path) as book:
        # The one part left out holds the time of writing.
        parts = [name for name in book.namelist() if name != "docProps/core.xml"]
        return [{"file": f"{path.name}/{name}", "content": book.read(name)} for name in parts]
