"""A firm's access to the service: `gateway acls` and `gateway remove-firm`."""

import argparse
import json
import re
import shlex
from typing import get_args

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.client import reading
from gateway.client.client import new_id
from gateway.client.sender import Sender
from gateway.errors import GatewayError
from gateway.kafka.acls import Grant, Role, grants
from gateway.kafka.cluster import LATEST, Cluster
from gateway.kafka.fetch import latest_input_ms
from gateway.kafka.topics import DEFAULT_PREFIX, Topics
from gateway.messages.codec import encode
from gateway.messages.control import Stop
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.messages.schema_ids import SchemaDeclaration
from gateway.service.recovery.removal import remove_firm
from gateway.service.setup import checked_firms
from gateway.text import first_few
from gateway.tools.importing.baseline import Baseline
from gateway.tools.importing.views import operator_view

_PRINCIPAL = re.compile(r"[A-Za-z]+:.+")


def add_acls(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("role", choices=get_args(Role))
    add("id", nargs="?", metavar="FIRM", help="the firm's participant ID")
    add("--principal", help="as Kafka knows it (default: User:<FIRM>, or User:<prefix>-<role>)")
    add("--prefix", default=DEFAULT_PREFIX, help=f"of the topics (default: {DEFAULT_PREFIX})")
    add("--json", action="store_true", help="print one JSON line per ACL, not a shell script")
    parser.set_defaults(run=_acls)


def _acls(args: argparse.Namespace) -> int:
    if (args.role == "firm") != (args.id is not None):
        raise GatewayError("the role firm needs a participant ID, and no other role takes one")
    granted = grants(args.role, Topics(args.prefix), args.id or "")
    principal = args.principal or f"User:{args.id or f'{args.prefix}-{args.role}'}"
    if not (_PRINCIPAL.fullmatch(principal) and principal.isprintable()):
        raise GatewayError("--principal must be a type and a name, such as User:alice")
    if principal.partition(":")[2].strip() == "*":
        raise GatewayError(f"{principal} is every user, and a topic would no longer be an identity")
    if not args.json:
        print("# Run as: sh FILE --bootstrap-server HOST:PORT [--command-config FILE]\nset -e")
    for grant in granted:
        print(_json_lines(grant, principal) if args.json else _command(grant, principal))
    return 0


def _command(grant: Grant, principal: str) -> str:
    operations = " ".join(f"--operation {operation}" for operation in grant.operations)
    lines = [
        f'kafka-acls.sh "$@" --add --allow-principal {shlex.quote(principal)}',
        f"{operations} --resource-pattern-type {grant.pattern}",
        *(f"--{grant.resource} {name}" for name in grant.names),
    ]
    return " \\\n    ".join(lines)


def _json_lines(grant: Grant, principal: str) -> str:
    common = {"principal": principal, "resource": grant.resource, "pattern": grant.pattern}
    return "\n".join(
        json.dumps({**common, "name": name, "operation": operation})
        for name in grant.names
        for operation in grant.operations
    )


def add_remove_firm(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Take a firm off while the service runs: stop it and the firms that it clears, withdraw "
        "its schema IDs, and wait until its input is decided. Its topics are deleted if they are "
        "empty, so run it again when retention has emptied them. To take the firm on again, run "
        "`gateway init --firm`, and release the stops as the operator."
    )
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
            time_ms = await latest_input_ms(cluster) if sender.simulation else 0
            stop = Stop(id=new_id(), participant=firm)
            ended = SchemaDeclaration(id=new_id(), participant=firm, withdrawn=True)
            await sender.send([Record(OPERATOR, time_ms, encode(each)) for each in (stop, ended)])
            print(f"Sent the operator's stop for {firm}.")
            # Also with no client left, since an old file of participants can bring one back.
            if cleared := await _cleared_by(cluster, firm):
                stop = Stop(id=new_id(), clearing_member=firm)
                await sender.send([Record(OPERATOR, time_ms, encode(stop))])
                clients = first_few([each for each in cleared if each != firm], 10) or "none now"
                print(f"Sent another for the firms that it clears: {clients}.")
        deleted = await remove_firm(cluster, firm, delete_records=args.delete_records)
    for topic in deleted:
        print(f"Deleted {topic}")
    if not deleted:
        print("Kept its topics, whose records an audit needs. They may be deleted at any time.")
    return 0


async def _cleared_by(cluster: Cluster, firm: str) -> list[str]:
    """Nobody would answer for their trades any more. A Clearing Member is among them."""
    return Baseline(await operator_view(cluster, ())).registry.cleared_by(firm)
