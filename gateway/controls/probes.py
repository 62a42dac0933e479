"""Bounds what a firm can learn of another's limits from the answers to its tries."""

from collections.abc import Container, Iterator, Sequence
from decimal import Decimal

from msgspec import Struct

from gateway.controls.limits.settings import Limits
from gateway.controls.stake import Stake
from gateway.messages.clock import format_time
from gateway.messages.outputs import LimitProbe
from gateway.messages.reasons import Code, Reason
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind

MOST_ANSWERS = 8
_RULE = "General Conditions 3.8"


class Learnt(Struct, array_like=True, gc=False):
    # The limits that it is about. When they change, it is worth nothing.
    limits: str
    answers: int = 0
    # The most that passed, and the least that was refused; 0 contracts for none.
    passed: int = 0
    passed_value: Decimal = Decimal(0)
    refused: int = 0
    refused_value: Decimal = Decimal(0)

    def add_pass(self, size: int, value: Decimal) -> bool:
        if size <= self.passed and value <= self.passed_value:
            return False
        self.passed, self.passed_value = max(size, self.passed), max(value, self.passed_value)
        return True

    def add_refusal(self, size: int, value: Decimal) -> bool:
        if self.refused:
            if size >= self.refused and value >= self.refused_value:
                return False
            size, value = min(size, self.refused), min(value, self.refused_value)
        self.refused, self.refused_value = size, value
        if size <= self.passed:
            self.passed, self.passed_value = 0, Decimal(0)
        return True


# By "<sender>:<other firm>:<direction>".
PROBES = TableKind[Learnt]("probes", Learnt)


class Probes:
    def __init__(self, store: Store, registry: Registry, limits: Limits, watched: set[str]) -> None:
        self._store = store
        self._day = registry.day.date
        self._limits = limits
        self._watched = watched
        # Senders that another firm's limits have refused today. Their passing entries count too.
        self.refused: set[str] = set()
        for table in store.all(PROBES):
            self.refused.update(key.partition(":")[0] for key, row in table.items() if row.refused)
            watched.update(
                key.partition(":")[0] for key, row in table.items() if row.answers >= MOST_ANSWERS
            )

    def bar(self, stakes: Sequence[Stake], sender: str, is_dry_run: bool) -> Reason | None:
        """For a try that would tell the sender more than it may know, whatever its answer."""
        for stake, _, row in self._rows(stakes, sender, ()):
            size = stake.long + stake.short
            if row.answers < MOST_ANSWERS:
                continue
            if is_dry_run:
                is_barred = size > row.passed or _value(stake) > row.passed_value
            else:
                is_barred = row.refused > 0 and size > max(row.passed, row.refused // 2)
            if is_barred:
                text = (
                    f"{sender} has had {MOST_ANSWERS} answers today on what {stake.party.firm} can "
                    f"take in {stake.product.product}, and gets none for a trade of this size"
                )
                return Reason(Code.COUNTERPARTY_REFUSED, _RULE, text)
        return None

    def count(
        self,
        stakes: Sequence[Stake],
        limited: Container[str | None],
        is_dry_run: bool,
        sender: str,
        trade_ref: str,
        time_ms: int,
    ) -> list[LimitProbe]:
        """Notes what the answer gave away, and returns the notices for those it is about.

        `limited` are the firms whose limits refused the trade.
        """
        notices = []
        # An entry that passes tells nothing unless an earlier one was refused.
        told_of = [stake.party.firm for stake in stakes] if is_dry_run else limited
        for stake, key, row in self._rows(stakes, sender, told_of):
            firm, product = stake.party.firm, stake.product.product
            size, value = stake.long + stake.short, _value(stake)
            if firm in limited:
                tells = row.add_refusal(size, value)
                self.refused.add(sender)
            else:
                tells = (is_dry_run or size < row.refused) and row.add_pass(size, value)
            if not tells:
                continue
            row.answers += 1
            self._store.table(PROBES, product, self._day).put(key, row)
            if row.answers == MOST_ANSWERS:
                self._watched.add(sender)
            if row.answers == MOST_ANSWERS or (is_dry_run and firm in limited):
                time = format_time(time_ms)
                notices.append(
                    LimitProbe(time, firm, sender, product, size, row.answers, trade_ref)
                )
        return notices

    def _rows(
        self, stakes: Sequence[Stake], sender: str, told_of: Container[str | None]
    ) -> Iterator[tuple[Stake, str, Learnt]]:
        """For each stake of another firm that has limits which the sender may not read.

        Only the firms in `told_of` get a row if they have none.
        """
        for stake in stakes:
            party = stake.party
            if sender in (party.firm, party.clearer):
                continue
            key = f"{sender}:{party.firm}:{'long' if stake.long > stake.short else 'short'}"
            table = self._store.find(PROBES, stake.product.product, self._day)
            row = table.get(key) if table else None
            if not (row or party.firm in told_of):
                continue
            if not any(party.caps[stake.controls.key].of_trades):
                continue
            # The firm's own, since the sender chooses which trader it names.
            figures = self._limits.caps(party.firm, stake.product).of_trades
            limits = ":".join(str(each[0].value) if each else "" for each in figures[:4])
            limits += "".join(f":{cap.value}" for each in figures[4:] for cap in each)
            yield stake, key, row if row and row.limits == limits else Learnt(limits)


def _value(stake: Stake) -> Decimal:
    """Without a limit on it, a higher value tells nothing: the market has just risen."""
    return Decimal(
        stake.scaled_value if stake.party.caps[stake.controls.key].of["max_value"] else 0
    )
