"""The state that an import is compared with, and an engine to try its messages on."""

import datetime as dt
import time
from collections.abc import Iterable

import msgspec
from msgspec import Struct, structs

from gateway.controls.approvals import WAITING, Loosening
from gateway.controls.limits.figures import Scope
from gateway.controls.limits.raises import RAISES
from gateway.controls.limits.settings import LIMITS
from gateway.controls.people import PEOPLE, Keys
from gateway.controls.positions.lines import check_terms, series_named
from gateway.engine import Engine
from gateway.market.inputs import StandingInputs
from gateway.market.prices import DatedPrices
from gateway.market.validation import name_contracts
from gateway.messages.clock import local_date, local_ms
from gateway.messages.codec import encode, json_decoder
from gateway.messages.control import Limit, Position, Positions
from gateway.messages.market import MarginParameter, QuoteSpread, Settlement
from gateway.messages.operator import Contract, FeeRate, FxRate, Participant, ProductChange
from gateway.messages.outputs import Decision, HeldPrice
from gateway.messages.people import People
from gateway.messages.reasons import Code, Refusal
from gateway.messages.records import Record
from gateway.messages.scalars import OPERATOR, Level
from gateway.reference.catalogue import apply_change, catalogue
from gateway.reference.changes import in_force, with_operators_fields
from gateway.reference.exchange_rates import FX_RATES
from gateway.reference.listings import LISTINGS, Listing, stored
from gateway.reference.registry import Registry
from gateway.state.store import Store
from gateway.tools.files.fields import Fields, given
from gateway.tools.files.jsonl import read_records
from gateway.tools.files.tables import CellError
from gateway.tools.record.held import Held, Key
from gateway.trades.fees import FEE_RATES

# Fields that say how a value arrived, not what it is.
_ENVELOPE = ("id", "by", "batch", "sender", "time", "source", "set_by_operator", "keep")
_FIRST_DAY = dt.date(2000, 1, 1)
_decode_decision = json_decoder(Decision).decode


