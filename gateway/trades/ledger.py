"""Each request's first outcome and each trade's state, per product and business day.

Rows are kept packed. That is a third of the memory of objects, and a restore need not open them.
"""

import datetime as dt
from collections.abc import Container, Iterator
from decimal import Decimal
from hashlib import blake2b
from itertools import islice

from msgspec import Raw, Struct

from gateway.messages.codec import encode
from gateway.messages.outputs import Decision, Interval, Status
from gateway.messages.reasons import Reason
from gateway.messages.scalars import OPERATOR
from gateway.messages.trading import Trade, sides_of
from gateway.state.index import Index
from gateway.state.store import Store, Table, TableKind, pack, unpacker
from gateway.trades.deal import CompactDeal, Deal, SkimmedDeal, expand, shorten


class Row(Struct, array_like=True, omit_defaults=True, gc=False):
    # Of the request. Empty while the row holds the entry as it was sent, which then gives it.
    # After a loss of state, of the terms that clearing was given.
    digest: bytes
    outcome: Status
    reasons: list[Reason] | None = None
    ends: tuple[str, str] | None = None
    # A request that made a trade has one of these.
    deal: Deal | None = None
    short: CompactDeal | None = None
    # For a bust and its approval, the trade. Only the row in that one's shard has the outcome.
    busts: str | None = None


class _SkimmedRow(Struct, array_like=True, gc=False):
    digest: Raw
    outcome: Raw
    reasons: Raw = Raw()
    ends: Raw = Raw()
    deal: Deal | None = None
    short: SkimmedDeal | None = None


# By "<sender>:<id>". Control requests are on every shard, so they have a table of their own.
LEDGER = TableKind[bytes]("ledger", bytes, kept_for_give_ups=True)
CONTROL_LEDGER = TableKind[bytes]("control_ledger", bytes, kept_for_give_ups=True)
# By trade_ref, the firms in an accepted trade that has a give-up or a reversal under way.
UNFINISHED = TableKind[tuple[str, ...]]("unfinished", tuple[str, ...], kept_for_give_ups=True)

_unpack = unpacker(Row).decode
_skim = unpacker(_SkimmedRow).decode


def digest_of(request: Struct) -> bytes:
    return blake2b(encode(request), digest_size=8).digest()


def digest_of_terms(trade: Trade) -> bytes:
    """Of what neither a confirmation nor the hand-over to clearing adds to."""
    firms = [side.participant for side in sides_of(trade)]
    series = trade.expiry, trade.strike, trade.put_call, trade.legs
    terms = encode((trade.facility, *series, trade.price, trade.quantity, firms))
    return blake2b(terms, digest_size=8).digest()


def note_accepted(store: Store, day: dt.date, trade_ref: str, terms: bytes) -> None:
    """For a store that replaces a lost one: the entry must not be booked again."""
    _, product, key = trade_ref.split(":", 2)
    store.table(LEDGER, product, day).put(key, pack(Row(terms, "accepted")))


def pack_row(row: Row) -> bytes:
    if short := row.deal and shorten(row.deal):
        row = Row(row.digest, row.outcome, row.reasons, row.ends, None, short)
    return pack(row)


def _unpack_row(packed: bytes) -> Row:
    row: Row = _unpack(packed)
    if row.short:
        row.deal, row.short = expand(row.short), None
    return row


def open_row(packed: bytes) -> Row:
    """With its digest, which can no longer be worked out once the deal has been changed."""
    row = _unpack_row(packed)
    if row.deal and not row.digest:
        row.digest = digest_of(row.deal.trade)
    return row


def first_outcome(packed: bytes, request: Struct) -> Decision | None:
    """The answer to a repeated request, or None if the id was used for something else."""
    row = open_row(packed)
    if row.digest != digest_of(request) and not (
        type(request) is Trade and row.digest == digest_of_terms(request)
    ):
        return None
    interval = Interval(*row.ends) if row.ends else None
    answer = Decision("duplicate", "", interval=interval, reasons=row.reasons, outcome=row.outcome)
    answer.trade_ref = row.busts
    return answer


def bust_rows(control: Table[bytes]) -> Iterator[tuple[str, str, bytes]]:
    """The product, key and row of each request in a control ledger that is about a bust."""
    for key, packed in control.items():
        if key.startswith(f"{OPERATOR}:") and (trade_ref := _unpack(packed).busts):
            yield trade_ref.split(":")[1], key, packed


