"""`gateway reshard` and `gateway recover`."""

import argparse
import re

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.errors import GatewayError
from gateway.service.deaths import Place
from gateway.service.recovery.rewrite import recover, reshard, set_aside
from gateway.text import first_few

_SHOWN = 10


def add_reshard(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shards",
        type=int,
        required=True,
        metavar="N",
        help="the new count, or the same to bring each family into one shard; "
        "one shard is exact, and enough for a real day",
    )
    add_connection_options(parser)
    parser.set_defaults(run=_reshard)


def _reshard(args: argparse.Namespace) -> int:
    before, apart = run_async(reshard(connection(args), args.shards))
    print(f"The shard count was {before} and is now {args.shards}.")
    if apart:
        print(f"Now with their families: {first_few(apart, _SHOWN)}.")
    return 0


def add_recover(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rebuild-state",
        action="store_true",
        help="decide the last day again from the journal, publishing nothing; loses nothing",
    )
    parser.add_argument(
        "--skip-lost-input",
        action="store_true",
        help="go on without input that was deleted; it gets no answer",
    )
    parser.add_argument(
        "--start-empty",
        action="store_true",
        help="forget all but what today's accepted trades use, and skip all input so far",
    )
    parser.add_argument(
        "--set-aside",
        type=_place,
        metavar="TOPIC:PARTITION:OFFSET",
        help="refuse a record that keeps ending the process, unread; the log names it",
    )
    add_connection_options(parser)
    parser.set_defaults(run=_recover)


def _place(text: str) -> Place:
    if not (found := re.fullmatch(r"([\w.-]+):([0-9]{1,9}):([0-9]{1,18})", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not like otc.control.CLRFR:0:17")
    return found[1], int(found[2]), int(found[3])


def _recover(args: argparse.Namespace) -> int:
    ways = {
        name: getattr(args, name) for name in ("rebuild_state", "skip_lost_input", "start_empty")
    }
    if not (any(ways.values()) or args.set_aside):
        raise GatewayError(
            "choose --rebuild-state, --skip-lost-input, --set-aside or --start-empty"
        )
    if args.start_empty and args.rebuild_state:
        raise GatewayError("--start-empty would throw away what --rebuild-state gets back")
    done = run_async(recover(connection(args), **ways)) if any(ways.values()) else []
    if args.set_aside:
        done += run_async(set_aside(connection(args), args.set_aside))
    print("\n".join(done) or "Nothing needed repair.")
    return 0
