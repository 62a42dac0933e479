"""`gateway submit` and `check` for a blotter: every row is read before the first is sent."""

import argparse
import dataclasses
from collections import Counter

from tqdm import tqdm

from gateway.cli import requests
from gateway.cli.input_files import dialect_of
from gateway.cli.options.connection import run_async
from gateway.cli.progress import counted, say
from gateway.cli.render.decisions import status_of
from gateway.cli.render.terminal import joined
from gateway.cli.undated import refuse_repeats
from gateway.client import OutcomeUnknown
from gateway.errors import GatewayError
from gateway.messages.clock import format_time, from_ms, to_ms
from gateway.messages.codec import encode
from gateway.messages.outputs import Decision
from gateway.messages.trading import Trade
from gateway.tools.files.blotter import read_trades


def send_blotter(args: argparse.Namespace, kind: type[Trade]) -> int:
    defaults = {"business_date": str(args.business_date)} if args.business_date else {}
    dialect = dataclasses.replace(dialect_of(args), defaults=defaults | dict(args.set or ()))
    rows = read_trades(args.file, dialect, args.firm, kind)
    for line, trade in rows.trades.items():
        if args.business_date and trade.business_date != args.business_date:
            rows.bad[line] = f"it is for {trade.business_date}, and --business-date is not"
    for note in rows.notes:
        say(f"{args.file}: {note}")
    for line, problem in rows.bad.items():
        say(f"{args.file}, row {line}: {problem}")
    if rows.bad:
        raise GatewayError(f"nothing is sent: {len(rows.bad)} of the rows cannot be used")
    decisions = run_async(_ask(rows.trades, args))
    statuses = Counter(map(status_of, decisions))
    say(", ".join(f"{count} {status}" for status, count in statuses.items()) + ".")
    return int(any(map(requests.has_failed, decisions)))


async def _ask(trades: dict[int, Trade], args: argparse.Namespace) -> list[Decision]:
    """One after the other, so that a limit is used up in the order of the rows."""
    first_sent = None if args.first_sent is None else from_ms(args.first_sent)
    decisions = []
    async with requests.connect(args) as client:
        if first_sent is None:
            new = {f"row {line}": trade for line, trade in trades.items() if type(trade) is Trade}
            await refuse_repeats(client, new)
        for line, trade in counted(trades.items(), "rows"):
            try:
                decision = await client.request(trade, first_sent=first_sent)
            except OutcomeUnknown as unknown:
                raise GatewayError(
                    f"row {line}: {unknown}. Later rows are not sent. To retry safely, add "
                    f"--first-sent={format_time(to_ms(unknown.first_sent))}"
                ) from None
            decisions.append(decision)
            tqdm.write(encode(decision).decode() if args.json else _line(line, decision))
    return decisions


def _line(line: int, decision: Decision) -> str:
    trade = decision.trade
    return joined(
        [
            f"row {line}",
            status_of(decision),
            decision.trade_ref or decision.id,
            f"{trade.expiry} {trade.quantity} at {trade.price!s}" if trade else None,
            f"awaits {', '.join(decision.awaiting)}" if decision.awaiting else None,
            f"unchecked: {' '.join(decision.unchecked)}" if decision.unchecked else None,
            "; ".join(f"{each.code}: {each.message}" for each in decision.reasons or ()),
        ]
    )
