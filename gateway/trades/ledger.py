"""Each request's first outcome and each trade's state, per product and business day.

Rows are kept packed. That is a third of the memory of objects, and a restore need not open them.
"""

import datetime as dt
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from gateway.messages.outputs import Decision, Fees, Interval, Status
from gateway.messages.reasons import Reason
from gateway.messages.trading import Trade
from gateway.state import Store, Table, TableKind, pack, unpacker

State = Literal["pending", "accepted", "expired", "cancelled", "reversed"]


class Offer(Struct, array_like=True, gc=False):
    """A give-up under way. `trader` and `account` are set once the taker has taken up."""

    index: int
    taker: str
    consents: list[str]
    trader: str | None = None
    account: str | None = None


class Deal(Struct, array_like=True, omit_defaults=True, gc=False):
    """A trade that passed its checks."""

    state: State
    trade: Trade
    fees: Fees | None = None
    # While pending: the sides yet to confirm, by when, and what the entry was judged by.
    unconfirmed: list[int] | None = None
    deadline_ms: int = 0
    interval: Interval | None = None
    leg_interval: Interval | None = None
    waived: list[Reason] | None = None
    revision: int = 1
    # Once accepted.
    reversal_asked_by: list[str] | None = None
    offers: list[Offer] | None = None
    transferred: bool = False


class Row(Struct, array_like=True, omit_defaults=True, gc=False):
    digest: bytes
    outcome: Status
    reasons: list[Reason] | None = None
    limits: tuple[str, str] | None = None
    deal: Deal | None = None


# By "<sender>:<id>". Control requests are on every shard, so they have a table of their own.
LEDGER = TableKind[bytes]("ledger", bytes, kept_for_give_ups=True)
CONTROL_LEDGER = TableKind[bytes]("control_ledger", bytes)

_unpack = unpacker(Row).decode


def first_outcome(packed: bytes, digest: bytes) -> Decision | None:
    """The answer to a repeated request, or None if the id was used for something else."""
    row: Row = _unpack(packed)
    if row.digest != digest:
        return None
    interval = Interval(*row.limits) if row.limits else None
    return Decision("duplicate", "", interval=interval, reasons=row.reasons, outcome=row.outcome)


class Found(Struct, gc=False):
    """A deal opened for change; `save` writes it back."""

    ref: str
    deal: Deal
    day: dt.date
    row: Row
    table: Table[bytes]
    key: str

    @property
    def entered_by(self) -> str:
        return self.key.partition(":")[0]

    def save(self) -> None:
        self.row.deal = self.deal
        self.table.put(self.key, pack(self.row))


class Ledger(dict[str, Table[bytes]]):
    """Today's tables by product."""

    def __init__(self, store: Store, day: dt.date) -> None:
        self._store = store
        self._day = day

    def __missing__(self, product: str) -> Table[bytes]:
        table = self[product] = self._store.table(LEDGER, product, self._day)
        return table

    def control(self, day: dt.date) -> Table[bytes]:
        return self._store.table(CONTROL_LEDGER, day=day)

    def find(self, trade_ref: str) -> Found | None:
        stamp, product, key = trade_ref.split(":", 2)
        try:
            day = dt.date.fromisoformat(stamp)
        except ValueError:
            return None
        table = self._store.find(LEDGER, product, day)
        if table is None or key not in table:
            return None
        row: Row = _unpack(table[key])
        return Found(trade_ref, row.deal, day, row, table, key) if row.deal else None

    def accepted(self, product: str) -> Iterator[tuple[str, Trade]]:
        """Today's accepted trades in a product."""
        for key, packed in self[product].items():
            deal = _unpack(packed).deal
            if deal and deal.state == "accepted":
                yield f"{self._day:%Y%m%d}:{product}:{key}", deal.trade
