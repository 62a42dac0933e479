"""`gateway corporate-action`."""

import argparse

from gateway.cli.options.times import day
from gateway.cli.requests import add_request_options, message
from gateway.messages.operator import CorporateAction


def add_corporate_action(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("product", metavar="PRODUCT", help="any product of the share's family")
    add("--ex-date", required=True, type=day, metavar="DATE", help="the first adjusted day")
    add(
        "--r-factor",
        required=True,
        metavar="R",
        help="0.5 for a two-for-one split; 1 takes that day's action back",
    )
    add("--strike-decimals", type=int, metavar="N", help="of adjusted strikes (default: 2)")
    names = ("product", "ex_date", "r_factor", "strike_decimals")
    add_request_options(parser, lambda args: message(CorporateAction, args, *names))
