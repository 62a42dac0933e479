"""The checker, for days in which requests state their business date."""

import json

from tests.model.checker import Checker, Objection
from tests.model.exchange import day_of


def _fields(value):
    try:
        return json.loads(value or b"")
    except ValueError:
        return {}


class DatedChecker(Checker):
    """A request for another day may change nothing, unless it is a stop that was never heard."""

    def __init__(self, rulebook):
        super().__init__(rulebook)
        self._heard = set()

    def read(self, sender, time_ms, value, bodies):
        message = _fields(value)
        date = message.get("business_date")
        name = sender, date, message.get("id"), message.get("product")
        is_new_stop = message.get("type") == "stop" and name not in self._heard
        if message.get("type") == "stop" and "id" in message:
            self._heard.add(name)
        if date in (None, str(day_of(time_ms))) or is_new_stop or message["type"] == "query":
            super().read(sender, time_ms, value, bodies)
            return
        answers = [body for body in bodies if "request" in _fields(body)]
        for answer in map(_fields, answers):
            would_be = answer["outcome"] if answer["status"] == "checked" else answer["status"]
            self.seen["for another day", would_be] += 1
            if would_be not in ("duplicate", "rejected"):
                self.objections.append(Objection(self.steps, "on another day", answer))
        super().read(None, time_ms, None, [body for body in bodies if body not in answers])
