"""`gateway give-up`, `take-up` and `approve-give-up`."""

import argparse
from typing import get_args

from gateway.cli.requests import add_request_options, message
from gateway.messages.scalars import BuySell
from gateway.messages.trading import ApproveGiveUp, GiveUp, TakeUp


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
