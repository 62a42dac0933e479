"""What every kind of input shares: the dice, the clock, and what the engine has answered."""

import datetime as dt
import json
from collections.abc import Callable, Sequence
from typing import Any

from gateway.messages.codec import channel_of
from loadtest.compare.player import Result, Step, venue_of
from tests.support.dice import Dice
from tests.support.kit import CLEARERS, DEC, OPERATOR, SEP, given

Json = dict[str, Any]

FIRMS = list(CLEARERS)
CURRENCIES = ("EUR", "EUR", "EUR", "CHF", "USD")
_LASTING = (
    b"stop", b"exclusion", b"holiday", b"settings", b"contract", b"limit", b"participant",
    b"product", b"position", b"feed_guard", b"fx_rate", b"listing",
)  # fmt: skip
_OPEN = ("pending", "accepted", "transferred")


def contract_of(trade: Json) -> str:
    names = ("product", "expiry", "strike", "put_call")
    return f"{[str(trade.get(name)) for name in names]} {len(trade.get('legs', ()))}"


class Floor(Dice):
    SPANS_S = (1, 5, 20, 60, 600)

    def __init__(self, seed: int, without: Sequence[str], play: Callable[[Step], Result]) -> None:
        super().__init__(seed)
        self.without = without
        self.records = 0
        self.day = self.previous = ""
        _, self.shards = venue_of(seed)
        # The day from which products that also trade without a listing have one.
        self.listed_from = "9999"
        # By contract the last interval, and by reference the last decision on each open trade.
        self.intervals: dict[str, Json] = {}
        self.trades: dict[str, Json] = {}
        self.may_be_stopped = False
        self.recent: list[tuple[str, bytes, str]] = []
        self._play = play
        self._batch: list[tuple[Any, ...]] = []
        self._decisions: dict[tuple[str, str], Json] = {}

    def date_in(self, days: int) -> str:
        return str(dt.date.fromisoformat(self.day) + dt.timedelta(days))

    def new_id(self) -> str:
        return f"N{self.records}"

    def listed(self, fields: Json) -> Json:
        """Moves terms for September and December one quarter on, once September has expired."""
        if self.day <= "2017-09-15":
            return fields
        text = json.dumps(fields).replace(f'"{DEC}"', '"2018-03"').replace(f'"{SEP}"', f'"{DEC}"')
        return json.loads(text)

    def send(self, sender: str, kind: str, /, *, late_ms: int = 0, **fields: Any) -> None:
        if sender != OPERATOR or self.chance(0.2):
            fields.setdefault("id", self.new_id())
        separators = self.pick(((",", ":"), (",", ":"), (", ", ": ")))
        value = json.dumps({"type": kind} | fields, separators=separators).encode()
        self.put(sender, value, "file" if self.chance(0.05) else channel_of(kind), late_ms)

    def operate(self, kind: str, /, **fields: Any) -> None:
        self.send(OPERATOR, kind, **given(fields))

    def ask(self, sender: str, kind: str, /, **fields: Any) -> Json:
        """Sends a request, and returns the decision on it."""
        name = fields.setdefault("id", self.new_id())
        self.send(sender, kind, **fields)
        self.flush()
        return self._decisions.get((sender, name), {})

    def control(self, sender: str, kind: str, /, **fields: Any) -> None:
        """A request that gets its second person, if it needs one."""
        decision = self.ask(sender, kind, by="one", **fields)
        if decision.get("status") == "pending":
            self.send(sender, "approve", request=decision["id"], by="two")

    def put(self, sender: str, value: Any, channel: str, late_ms: int = 0, *rest: Any) -> None:
        self._batch.append(
            (sender, self.time_ms - late_ms, value, channel, "t", 0, self.records, *rest)
        )
        self.records += 1
        # A control that is sent again with a new id would outlast the message that took it back.
        if value and not any(kind in value[:22] for kind in _LASTING):
            self.recent = [*self.recent[-30:], (sender, value, channel)]
        self.time_ms += self.pick((0, 0, 0, 1, 300, 1000, 2000))
        if self.chance(0.4):
            self.flush()

    def step(self, *step: Any) -> None:
        self.flush()
        self._learn(self._play(step))

    def restore(self) -> None:
        self.step("restore", self.deal("restores", ("snapshot", "changes", "standby")))

    def flush(self) -> list[Json]:
        batch, self._batch = self._batch, []
        return self._learn(self._play(("process", *batch))) if batch else []

    def _learn(self, result: Result) -> list[Json]:
        answers = [json.loads(output["body"]) for output in result if "body" in output]
        for answer in answers:
            ref, status = answer.get("trade_ref"), answer.get("status")
            if status and "id" in answer:
                self._decisions[answer.get("sender"), answer["id"]] = answer
            if "trade" in answer and "interval" in answer:
                self.intervals[contract_of(answer["trade"])] = answer["interval"]
            if "trade" in answer and status in _OPEN:
                self.trades.pop(ref, None)
                self.trades[ref] = answer
            elif status not in ("checked", "duplicate") and self.chance(0.7):
                self.trades.pop(ref, None)
        return answers
