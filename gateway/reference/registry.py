"""What the operator has said about firms, products, days and settings."""

import datetime as dt
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal

from msgspec import structs

from gateway.messages.changes import ControlChange, ControlValue
from gateway.messages.clock import NO_DAY
from gateway.messages.operator import (
    Contract,
    CorporateAction,
    Exclusion,
    Holiday,
    Participant,
    ProductChange,
    Settings,
)
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.messages.records import stem_of
from gateway.messages.scalars import OPERATOR, Level
from gateway.reference.actions import Actions
from gateway.reference.board import Board, BusinessDay
from gateway.reference.calendar import Calendar, home_market
from gateway.reference.catalogue import apply_change
from gateway.reference.changes import catalogue_on, completed, in_force, with_operators_fields
from gateway.reference.currencies import check_currency
from gateway.reference.exchange_rates import ExchangeRates
from gateway.reference.expiries import expiries_on
from gateway.reference.families import Families
from gateway.reference.inherited import is_inherited
from gateway.reference.layout import Layout
from gateway.reference.listings import (
    ENDED,
    LISTINGS,
    Listing,
    keep,
    note_added,
    note_ended,
    stored,
    with_contract,
)
from gateway.reference.members import (
    EXCLUSIONS,
    PARTICIPANTS,
    SETTINGS,
    Member,
    Members,
    exclusion_key,
)
from gateway.reference.product import Product
from gateway.reference.trail import OF_THE_REQUEST, Trail, differences
from gateway.reference.weeklies import MONTHLIES, monthly_of, weeklies_of
from gateway.state.events import Events
from gateway.state.index import Index
from gateway.state.store import Store, TableKind

PRODUCTS = TableKind[Product]("products", Product)
CONTRACTS = TableKind[dict[str, Contract]]("contracts", dict[str, Contract])
HOLIDAYS = TableKind[Holiday]("holidays", Holiday)

# GC 8.1.1 asks for a defined proportion and gives no number; this is the Vola facility's.
DEFAULT_HEDGE_TOLERANCE_PERCENT = Decimal(10)
_EXCLUDED = ControlValue("excluded")


