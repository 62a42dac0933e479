"""Tells a firm when its controls keep refusing one sender, who may be searching for its limits."""

import datetime as dt
from collections.abc import Sequence

from gateway.controls.stake import Stake
from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitProbe
from gateway.messages.reasons import Reason
from gateway.state.store import Store, TableKind

_REFUSALS_TOLD = 8

# By "<firm>:<sender>". Each shard has its own.
REFUSALS = TableKind[int]("refused_entries", int)


class Probes:
    def __init__(self, store: Store, day: dt.date) -> None:
        self._table = store.table(REFUSALS, day=day)

    def count(
        self,
        stakes: Sequence[Stake],
        reasons: Sequence[Reason],
        sender: str,
        trade_ref: str,
        time_ms: int,
    ) -> list[LimitProbe]:
        refusing, notices = {each.participant for each in reasons}, []
        for stake in stakes:
            firm = stake.party.firm
            if firm not in refusing or sender in (firm, stake.party.clearer):
                continue
            refusing.remove(firm)
            if (count := self._table.get(f"{firm}:{sender}", 0) + 1) <= _REFUSALS_TOLD:
                self._table.put(f"{firm}:{sender}", count)
            if count == _REFUSALS_TOLD:
                about = stake.product.product, stake.long + stake.short, count
                notices.append(LimitProbe(format_time(time_ms), firm, sender, *about, trade_ref))
        return notices
