"""Opens a record's file, and turns SQLite's failures into errors that say what to do."""

import os
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from gateway.errors import GatewayError
from gateway.tools.record.schema import APPLICATION_ID, TABLES, VERSION, VIEWS

# Each writer holds the file for a fraction of a second.
_BUSY_S = 30
_ADVICE = {
    "SQLITE_FULL": "make room on its disk; nothing is lost",
    "SQLITE_BUSY": "another program holds it, perhaps a SQL tool with an open transaction",
    "SQLITE_READONLY": "give another with --record, or leave out --bootstrap to read it as it is",
    "SQLITE_CORRUPT": "restore it from a backup, and it is brought up to date again",
    "SQLITE_NOTADB": "give another with --record",
}


class Source(NamedTuple):
    """Whose reports a record holds."""

    firm: str
    prefix: str
    # Kafka's own ID of the cluster.
    cluster: str

    def __str__(self) -> str:
        return f"{self.firm} under the prefix {self.prefix} in the cluster {self.cluster}"


class OtherSource(GatewayError):
    """The file holds the reports of another firm, cluster or topic."""


def data_folder() -> Path:
    usual = {"darwin": "Library/Application Support", "win32": "AppData/Local"}
    chosen = Path(os.environ.get("XDG_DATA_HOME", ""))
    home = chosen if chosen.is_absolute() else Path.home() / usual.get(sys.platform, ".local/share")
    return home / "pretrade-gateway"


class File:
    def __init__(self, path: Path, source: Source | None = None) -> None:
        """With `source` it is made if need be. Without, it is only read."""
        self.path = path
        with self._explained():
            self._db = _connect_to_write(path) if source else _connect_to_read(path)
        try:
            if source:
                self._prepare(source)
            self._check_version()
            self.source = Source(*self.one("SELECT firm, prefix, cluster FROM source"))
            if source and source != self.source:
                text = f"{path} is the record of {self.source}, not of {source}"
                raise OtherSource(f"{text}: give another with --record")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def rows(self, sql: str, *values: object) -> Iterator[Any]:
        with self._explained():
            cursor = self._db.execute(sql, values)
            while some := cursor.fetchmany(500):
                yield from some

    def one(self, sql: str, *values: object) -> Any:
        """The first row, or None."""
        with self._explained():
            return self._db.execute(sql, values).fetchone()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """No other process writes between what is read in it and what is written."""
        with self._explained():
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield self._db
                self._db.commit()
            except BaseException:
                self._db.rollback()
                raise

    def _prepare(self, source: Source) -> None:
        if not self._is_new():
            return
        self._use_log()
        with self.transaction() as db:
            if self._is_new():
                for statement in (TABLES + VIEWS).split(";\n"):
                    db.execute(statement)
                db.execute("INSERT INTO source VALUES (?, ?, ?)", source)
                db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {VERSION}")

    def _use_log(self) -> None:
        """With a write-ahead log, readers and the writer never wait for each other."""
        deadline = time.monotonic() + _BUSY_S
        with self._explained():
            while True:
                try:
                    self._db.execute("PRAGMA journal_mode = WAL").fetchall()
                    return
                except sqlite3.OperationalError as error:
                    # For this one statement SQLite does not wait by itself.
                    if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > deadline:
                        raise
                    time.sleep(0.01)

    def _is_new(self) -> bool:
        return self.one("SELECT 1 FROM sqlite_master") is None

    def _check_version(self) -> None:
        if self.one("PRAGMA application_id")[0] != APPLICATION_ID:
            raise GatewayError(f"{self.path} is not a record: give another with --record")
        if (version := self.one("PRAGMA user_version")[0]) > VERSION:
            text = f"{self.path} has version {version}, and this release reads up to {VERSION}"
            raise GatewayError(f"{text}: upgrade, or give another with --record")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.ProgrammingError, sqlite3.IntegrityError):
            raise
        except sqlite3.DatabaseError as error:
            advice = _ADVICE.get("_".join(error.sqlite_errorname.split("_")[:2]))
            text = f"cannot use the record {self.path} ({error})"
            raise GatewayError(f"{text}: {advice}" if advice else text) from None


def _connect_to_write(path: Path) -> sqlite3.Connection:
    if not path.exists():
        try:
            # It holds a firm's trades. SQLite gives its side files the same mode.
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            path.touch(0o600)
        except OSError as error:
            text = f"cannot create the record {path} ({error.strerror})"
            raise GatewayError(f"{text}: give another with --record") from None
    return _connect(path, "mode=rw")


def _connect_to_read(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        raise GatewayError(f"there is no record {path}")
    if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        # Only a connection that may write removes the side files when it closes.
        return _connect(path, "mode=rw")
    # Without a log nobody is writing, and on a read-only disk SQLite could not make one.
    has_log = Path(f"{path.resolve()}-wal").exists()
    return _connect(path, "mode=ro" if has_log else "immutable=1")


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{mode}"
    return sqlite3.connect(uri, _BUSY_S, isolation_level=None, check_same_thread=False, uri=True)
