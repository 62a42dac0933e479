"""Today's trades that clearing had before a loss of state, counted again in usage and books."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from msgspec import Struct

from gateway.controls import usage
from gateway.controls.positions.holdings import Holding, Holdings
from gateway.controls.stake import Stake
from gateway.messages.trading import Trade, sides_of
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind
from gateway.trades.tickets import Tickets


class RecalledSide(Struct, frozen=True, array_like=True, gc=False):
    trade: Trade
    index: int
    traded_on: dt.date
    # Whether its firm has given it up, out of an earlier day's book.
    is_given: bool = False


# By "<firm>:<trade_ref>:<index>:<is_given>:<part>", until its firm and product are known again.
RECALLED = TableKind[RecalledSide]("recalled", RecalledSide)
_OWN, _FUTURES_LEG = "own", "leg"


def note_side(store: Store, day: dt.date, trade_ref: str, side: RecalledSide) -> None:
    table = store.table(RECALLED, side.trade.product, day)
    firm = sides_of(side.trade)[side.index].participant
    for part in (_OWN, _FUTURES_LEG) if side.trade.futures_leg else (_OWN,):
        table.put(f"{firm}:{trade_ref}:{side.index}:{side.is_given}:{part}", side)


class Recalled:
    def __init__(
        self, store: Store, registry: Registry, tickets: Tickets, holdings: Holdings
    ) -> None:
        self._store = store
        self._registry = registry
        self._tickets = tickets
        self._holdings = holdings
        self._today = registry.day.date
        # By firm and product, the keys that wait.
        self._keys: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for table in store.all(RECALLED):
            for key in table if table.name[2] == str(self._today) else ():
                self._keys[key.partition(":")[0]][table.name[1]].append(key)

    def count(self) -> None:
        """A firm or a product has become known."""
        for firm in sorted(self._keys.keys() & self._registry.participants.keys()):
            waiting = self._keys[firm]
            for product in sorted(filter(self._registry.product, waiting)):
                for key in sorted(waiting.pop(product)):
                    if not self._count(product, key):
                        waiting[product].append(key)
            if not waiting:
                del self._keys[firm]

    def _count(self, product: str, key: str) -> bool:
        """False for a futures leg whose future is not known yet."""
        table = self._store.table(RECALLED, product, self._today)
        side, place = table[key], int(key.endswith(_FUTURES_LEG))
        stakes = self._tickets.of(side.trade).stakes_of([side.index])[place : place + 1]
        for stake in stakes:
            if not side.is_given:
                usage.count([stake], 1)
            for holding in _holdings_of(stake, side):
                self._holdings.move(holding)
            table.remove(key)
        return bool(stakes)


def _holdings_of(stake: Stake, side: RecalledSide) -> Iterator[Holding]:
    units, costs = -stake.units if side.is_given else stake.units, [0] * len(stake.legs)
    costs[0] += stake.paid
    costs[-1] += stake.paid_for_shares
    for (series, ratio), cost in zip(stake.legs, costs, strict=True):
        paid = None if side.is_given else Decimal(cost * units)
        yield Holding(stake.party.firm, series, ratio * units, paid, side.traded_on, side.is_given)
