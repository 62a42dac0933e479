"""`gateway send`."""

import argparse
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from tqdm import tqdm

from gateway.cli.connection import add_connection_options, connection, run_async
from gateway.cli.terminal import printable
from gateway.errors import GatewayError
from gateway.files.jsonl import STDIN, read_records
from gateway.kafka.sender import Sender
from gateway.messages.records import Record

_CHUNK_RECORDS = 2000


def add_send(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines; - is stdin")
    parser.add_argument("--encoding", help="of files without a byte-order mark (default: UTF-8)")
    add_connection_options(parser)
    parser.set_defaults(run=lambda args: run_async(_send(args)))


async def _send(args: argparse.Namespace) -> int:
    for path in args.files:
        if path != STDIN and not Path(path).exists():
            raise GatewayError(f"cannot read {path}: no such file")
    sent = lines = 0
    async with Sender.open(connection(args)) as sender:
        if not any(map(sender.cluster.topics.origin, sender.cluster.names())):
            sender.cluster.require(sender.cluster.topics.market)
        with tqdm(unit=" lines", unit_scale=True, delay=1, leave=False, disable=None) as progress:
            for chunk in _chunks(args.files, args.encoding):
                routable = [record for record in chunk if _is_routable(sender, record)]
                await sender.send(routable)
                sent, lines = sent + len(routable), lines + len(chunk)
                progress.update(len(chunk))
    print(f"Sent {sent} of {lines} records.")
    return 0 if sent == lines else 1


def _chunks(paths: list[str], encoding: str | None) -> Iterator[list[Record]]:
    time_ms = 0
    for path in paths:
        records = read_records(path, time_ms=time_ms, encoding=encoding)
        # Whoever types a line expects it to go before the next.
        size = 1 if path == STDIN and sys.stdin.isatty() else _CHUNK_RECORDS
        while chunk := list(islice(records, size)):
            time_ms = chunk[-1].time_ms
            yield chunk


def _is_routable(sender: Sender, record: Record) -> bool:
    try:
        sender.route(record)
    except GatewayError as error:
        text = f"{record.source} line {record.offset} was not sent: {error}"
        tqdm.write(printable(text), file=sys.stderr)
        return False
    return True
