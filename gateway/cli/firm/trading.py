"""The commands that enter a trade or follow it up, from `submit` to `approve-give-up`."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec

from gateway.cli.firm.blotter import send_blotter
from gateway.cli.input_files import add_table_options, assignment
from gateway.cli.requests import add_request_options, message
from gateway.errors import GatewayError
from gateway.messages.codec import Input, json_decoder
from gateway.messages.formats.lenient import Ambiguous, respelt
from gateway.messages.scalars import BuySell, FacilityName, OpenClose, PutCall
from gateway.messages.trading import (
    NOTES,
    ApproveGiveUp,
    Cancel,
    Change,
    Check,
    Confirm,
    Decline,
    GiveUp,
    TakeUp,
    Trade,
)
from gateway.tools.files.encoding import BYTE_ORDER_MARK, encoding_of
from gateway.tools.files.fields import code, given, word
from gateway.tools.files.tables import CellError, Row

T = TypeVar("T")

_SERIES = ("expiry", "strike", "put_call", "version")
_TERMS = ("facility", "product", *_SERIES, "price", "quantity")
_CONFIRMED_TERMS = ("price", "quantity", "side", "counterparty", *_SERIES)
_VERSION_HELP = "of an adjusted option series; never taken from a variable or --config"
_SIDE = ("participant", "trader", "account", "open_close")
_SIDE_FORM = "FIRM[:TRADER:ACCOUNT:open|close]"


def add_submit(parser: argparse.ArgumentParser) -> None:
    _add_trade_options(parser)
    parser.add_argument("--replace", metavar="TRADE_REF", help="restate this pending entry")
    add_request_options(parser, _submit)
    _take_blotters(parser, Trade)


def add_check(parser: argparse.ArgumentParser) -> None:
    _add_trade_options(parser)
    add_request_options(parser, lambda args: message(Check, args, *_TERMS, **_trade(args)))
    _take_blotters(parser, Check)


def add_confirm(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trade_ref", metavar="TRADE_REF")
    parser.add_argument("--trader", required=True)
    parser.add_argument("--account", required=True, help="such as A1, G1, P1, M1, or a name")
    parser.add_argument("--open-close", required=True, choices=get_args(OpenClose))
    parser.add_argument("--revision", type=int, help="needed once the entry has been changed")
    parser.add_argument("--settlement-institution", help="for an EFPI, or the buyer of an EFP")
    _add_notes(parser)
    terms = parser.add_argument_group("confirm only if the trade has these terms")
    terms.add_argument("--price")
    terms.add_argument("--quantity", type=int)
    terms.add_argument("--side", choices=get_args(BuySell), help="the firm's own")
    terms.add_argument("--counterparty", metavar="FIRM")
    terms.add_argument("--expiry", metavar="YYYY-MM")
    terms.add_argument("--strike")
    terms.add_argument("--put-call", choices=get_args(PutCall))
    terms.add_argument("--version", type=int, metavar="N", help=_VERSION_HELP)
    own = ("trader", "account", "open_close", "settlement_institution", *NOTES)
    names = ("trade_ref", "revision", *own, *_CONFIRMED_TERMS)
    add_request_options(parser, lambda args: message(Confirm, args, *names))


def add_cancel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trade_ref", metavar="TRADE_REF")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument(
        "--decline",
        action="store_true",
        help="refuse another firm's entry, or take back a request to reverse",
    )
    kind.add_argument(
        "--only-pending", action="store_true", help="withdraw, and never ask for a reversal"
    )
    add_request_options(parser, _cancel)


def _cancel(args: argparse.Namespace) -> Input:
    if args.decline:
        return message(Decline, args, "trade_ref")
    return message(Cancel, args, "trade_ref", "only_pending")


def _add_trade_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the trade")
    group.add_argument("--product")
    group.add_argument("--expiry", metavar="YYYY-MM")
    group.add_argument("--price")
    group.add_argument("--quantity", type=int)
    group.add_argument("--buyer", type=_side, metavar=_SIDE_FORM)
    group.add_argument("--seller", type=_side, metavar=_SIDE_FORM)
    group.add_argument("--strike")
    group.add_argument("--put-call", choices=get_args(PutCall))
    group.add_argument("--version", type=int, metavar="N", help=_VERSION_HELP)
    group.add_argument("--facility", choices=get_args(FacilityName), help="(default: block)")
    group.add_argument(
        "--file",
        help="a blotter as CSV or xlsx; or one trade as JSON, which options win over (- is stdin)",
    )
    _add_notes(parser)


def _add_notes(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("notes on the firm's own side, which the other never sees")
    for name in NOTES:
        group.add_argument(f"--{name}")


def _take_blotters(parser: argparse.ArgumentParser, kind: type[Trade]) -> None:
    parser.add_argument(
        "--set",
        action="append",
        type=assignment,
        metavar="COLUMN=VALUE",
        help="fill a blotter's gaps",
    )
    add_table_options(parser)
    ask_once = parser.get_default("run")

    def run(args: argparse.Namespace) -> int:
        if args.file in (None, "-") or _is_json(args.file):
            return int(ask_once(args))
        for name in (*_TERMS, *NOTES, "buyer", "seller", "id", "replace"):
            if getattr(args, name, None) is not None:
                flag = name.replace("_", "-")
                raise GatewayError(f"--{flag} is for one trade; --set fills a blotter's gaps")
        return send_blotter(args, kind)

    parser.set_defaults(run=run)


def _is_json(path: str) -> bool:
    # A pipe can be read only once.
    if not Path(path).is_file() or path.lower().endswith(".json"):
        return True
    with open(path, "rb") as file:
        head = file.read(4096)
    text = head.decode(encoding_of(head), "replace").removeprefix(BYTE_ORDER_MARK)
    return text.lstrip().startswith("{")


class _SideRow(Row):
    """The parts of a side as cells, so that they are read as a blotter's are."""

    def __init__(self, parts: list[str]) -> None:
        self._parts = dict(zip(_SIDE, parts, strict=False))

    def parsed(self, name: str, parse: Callable[[str], T]) -> T | None:
        text = self._parts.get(name)
        try:
            return parse(text) if text else None
        except CellError as error:
            raise argparse.ArgumentTypeError(f"{name} {text!r} {error}") from None


