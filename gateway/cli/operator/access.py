"""`gateway acls`."""

import argparse
import json
import re
import shlex
from typing import get_args

from gateway.errors import GatewayError
from gateway.kafka.acls import Grant, Role, grants
from gateway.kafka.topics import DEFAULT_PREFIX, Topics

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
