"""`gateway bust`."""

import argparse

from gateway.cli.options.person import add_person_options
from gateway.cli.requests import add_request_options, message
from gateway.messages.bust import Bust


def add_bust(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("trade_ref", metavar="TRADE_REF", help="one of today's accepted trades")
    add("--reason", required=True, metavar="TEXT", help="why; the parties and clearing read it")
    add_person_options(parser, required=True)
    add_request_options(parser, lambda args: message(Bust, args, "trade_ref", "reason", "by"))
