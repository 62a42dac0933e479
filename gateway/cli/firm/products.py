"""`gateway products`: the terms of a day, as shipped or as a running service has them."""

import argparse
import difflib
import json
import time
from typing import Any, get_args

from msgspec import to_builtins
from msgspec.structs import asdict

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.cli.options.times import day
from gateway.cli.render.terminal import table
from gateway.engine import Engine
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.messages.clock import local_date
from gateway.messages.scalars import AssetClass, FacilityName, Kind, encode_price
from gateway.reference.board import Board
from gateway.reference.catalogue import groups
from gateway.reference.changes import changes_of
from gateway.reference.registry import Registry
from gateway.tools.importing.baseline import Baseline, engine_after
from gateway.tools.importing.views import present_view

_LISTED = (
    "product",
    "kind",
    "asset_class",
    "currency",
    "tick",
    "point_value",
    "min_block",
    "hours",
    "listed",
    "lacks",
    "name",
)
_GROUPED = ("group", "kind", "facilities", "min_block", "min_flexible", "hours", "reference_time")
_FOR_OPTIONS = (
    "strike_grid",
    "future",
    "exercise",
    "futures_style",
    "max_flexible_strike",
    "underlying_widening_percent",
)


def add_products(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("product", nargs="?", type=str.upper, help="show this product and its expiries")
    add("--date", type=day, help="the day whose terms are shown (default: today)")
    add("--kind", choices=get_args(Kind))
    add("--asset-class", choices=get_args(AssetClass), metavar="CLASS", help="%(choices)s")
    add("--facility", choices=get_args(FacilityName))
    add("--search", metavar="TEXT", default="", help="part of the ID or the name")
    add("--incomplete", action="store_true", help="only those that lack a value to trade")
    add("--not-listed", action="store_true", help="only those withdrawn, or yet to be listed")
    add("--groups", action="store_true", help="list what groups give to products that are added")
    add("--json", action="store_true", help="print one JSON line per product")
    add("--after", action="append", metavar="FILE", help="what is in force after these lines")
    add("--live", action="store_true", help="what the service has; --bootstrap implies it")
    add_connection_options(parser, required=False)
    parser.set_defaults(run=_products)


def _products(args: argparse.Namespace) -> int:
    if args.groups and not args.product:
        rows = [{"group": name, "kind": kind} | gives for (name, kind), gives in groups().items()]
        _list([row for row in rows if args.kind in (None, row["kind"])], _GROUPED, args.json)
        return 0
    registry = _registry(args)
    if args.product:
        _show(registry, _find(registry, args.product), args.json)
        return 0
    products = (_fields(registry, name) for name in registry.product_ids)
    _list([each for each in products if _wanted(each, args)], _LISTED, args.json)
    return 0


def _registry(args: argparse.Namespace) -> Registry:
    async def running() -> Engine:
        async with Cluster.open(connection(args)) as cluster:
            return (await present_view(cluster, None, ("listing",)))[0]

    # A firm's settings name the brokers for its other commands, and it cannot read the state.
    is_live = args.live or (args.bootstrap and "bootstrap" not in args.origins)
    if is_live and (args.after or not args.bootstrap):
        raise GatewayError("the running service needs --bootstrap, and no --after")
    engine = run_async(running()) if is_live else engine_after(args.after or ())
    return Baseline(engine).on(args.date or local_date(engine.now_ms or time.time_ns() // 10**6))


def _find(registry: Registry, product: str) -> Board:
    if board := registry.board(product):
        return board
    similar = difflib.get_close_matches(product, registry.product_ids, cutoff=0.7)
    hint = f"did you mean {' or '.join(similar)}?" if similar else "try --search"
    raise GatewayError(f"{product} is not in the catalogue; {hint}")


def _wanted(product: dict[str, Any], args: argparse.Namespace) -> bool:
    return (
        args.kind in (None, product["kind"])
        and args.asset_class in (None, product["asset_class"])
        and args.facility in (None, *product["facilities"])
        and (not args.incomplete or bool(product["lacks"]))
        and not (args.not_listed and product["listed"])
        and args.search.casefold() in f"{product['product']} {product['name']}".casefold()
    )


def _list(rows: list[dict[str, Any]], columns: tuple[str, ...], as_json: bool) -> None:
    if as_json:
        for row in rows:
            print(json.dumps(row))
    else:
        print(table(columns, [[_cell(row.get(name)) for name in columns] for row in rows]))


def _show(registry: Registry, board: Board, as_json: bool) -> None:
    product, on, fields = board.product, board.day.date, _fields(registry, board.id)
    expiries = []
    for expiry, last_day in board.expiries.items() if product.listed else ():
        row = {"expiry": expiry, "last_trading_day": str(last_day)}
        spacing = board.strike_spacings[expiry]
        expiries.append(row if spacing is None else row | {"strike_step": str(spacing)})
    changes = [
        {"from": str(each.since), "gives": _plain(each.gives), "source": each.source}
        for each in changes_of(product)
    ]
    if as_json:
        print(json.dumps(fields | {"date": str(on), "expiries": expiries, "changes": changes}))
        return
    rows = [(name, _cell(value)) for name, value in fields.items()]
    print(table(rows[0], rows[1:]), end="\n\n")
    dated = [(each["from"], _in_words(each["gives"]), each["source"]) for each in changes]
    print(table(("From", "The catalogue gives", "Source"), dated), end="\n\n")
    if not product.listed:
        print(f"It is not listed on {on}.")
        return
    if lacks := fields["lacks"]:
        print(f"It cannot trade until the operator sets {', '.join(lacks)}.")
    for facility in () if lacks else product.facilities:
        if needed := product.lacks_for(facility):
            print(f"It cannot trade as {facility} until the operator sets {', '.join(needed)}.")
    if expiries:
        print(f"Listed on {on}:")
        print(table(list(expiries[0]), [list(row.values()) for row in expiries]))
    else:
        print("No expiry is known: the operator lists them with `contract` messages.")


def _fields(registry: Registry, name: str) -> dict[str, Any]:
    """With the day's hours. Expiries from the operator make up for a cycle."""
    board = registry.known_board(name)
    product = board.product
    lacks = [each for each in product.lacks() if each != "cycle" or not board.expiries]
    fields = asdict(product) | {"lacks": tuple(lacks) if lacks and product.listed else None}
    return _plain(
        {k: v for k, v in fields.items() if product.kind == "option" or k not in _FOR_OPTIONS}
    )


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: to_builtins(value, enc_hook=encode_price) for name, value in fields.items()}


def _in_words(fields: Any) -> str:
    return ", ".join(f"{name} {_cell(value)}" for name, value in fields.items())


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return " ".join(f"{use}={tick}" for use, tick in value.items())
    return " ".join(str(_cell(each)) for each in value) if isinstance(value, tuple) else value
