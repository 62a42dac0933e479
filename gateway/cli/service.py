"""`gateway init` and `gateway run`."""

import argparse

from gateway.cli.connection import add_connection_options, connection, run_async
from gateway.kafka.setup import init


def positive(text: str) -> int:
    if (number := int(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not 1 or more")
    return number


def add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--firm", nargs="+", action="extend", default=[], help="participants and Clearing Members"
    )
    parser.add_argument("--shards", type=positive, metavar="N", help="(default: as it is, or 1)")
    parser.add_argument(
        "--simulation", action="store_true", help="let producers set the time, to play any day"
    )
    parser.add_argument(
        "--replication-factor",
        type=positive,
        metavar="N",
        help="of new topics (default: 3, or the number of brokers if that is lower)",
    )
    parser.add_argument(
        "--retention-days",
        type=positive,
        metavar="N",
        help="of new topics; it is how far back an audit can go (default: for ever)",
    )
    add_connection_options(parser)
    parser.set_defaults(run=_init)


def _init(args: argparse.Namespace) -> int:
    work = init(
        connection(args),
        args.firm,
        shards=args.shards,
        simulation=args.simulation,
        replication_factor=args.replication_factor,
        retention_days=args.retention_days,
    )
    setup, created = run_async(work)
    for topic in created:
        print(f"Created {topic}")
    mode = "simulation" if setup.simulation else "live"
    print(f"Ready: {mode}, {setup.shards} shard{'s' * (setup.shards > 1)}.")
    return 0
