"""What the shards have told each other of a firm."""

from collections.abc import Iterator

from msgspec.structs import replace

from gateway.controls.exposure import Allowance
from gateway.margin.money import CENT
from gateway.messages.positions import MoneyFigure
from gateway.messages.scalars import Level
from gateway.messages.shards import ShardNotice
from gateway.reference.layout import Layout
from gateway.state.store import Store, TableKind

# By "<firm>:<shard>", when it came and what it says. A shard keeps its own last one here too.
NOTICES = TableKind[tuple[int, ShardNotice]]("shard_notices", tuple[int, ShardNotice])


class Peers:
    def __init__(self, store: Store, layout: Layout) -> None:
        self._table = store.table(NOTICES)
        self._shard, self._shards = layout.shard, layout.shards
        # For whoever publishes them.
        self.unsent: list[ShardNotice] = []

    def last_told(self, firm: str) -> ShardNotice:
        row = self._table.get(f"{firm}:{self._shard}")
        return (
            row[1] if row else ShardNotice(participant=firm, shard=self._shard, shards=self._shards)
        )

    def tell(self, notice: ShardNotice, time_ms: int) -> None:
        """Unless it is no news."""
        if self._shards > 1 and notice != self.last_told(notice.participant):
            self.keep(notice, time_ms)
            self.unsent.append(notice)

    def keep(self, notice: ShardNotice, time_ms: int) -> None:
        key = f"{notice.participant}:{notice.shard}"
        lasting = replace(
            notice, id=None, stopped=(), stated_on=None, stated_by=None, keep_book=False
        )
        if not (lasting.excess or lasting.close_only or lasting.lacks):
            self._table.remove(key)
        elif (old := self._table.get(key)) is None or old[1] != lasting:
            is_same_step = old and old[1].close_only == lasting.close_only
            self._table.put(key, (old[0] if old and is_same_step else time_ms, lasting))

    def excess(self, firm: str, allowance: Allowance) -> int:
        own = allowance.level, allowance.figure, allowance.currency
        excesses = (each for _, notice in self._of_others(firm) for each in notice.excess)
        return CENT * sum(e.cents for e in excesses if (e.level, e.figure, e.currency) == own)

    def close_only(self, firm: str) -> dict[Level, int]:
        """By level, since when."""
        return {level: at for at, notice in self._of_others(firm) for level in notice.close_only}

    def lacking(self, firm: str, figure: MoneyFigure) -> int | None:
        """A shard that lacks an input for it."""
        return next((each.shard for _, each in self._of_others(firm) if figure in each.lacks), None)

    def firms(self) -> set[str]:
        """Those of which any shard has told."""
        return {notice.participant for _, notice in self._table.values()}

    def has_news(self, firm: str) -> bool:
        return any(self._of_others(firm))

    def _of_others(self, firm: str) -> Iterator[tuple[int, ShardNotice]]:
        for shard in range(self._shards if self._table else 0):
            if shard != self._shard and (row := self._table.get(f"{firm}:{shard}")):
                yield row
