"""`gateway products`: the catalogue that ships with the gateway."""

import argparse
import difflib
import json
import time
from datetime import date
from typing import Any, get_args

from msgspec import to_builtins
from msgspec.structs import asdict

from gateway.cli.options.times import day
from gateway.cli.render.terminal import table
from gateway.errors import GatewayError
from gateway.messages.clock import local_date
from gateway.messages.scalars import AssetClass, FacilityName, Kind, encode_price
from gateway.reference.calendar import Calendar
from gateway.reference.catalogue import catalogue, groups
from gateway.reference.expiries import expiries_on, strike_spacing
from gateway.reference.product import Product

_LISTED = (
    "product",
    "kind",
    "asset_class",
    "currency",
    "tick",
    "point_value",
    "min_block",
    "hours",
    "lacks",
    "name",
)
_GROUPED = ("group", "kind", "facilities", "min_block", "min_flexible", "hours", "reference_time")
_FOR_OPTIONS = ("strike_grid", "future", "exercise", "futures_style", "max_flexible_strike")


def add_products(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("product", nargs="?", type=str.upper, help="show this product and its expiries")
    add("--date", type=day, help="the day whose expiries are shown (default: today)")
    add("--kind", choices=get_args(Kind))
    add("--asset-class", choices=get_args(AssetClass), metavar="CLASS", help="%(choices)s")
    add("--facility", choices=get_args(FacilityName))
    add("--search", metavar="TEXT", default="", help="part of the ID or the name")
    add("--incomplete", action="store_true", help="only those that cannot trade as shipped")
    add("--groups", action="store_true", help="list what groups give to products that are added")
    add("--json", action="store_true", help="print one JSON line per product")
    parser.set_defaults(run=_products)


def _products(args: argparse.Namespace) -> int:
    if args.product:
        _show(_find(args.product), args.date or local_date(time.time_ns() // 10**6), args.json)
    elif args.groups:
        rows = [{"group": name, "kind": kind} | gives for (name, kind), gives in groups().items()]
        _list([row for row in rows if args.kind in (None, row["kind"])], _GROUPED, args.json)
    else:
        _list([_fields(p) for p in catalogue().values() if _wanted(p, args)], _LISTED, args.json)
    return 0


def _find(product: str) -> Product:
    if product in catalogue():
        return catalogue()[product]
    similar = difflib.get_close_matches(product, catalogue(), cutoff=0.7)
    hint = f"did you mean {' or '.join(similar)}?" if similar else "try --search"
    raise GatewayError(f"{product} is not in the shipped catalogue; {hint}")


def _wanted(product: Product, args: argparse.Namespace) -> bool:
    return (
        args.kind in (None, product.kind)
        and args.asset_class in (None, product.asset_class)
        and args.facility in (None, *product.facilities)
        and (not args.incomplete or bool(product.lacks()))
        and args.search.casefold() in f"{product.product} {product.name}".casefold()
    )


def _list(rows: list[dict[str, Any]], columns: tuple[str, ...], as_json: bool) -> None:
    if as_json:
        for row in rows:
            print(json.dumps(row))
    else:
        print(table(columns, [[_cell(row.get(name)) for name in columns] for row in rows]))


def _show(product: Product, on: date, as_json: bool) -> None:
    expiries = []
    for expiry, last_day in expiries_on(product, on, Calendar()).items():
        row = {"expiry": expiry, "last_trading_day": str(last_day)}
        spacing = strike_spacing(product, expiry, on)
        expiries.append(row if spacing is None else row | {"strike_step": str(spacing)})
    if as_json:
        print(json.dumps(_fields(product) | {"date": str(on), "expiries": expiries}))
        return
    rows = [(name, _cell(value)) for name, value in _fields(product).items()]
    print(table(rows[0], rows[1:]), end="\n\n")
    if lacks := product.lacks():
        print(f"It cannot trade until the operator sets {', '.join(lacks)}.")
    for facility in () if lacks else product.facilities:
        if needed := product.lacks_for(facility):
            print(f"It cannot trade as {facility} until the operator sets {', '.join(needed)}.")
    if expiries:
        print(f"Listed on {on}:")
        print(table(list(expiries[0]), [list(row.values()) for row in expiries]))
    else:
        print("No cycle is known: the operator lists its expiries with `contract` messages.")


def _fields(product: Product) -> dict[str, Any]:
    fields = {
        name: to_builtins(value, enc_hook=encode_price)
        for name, value in asdict(product).items()
        if product.kind == "option" or name not in _FOR_OPTIONS
    }
    return fields | {"lacks": tuple(product.lacks()) or None}


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return " ".join(f"{use}={tick}" for use, tick in value.items())
    return " ".join(value) if isinstance(value, tuple) else value
