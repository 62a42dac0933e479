"""Posts a record's alerts in order. Its mark moves only after a post, so none is lost."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from heapq import nsmallest
from itertools import chain

from gateway.errors import GatewayError
from gateway.tools.notify.text import inert
from gateway.tools.notify.webhook import Webhook
from gateway.tools.record.filing import Kind
from gateway.tools.record.record import Record, Report

# A report's alert, if it is worth one.
Wording = Callable[[Report], str | None]

# Slack and Mattermost split a message of over 4,000 characters.
MOST_IN_POST = 3500
_KINDS: tuple[Kind, ...] = ("notice", "control", "unreadable")
_AT_ONCE = 500
# In Teams a single line end is a space.
_BETWEEN = "\n\n"


class Channel:
    def __init__(self, record: Record, name: str, webhook: Webhook, wording: Wording) -> None:
        """The record is up to date. For a new `name`, what it holds by now is history."""
        self._record, self._webhook, self._wording = record, webhook, wording
        self._mark, self._greeted = f"notify {name}", f"notify {name} greeted"
        if record.mark(self._mark) is None:
            record.set_mark(self._mark, record.last_number())
        self._after = record.mark(self._mark) or 0

    async def greet(self) -> None:
        """Once, so that a wrong URL shows now and not at the first alert."""
        if self._record.mark(self._greeted) is None:
            text = f"From now on, the alerts for {self._record.source.firm} are posted here."
            await self._webhook.post(inert(text), is_patient=False)
            self._record.set_mark(self._greeted, 1)

    async def post_due(self, *, is_patient: bool) -> None:
        while self._after < self._record.last_number():
            lines, number = self._next_post()
            if lines:
                await self._webhook.post(_BETWEEN.join(lines), is_patient=is_patient)
                self._record.set_mark(self._mark, number)
            self._after = number

    def _next_post(self) -> tuple[list[str], int]:
        """Its lines, and the number of the last report that it covers."""
        record, last = self._record, self._record.last_number()
        new = partial(record.reports, after=self._after, order="added", most=_AT_ONCE)
        # A bust is among the reversals.
        found = chain(new(kinds=_KINDS), new(status="reversed"))
        reports = nsmallest(_AT_ONCE, found, key=lambda each: each.number)
        if len(reports) == _AT_ONCE:
            last = min(last, reports[-1].number)
        # A gap goes with the report after it.
        gaps = [(gap.after + 1, f"Alerts may be missing: {gap}") for gap in record.gaps()]
        due = [*gaps, *((each.number, self._wording(each)) for each in reports)]
        lines, size, covered = list[str](), 0, self._after
        for number, alert in sorted(due, key=lambda each: each[0]):
            if alert and self._after < number <= last:
                line = inert(alert)
                size += len(line) + len(_BETWEEN)
                if size > MOST_IN_POST and number > covered:
                    return lines, number - 1
                lines.append(line)
                covered = number
        return lines, last


@contextmanager
def alone(record: Record, name: str) -> Iterator[None]:
    """Two that shared a mark would each skip, after a restart, what the other has posted."""
    with open(f"{record.path.resolve()}-notify-{name}.lock", "w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            text = f"`gateway notify` already posts from {record.path} under the name {name}"
            raise GatewayError(f"{text}: give a second channel its own --name") from None
        yield
