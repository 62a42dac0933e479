"""The JSON Lines files that `replay`, `send` and `what-if` take as one stream of records."""

import argparse
from collections.abc import Iterator
from itertools import islice
from os.path import exists, isfile

from gateway.errors import GatewayError
from gateway.messages.records import Record
from gateway.tools.files.jsonl import STDIN, read_records

_BATCH_RECORDS = 1000


def add_encoding_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="of files without a byte-order mark (default: UTF-8)")


def require_files(paths: list[str]) -> None:
    """Before the first file has any effect."""
    for path in paths:
        if path != STDIN and not exists(path):
            raise GatewayError(f"cannot read {path}: no such file")


def batches(
    paths: list[str], encoding: str | None, *, interactive: bool = False
) -> Iterator[list[Record]]:
    """A line without a time has the last one given, also in an earlier file.

    `interactive` gives a pipe's lines singly, since its writer may wait for each answer.
    """
    time_ms = 0
    for path in paths:
        records = read_records(path, time_ms=time_ms, encoding=encoding)
        is_pipe = path == STDIN or not isfile(path)
        size = 1 if interactive and is_pipe else _BATCH_RECORDS
        while batch := list(islice(records, size)):
            time_ms = batch[-1].time_ms
            yield batch
