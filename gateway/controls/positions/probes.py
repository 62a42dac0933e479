"""Bounds what a firm can learn of another's positions from the answers to its tries.

Positions span products and change with each trade, so tries cannot be compared by their size as in
`probes`. They are simply counted, and after the last the answers no longer depend on positions.
"""

import datetime as dt
from collections.abc import Iterator, Sequence

from gateway.controls.probes import MOST_ANSWERS
from gateway.controls.stake import Stake
from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitProbe
from gateway.messages.reasons import Reason
from gateway.state.store import Store, TableKind

# By "<other firm>:<sender>", the checks and the refused entries. Each shard has its own.
POSITION_PROBES = TableKind[tuple[int, int]]("position_probes", tuple[int, int])


class PositionProbes:
    def __init__(self, store: Store, day: dt.date) -> None:
        self._table = store.table(POSITION_PROBES, day=day)
        self._deferring = {
            key.partition(":")[0] for key, row in self._table.items() if row[1] >= MOST_ANSWERS
        }

    def defers_any(self, firm: str) -> bool:
        return firm in self._deferring

    def defers(self, firm: str, sender: str) -> bool:
        """Whether the sender's entries wait for the firm's confirmation, and are judged then."""
        return self._tries(firm, sender)[1] >= MOST_ANSWERS

    def has_had_its_checks(self, firm: str, sender: str) -> bool:
        return self._tries(firm, sender)[0] >= MOST_ANSWERS

    def count(
        self,
        stakes: Sequence[Stake],
        reasons: Sequence[Reason],
        is_dry_run: bool,
        sender: str,
        trade_ref: str,
        time_ms: int,
    ) -> Iterator[LimitProbe]:
        refused, which = {each.participant for each in reasons}, 0 if is_dry_run else 1
        for firm, stake in {stake.party.firm: stake for stake in reversed(stakes)}.items():
            party, tries = stake.party, list(self._tries(firm, sender))
            tells = party.exposure.is_bound and (is_dry_run or firm in refused)
            if not tells or sender in (firm, party.clearer) or tries[which] >= MOST_ANSWERS:
                continue
            tries[which] += 1
            self._table.put(f"{firm}:{sender}", (tries[0], tries[1]))
            if tries[1] >= MOST_ANSWERS:
                self._deferring.add(firm)
                party.exposure.touch()
            if tries[which] == MOST_ANSWERS:
                about = stake.product.product, stake.long + stake.short, MOST_ANSWERS
                yield LimitProbe(format_time(time_ms), firm, sender, *about, trade_ref)

    def _tries(self, firm: str, sender: str) -> tuple[int, int]:
        return self._table.get(f"{firm}:{sender}", (0, 0))
