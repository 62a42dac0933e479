"""What the commands that send one request and show its decision have in common."""

import argparse
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Any

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.times import add_timeout_option, instant
from gateway.cli.render.decisions import CONTROLS, SCOPE, decision_facts
from gateway.cli.render.terminal import printable
from gateway.client import Client, OutcomeUnknown
from gateway.client.client import new_id
from gateway.errors import GatewayError
from gateway.messages.clock import format_time, from_ms, to_ms
from gateway.messages.codec import Input, encode, type_of
from gateway.messages.outputs import Decision
from gateway.tools.files.fields import build, given
from gateway.tools.files.tables import CellError

_FAILED = ("rejected", "expired")


def add_client_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--firm", required=True, help="who asks: a participant ID, or OPERATOR")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")
    add_timing_options(parser)
    add_connection_options(parser)


def add_timing_options(parser: argparse.ArgumentParser) -> None:
    add_timeout_option(parser)
    parser.add_argument(
        "--time", type=instant, help="in a simulation (default: that of its latest input)"
    )


def add_request_options(
    parser: argparse.ArgumentParser, message_of: Callable[[argparse.Namespace], Input]
) -> None:
    parser.add_argument("--id", help="the request's id (default: a new one)")
    parser.add_argument(
        "--first-sent",
        type=instant,
        metavar="TIME",
        help="marks a retry; a timeout gives the value",
    )
    add_client_options(parser)
    parser.set_defaults(run=lambda args: _ask(args, message_of(args)))


def message(kind: Any, args: argparse.Namespace, *names: str, **fields: Any) -> Input:
    """A checked message from `fields`, and from those options in `names` that were given."""
    chosen = given({name: getattr(args, name) for name in ("id", *names)})
    if args.first_sent is not None and "id" not in fields | chosen:
        raise GatewayError("--first-sent needs the --id of the first attempt")
    try:
        built: Input = build(kind, {"id": new_id()} | fields | chosen)
    except CellError as error:
        raise GatewayError(str(error)) from None
    return built


def connect(args: argparse.Namespace) -> AbstractAsyncContextManager[Client]:
    clock = None if args.time is None else lambda: from_ms(args.time)
    return Client.connect(connection(args), args.firm, timeout_s=args.timeout, clock=clock)


def has_failed(decision: Decision) -> bool:
    """A duplicate or a check counts as what it stands for."""
    return (decision.outcome or decision.status) in _FAILED


def _ask(args: argparse.Namespace, request: Input) -> int:
    async def ask() -> Decision:
        first_sent = None if args.first_sent is None else from_ms(args.first_sent)
        async with connect(args) as client:
            return await client.request(request, first_sent=first_sent)

    if type_of(request) in CONTROLS:
        _warn_of_untyped_scope(args, request)
    try:
        decision = run_async(ask())
    except OutcomeUnknown as unknown:
        retry = f"--id={request.id} --first-sent={format_time(to_ms(unknown.first_sent))}"
        raise GatewayError(f"{unknown} (to retry safely, add {retry})") from None
    show(decision, args.json)
    return int(has_failed(decision))


def _warn_of_untyped_scope(args: argparse.Namespace, request: Input) -> None:
    """A variable that was set for `submit` must not narrow a stop unnoticed."""
    for name in (*SCOPE, "close_only"):
        if name in args.origins and (value := getattr(request, name, None)):
            option = f"--{name.replace('_', '-')}" + (f" {value}" if value is not True else "")
            text = f"Warning: this {type_of(request)} has {option} from {args.origins[name]}."
            print(printable(text), file=sys.stderr)


def show(decision: Decision, as_json: bool) -> None:
    if as_json:
        print(encode(decision).decode())
        return
    for label, text in decision_facts(decision):
        if text:
            print(f"{label:<10}{printable(text)}")
