"""Today's long and short contracts per participant and product, and each firm's portfolio.

Whatever happens to a side passes through the functions here, and nothing else writes.
"""

from collections.abc import Iterable, Sequence

from gateway.controls.stake import Stake, by_side, contracts_of
from gateway.errors import invariant
from gateway.reference.registry import Registry
from gateway.state.migrations import UNPROVEN
from gateway.state.store import Store, Table, TableKind

# Participant to (long, short).
USAGE = TableKind[tuple[int, int]]("usage", tuple[int, int])
NONE = (0, 0)


class Usage(dict[str, Table[tuple[int, int]]]):
    """By product. Counted whether or not a limit is set, since one may come in mid-day."""

    def __init__(self, store: Store, registry: Registry) -> None:
        self._store = store
        self._registry = registry

    def __missing__(self, product: str) -> Table[tuple[int, int]]:
        table = self[product] = self._store.table(USAGE, product, self._registry.day.date)
        return table

    def tables(self) -> list[Table[tuple[int, int]]]:
        """A weekly can be counted before it is in the catalogue, and is left out until then."""
        return [each for each in self._store.all(USAGE) if self._registry.product(each.name[1])]


def agree(stakes: Sequence[Stake]) -> None:
    """Their firms have agreed to a trade that is still pending."""
    count(stakes, 1)
    _reserve(stakes, 1)


def withdraw(stakes: Sequence[Stake]) -> None:
    """Undoes `agree`: the trade lapses, is judged again, or is about to be accepted."""
    count(stakes, -1)
    _reserve(stakes, -1)


def accept(stakes: Iterable[Stake]) -> None:
    # Not through `count`, since every plain trade comes this way.
    for stake in stakes:
        table, party = stake.controls.usage, stake.party
        if (used := table.get(party.firm)) is None:
            used = NONE
            party.exposure.products.add(table.name[1])
        table.put(party.firm, (used[0] + stake.long, used[1] + stake.short))
        if stake.controls.weekly_usage:
            _count_in(stake.controls.weekly_usage, stake, 1, is_unproven=False)
        # Judging has made room for it, or has left its firm due.
        if party.exposure.portfolio is not None:
            party.exposure.portfolio.trade(stake, 1)


def reverse(stakes: Sequence[Stake]) -> None:
    count(stakes, -1)
    _hold(stakes, -1)


def transfer(
    given: Sequence[Stake], taken: Sequence[Stake], *, counted_today: bool, traded_today: bool
) -> None:
    """Usage is per day, so the giver gets back only what it took on today.

    An earlier day's trade is in the firms' holdings, which the caller moves.
    """
    if counted_today:
        count(given, -1)
    count(taken, 1)
    if traded_today:
        _hold(given, -1)
        _hold(taken, 1)


def _hold(stakes: Iterable[Stake], sign: int) -> None:
    for stake in stakes:
        if (portfolio := stake.party.exposure.portfolio) is not None:
            portfolio.trade(stake, sign)
            stake.party.exposure.touch()


def _reserve(stakes: Sequence[Stake], sign: int) -> None:
    followed = [each for each in stakes if each.party.exposure.portfolio is not None]
    for own in by_side(followed) if followed else ():
        exposure = own[0].party.exposure
        assert exposure.portfolio is not None
        exposure.portfolio.add_pending(contracts_of(own), sign)
        exposure.touch()


def count(stakes: Sequence[Stake], sign: int) -> None:
    for stake in stakes:
        first, own = stakes[0].controls, stake.controls
        # A trade that an earlier release has booked may not have counted in all of these tables.
        is_unproven = UNPROVEN in first.usage
        for table in first.weekly_usage:
            is_unproven |= UNPROVEN in table
        _count_in((own.usage, *own.weekly_usage), stake, sign, is_unproven=is_unproven)


def _count_in(
    tables: Iterable[Table[tuple[int, int]]], stake: Stake, sign: int, *, is_unproven: bool
) -> None:
    for table in tables:
        long, short = table.get(firm := stake.party.firm, NONE)
        long, short = long + sign * stake.long, short + sign * stake.short
        if is_unproven and UNPROVEN not in table:
            table.put(UNPROVEN, NONE)
        invariant(min(long, short) >= 0 or UNPROVEN in table, "usage is not negative")
        table.put(firm, (max(long, 0), max(short, 0)))
        stake.party.exposure.products.add(table.name[1])