class Baseline:
    """`complete` is false when nobody has told the engine who the participants are."""

    def __init__(self, engine: Engine, sender: str = OPERATOR, *, complete: bool = True) -> None:
        self.sender = sender
        self.complete = complete
        self.has_clock = bool(engine.now_ms)
        # The prices that the guard has held, of the messages tried.
        self.held: list[HeldPrice] = []
        self._engine = engine
        self._store = Store()
        for piece in engine.snapshot():
            self._store.load(piece)
        # Messages without a time are most likely meant for today.
        self._terms_of = local_date(engine.now_ms or time.time_ns() // 1_000_000)
        self.registry = Registry(self._store, local_date(engine.now_ms), terms_of=self._terms_of)
        self._days: dict[dt.date, Registry] = {}
        self._needs_signatures = self.people(sender) is not None
        rows = self._store.table(WAITING, day=self.registry.day.date).items()
        # The sender's requests that wait for a second person.
        self.waiting: list[Loosening] = [r.request for k, r in rows if k.startswith(f"{sender}:")]

    @property
    def now_ms(self) -> int:
        return self._engine.now_ms

    def reach(self, date: dt.date) -> None:
        """Lets time pass until a file's business day, if the state is older."""
        self._engine.advance(local_ms(date, "00:00"))
        if (reached := local_date(self.now_ms)) != self._terms_of:
            self._terms_of = reached
            self.registry = Registry(self._store, self.registry.day.date, terms_of=reached)

    def on(self, date: dt.date) -> Registry:
        """The reference data as it comes to on that day."""
        if date not in self._days:
            self._days[date] = Registry(self._store, date)
        return self._days[date]

    def people(self, firm: str) -> Keys | None:
        return self._store.table(PEOPLE).get(firm)

    def listing(self, product: str) -> Listing | None:
        return stored(self._store, product)

    def has_standing_input(self, like: MarginParameter | QuoteSpread) -> bool:
        inputs = StandingInputs(self._store, like.product)
        own = inputs.margin_parameter if isinstance(like, MarginParameter) else inputs.quote_spread
        return own is not None

    def listed_products(self) -> set[str]:
        return {table.name[1] for table in self._store.all(LISTINGS)}

    def attempt(self, message: Struct) -> tuple[str, str]:
        """The status that the gateway would give, and its reasons. `compare` is not affected."""
        if isinstance(message, Position) and not (self.complete and self._engine.now_ms):
            # Only the gateway knows what is listed today.
            return _attempt_form(message)
        if (
            not self.complete
            and isinstance(message, Limit | Positions | People)
            and message.participant
        ):
            self._engine.process(stand_ins([self.sender, message.participant], self.sender))
        if self._needs_signatures and getattr(message, "by", None):
            self._take_names_as_signed()
        record = Record(self.sender, self._engine.now_ms, encode(message))
        for output in self._engine.process([record]):
            if output.body.startswith(b'{"type":"held_price"'):
                self.held.append(msgspec.json.decode(output.body, type=HeldPrice))
            # The rate is an artefact of trying every row in the same instant.
            if output.status and Code.RATE_LIMITED not in output.codes:
                reasons = msgspec.json.decode(output.body)["reasons"]
                return output.status, "; ".join(reason["message"] for reason in reasons)
        return "applied", ""

    def answer(self, request: Struct) -> Decision:
        """To a query or a control that has an id."""
        outputs = self._engine.process(
            [Record(self.sender, self.now_ms, encode(request), "control")]
        )
        decision: Decision = _decode_decision(next(each.body for each in outputs if each.status))
        return decision

    def name_contract(self, price: Settlement) -> Settlement:
        """As the guard will on the price's date, which an engine without a clock leaves out."""
        today = local_date(max(self._engine.now_ms, time.time_ns() // 1_000_000))
        if not _FIRST_DAY <= price.date <= today:
            raise CellError(f"the date {price.date} is not from {_FIRST_DAY} to today, {today}")
        registry = self.on(price.date)
        try:
            return name_contracts(price, registry.known_board(price.product), registry.day)
        except Refusal as refusal:
            raise CellError(str(refusal)) from None

    def compare(self, message: Struct) -> tuple[Fields | None, Fields]:
        """What holds now, if anything, and what would hold after a message that can be applied."""
        if isinstance(message, Position):
            # The day's first drops the carried book, so every row is sent.
            return None, {"quantity": message.quantity}
        if isinstance(message, ProductChange):
            known = self.registry.product(message.product)
            after = apply_change(known, message)
            if known is None:
                after = with_operators_fields(after, message, self._terms_of)
                after = in_force(after, self._terms_of)
            return _fields(known), _fields(after) or {}
        return _fields(self._replaced(message)), _fields(message) or {}

    def present(self, message: Struct) -> Fields | None:
        """The first half of `compare`, also for a message that could not be applied."""
        if isinstance(message, Limit):
            setting = self._store.table(LIMITS).get(self.scope(message).key)
            return dict(setting.figures) if setting else None
        if isinstance(message, ProductChange):
            return _fields(self.registry.product(message.product))
        return _fields(self._replaced(message))

    def scope(self, message: Limit) -> Scope:
        """At the level at which the sender would set it, if it may."""
        level: Level = "exchange" if self.sender == OPERATOR else "clearing_member"
        if message.participant == self.sender and not self.registry.clears_itself(self.sender):
            level = "participant"
        return Scope.of(message, level)

    def sets(self, message: Limit, level: str) -> bool:
        """Whether what holds at that level is the sender's to set."""
        if level != self.scope(message).level:
            return False
        if self.sender == OPERATOR:
            return True
        if message.participant is None:
            return message.clearing_member == self.sender
        # Of a firm that is not known, the attempt will say so.
        member = self.registry.members[message.participant]
        return not member or self.sender in (message.participant, member.clearing_member)

    def limits(self) -> dict[Key, Held]:
        found = {}
        for key, setting in self._store.table(LIMITS).items():
            raised = self._store.table(RAISES).get(key)
            ends = raised.ends if raised else {}
            for name, value in setting.figures.items():
                found[setting.scope, name] = Held(value, *ends.get(name, (0, None)))
        return found

    def _take_names_as_signed(self) -> None:
        """A preview has no key. So its engine forgets the sender's people."""
        store, old = Store(), self._engine
        for piece in old.snapshot():
            store.load(piece)
        store.table(PEOPLE).remove(self.sender)
        self._engine = Engine(old.rulebook, shard=old.shard, shards=old.shards)
        for piece in store.snapshot():
            self._engine.load(piece)
        self._needs_signatures = False

    def _replaced(self, message: Struct) -> Struct | None:
        match message:
            case Participant():
                return self.registry.participants.get(message.participant)
            case MarginParameter():
                return StandingInputs(self._store, message.product).margin_parameter
            case Settlement():
                prices = DatedPrices(self._store, message.product)
                price = prices.settlement(message.date, message.expiry)
                return None if price is None else structs.replace(message, price=price)
            case Contract():
                day = self.registry.known_board(message.product).expiries.get(message.expiry)
                return None if day is None else structs.replace(message, last_trading_day=day)
            case FxRate():
                for row in self._store.table(FX_RATES).values():
                    if (row.base, row.quote) == (message.base, message.quote):
                        return structs.replace(message, rate=row.rate, date=row.date)
                return None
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


def engine_after(paths: Iterable[str]) -> Engine:
    """One that has decided these JSON Lines files."""
    engine = Engine()
    for path in paths:
        for record in read_records(path, time_ms=engine.now_ms):
            engine.process([record])
    return engine


def stand_ins(firms: Iterable[str], sender: str) -> list[Record]:
    """Admits firms as cleared by `sender`, for where their real records cannot be read."""
    admitted = [
        Participant(participant=firm, clearing_member=firm if sender == OPERATOR else sender)
        for firm in firms
        if firm != OPERATOR
    ]
    return [Record(OPERATOR, 0, encode(participant)) for participant in admitted]


def _attempt_form(message: Position) -> tuple[str, str]:
    try:
        check_terms(series_named(message), catalogue().get(message.product))
    except Refusal as refusal:
        return "rejected", str(refusal)
    return "applied", ""


def _fields(value: Struct | None) -> Fields | None:
    if value is None:
        return None
    return given({k: v for k, v in structs.asdict(value).items() if k not in _ENVELOPE})
