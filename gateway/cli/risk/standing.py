"""`gateway limits` and `gateway positions`: one firm's standing, from every shard."""

import argparse
import sys

from gateway.cli.firm.overview import show_clients_instead
from gateway.cli.options.connection import run_async
from gateway.cli.render.decisions import standing_sections
from gateway.cli.render.positions import position_sections
from gateway.cli.render.terminal import printable
from gateway.cli.requests import (
    add_client_options,
    connect,
    has_failed,
    show,
)
from gateway.client import Client
from gateway.messages.outputs import Decision


def add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--participant", help="(default: --firm, or all its clients)")
    parser.add_argument("--product", help="also show what is in use today")
    add_client_options(parser)
    parser.set_defaults(run=lambda args: 0 if show_clients_instead(args) else _show_standing(args))


def add_positions(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--participant", help="(default: --firm)")
    parser.add_argument("--product", help="only this product's family")
    add_client_options(parser)
    parser.set_defaults(run=lambda args: _show_standing(args, only_positions=True))


def _show_standing(args: argparse.Namespace, only_positions: bool = False) -> int:
    async def ask() -> list[Decision]:
        async with connect(args) as client:
            return await _standings(client, args.participant or args.firm, args.product)

    if args.product and (origin := args.origins.get("product")):
        print(printable(f"Warning: --product {args.product} is from {origin}."), file=sys.stderr)
    decisions = run_async(ask())
    standings = [decision.standing for decision in decisions if decision.standing]
    if args.json or len(standings) < len(decisions):
        for decision in decisions if args.json else decisions[-1:]:
            show(decision, args.json)
    elif only_positions:
        print("\n\n".join(position_sections(standings)) or "No positions.")
    else:
        stops = [stop for standing in standings[1:] for stop in standing.stops if stop.by_margin]
        standings[0].stops += [stop for stop in stops if stop not in standings[0].stops]
        print("\n\n".join([*standing_sections(standings[0]), *position_sections(standings)]))
    return int(has_failed(decisions[-1]))


async def _standings(client: Client, firm: str, product: str | None) -> list[Decision]:
    """Every page of each shard's answer, or of the product's shard. A refusal is the last."""
    decisions, shard, skip = [await client.query(firm, product)], 0, 0
    while standing := decisions[-1].standing:
        if standing.more_positions:
            skip += len(standing.positions or ())
        elif product or shard + 1 >= standing.shards:
            break
        else:
            shard, skip = shard + 1, 0
        decisions.append(await client.query(firm, product, shard=shard or None, skip=skip))
    return decisions
