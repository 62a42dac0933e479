"""What the request in hand has changed. The engine publishes and empties it after each."""

from collections.abc import Iterator
from functools import cache

from msgspec import Struct, structs

from gateway.messages.changes import ChangeKind, ControlChange, ControlValue, Person, RequestLapsed

# They are about the request, and not part of what it sets.
OF_THE_REQUEST = ("sender", "time", "business_date", "id", "by", "batch", "signature", "keep")


class Trail:
    def __init__(self) -> None:
        # Whom the request names in `by`, and when it came.
        self.person: Person | None = None
        self.time_ms = 0
        # Why that person is not verified.
        self.doubt = ""
        # What an approval says it approves.
        self.digest: str | None = None
        self._changes: list[ControlChange] = []
        # Each with the firms that hear of it besides its sender.
        self.lapsed: list[tuple[RequestLapsed, list[str]]] = []

    def note(self, *changes: ControlChange) -> None:
        self._changes += [each for each in changes if each.old != each.new]

    def take(self) -> list[ControlChange]:
        changes, self._changes = self._changes, []
        return changes


def value_of(field: object) -> ControlValue | None:
    if field is None:
        return None
    if isinstance(field, tuple):
        return ControlValue(" ".join(field))
    return ControlValue(str(field).lower() if isinstance(field, bool) else str(field))


def differences(
    kind: ChangeKind, old: Struct | None, new: Struct, participant: str | None = None
) -> Iterator[ControlChange]:
    """Field by field. One that goes back to its default is dropped."""
    for field in _fields(type(new)):
        before, after = getattr(old, field.name, field.default), getattr(new, field.name)
        if before != after and field.name != "participant":
            change = ControlChange(kind, field.name, "exchange", participant)
            change.old = value_of(before) if old and not before == field.default == () else None
            change.new = None if after == field.default == () else value_of(after)
            change.dropped = after == field.default
            yield change


@cache
def _fields(kind: type[Struct]) -> list[structs.FieldInfo]:
    return [each for each in structs.fields(kind) if each.name not in OF_THE_REQUEST]
