"""Finds the command, runs it, and turns a failure into one line and an exit code."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from gateway.cli.options import parse
from gateway.cli.terminal import printable
from gateway.errors import GatewayError

# Command: (module, summary). Only the chosen module is imported, which keeps restarts short.
# The module's `add_<command>(parser)` declares the options and sets `run`.
COMMANDS = {
    "demo": ("demo", "play a simulated trading day through a local broker and the service"),
    "broker": ("broker", "run a local Kafka broker on loopback"),
    "init": ("service", "create the topics, or add a firm"),
    "run": ("service", "run the service"),
    "acls": ("access", "print the Kafka ACLs for a firm, the gateway or another role"),
    "reshard": ("recovery", "change the shard count between business days"),
    "recover": ("recovery", "go on after state or input has been lost"),
    "send": ("send", "produce a JSON Lines file to the right topics"),
    "replay": ("replay", "decide JSON Lines files without Kafka"),
    "import": ("importing", "load reference data from CSV or xlsx"),
    "bars": ("bars", "turn Deutsche Börse one-minute bars into market messages"),
    "submit": ("trading", "enter a trade and wait for the decision"),
    "check": ("trading", "ask for the decision on a trade without entering it"),
    "confirm": ("trading", "confirm a pending trade"),
    "cancel": ("trading", "withdraw a pending trade, or ask to reverse an accepted one"),
    "limit": ("desk", "set a limit"),
    "stop": ("desk", "stop a participant, a trader, a Clearing Member or a product"),
    "release": ("desk", "lift a stop"),
    "approve": ("desk", "give the second approval under four-eyes"),
    "override": ("desk", "let one named trade pass a check"),
    "limits": ("desk", "show limits, stops and what is in use"),
    "interval": ("watch", "show current entry intervals"),
    "tail": ("watch", "follow decisions"),
    "products": ("products", "list the catalogue, or show a product"),
    "explain": ("history", "tell a trade's history in plain words"),
    "audit": ("history", "decide a recorded day again and report differences"),
    "what-if": ("history", "decide a recorded day under other limits or the other rulebook"),
    "report": ("report", "write a day's reports as CSV or xlsx"),
    "final-settlement": ("closing", "compute a money market future's final settlement price"),
    "mistrade": ("closing", "assess a mistrade application"),
    "cross-requests": ("closing", "check orders against their cross requests"),
}

EXIT_ERROR = 2
EXIT_INTERRUPTED = 130
EXIT_PIPE_CLOSED = 141


def command_parser(command: str) -> argparse.ArgumentParser:
    module, summary = COMMANDS[command]
    parser = argparse.ArgumentParser(
        prog=f"gateway {command}",
        description=summary[0].upper() + summary[1:] + ".",
        epilog="Every option can also be set by a GATEWAY_* variable or in the --config file.",
        allow_abbrev=False,
    )
    parser.add_argument("--config", metavar="FILE", help="a TOML file of options")
    getattr(import_module(f"gateway.cli.{module}"), f"add_{command.replace('-', '_')}")(parser)
    return parser


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gateway",
        description="Pre-trade limit and price-band gateway for off-book derivatives trades.",
    )
    parser.add_argument("--version", action="version", version=version("pretrade-gateway"))
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command, (_, summary) in COMMANDS.items():
        commands.add_parser(command, help=summary)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 refused or differences found, 2 could not run."""
    words = list(sys.argv[1:] if argv is None else argv)
    if len(words) > 2 and words[0] == "--config":
        words = [words[2], *words[:2], *words[3:]]
    if not words or words[0] not in COMMANDS:
        _overview().parse_args(words or ["--help"])
        return EXIT_ERROR
    command = words[0]
    try:
        args = parse(command_parser(command), command, words[1:])
        code: int = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left; without this Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_PIPE_CLOSED
    except (GatewayError, OSError) as error:
        print(f"gateway {command}: {printable(str(error))}", file=sys.stderr)
        return EXIT_ERROR
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    return code
