"""`gateway limits` and `gateway positions`: one firm's standing, from every shard."""

import argparse
import sys
from collections.abc import Iterator, Sequence

from msgspec import structs

from gateway.cli.firm.overview import show_clients_instead
from gateway.cli.options.connection import run_async
from gateway.cli.render.decisions import standing_sections
from gateway.cli.render.terminal import printable, table
from gateway.cli.requests import add_client_options, connect, has_failed, show
from gateway.client import Client
from gateway.messages.outputs import Decision, Standing
from gateway.messages.positions import PositionHeld

_FAMILY = ("Family", "Currency", "Margin", "Scan", "Spread charge", "Option minimum", "Pending")
_LIMIT = ("Margin used", "Allowance", "Limit", "Currency", "Set by", "Shard", "Steps reached")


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


def position_sections(pages: Sequence[Standing]) -> Iterator[str]:
    """Each page of a shard has other positions, and the same margin."""
    shards = {page.shard: page for page in pages}.values()
    margins = [(page.shard, page.margin) for page in shards if page.margin]
    tables = {
        _LIMIT: [
            (use.used, use.allowance, use.limit, use.currency, use.level, str(n), " ".join(m.steps))
            for n, m in margins
            for use in m.limits
        ],
        _FAMILY: sorted(structs.astuple(each) for _, m in margins for each in m.families),
        ("Product", "Net", "Limit"): [
            (each.product, each.net, each.limit) for page in shards for each in page.net or ()
        ],
        ("Series", "Position", "Stated", "Today"): [
            (_series(each), *map(str, (each.quantity, each.stated, each.quantity - each.stated)))
            for page in pages
            for each in page.positions or ()
        ],
    }
    yield from (table(heads, rows) for heads, rows in tables.items() if rows)
    if missing := [text for _, margin in margins for text in margin.missing]:
        yield "\n".join(printable(f"Not in the margin: {text}.") for text in missing)


def _series(held: PositionHeld) -> str:
    extras = held.version and f"version {held.version}", held.flexible and "flexible", held.exercise
    names = (held.product, held.expiry, held.strike, held.put_call, *extras)
    return " ".join(str(name) for name in names if name)