def _side(text: str) -> dict[str, str]:
    if len(parts := text.split(":")) > len(_SIDE):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {_SIDE_FORM}")
    row = _SideRow(parts)
    return given(
        {
            "participant": code(row, "participant"),
            "trader": row.parsed("trader", str),
            "account": code(row, "account"),
            "open_close": word(row, "open_close", OpenClose),
        }
    )


def _submit(args: argparse.Namespace) -> Input:
    if args.replace is None:
        return message(Trade, args, *_TERMS, **_trade(args))
    return message(Change, args, *_TERMS, **_trade(args) | {"trade_ref": args.replace})


def _trade(args: argparse.Namespace) -> dict[str, Any]:
    fields = _without_notes(args)
    if notes := given({name: getattr(args, name) for name in NOTES}):
        sides = (fields.get("buyer"), fields.get("seller"))
        own = [
            side
            for side in sides
            if isinstance(side, dict) and side.get("participant") == args.firm
        ]
        if not own:
            raise GatewayError(f"--{min(notes)} is for the side of {args.firm}, and there is none")
        own[0].update(notes)
    return fields


def _without_notes(args: argparse.Namespace) -> dict[str, Any]:
    sides = given({"buyer": args.buyer, "seller": args.seller})
    if args.file is not None:
        return {"facility": "block"} | _read(args.file) | sides
    needed = ("product", "expiry", "price", "quantity", "buyer", "seller")
    if missing := [f"--{name}" for name in needed if getattr(args, name) is None]:
        raise GatewayError(f"the trade needs {', '.join(missing)}, or --file")
    return {"facility": "block"} | sides


def _read(path: str) -> dict[str, Any]:
    content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    try:
        text = content.decode(encoding_of(content)).removeprefix(BYTE_ORDER_MARK)
        value = respelt(text.encode(), Trade) or text
        fields: dict[str, Any] = json_decoder(dict[str, Any]).decode(value)
    except Ambiguous as error:
        raise GatewayError(f"{path}: {error}") from None
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise GatewayError(f"{path} is not one JSON object: {error}") from None
    if fields.pop("type", "trade") not in ("trade", "check"):
        raise GatewayError(f"{path} is not a trade; `gateway send` takes other messages")
    return fields


def add_give_up(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trade_ref", metavar="TRADE_REF")
    parser.add_argument("--to", required=True, metavar="FIRM", help="who is to take it up")
    parser.add_argument("--side", choices=get_args(BuySell), help="if the firm is on both")
    add_request_options(parser, lambda args: message(GiveUp, args, "trade_ref", "to", "side"))


def add_take_up(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trade_ref", metavar="TRADE_REF")
    parser.add_argument("--trader", required=True)
    parser.add_argument("--account", required=True, help="such as A1 or P1")
    names = ("trade_ref", "trader", "account")
    add_request_options(parser, lambda args: message(TakeUp, args, *names))


def add_approve_give_up(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("trade_ref", metavar="TRADE_REF")
    add_request_options(parser, lambda args: message(ApproveGiveUp, args, "trade_ref"))
