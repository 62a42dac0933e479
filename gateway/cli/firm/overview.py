"""`gateway pending` and `gateway clients`."""

import argparse
from collections.abc import Callable

from gateway.cli.options.connection import run_async
from gateway.cli.render.overview import client_sections, pending_sections
from gateway.cli.requests import add_client_options, connect
from gateway.client.overview import Refused
from gateway.messages.codec import encode
from gateway.messages.control import OverviewPart
from gateway.messages.outputs import FirmOverview
from gateway.messages.scalars import OPERATOR

_OF_CLIENTS: tuple[OverviewPart, ...] = ("firms", "stops", "approvals", "pending")


def add_pending(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--participant", help="only this client's (default: --firm and all)")
    add_client_options(parser)
    parser.set_defaults(run=_pending)


def add_clients(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--participant", help="only this client (default: all)")
    add_client_options(parser)
    parser.set_defaults(run=_clients)


def _ask(args: argparse.Namespace, *parts: OverviewPart) -> FirmOverview:
    async def ask() -> FirmOverview:
        async with connect(args) as client:
            return await client.overview(*parts, participant=args.participant)

    return run_async(ask())


def show_clients_instead(args: argparse.Namespace) -> bool:
    """For `limits` without a participant. False if the firm's own answer is still to be shown."""
    if args.participant or args.json:
        return False
    try:
        found = _ask(args, *_OF_CLIENTS)
    except Refused:
        return False
    if [firm.participant for firm in found.firms] == [args.firm]:
        return False
    _print(args, found, client_sections)
    if args.product and args.firm != OPERATOR:
        print(f"\n{args.firm} itself:")
        return False
    return True


def _pending(args: argparse.Namespace) -> int:
    return _print(args, _ask(args, "pending", "approvals"), pending_sections)


def _clients(args: argparse.Namespace) -> int:
    return _print(args, _ask(args, *_OF_CLIENTS), client_sections)


def _print(
    args: argparse.Namespace, found: FirmOverview, sections: Callable[[FirmOverview], list[str]]
) -> int:
    print(encode(found).decode() if args.json else "\n\n".join(sections(found)))
    return 0
