"""`gateway reshard` and `gateway recover`."""

import argparse

from gateway.cli.options.connection import add_connection_options, connection, run_async
from gateway.errors import GatewayError
from gateway.service.recovery.rewrite import recover, reshard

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
        more = f" and {len(apart) - _SHOWN} more" if len(apart) > _SHOWN else ""
        print(f"Now with their families: {', '.join(apart[:_SHOWN])}{more}.")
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
        help="forget every participant, limit, stop and trade, and skip all input so far",
    )
    add_connection_options(parser)
    parser.set_defaults(run=_recover)


def _recover(args: argparse.Namespace) -> int:
    ways = {
        name: getattr(args, name) for name in ("rebuild_state", "skip_lost_input", "start_empty")
    }
    if not any(ways.values()):
        raise GatewayError("choose --rebuild-state, --skip-lost-input or --start-empty")
    if args.start_empty and args.rebuild_state:
        raise GatewayError("--start-empty would throw away what --rebuild-state gets back")
    print("\n".join(run_async(recover(connection(args), **ways))) or "Nothing needed repair.")
    return 0