class Found(Struct):
    """A deal opened for change; `save` writes it back."""

    ref: str
    deal: Deal
    day: dt.date
    row: Row
    table: Table[bytes]
    key: str
    unfinished: Table[tuple[str, ...]]
    index: Index[None]

    @property
    def entered_by(self) -> str:
        return self.key.partition(":")[0]

    def save(self) -> None:
        deal = self.row.deal = self.deal
        self.table.put(self.key, pack_row(self.row))
        if deal.state == "accepted" and (deal.offers or deal.reversal_asked_by):
            firms = [side.participant for side in sides_of(deal.trade)]
            takers = [offer.taker for offer in deal.offers or ()]
            self.unfinished.put(self.ref, (self.entered_by, *firms, *takers))
            self.index.put(self.ref, None, (*self.unfinished[self.ref], OPERATOR))
        elif self.ref in self.unfinished:
            self.unfinished.remove(self.ref)
            self.index.remove(self.ref)


class Ledger(dict[str, Table[bytes]]):
    """Today's tables by product."""

    def __init__(self, store: Store, day: dt.date) -> None:
        self._store = store
        self._day = day
        # The trades with a give-up or a reversal under way: by firm, and all under the operator.
        self.unfinished = Index[None]()
        for table in store.all(UNFINISHED):
            for trade_ref, firms in table.items():
                self.unfinished.put(trade_ref, None, (*firms, OPERATOR))

    def __missing__(self, product: str) -> Table[bytes]:
        table = self[product] = self._store.table(LEDGER, product, self._day)
        return table

    def control(self, day: dt.date) -> Table[bytes]:
        return self._store.table(CONTROL_LEDGER, day=day)

    def deals_naming(
        self, firms: set[str], products: Container[str] | None
    ) -> Iterator[Deal | SkimmedDeal]:
        """Today's, and perhaps others of today: a search of the packed rows spares all an index."""
        name = min(firms).encode() if len(firms) == 1 else b""
        for table in self._store.all(LEDGER):
            _, product, day = table.name
            is_meant = day == self._day.isoformat() and (products is None or product in products)
            for packed in table.values() if is_meant else ():
                if name in packed and (deal := (row := _skim(packed)).short or row.deal):
                    yield deal

    def deals_from(self, product: str, first: int) -> Iterator[tuple[int, str, Deal | SkimmedDeal]]:
        """Today's, the newest first and back to that place, each with its place and its key."""
        place = len(table := self[product])
        for key, packed in islice(reversed(table.items()), place - first):
            place -= 1
            if deal := (row := _skim(packed)).short or row.deal:
                yield place, key, deal

    def handed_over(self) -> Iterator[tuple[str, str, Decimal, int]]:
        """Today's decisions for clearing: product, status, price and quantity, in no order."""
        for table in self._store.all(LEDGER):
            _, product, day = table.name
            for row in map(_unpack_row, table.values() if day == self._day.isoformat() else ()):
                if row.outcome == "transferred":
                    yield product, row.outcome, Decimal(0), 0
                elif row.deal and row.deal.state in ("accepted", "reversed"):
                    for status in {"accepted", row.deal.state}:
                        yield product, status, row.deal.trade.price, row.deal.trade.quantity

    def search(self, wanted: bytes, products: Container[str] | None = None) -> Iterator[Found]:
        """The deals of any day whose packed rows hold those bytes. Too rare to need an index."""
        for table in self._store.all(LEDGER):
            _, product, day = table.name
            rows = table.items() if products is None or product in products else ()
            for key in sorted(key for key, row in rows if wanted in row):
                if found := self.find(f"{day.replace('-', '')}:{product}:{key}"):
                    yield found

    def find(self, trade_ref: str) -> Found | None:
        stamp, product, key = trade_ref.split(":", 2)
        try:
            day = dt.date.fromisoformat(stamp)
        except ValueError:
            return None
        table = self._store.find(LEDGER, product, day)
        if table is None or key not in table:
            return None
        row = open_row(table[key])
        unfinished = self._store.table(UNFINISHED, product, day), self.unfinished
        return Found(trade_ref, row.deal, day, row, table, key, *unfinished) if row.deal else None
