"""Whose signatures count for a firm, and whether a request has one."""

import datetime as dt
from typing import Any

from gateway.messages.changes import ControlChange, ControlValue, Person
from gateway.messages.people import People
from gateway.messages.reasons import malformed
from gateway.messages.scalars import OPERATOR
from gateway.messages.signing import fingerprint, raw_key, signed_bytes, verifies
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind

# By the name as it is compared: the name as it is listed, and the key.
Keys = dict[str, tuple[str, bytes]]
# By firm. A row can be empty, while a new list waits: then nobody's name counts.
PEOPLE = TableKind[Keys]("people", Keys)
_MARKS = str.maketrans("", "", "._-")


def folded(name: str) -> str:
    """`Anna.` and `an-na` are `anna`."""
    return name.translate(_MARKS).casefold()


def are_one(first: Person, second: Person) -> bool:
    has_same_key = first.key is not None and first.key == second.key
    return has_same_key or folded(first.name) == folded(second.name)


def head_count(keys: Keys) -> int:
    return len({key for _, key in keys.values()})


def keys_of(message: People) -> Keys | None:
    """None if it ends the list. Raises a Refusal."""
    keys: Keys = {}
    for each in message.people:
        if not (name := folded(each.name)):
            raise malformed(f"the name {each.name} has no letter or digit")
        if name in keys:
            raise malformed(f"{keys[name][0]} and {each.name} are one name, which has one key")
        try:
            keys[name] = each.name, raw_key(each.key)
        except ValueError as error:
            raise malformed(f"{each.name}: {error}") from None
    return keys or None


def common(old: Keys, new: Keys) -> Keys:
    return {name: each for name, each in new.items() if name in old and old[name][1] == each[1]}


class Lists:
    def __init__(self, store: Store, registry: Registry) -> None:
        self._registry = registry
        self._table = store.table(PEOPLE)

    def of(self, firm: str) -> Keys | None:
        return self._table.get(firm)

    def identify(self, message: Any, sender: str, date: dt.date | None) -> tuple[Person, str]:
        """Whom `by` names and, unless that is verified, why not. It tries one key at most."""
        name, signature = message.by, getattr(message, "signature", None)
        if (listed := self._table.get(sender, {}).get(folded(name))) is None:
            doubt = f"{name} is not among the listed people of {sender}"
        elif signature is None or message.id is None or date is None:
            doubt = f"the request needs an `id` and the signature of {name}"
        elif not verifies(listed[1], signature, signed_bytes(message, sender, date)):
            doubt = f"the signature is not that of {name} over this request of {sender} on {date}"
        else:
            return Person(listed[0], True, fingerprint(listed[1]), signature), ""
        return Person(name, False), doubt

    def counts(self, person: Person, firm: str) -> bool:
        """Whether a name that once counted still does."""
        if (keys := self.of(firm)) is None:
            return True
        listed = keys.get(folded(person.name))
        return listed is not None and fingerprint(listed[1]) == person.key

    def check(self, message: People) -> Keys | None:
        if message.participant != OPERATOR:
            self._registry.known_member(message.participant)
        keys = keys_of(message)
        if message.participant == OPERATOR and self._registry.settings.four_eyes:
            check_two(keys)
        return keys

    def changes(self, firm: str, keys: Keys | None) -> list[ControlChange]:
        old, new = self.of(firm), keys
        change = ControlChange("participant", "signatures", "exchange", firm)
        change.old, change.new = (None if k is None else ControlValue("needed") for k in (old, new))
        changes = [change]
        for name, (written, _) in sorted(((old or {}) | (new or {})).items()):
            before, after = _shown(old, name), _shown(new, name)
            changes.append(
                ControlChange("person", written, "exchange", firm, old=before, new=after)
            )
        return [each for each in changes if each.old != each.new]

    def set(self, firm: str, keys: Keys | None) -> None:
        self._registry.trail.note(*self.changes(firm, keys))
        if keys is None:
            self._table.remove(firm)
        else:
            self._table.put(firm, keys)


def check_two(operators: Keys | None) -> None:
    """With fewer, nobody could ever approve a longer list."""
    if operators is not None and head_count(operators) < 2:
        raise malformed("under four-eyes, the operator's own list needs two people with two keys")


def _shown(keys: Keys | None, name: str) -> ControlValue | None:
    return ControlValue(fingerprint(keys[name][1])) if keys and name in keys else None
