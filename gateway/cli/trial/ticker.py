"""The demo's screen: a line or two per decision, and a summary."""

import os
import sys
from collections import Counter
from decimal import Decimal
from itertools import zip_longest

from gateway.cli.render import trades
from gateway.cli.render.terminal import table, wrapped
from gateway.cli.render.trades import Json
from gateway.controls.limits.figures import FIGURES
from gateway.messages.clock import parse_time

_COLOURS = {
    "accepted": 32,
    "transferred": 32,
    "rejected": 31,
    "expired": 31,
    "warning": 33,
    "close-only": 33,
    "stopped": 31,
    "eased": 32,
}
_STEPS = {"warning": "warning", "close_only": "close-only", "stop": "stopped"}
_AFTER = {
    "warning": "",
    "close_only": ", and may open positions",
    "stop": ", but its stop needs a release",
}
_BOLD = 1
_STATUS_WIDTH = len("transferred")
_INDENT = " " * len(f"08:00 {'':{_STATUS_WIDTH}} ")


class Ticker:
    def __init__(self, captions: dict[int, str]) -> None:
        # The next scene comes last.
        self._scenes = sorted(captions.items(), reverse=True)
        self._statuses: Counter[str] = Counter()
        self._codes: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()
        self._settlements = 0
        self._coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")

    def show(self, output: Json) -> None:
        opens_scene = "time" in output and self._announce(parse_time(output["time"]))
        if output["type"] == "decision":
            self._decision(output, with_interval=opens_scene)
        elif output["type"] == "limit_warning":
            self._line(output["time"], "warning", trades.warning(output))
        elif output["type"] == "margin_step":
            status = _STEPS[output["step"]] if output["reached"] else "eased"
            self._line(output["time"], status, _step(output))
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

    def _announce(self, time_ms: int) -> bool:
        """Whether a scene has opened."""
        caption = None
        while self._scenes and self._scenes[-1][0] <= time_ms:
            caption = self._scenes.pop()[1]
        if caption:
            self._heading(caption)
        return caption is not None

    def _decision(self, decision: Json, *, with_interval: bool) -> None:
        status, reasons = decision["status"], decision["reasons"]
        self._line(decision["time"], status, _story(decision))
        if with_interval and status == "accepted" and (interval := decision.get("interval")):
            print(f"{_INDENT}- its interval is {interval['low']} to {interval['high']}")
        for stop in decision.get("remaining") or ():
            print(f"{_INDENT}- it is still {'close-only' if stop.get('close_only') else 'stopped'}")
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
    if book := decision.get("statement"):
        held = ", ".join("{stated} {series}".format_map(each) for each in book["differences"])
        return f"{sender} states that {book['participant']} held {held} on {book['as_of']}"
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
    firm, percent = step["participant"], step["percent"]
    if not step["reached"]:
        return f"{firm} is below {percent}% again{_AFTER[step['step']]}"
    used, loss = Decimal(step["margin"]), Decimal(step.get("loss", 0))
    parts = "" if step.get("figure") == "max_loss" else f"margin {used - loss:.0f} + "
    limit = "{allowance} {currency}".format_map(step)
    return f"{firm}'s {parts}loss {loss:.0f} has reached {percent}% of {limit}"


def _control(message: Json) -> str:
    firm = message["participant"]
    if message["type"] != "limit":
        return f"{message['type']}s {firm}"
    figures = ", ".join(f"{name} {message[name]}" for name in message if name in FIGURES)
    return f"limits {firm} in {message.get('product', 'all products')}: {figures}"


def _counts(counter: Counter[str]) -> list[str]:
    return [f"{count:3} {name}  " for name, count in counter.most_common()]
