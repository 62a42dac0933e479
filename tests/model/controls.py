"""The stops, limits and overrides in force, after docs/risk.md."""

import base64
import re
from collections import defaultdict, namedtuple
from decimal import Decimal
from functools import partial

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import load_ssh_public_key

from tests.model.exchange import OPERATOR, PRODUCTS
from tests.support.people import signed_bytes

FIGURES = ("max_quantity", "max_value", "max_long", "max_short")
LEVELS = ("exchange", "clearing_member", "participant")

Stop = namedtuple("Stop", "level participant trader clearing_member product")
# `scope` is a product, an asset class or None.
Limit = namedtuple("Limit", "level participant trader scope figure")


def _trader(fields):
    return fields.get("trader", "").upper() or None


def _name(name):
    return re.sub("[._-]", "", name or "").lower()


class Controls:
    def __init__(self):
        self.clearers, self.traders, self.four_eyes = {}, {}, set()
        self.stops, self.limits, self.people = set(), {}, {}
        self.end_day(None)

    def end_day(self, next_day):
        self.today = next_day
        self.used_ids, self.waiting = set(), {}
        # By trade and sender, the messages that must all allow what is waived.
        self.overrides = defaultdict(dict)

    def apply(self, sender, message, waits):
        """Whatever tightens binds at once. The rest may need a second person, and happens once.

        Returns False if the gateway did not wait for one. It is then followed, so that one fault
        does not pass for many others.
        """
        kind, name = message["type"], (sender, message.get("id"))
        if not (handler := getattr(self, f"_on_{kind}", None)):
            return True
        is_repeat = "id" in message and name in self.used_ids
        self.used_ids.add(name)
        if is_repeat and kind not in ("stop", "limit", "trade_override"):
            return True
        # All that a record can loosen is its firm's four-eyes.
        needs_two = sender in self.four_eyes or kind == "participant"
        if not (loosen := handler(sender, message)) or is_repeat:
            return True
        if sender in self.people and not self._person(sender, message):
            # What it would loosen stays, so that a trade which passes for it is objected to.
            return True
        if needs_two and (waits or kind == "trade_override"):
            self.waiting[name] = message, loosen
            return True
        before = self._all()
        loosen()
        return not needs_two or self._all() == before

    def _all(self):
        limits = {key: value for key, value in self.limits.items() if value is not None}
        return limits, set(self.stops), set(self.four_eyes)

    def _on_approve(self, sender, message):
        for request, loosen in self._end_wait(sender, message):
            people = {self._person(sender, each) for each in (request, message)}
            if len(people - {None}) == 2:
                loosen()

    def _on_refuse_request(self, sender, message):
        self._end_wait(sender, message)

    _on_withdraw_request = _on_refuse_request

    def _end_wait(self, sender, message):
        field, name = (
            ("batch", message["batch"]) if "batch" in message else ("id", message["request"])
        )
        found = [
            key for key, (x, _) in self.waiting.items() if (key[0], x.get(field)) == (sender, name)
        ]
        return [self.waiting.pop(key) for key in found]

    def _person(self, sender, message):
        """The name or, where people are listed, the key that is listed for it and has signed."""
        name = _name(message.get("by"))
        if sender not in self.people:
            return name or None
        try:
            key, signature = self.people[sender][name], base64.b64decode(message["signature"])
            signed = signed_bytes(message, sender, self.today)
            load_ssh_public_key(key.encode()).verify(signature, signed)
        except (KeyError, ValueError, InvalidSignature):
            return None
        return key

    def _on_people(self, _, message):
        firm, new = message["participant"], {_name(x["name"]): x["key"] for x in message["people"]}
        if new and firm in self.people:
            self.people[firm] = dict(self.people[firm].items() & new.items())
        return (
            partial(self.people.update, {firm: new})
            if new
            else partial(self.people.pop, firm, None)
        )

    def _on_settings(self, _, message):
        return self._set_four_eyes(OPERATOR, message.get("four_eyes", OPERATOR in self.four_eyes))

    def _on_participant(self, _, message):
        firm, new = message["participant"], message["clearing_member"]
        old, self.clearers[firm] = self.clearers.get(firm, new), new
        self.traders[firm] = {name.upper() for name in message.get("traders", ())}
        if old != new:
            kept = [stop for stop in self.stops if stop.clearing_member == old]
            self.stops |= {stop._replace(participant=firm, clearing_member=None) for stop in kept}
        return self._set_four_eyes(firm, message.get("four_eyes"))

    def _set_four_eyes(self, firm, is_on):
        if is_on:
            return self.four_eyes.add(firm)
        return partial(self.four_eyes.discard, firm) if firm in self.four_eyes else None

    def _level(self, sender, message):
        clearer = message.get("clearing_member") or self.clearers.get(message.get("participant"))
        return LEVELS[0 if sender == OPERATOR else 1 if sender == clearer else 2]

    def _stop(self, sender, message):
        firm, clearer, product = map(message.get, ("participant", "clearing_member", "product"))
        return Stop(self._level(sender, message), firm, _trader(message), clearer, product)

    def _on_stop(self, sender, message):
        self.stops.add(stop := self._stop(sender, message))
        for name, (request, _) in list(self.waiting.items()):
            if request["type"] == "release" and self._stop(name[0], request) == stop:
                del self.waiting[name]

    def _on_release(self, sender, message):
        stop = self._stop(sender, message)
        own = [stop._replace(level="participant")] if sender == stop.participant else []
        return partial(self.stops.difference_update, [stop, *own])

    def _on_limit(self, sender, message):
        scope = message.get("product") or message.get("asset_class")
        whose = self._level(sender, message), message.get("participant"), _trader(message)
        values = {
            Limit(*whose, scope, figure): message[figure] and Decimal(message[figure])
            for figure in FIGURES
            if figure in message
        }
        for key, value in values.items():
            if value is not None and not self._loosens(key, value):
                self.limits[key] = value

        def loosen():
            for key, value in values.items():
                self.limits[key] = value
                own = key._replace(level="participant")
                if sender == key.participant and self.limits.get(own) is not None:
                    self.limits[own] = None if value is None else max(value, self.limits[own])

        return loosen

    def _loosens(self, key, value):
        if self.limits.get(key) is not None:
            return value > self.limits[key]
        for product in PRODUCTS:
            where = key.level, key.participant, key.trader, product, key.figure
            before = self._in_force(self.limits, *where)
            if before is not None and self._in_force(self.limits | {key: value}, *where) > before:
                return True
        return False

    def _on_trade_override(self, sender, message):
        granted = self.overrides[message["trade_ref"]]
        if sender in granted:
            granted[sender].append(message)
        return partial(granted.update, {sender: [message]})

    @staticmethod
    def _in_force(limits, level, firm, trader, product, figure):
        for whom in (firm, None):
            for scope in (product, PRODUCTS[product].asset_class, None):
                if (value := limits.get((level, whom, trader, scope, figure))) is not None:
                    return value
        return None

    def limits_on(self, side, product, figure):
        """Each level's figure for the firm, and for the side's trader."""
        for level in LEVELS:
            for trader in {None, _trader(side)}:
                where = level, side["participant"], trader, product, figure
                if (value := self._in_force(self.limits, *where)) is not None:
                    yield level, value

    def stops_on(self, side, products):
        """What the stops that reach a side are aimed at."""
        firm = side["participant"]
        if self.traders.get(firm) and _trader(side) not in (None, *self.traders[firm]):
            yield "unregistered traders"
        for stop in self.stops:
            if (
                stop.participant in (None, firm)
                and stop.trader in (None, _trader(side))
                and stop.clearing_member in (None, self.clearers.get(firm))
                and stop.product in (None, *products)
            ):
                aims = ("trader", "participant", "clearing_member", "product")
                yield next(aim for aim in aims if getattr(stop, aim))
