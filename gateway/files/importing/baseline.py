"""The state that an import is compared with, and an engine to try its messages on."""

from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec import Struct, structs

from gateway.engine import Engine
from gateway.files.importing.fields import Fields, given
from gateway.market.inputs import StandingInputs
from gateway.market.prices import DatedPrices
from gateway.messages.codec import encode
from gateway.messages.control import Limit
from gateway.messages.market import MarginParameter, Settlement
from gateway.messages.operator import Contract, FeeRate, Participant, ProductChange
from gateway.messages.reasons import Code
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR
from gateway.reference.calendar import local_date
from gateway.reference.catalogue import apply_change
from gateway.reference.registry import Registry
from gateway.risk.limits import LIMITS, Scope, given_figures
from gateway.state import Store
from gateway.trades.charges import FEE_RATES

# Fields that say how a value arrived, not what it is.
_ENVELOPE = ("id", "by", "sender", "time", "source")


class Baseline:
    """`complete` is false when nobody has told the engine who the participants are."""

    def __init__(self, engine: Engine, sender: str = OPERATOR, *, complete: bool = True) -> None:
        self.sender = sender
        self.complete = complete
        self._engine = engine
        self._store = Store()
        for piece in engine.snapshot():
            self._store.load(piece)
        self.registry = Registry(self._store, local_date(engine.now_ms))

    def attempt(self, message: Struct) -> tuple[str, str]:
        """The status that the gateway would give, and its reasons. `compare` is not affected."""
        if not self.complete and isinstance(message, Limit) and message.participant:
            self._engine.process(stand_ins([self.sender, message.participant], self.sender))
        record = Record(self.sender, self._engine.now_ms, encode(message))
        for output in self._engine.process([record]):
            # The rate is an artefact of trying every row in the same instant.
            if output.status and Code.RATE_LIMITED not in output.codes:
                reasons = msgspec.json.decode(output.body)["reasons"]
                return output.status, "; ".join(reason["message"] for reason in reasons)
        return "applied", ""

    def compare(self, message: Struct) -> tuple[Fields | None, Fields]:
        """What holds now, if anything, and what would hold after a message that can be applied."""
        if isinstance(message, Limit):
            before = self._limit(message)
            return before, given((before or {}) | dict(given_figures(message)))
        if isinstance(message, ProductChange):
            known = self.registry.product(message.product)
            return _fields(known), _fields(apply_change(known, message)) or {}
        return _fields(self._replaced(message)), _fields(message) or {}

    def _limit(self, message: Limit) -> Fields | None:
        own = "participant" if message.participant == self.sender else "clearing_member"
        level: Any = "exchange" if self.sender == OPERATOR else own
        if message.participant and self.registry.members[message.participant]:
            level = self.registry.level_of(self.sender, message.participant)
        setting = self._store.table(LIMITS).get(Scope.of(message, level).key)
        return dict(setting.figures) if setting else None

    def _replaced(self, message: Struct) -> Struct | None:
        match message:
            case Participant():
                return self.registry.participants.get(message.participant)
            case MarginParameter():
                return StandingInputs(self._store, message.product).margin
            case Settlement():
                prices = DatedPrices(self._store, message.product)
                price = prices.settlement(message.date, message.expiry)
                return None if price is None else structs.replace(message, price=price)
            case Contract():
                day = self.registry.known_listing(message.product).expiries.get(message.expiry)
                return None if day is None else structs.replace(message, last_trading_day=day)
            case FeeRate():
                return self._fee(message)
        raise TypeError(f"{type(message).__name__} cannot be imported")

    def _fee(self, message: FeeRate) -> FeeRate | None:
        """A row for both kinds is stored once for each, and is known only if the two agree."""
        rows = [
            structs.replace(row, kind=message.kind, id=None)
            for row in self._store.table(FEE_RATES).values()
            if (row.facility, row.product, row.group, row.account)
            == (message.facility, message.product, message.group, message.account)
            and (row.product or message.kind in (None, row.kind))
        ]
        expected = 1 if message.product or message.kind else 2
        return rows[0] if len(rows) == expected and rows[0] == rows[-1] else None


def stand_ins(firms: Iterable[str], sender: str) -> list[Record]:
    """Admits firms as cleared by `sender`, for where their real records cannot be read."""
    admitted = [
        Participant(participant=firm, clearing_member=firm if sender == OPERATOR else sender)
        for firm in firms
        if firm != OPERATOR
    ]
    return [Record(OPERATOR, 0, encode(participant)) for participant in admitted]


def _fields(value: Struct | None) -> Fields | None:
    if value is None:
        return None
    return given({k: v for k, v in structs.asdict(value).items() if k not in _ENVELOPE})
