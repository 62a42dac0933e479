"""`gateway send`."""

import argparse
import asyncio
import threading
from collections.abc import AsyncIterator
from queue import Queue

from gateway.cli.firm.decided import Decided
from gateway.cli.input_files import add_encoding_option, batches, require_files
from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.times import seconds
from gateway.cli.progress import counter, say
from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.messages.records import Record

_CHUNK_RECORDS = 2000


def add_send(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines; - is stdin")
    add_encoding_option(parser)
    parser.add_argument(
        "--wait",
        type=_seconds_or_zero,
        default=3.0,
        metavar="SECONDS",
        help="for the next decision, to say how the records were decided; 0 does not (default: 3)",
    )
    add_connection_options(parser)
    parser.set_defaults(run=lambda args: run_async(_send(args)))


def _seconds_or_zero(text: str) -> float:
    return float(text) and seconds(text)


async def _send(args: argparse.Namespace) -> int:
    require_files(args.files)
    sent = lines = 0
    async with Sender.open(connection(args)) as sender:
        if not any(map(sender.cluster.topics.origin, sender.cluster.names())):
            sender.cluster.require(sender.cluster.topics.market)
        decided = Decided(sender.cluster, args.wait)
        with counter("lines") as progress:
            async for chunk in _chunks(args.files, args.encoding):
                routable = [record for record in chunk if _is_routable(sender, record)]
                await decided.expect(routable)
                await sender.send(routable)
                sent, lines = sent + len(routable), lines + len(chunk)
                progress.update(len(chunk))
        print(f"Sent {sent} of {lines} records.", flush=True)
        for line in await decided.summary():
            print(line)
    return 0 if sent == lines else 1


async def _chunks(paths: list[str], encoding: str | None) -> AsyncIterator[list[Record]]:
    """As many records as are ready, so that a line from a slow pipe does not wait for more."""
    ready: Queue[Record | Exception | None] = Queue(2 * _CHUNK_RECORDS)
    threading.Thread(target=_read, args=(paths, encoding, ready), daemon=True).start()
    while True:
        await asyncio.sleep(0 if ready.qsize() >= _CHUNK_RECORDS else 0.02)
        items = [ready.get() for _ in range(min(ready.qsize(), _CHUNK_RECORDS))]
        if chunk := [item for item in items if isinstance(item, Record)]:
            yield chunk
        if items and isinstance(items[-1], Exception):
            raise items[-1]
        if items and items[-1] is None:
            return


def _read(paths: list[str], encoding: str | None, ready: Queue[Record | Exception | None]) -> None:
    try:
        for batch in batches(paths, encoding, interactive=True):
            for record in batch:
                ready.put(record)
    except Exception as error:
        ready.put(error)
    else:
        ready.put(None)


def _is_routable(sender: Sender, record: Record) -> bool:
    try:
        sender.route(record)
    except GatewayError as error:
        say(f"{record.source} line {record.offset} was not sent: {error}")
        return False
    return True
