"""`gateway remove-firm`."""

import argparse

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.client import reading
from gateway.client.client import new_id
from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.kafka.cluster import LATEST
from gateway.messages.codec import encode
from gateway.messages.control import Stop
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.service.recovery.removal import remove_firm
from gateway.service.setup import checked_firms


def add_remove_firm(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("firm", metavar="FIRM")
    parser.add_argument(
        "--delete-records",
        action="store_true",
        help="delete its topics although they have records; days that need them cannot be audited",
    )
    add_connection_options(parser)
    parser.set_defaults(run=lambda args: run_async(_remove(args)))


async def _remove(args: argparse.Namespace) -> int:
    if not checked_firms([firm := args.firm]):
        raise GatewayError(f"{OPERATOR} cannot be removed")
    async with Sender.open(connection(args)) as sender:
        cluster = sender.cluster
        if not any(map(cluster.partition_count, cluster.topics.of_firm(firm))):
            raise GatewayError(f"{firm} has no topics under the prefix {cluster.topics.prefix}")
        # Others could still enter trades in its name, unless no firm was ever admitted.
        if any((await reading.bounds(cluster, cluster.topics.control(OPERATOR), LATEST)).values()):
            time_ms = await reading.simulated_now(cluster) if sender.simulation else 0
            stop = Stop(id=new_id(), participant=firm)
            await sender.send([Record(OPERATOR, time_ms, encode(stop))])
            print(f"Sent the operator's stop for {firm}.")
        deleted = await remove_firm(cluster, firm, delete_records=args.delete_records)
    for topic in deleted:
        print(f"Deleted {topic}")
    if not deleted:
        print("Kept its topics, whose records an audit needs. They may be deleted at any time.")
    return 0