class Registry:
    def __init__(
        self,
        store: Store,
        date: dt.date,
        place: tuple[int, int] = (0, 1),
        terms_of: dt.date | None = None,
    ) -> None:
        """`place` is the shard's number, and how many there are. `terms_of` is for previews."""
        self._store = store
        self.is_inherited = is_inherited(store, date)
        self.layout = Layout(store, *place)
        self.events = Events()
        self.trail = Trail()
        self.participants = store.table(PARTICIPANTS)
        self.members = Members(store)
        # By Clearing Member, and all under the operator.
        self.firms = Index[None]()
        for firm, record in self.participants.items():
            self.firms.put(firm, None, (record.clearing_member, OPERATOR))
        self.events.reference_data.listen(lambda _: self.members.clear())
        self.fix_readers = {firm for firm, each in self.participants.items() if each.fix_acks}
        self.exchange_rates = ExchangeRates(store, self.events, self.is_inherited)
        self._exclusions = store.table(EXCLUSIONS)
        self._products = store.table(PRODUCTS)
        self._contracts = store.table(CONTRACTS)
        self._holidays = store.table(HOLIDAYS)
        self._settings = store.table(SETTINGS)
        self._boards: dict[str, Board] = {}
        self.settings = self._settings.get("", Settings())
        self._in_force = dict(catalogue_on(terms_of or date))
        for name, product in self._products.items():
            self._in_force[name] = in_force(completed(product), terms_of or date)
        self.product_ids = sorted(self.products())
        self._set_days(date)
        self.families = Families(self.products().values(), self._as_set, self.layout)
        self.actions = Actions(store, date, self.families.head_of)

    @property
    def hedge_tolerance_percent(self) -> Decimal:
        chosen = self.settings.hedge_tolerance_percent
        return DEFAULT_HEDGE_TOLERANCE_PERCENT if chosen is None else chosen

    def product(self, product_id: str) -> Product | None:
        """A weekly has its monthly's future, and a future its size after corporate actions."""
        product = self._as_set(product_id)
        if product and product.kind == "future":
            return self.actions.future(product) if self.actions.table else product
        if product and not product.future and (monthly := monthly_of(product_id)):
            parent = self._as_set(monthly)
            if parent and parent.future:
                return structs.replace(product, future=parent.future)
        return product

    def products(self) -> Mapping[str, Product]:
        return self._in_force

    def day_of(self, product_id: str) -> BusinessDay:
        """Today, by a calendar that also has the product's own holidays."""
        return self._own_days.get(product_id, self.day)

    def board(self, product_id: str) -> Board | None:
        board = self._boards.get(product_id)
        if board is None and (product := self.product(product_id)):
            contracts = self._contracts.get(product_id, {}).values()
            listing = stored(self._store, product_id)
            if listing and product.kind == "option":
                listing = self.actions.listing(product_id, listing)
            board = self._boards[product_id] = Board(
                product, contracts, self.day_of(product_id), listing, self.actions.of(product_id)
            )
        return board

    def has_listing(self, product_id: str) -> bool:
        return bool(self._store.find(LISTINGS, product_id))

    def is_apart(self, product_id: str) -> bool:
        return self.families.is_apart(product_id)

    def listed_name(self, product_id: str, expiry: str) -> str:
        """A monthly contract can be named by its last trading day, if that is in its month.

        In a listing it need not be: a weekly bond option can have the next month's name.
        """
        board = self.board(product_id)
        if board is None or expiry in board.expiries:
            return expiry
        names = board.expiries if board.listing else [expiry[:7]]
        return next((name for name in names if str(board.expiries.get(name)) == expiry), expiry)

    def last_day(self, product_id: str, expiry: str) -> dt.date | None:
        """Also of a contract that has lately ended."""
        board = self.known_board(product_id)
        if expiry in board.expiries:
            return board.expiries[expiry]
        if board.listing:
            chain = board.listing.chains.get(expiry)
            return chain.last_day if chain else self._store.table(ENDED, product_id).get(expiry)
        if contract := self._contracts.get(product_id, {}).get(expiry):
            return contract.last_trading_day
        return expiries_on(board.product, self.day.previous, board.day.calendar).get(expiry)

    def known_board(self, product_id: str) -> Board:
        board = self.board(product_id)
        if board is None:
            raise Refusal(Code.UNKNOWN_PRODUCT, PROTOCOL, f"product {product_id} is not known")
        return board

    def known_member(self, firm: str) -> Member:
        member = self.members[firm]
        if member is None:
            raise Refusal(Code.UNKNOWN_PARTICIPANT, PROTOCOL, f"{firm} is not a participant")
        return member

    def level_of(self, sender: str, participant: str) -> Level:
        """The level at which `sender` controls `participant`."""
        member = self.known_member(participant)
        if sender == OPERATOR:
            return "exchange"
        if sender == member.clearing_member:
            return "clearing_member"
        if sender == participant:
            return "participant"
        text = f"{sender} is not the Clearing Member of {participant}"
        raise Refusal(Code.NOT_AUTHORIZED, "General Conditions 3.5", text)

    def clears_itself(self, firm: str) -> bool:
        return firm in self.participants and self.participants[firm].clearing_member == firm

    def is_excluded(self, message: Exclusion) -> bool:
        return exclusion_key(message.participant, message.facility) in self._exclusions

    def cleared_by(self, clearing_member: str) -> list[str]:
        is_operator = clearing_member == OPERATOR
        return [] if is_operator else [firm for firm, _ in self.firms.of([clearing_member])]

    def reached(self, participant: str | None, clearing_member: str | None) -> list[str]:
        """Whom a control is for: a Clearing Member's firms, one participant, or else all."""
        if clearing_member:
            return self.cleared_by(clearing_member)
        return [participant] if participant else sorted(self.participants)

    def whole_record(self, message: Participant) -> Participant:
        """With the present values of the fields that it keeps. Raises a Refusal."""
        if OPERATOR in (message.participant, message.clearing_member):
            raise malformed(f"the ID {OPERATOR} is reserved for the clearing house")
        old = self.participants.get(message.participant, message)
        return structs.replace(message, keep=(), **{f: getattr(old, f) for f in message.keep})

    def admit(self, message: Participant) -> None:
        old = self.participants.get(message.participant)
        self.trail.note(*differences("participant", old, message, message.participant))
        self.participants.put(message.participant, structs.replace(message, by=None, batch=None))
        self.firms.put(message.participant, None, (message.clearing_member, OPERATOR))
        if message.fix_acks:
            self.fix_readers.add(message.participant)
        else:
            self.fix_readers.discard(message.participant)
        self.events.reference_data("participants")
        self.events.controls([message.participant])

    def exclude(self, message: Exclusion) -> None:
        self.known_member(message.participant)
        key = exclusion_key(message.participant, message.facility)
        change = ControlChange("exclusion", message.facility, "exchange", message.participant)
        change.old = _EXCLUDED if key in self._exclusions else None
        change.new = None if message.lifted else _EXCLUDED
        self.trail.note(change)
        if message.lifted:
            self._exclusions.remove(key)
        else:
            self._exclusions.put(key, True)
        self.events.reference_data("participants")

    def changed_product(self, message: ProductChange) -> Product:
        check_currency(message.currency)
        old = self._as_set(message.product)
        try:
            product = apply_change(old, message)
        except ValueError as error:
            raise malformed(str(error)) from None
        if message.future:
            self._check_future(product, message.future, old.future if old else None)
        day = self.day.date
        product = with_operators_fields(product, message, None if day == NO_DAY else day)
        return in_force(product, day)

    def _check_future(self, option: Product, name: str, before: str | None) -> None:
        """A slip would take the option out of its family, and so out of its net limits."""
        stem = stem_of(option.product)
        if before and stem_of(before) == stem != stem_of(name):
            raise malformed(f"{option.product} is on {before}, not on {name}")
        # FXYZ can come after OXYZ, unless that would leave a known future for it.
        if name == f"F{stem}" and not (self._as_set(name) or self._as_set(before or "")):
            return
        future = self.known_board(name).product
        if future.kind != "future":
            raise malformed(f"`future` names {name}, which is an option")
        # IDs that are spelt alike vouch for each other.
        for field in () if stem_of(name) == stem else ("asset_class", "currency"):
            if len({getattr(option, field), getattr(future, field)} - {None}) > 1:
                raise malformed(f"{option.product} and {name} differ in `{field}`")

    def regrouped_by(self, new: Product) -> list[str]:
        """The known products that would have another future, or another family, once it is set."""
        old, relatives = self._as_set(new.product), self.families.relatives(new.product)
        if old is None:
            is_weekly = self._as_set(monthly_of(new.product) or "")
            return relatives if is_weekly or len(relatives) > 1 else []
        return relatives if new.future != old.future else []

    def set_product(self, product: Product, *, is_sized: bool) -> None:
        """`is_sized` if the operator has given its point value."""
        name, regrouped = product.product, self.regrouped_by(product)
        old, before = self._as_set(name), self.families.around(regrouped)
        weeklies = self._weeklies([name])
        if old is None:
            insort(self.product_ids, name)
        self._products.put(name, product)
        self._in_force[name] = product
        self._set_own_day(name)
        self.families.note(old, product)
        if is_sized and product.kind == "future":
            self.actions.note_size(product, old.point_value if old else None)
        if regrouped and old is None and monthly_of(name) and product.kind == "option":
            # A new weekly takes no other product into another family.
            self._recount(name)
        elif regrouped:
            self.actions.regroup()
            self.announce(None)
            self.events.families(self.families.around([*before, name]))
        else:
            self.announce(name)
            self._recount_changed(weeklies)

    def set_action(self, message: CorporateAction) -> None:
        day, product = self.day, self.known_board(message.product).product
        if message.ex_date < day.date:
            text = "`ex_date` has passed; state the adjusted books with `positions` instead"
            raise malformed(text)
        if not day.calendar.is_exchange_day(message.ex_date):
            raise malformed(f"`ex_date` {message.ex_date} is not an exchange day")
        self.actions.set(message, product)
        if message.ex_date == day.date:
            self._recount(product.product)

    def list_contract(self, message: Contract) -> None:
        board = self.known_board(message.product)
        if not 2000 <= message.last_trading_day.year < 2200:
            raise malformed("`last_trading_day` must lie in the years 2000 to 2199")
        contracts = self._contracts.get(message.product, {})
        self._contracts.put(message.product, contracts | {message.expiry: message})
        note_added(self._store, message, self.day.date)
        if board.listing:
            keep(self._store, board.id, with_contract(board.listing, message, board.product.kind))
        self._relisted(board)

    def set_listing(self, product_id: str, listing: Listing) -> None:
        board, today = self.known_board(product_id), self.day.date
        old = (
            {name: chain.last_day for name, chain in board.listing.chains.items()}
            if board.listing
            else board.expiries
        )
        gone = {e: last for e, last in old.items() if last <= today and e not in listing.chains}
        if gone:
            note_ended(self._store, product_id, gone, today)
        keep(self._store, product_id, listing)
        self._relisted(board)

    def announce(self, product_id: str | None) -> None:
        """The terms of a product have changed or, with None, those of any."""
        if product_id is None:
            self._boards.clear()
        else:
            self._boards.pop(product_id, None)
        self.events.reference_data("products")
        self.events.market(product_id, None)

    def set_holiday(self, message: Holiday) -> None:
        key = message.date.isoformat()
        if message.product:
            key += f":{self.known_board(message.product).id}"
        weeklies = self._weeklies(MONTHLIES)
        if message.lifted:
            self._holidays.remove(key)
        else:
            self._holidays.put(key, message)
        self._set_days(self.day.date)
        self.announce(None)
        self._recount_changed(weeklies)

    def check_settings(self, message: Settings) -> None:
        for name, value in structs.asdict(message).items():
            if name.endswith("_percent") and value is not None and not 0 <= value <= 100:
                raise malformed(f"`{name}` must lie between 0 and 100")

    def change_settings(self, message: Settings) -> None:
        fields = structs.asdict(message)
        given = {k: v for k, v in fields.items() if v is not None and k not in OF_THE_REQUEST}
        old, self.settings = self.settings, structs.replace(self.settings, **given)
        self.trail.note(*differences("settings", old, self.settings))
        self._settings.put("", self.settings)
        self.events.reference_data("settings")
        self.events.market(None, None)

    def _as_set(self, product_id: str) -> Product | None:
        return self._in_force.get(product_id)

    def _relisted(self, old: Board) -> None:
        self.announce(old.id)
        self._recount_changed([old] if monthly_of(old.id) else [])

    def _weeklies(self, products: Iterable[str]) -> list[Board]:
        return [board for each in products if monthly_of(each) and (board := self.board(each))]

    def _recount_changed(self, weeklies: list[Board]) -> None:
        """Given as they were. Their expiries decide under which ID a position is held."""
        if changed := [e.id for e in weeklies if self.known_board(e.id).expiries != e.expiries]:
            self.events.families(self.families.around(changed))

    def _recount(self, product: str) -> None:
        for each in (products := self.families.around([product])):
            self.announce(each)
        self.events.families(products)

    def _set_days(self, date: dt.date) -> None:
        days = [each for each in self._holidays.values() if each.product is None]
        calendar = Calendar((d.date for d in days if not d.open), (d.date for d in days if d.open))
        self.day = BusinessDay(date, calendar)
        own = self._own_holidays = defaultdict[str, set[dt.date]](set)
        for each in self._holidays.values():
            if each.product:
                for name in (each.product, *weeklies_of(each.product)):
                    own[name].add(each.date)
        self._own_days: dict[str, BusinessDay] = {}
        for name in self._in_force:
            self._set_own_day(name)

    def _set_own_day(self, name: str) -> None:
        home = "" if self.is_inherited else home_market(name, self._in_force[name].group)
        if home or name in self._own_holidays:
            calendar = self.day.calendar.without(self._own_holidays.get(name, set()), home)
            self._own_days[name] = BusinessDay(self.day.date, calendar)
        else:
            self._own_days.pop(name, None)
