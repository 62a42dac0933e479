"""One firm's positions and pending sides, family by family."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from gateway.margin.bases import Lack
from gateway.margin.family import NO_ROW, Family, Part, Row, add_count
from gateway.margin.risks import Risks
from gateway.margin.series import Fill, Legs, SeriesId
from gateway.messages.scalars import Price


class Holders(defaultdict[str, set["Portfolio"]]):
    """By family, the portfolios that a change in it may concern."""

    def __init__(self) -> None:
        super().__init__(set)
        self.unsorted: set[Portfolio] = set()

    def of(self, family: str) -> set["Portfolio"]:
        self._sort()
        return self.get(family) or set()

    def families(self) -> list[str]:
        self._sort()
        return list(self)

    def _sort(self) -> None:
        while self.unsorted:
            self.unsorted.pop().sort()


class Portfolio:
    """A change is only noted. Call `settle` before reading any total."""

    def __init__(self, firm: str, risks: Risks, holders: Holders | None = None) -> None:
        self.firm = firm
        self.risks = risks
        self._holders = Holders() if holders is None else holders
        self._heads = risks.bases.families
        # Trades that are not yet in their families: contracts and cost.
        self._unsorted: dict[SeriesId, list[int]] = {}
        self._unsettled: set[str] = set()
        self.families: dict[str, Family] = {}
        # Those that have changed since somebody last emptied this.
        self.changed: set[str] = set()
        # By currency, over the families that lack nothing for them; and by part, those that do.
        self.margins: defaultdict[str, int] = defaultdict(int)
        self.results: defaultdict[str, int] = defaultdict(int)
        self.lacking: dict[Part, set[str]] = {"margin": set(), "result": set()}
        self._counted: dict[str, tuple[str, int, int]] = {}
        # The sides of pending trades, each of which is a portfolio of its own.
        self._unsettled_sides: Counter[Legs] = Counter()
        self._sides: dict[Legs, tuple[int, str, int | Lack]] = {}
        self.pending: Counter[str] = Counter()
        self.pending_lacks: Counter[Lack] = Counter()

    @property
    def has_pending(self) -> bool:
        return bool(self._sides or self._unsettled_sides)

    def trade(self, fill: Fill, sign: int) -> None:
        unsorted, units, paid = self._unsorted, sign * fill.units, fill.paid
        if not unsorted:
            self._holders.unsorted.add(self)
        for series, ratio in fill.legs:
            if row := unsorted.get(series):
                row[0] += ratio * units
                row[1] += paid * units
            else:
                unsorted[series] = [ratio * units, paid * units]
            paid = 0
        if fill.paid_for_shares:
            unsorted[series][1] += fill.paid_for_shares * units

    def add(self, series: SeriesId, more: Row) -> None:
        head = self._heads[series.product]
        if head not in self.families:
            self.families[head] = Family()
            self._holders[head].add(self)
        self.families[head].add(self.risks.bases.held_as(series), more)
        self._unsettled.add(head)

    def add_pending(self, legs: Legs, count: int) -> None:
        self._unsettled_sides[legs] += count
        self._holders[self._heads[legs[0][0].product]].add(self)

    def sort(self) -> None:
        for series, (quantity, paid) in self._unsorted.items():
            self.add(series, (quantity, 0, paid))
        self._unsorted.clear()

    def rows(self) -> Iterator[tuple[SeriesId, Row]]:
        self.sort()
        return (each for family in self.families.values() for each in family.rows.items())

    def size(self) -> int:
        self.sort()
        return sum(len(family.rows) for family in self.families.values())

    def row(self, series: SeriesId) -> Row:
        self.sort()
        family = self.families.get(self._heads[series.product])
        return family.rows.get(self.risks.bases.held_as(series), NO_ROW) if family else NO_ROW

    def copy(self, risks: Risks) -> "Portfolio":
        copy = Portfolio(self.firm, risks)
        for series, row in self.rows():
            copy.add(series, row)
        copy._unsettled_sides.update(self._unsettled_sides)
        copy._unsettled_sides.update({legs: side[0] for legs, side in self._sides.items()})
        return copy

    def currency(self, head: str) -> str:
        return self.risks.bases.registry.known_board(head).product.currency or ""

    def outdate(self, head: str, strike: Price | None = None) -> bool:
        """Risks have changed in that family, or at one strike. Returns whether it holds any."""
        for legs, (_, of_side, _) in self._sides.items():
            if of_side == head:
                self._unsettled_sides[legs] += 0
        if (family := self.families.get(head)) is None:
            return False
        holds = bool(family.rows) if strike is None else strike in family.strikes
        if holds or family.has_changes:
            family.outdate()
            self._unsettled.add(head)
        return holds

    def outdated(self) -> list[str]:
        """The families that `settle` would total anew."""
        return [head for head in self._unsettled if self.families[head].is_outdated]

    def settle_family(self, head: str) -> None:
        if head in self._unsettled:
            self._unsettled.remove(head)
            self._settle_family(head)

    def settle(self) -> None:
        if self._unsorted:
            self.sort()
        while self._unsettled:
            self._settle_family(self._unsettled.pop())
        while self._unsettled_sides:
            self._settle_side(*self._unsettled_sides.popitem())

    def _settle_family(self, head: str) -> None:
        family = self.families[head]
        family.settle(self.risks)
        self.changed.add(head)
        currency, margin, result = self._counted.pop(head, ("", 0, 0))
        self.margins[currency] -= margin
        self.results[currency] -= result
        for part, heads in self.lacking.items():
            (heads.add if family.lacks.get(part) else heads.discard)(head)
        if not family.rows:
            del self.families[head]
            return
        currency = self.currency(head)
        margin = 0 if head in self.lacking["margin"] else family.margin
        result = 0 if head in self.lacking["result"] else family.result
        self.margins[currency] += margin
        self.results[currency] += result
        self._counted[head] = currency, margin, result

    def _settle_side(self, legs: Legs, more: int) -> None:
        count, head, margin = self._sides.pop(legs, (0, "", 0))
        self._count_side(head, margin, -count)
        if count := count + more:
            alone, head = Family(), self._heads[legs[0][0].product]
            for series, quantity in legs:
                alone.add(self.risks.bases.held_as(series), (quantity, 0, 0))
            alone.settle(self.risks)
            margin = alone.lack("margin") or alone.margin
            self._sides[legs] = count, head, margin
            self._count_side(head, margin, count)

    def _count_side(self, head: str, margin: int | Lack, count: int) -> None:
        if isinstance(margin, Lack):
            add_count(self.pending_lacks, margin, count)
        else:
            add_count(self.pending, head, margin * count)
