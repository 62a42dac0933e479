"""One firm's positions and pending sides, family by family."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from weakref import ref

from gateway.margin.bases import Lack
from gateway.margin.family import NO_ROW, Family, Part, Row, add_count
from gateway.margin.risks import Risks
from gateway.margin.series import Fill, Legs, SeriesId
from gateway.messages.scalars import Price
from gateway.state.work import PIECE

# So many series take about 16 ms to value: American options, and any others.
_FEW_AMERICAN, _FEW = 2, 200

# What a family adds to the totals: its currency, margin and result.
Share = tuple[str, int, int]
NO_SHARE = ("", 0, 0)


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
        # A copy has none, since that cycle would keep it until the collector's next full round.
        self._holders = holders
        self._heads = risks.bases.families
        # Trades that are not yet in their families: contracts and cost.
        self._unsorted: dict[SeriesId, list[int]] = {}
        self._unsettled: set[str] = set()
        self.families: dict[str, Family] = {}
        self._size = 0
        # What its book and today's `position` messages hold, and so without give-ups.
        self.stated: Counter[SeriesId] = Counter()
        # It rises whenever a row changes.
        self.revision = 0
        self._watchers: list[ref[set[SeriesId]]] = []
        # Those that have changed since somebody last emptied this.
        self.changed: set[str] = set()
        # By currency, over the families that lack nothing for them; and by part, those that do.
        self.margins: defaultdict[str, int] = defaultdict(int)
        self.results: defaultdict[str, int] = defaultdict(int)
        self.lacking: dict[Part, set[str]] = {"margin": set(), "result": set()}
        self.shares: dict[str, Share] = {}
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
        if not unsorted and self._holders is not None:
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
        if (family := self.families.get(head)) is None:
            family = self.families[head] = Family()
            self._join(head)
        self._size += family.add(series := self.risks.bases.held_as(series), more)
        self._unsettled.add(head)
        self.revision += 1
        if self._watchers:
            self._tell((series,))

    def holds(self, products: set[str]) -> bool:
        """They make up whole families, as for `remove`."""
        return any(self.families[head].rows for head in products & self.families.keys())

    def remove(self, products: set[str]) -> bool:
        """All that it has in them. Returns whether that was any position. No watcher hears."""
        had = self.holds(products)
        for legs, count in self.sides().items():
            if legs[0][0].product in products:
                self._unsettled_sides[legs] -= count
        for series in [each for each in self.stated if each.product in products]:
            del self.stated[series]
        for head in products & self.families.keys():
            self._size -= len(self.families[head].rows)
            self.families[head] = Family()
            self._unsettled.add(head)
        return had

    def watch(self) -> set[SeriesId]:
        """All its series. While the set is kept, each that changes is put into it again."""
        self.sort()
        watched = set[SeriesId]().union(*(family.rows for family in self.families.values()))
        self._watchers.append(ref(watched))
        self._tell(())
        return watched

    def take_over(self, copy: "Portfolio", changed: Iterable[SeriesId]) -> None:
        """Its positions and their totals. The copy is of no use afterwards."""
        self.changed.update(self.families, copy.families)
        self.families, self._unsettled, self.shares = copy.families, copy._unsettled, copy.shares
        self.margins, self.results, self.lacking = copy.margins, copy.results, copy.lacking
        self._size = copy._size
        for head in self.families:
            self._join(head)
        self.revision += 1
        self._tell(changed)

    def _tell(self, changed: Iterable[SeriesId]) -> None:
        for watcher in self._watchers[:]:
            if (watched := watcher()) is None:
                self._watchers = [each for each in self._watchers if each is not watcher]
            else:
                watched.update(changed)

    def add_pending(self, legs: Legs, count: int) -> None:
        self._unsettled_sides[legs] += count
        self._join(self._heads[legs[0][0].product])

    def _join(self, head: str) -> None:
        if self._holders is not None:
            self._holders[head].add(self)

    def sort(self) -> None:
        for series, (quantity, paid) in self._unsorted.items():
            self.add(series, (quantity, 0, paid))
        self._unsorted.clear()

    def rows(self) -> Iterator[tuple[SeriesId, Row]]:
        self.sort()
        return (each for family in self.families.values() for each in family.rows.items())

    def size(self) -> int:
        self.sort()
        return self._size

    def row(self, series: SeriesId) -> Row:
        self.sort()
        family = self.families.get(self._heads[series.product])
        return family.rows.get(self.risks.bases.held_as(series), NO_ROW) if family else NO_ROW

    def heads(self) -> set[str]:
        """The families of its positions, and of the pending sides that it has valued."""
        return {*self.families, *(head for _, head, _ in self._sides.values())}

    def sides(self) -> Counter[Legs]:
        sides = Counter({legs: side[0] for legs, side in self._sides.items()})
        sides.update(self._unsettled_sides)
        return sides

    def may_fall_to(self, other: "Portfolio", heads: set[str]) -> bool:
        """Whether the margin may be lower there, where those families differ. Both are settled."""
        if heads & (self.lacking["margin"] | other.lacking["margin"]):
            return True
        return any(other.margins[currency] < margin for currency, margin in self.margins.items())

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

    def is_cold(self, only: set[str] | None = None) -> bool:
        """Whether settling all families, or only some, could be slow."""
        work, may_be_slow = 0, self.risks.may_be_slow
        for head in self._unsettled if only is None else self._unsettled & only:
            work += self.families[head].uncounted * (
                _FEW // _FEW_AMERICAN if may_be_slow(head) else 1
            )
        return work > _FEW

    def settling(self, only: set[str] | None = None) -> Iterator[None]:
        """Settles all families, or only some, in pieces. Anything may change between them."""
        risks = self.risks
        self.sort()
        for head in list(self._unsettled if only is None else self._unsettled & only):
            while head in self._unsettled:
                some = (family := self.families[head]).next_to_count(PIECE)
                if not all(map(risks.__contains__, some)):
                    yield from risks.valuing(some)
                    continue
                if family.uncounted > PIECE:
                    family.settle(risks, PIECE)
                else:
                    self._unsettled.remove(head)
                    self._settle_family(head)
                yield
        for legs in list(self._unsettled_sides):
            yield from risks.valuing(risks.bases.held_as(series) for series, _ in legs)
            if legs in self._unsettled_sides:
                self._settle_side(legs, self._unsettled_sides.pop(legs))
                yield

    def settle(self) -> None:
        if self._unsorted:
            self.sort()
        while self._unsettled:
            self._settle_family(self._unsettled.pop())
        while self._unsettled_sides:
            self._settle_side(*self._unsettled_sides.popitem())

    def share(self, head: str) -> Share | None:
        """It settles only that family. None if that lacks an input."""
        self.sort()
        if head in self._unsettled:
            self._unsettled.remove(head)
            self._settle_family(head)
        is_lacking = head in self.lacking["margin"] or head in self.lacking["result"]
        return None if is_lacking else self.shares.get(head, NO_SHARE)

    def _settle_family(self, head: str) -> None:
        family = self.families[head]
        family.settle(self.risks)
        self.changed.add(head)
        currency, margin, result = self.shares.pop(head, NO_SHARE)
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
        self.shares[head] = currency, margin, result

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
