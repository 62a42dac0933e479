"""The option of the commands that read a firm's record, and how they open it."""

import argparse
import json
from pathlib import Path

from gateway.cli.options.connection import connection, run_async
from gateway.cli.progress import counter, say
from gateway.cli.render.terminal import table
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.topics import FIRM
from gateway.messages.clock import format_time
from gateway.tools.record.record import Record
from gateway.tools.record.updating import open_record, update
from gateway.tools.reports.sheets import Sheet, write_table


def add_record_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--record",
        type=Path,
        metavar="FILE",
        help="the firm's record, a SQLite file (default: in the user's data folder)",
    )


def firm_id(text: str) -> str:
    if not FIRM.fullmatch(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a participant ID such as ABCFR")
    return text


def table_file(text: str) -> Path:
    if Path(text).suffix.lower() not in (".csv", ".xlsx"):
        raise argparse.ArgumentTypeError(f"{text!r} must end with .csv or .xlsx")
    return Path(text)


def write_and_tell(sheet: Sheet, args: argparse.Namespace) -> None:
    """To `--output`."""
    write_table(sheet, args.output)
    written = {"file": str(args.output), "rows": sheet.count}
    print(json.dumps(written) if args.json else table([*written], [[*written.values()]]))


async def updated_record(cluster: Cluster, firm: str, path: Path | None) -> Record:
    """Shows its progress. The caller closes it."""
    record = await open_record(cluster, firm, path, say)
    try:
        with counter("reports") as bar:
            bar.set_description_str("updating the record", refresh=False)

            def show(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            await update(record, cluster, show)
    except BaseException:
        record.close()
        raise
    return record


def current_record(args: argparse.Namespace, firm: str) -> Record:
    """Up to date or, with `--record` and no `--bootstrap`, as it is. The caller closes it."""

    async def updated() -> Record:
        async with Cluster.open(connection(args)) as cluster:
            return await updated_record(cluster, firm, args.record)

    if args.bootstrap:
        return run_async(updated())
    if not args.record:
        raise GatewayError("give --bootstrap, or --record to read a record as it is")
    record = Record(args.record)
    if record.source.firm != firm:
        record.close()
        raise GatewayError(f"{args.record} is the record of {record.source.firm}, not of {firm}")
    latest_ms = record.latest_ms()
    ends = "is empty" if latest_ms is None else f"ends at {format_time(latest_ms)}"
    say(f"Without --bootstrap the record is not brought up to date. It {ends}.")
    return record
