"""Sets a recorded decision's reasons beside the checks that gave them, and their grounds."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import localcontext
from typing import Literal, get_args

from gateway.engine import Engine
from gateway.messages.reasons import CheckName, Reason, Untested, failure, published
from gateway.messages.records import Output, Record
from gateway.messages.scalars import EXACT
from gateway.tools.audit.published import Json
from gateway.trades.judge import Grounds


@dataclass(frozen=True)
class Check:
    name: str
    # `unknown`: it did not run to its end, or may have given a reason that is not placed.
    result: Literal["passed", "failed", "waived", "unknown"]
    inputs: list[str]
    reasons: list[Json]


class ExplainEngine(Engine):
    @property
    def first_give_up_day(self) -> dt.date:
        return self._day().registry.day.first_give_up_day

    def reach(self, time_ms: int) -> list[Output]:
        """As a record of that time does. `advance` would also give waiting steps an extra turn."""
        outputs: list[Output] = []
        self.now_ms = max(self.now_ms, time_ms)
        with localcontext(EXACT):
            self._catch_up(outputs)
        return outputs

    def hear(self, record: Record) -> tuple[list[Output], Grounds]:
        """Decides a record of the current day, and keeps the grounds of its checks."""
        day, grounds = self._day(), Grounds()
        # The grounds show every party's book, which cannot be read in the midst of a request.
        day.exposures.follow(day.registry.participants)
        plain, day.plain, day.judge.witness = day.plain, None, grounds.update
        outputs = self.process([record])
        day.plain, day.judge.witness = plain, None
        return outputs, grounds


def checks_of(decision: Json, found: Sequence[Reason], grounds: Grounds) -> Iterator[Check]:
    """The result is always the recorded one. `found` are the reasons on deciding again."""
    if "content" in decision:
        # It was refused as a request, whatever any check had found by then.
        grounds = {}
    unmatched, placed = list(found), dict[CheckName | None, list[Json]]()
    for reason in (*decision["reasons"], *(decision.get("waived", ()) if grounds else ())):
        placed.setdefault(_take_check(reason, unmatched), []).append(reason)
    for name in get_args(CheckName):
        lines, reasons = grounds.get(name, []), placed.get(name, [])
        inputs, is_cut_short = [*map(str, lines)], any(type(line) is Untested for line in lines)
        if reasons:
            has_failed = any(reason in decision["reasons"] for reason in reasons)
            yield Check(name, "failed" if has_failed else "waived", inputs, reasons)
        elif inputs:
            yield Check(name, "unknown" if is_cut_short or None in placed else "passed", inputs, [])


def _take_check(recorded: Json, found: list[Reason]) -> CheckName | None:
    """The release that wrote the record may have had other words for it."""
    key = recorded["code"], recorded["rule"], recorded.get("participant")
    alike = [each for each in found if (each.code, each.rule, each.participant) == key]
    if not alike:
        return None
    found.remove(one := max(alike, key=lambda each: published(each).message == recorded["message"]))
    return failure(one).check
