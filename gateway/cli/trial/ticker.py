"""The demo's screen: a line or two per decision, and a summary."""

import os
import sys
from collections import Counter
from itertools import zip_longest

from gateway.cli.render import trades
from gateway.cli.render.terminal import table, wrapped
from gateway.cli.render.trades import Json

_COLOURS = {
    "accepted": 32,
    "transferred": 32,
    "rejected": 31,
    "expired": 31,
    "warning": 33,
    "margin": 33,
}
_BOLD = 1
_STATUS_WIDTH = len("transferred")
_INDENT = " " * len(f"08:00 {'':{_STATUS_WIDTH}} ")


class Ticker:
    def __init__(self, captions: dict[str, str]) -> None:
        self._captions = captions
        self._statuses: Counter[str] = Counter()
        self._codes: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()
        self._settlements = 0
        self._coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")

    def show(self, output: Json) -> None:
        if output["type"] == "decision":
            self._decision(output)
        elif output["type"] == "limit_warning":
            self._line(output["time"], "warning", trades.warning(output))
        elif output["type"] == "margin_step":
            self._line(output["time"], "margin", _step(output))
        elif output["type"] == "settlement_price":
            if not self._settlements:
                self._heading("Daily settlement prices are derived from the feed")
            self._settlements += 1
            text = "{product} {expiry} at {price}, by the method {method}".format_map(output)
            self._line(None, "settled", text)

    def summarise(self) -> None:
        self._heading("Summary")
        columns = [_counts(each) for each in (self._statuses, self._kinds, self._codes)]
        print(
            table(("Decisions", "Accepted trades", "Reasons"), zip_longest(*columns, fillvalue=""))
        )
        total = self._statuses.total()
        print(f"{total} decisions and {self._settlements} settlement prices in all.", flush=True)

    def _decision(self, decision: Json) -> None:
        status, reasons = decision["status"], decision["reasons"]
        if caption := self._captions.get(decision.get("id", "")):
            self._heading(caption)
        self._line(decision["time"], status, _story(decision))
        if caption and status == "accepted" and (interval := decision.get("interval")):
            print(f"{_INDENT}- its interval is {interval['low']} to {interval['high']}")
        for failed in reasons:
            print(wrapped(trades.reason(failed), f"{_INDENT}- "), flush=True)
        self._statuses[status] += 1
        self._codes.update(failed["code"] for failed in reasons)
        if status == "accepted":
            self._kinds[trades.kind_of(decision["trade"])] += 1

    def _line(self, time: str | None, status: str, text: str) -> None:
        clock = trades.clock(time, "%H:%M") if time else " " * 5
        label = self._painted(status.ljust(_STATUS_WIDTH), _COLOURS.get(status))
        print(clock, label, wrapped(text, _INDENT).lstrip(), flush=True)

    def _heading(self, text: str) -> None:
        print(f"\n{self._painted(text, _BOLD)}")

    def _painted(self, text: str, code: int | None) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if code and self._coloured else text


def _story(decision: Json) -> str:
    request, sender = decision.get("request"), decision.get("sender")
    if "trade_ref" not in decision:
        return (
            f"{sender} {_control(decision['content'])}" if "content" in decision else "unreadable"
        )
    name = decision["trade_ref"].rpartition(":")[2]
    if request in ("trade", None) and (trade := decision.get("trade")):
        return f"{name} {trades.kind_of(trade)}: {trades.terms(trade)}"
    text = f"{sender} {trades.verb(request or '')} {name}"
    if transfer := decision.get("transfer"):
        text += f" ({transfer['giver']} to {transfer['taker']})"
    if awaiting := decision.get("awaiting"):
        text += f"; waits for {', '.join(awaiting)}"
    if decision["status"] == "accepted" and (interval := decision.get("interval")):
        text += f"; its interval was {interval['low']} to {interval['high']}"
    return text


def _step(step: Json) -> str:
    verb = "has reached" if step["reached"] else "is again below"
    figures = "{margin} of {allowance} {currency}".format_map(step)
    return f"{step['participant']} {verb} the step {step['step']} at {step['percent']}%: {figures}"


def _control(message: Json) -> str:
    if message["type"] == "position":
        return "states that {participant} holds {quantity} {product} {expiry}".format_map(message)
    if message["type"] != "limit":
        return f"{message['type']}s {message['participant']}"
    figures = ", ".join(f"{name} {value}" for name, value in message.items() if "max_" in name)
    return f"limits {message['participant']} in {message.get('product', 'all products')}: {figures}"


def _counts(counter: Counter[str]) -> list[str]:
    return [f"{count:3} {name}  " for name, count in counter.most_common()]
