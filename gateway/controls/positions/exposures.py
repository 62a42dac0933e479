"""Every firm's exposure, kept in step with limits, stops, marks and the inputs of the margin."""

from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from weakref import WeakSet

from gateway.controls.exposure import Exposure
from gateway.controls.handlers import Controls
from gateway.controls.positions.holdings import Booking, Holdings
from gateway.controls.positions.peers import Peers
from gateway.controls.usage import USAGE
from gateway.margin import money
from gateway.margin.bases import Bases, Lack
from gateway.margin.copies import Copy
from gateway.margin.family import Row, add_count
from gateway.margin.money import Bounds
from gateway.margin.portfolio import Holders, Portfolio
from gateway.margin.risks import MOST_SPARE_RISKS, Risks, Shock
from gateway.margin.series import SeriesId
from gateway.messages.control import Limit
from gateway.messages.market import Volatility
from gateway.reference.registry import Registry
from gateway.state.events import Data, MarketInput
from gateway.state.store import Store
from gateway.state.work import finish

# Adds their sides of today's live trades to some firms' portfolios: in all products, or in some.
AddTrades = Callable[[dict[str, Portfolio], Container[str] | None], None]
# Among the firms that are due, it stands for those that are `outdated`.
_OUTDATED = ""
# Valuing more positions than this in one go would hold up a stop.
_LARGE = 300
# A room puts off counting positions whose risks are known. To count so many takes about 16 ms.
_MOST_PUT_OFF = 3000
# If a default reaches more firms than this, their steps take turns as after a move.
_MOST_AT_ONCE = 100


class Exposures(dict[str, Exposure]):
    """By participant. All of it follows from the tables, so when it is built changes nothing."""

    def __init__(
        self,
        store: Store,
        registry: Registry,
        controls: Controls,
        bases: Bases,
        add_trades: AddTrades,
    ) -> None:
        self._registry = registry
        self._controls = controls
        self._add_trades = add_trades
        self.holdings = Holdings(store, registry, self._on_holding)
        self.peers = Peers(store, registry.layout)
        self.bases, self.risks = bases, Risks(bases)
        self.shard, self.shards = registry.layout.shard, registry.layout.shards
        # The firms whose trade needs the exact check, or whose steps must be looked at.
        self.due: set[str] = set()
        # Those whose steps the market may have changed. There can be too many to look at at once.
        self.outdated: set[str] = set()
        self._followed: dict[str, Portfolio] = {}
        self._holders = Holders()
        self._bounds: dict[frozenset[str], Bounds] = {}
        # Bound firms whose books may be slow to value.
        self._cold: set[str] = set()
        # Whoever needs a copy keeps it. The last shocked one stays, for the next page or client.
        self._copies: WeakSet[Copy] = WeakSet()
        self._shocked: Copy | None = None
        # By family, and under none for all: how often an input has changed, and its risks.
        self.inputs, self.moves = Counter[str](), Counter[str]()
        # What the last statement has left, for the next record that is prepared to free.
        self.spent: list[object] = []
        # How often positions have come to stand for something else.
        self.regrouped = 0
        # By firm, the revisions of the limits that it has read.
        self._read: dict[str, object] = {}
        self._most_risks = MOST_SPARE_RISKS
        self._nobody = Exposure("", self.due)
        for table in store.all(USAGE):
            for firm in table.keys() & registry.participants.keys():
                self[firm].products.add(table.name[1])
        registry.events.reference_data.listen(self._on_reference_data)
        registry.events.controls.listen(self._on_controls)
        registry.events.market.listen(self._on_market)
        registry.events.marks.listen(self._on_marks)
        registry.events.families.listen(self._on_families)

    def __missing__(self, firm: str) -> Exposure:
        if firm not in self._registry.participants:
            return self._nobody
        exposure = self[firm] = Exposure(firm, self.due)
        return exposure

    def refresh(self, firms: Iterable[str]) -> None:
        """Their limits or stops have changed. Call it only while the ledger is up to date."""
        exposures = [self[firm] for firm in firms if firm in self._registry.participants]
        for exposure in exposures:
            layers = self._controls.limits.layers(exposure.firm)
            if exposure.is_bound:
                # It may have steps to leave.
                exposure.touch()
            self._read[exposure.firm] = layers.revisions
            exposure.read_limits(layers, self.shard, self.shards)
            for allowance in exposure.allowances:
                allowance.excess_elsewhere = self.peers.excess(exposure.firm, allowance)
            currencies = frozenset(each.currency for each in exposure.allowances)
            if currencies not in self._bounds:
                self._bounds[currencies] = Bounds(currencies, self.risks)
            exposure.bounds = self._bounds[currencies]
            exposure.has_net, exposure.has_new_limits = layers.has("max_net"), True
            exposure.has_notional = layers.has("max_notional")
            self._read_stops(exposure)
            exposure.touch()
        self._follow_bound(exposures)

    def _on_controls(self, firms: Collection[str]) -> None:
        """A stop changes no figure and no step, so it has nothing valued."""
        limits, known = self._controls.limits, self._registry.participants.keys() & firms
        same = {firm for firm in known if self._read.get(firm) == limits.layers(firm).revisions}
        self.refresh(changed := known - same)
        if len(changed) > _MOST_AT_ONCE:
            self.outdate(changed)
        for firm in same:
            self._read_stops(exposure := self[firm])
            exposure.is_exact |= exposure.has_exact_control
        self._follow_bound([self[firm] for firm in same])

    def _read_stops(self, exposure: Exposure) -> None:
        member = self._registry.known_member(exposure.firm)
        exposure.has_close_only = self._controls.stops.can_be_close_only(member)
        exposure.is_bound = bool(exposure.allowances) or exposure.has_exact_control

    def _follow_bound(self, exposures: list[Exposure]) -> None:
        self.follow(bound := [each.firm for each in exposures if each.is_bound])
        self._cold.update(firm for firm in bound if self._is_large(firm))

    def _is_large(self, firm: str) -> bool:
        return firm in self._cold or self._followed[firm].size() > _LARGE

    def caveat(self, limit: Limit, sender: str) -> str | None:
        """What a limit that has just been applied does not do, though it may seem to."""
        if limit.shard_percents and len(limit.shard_percents) != self.shards:
            return f"the number of shards is {self.shards}, so allowances are equal"
        if limit.participant and (limit.close_only_percent or limit.stop_percent):
            levels = {each.level for each in self[limit.participant].allowances}
            if levels.isdisjoint(("exchange", self._registry.level_of(sender, limit.participant))):
                what = "`max_margin` or `max_loss`"
                return f"a step has no effect until this level or the exchange sets {what}"
        rate = money.rate(self._registry, "EUR", limit.currency or "EUR")
        return (
            f"{rate}, which this limit needs for products in euros"
            if isinstance(rate, Lack)
            else None
        )

    def portfolio(self, firm: str) -> Portfolio:
        """Settled. Unless the firm is bound, call it only while the ledger is up to date."""
        portfolio = self.book(firm)
        portfolio.settle()
        return portfolio

    def book(self, firm: str) -> Portfolio:
        """The same without valuing anything."""
        if firm not in self._followed:
            self.follow([firm])
        return self._followed[firm]

    def holders(self) -> list[str]:
        """The firms that have a position, or a result today."""
        self.follow(self._registry.participants)
        return sorted(firm for firm, portfolio in self._followed.items() if portfolio.size())

    def shocked(self, firm: str, shock: Shock) -> Portfolio:
        """A settled copy, at the shocked marks."""
        finish((copy := self.under(firm, shock)).settling())
        return copy.portfolio

    def under(self, firm: str, shock: Shock) -> Copy:
        alike = [each for each in self._copies if each.portfolio.risks.shock == shock]
        if not (copy := next((each for each in alike if each.book is self.book(firm)), None)):
            risks = alike[0].portfolio.risks if alike else Risks(self.bases, shock)
            copy = self.copy_of(firm, risks, {})
        self._shocked = copy
        return copy

    def copy_of(self, firm: str, risks: Risks, more: Mapping[SeriesId, Row]) -> Copy:
        self._copies.add(copy := Copy(self.book(firm), risks, more))
        return copy

    def take(self, booking: Booking, copy: Copy) -> None:
        """The copy is the one with the booking's changes."""
        finish(copy.copying())
        self._copies.remove(copy)
        self.holdings.write(booking)
        copy.replace_book()
        copy.book.stated = booking.stated
        self[booking.firm].touch()
        self._follow_bound([self[booking.firm]])

    def freeing(self) -> Iterator[None]:
        while self.spent:
            self.spent.pop()
            yield

    def may_be_cold(self, sender: str) -> bool:
        """Whether its trade could have much to value, in its own book or in any large one."""
        if self[sender].is_cold:
            return True
        while self._cold:
            if self[firm := next(iter(self._cold))].is_cold:
                return True
            self._cold.remove(firm)
        return False

    def valuing(self, firm: str) -> Iterator[None]:
        return self.book(firm).settling()

    def valuing_for_steps(self, firm: str) -> Iterator[None]:
        exposure = self[firm]
        if exposure.has_room:
            yield from self.book(firm).settling(exposure.moved)
            exposure.charge_moves()
        if not exposure.has_room:
            yield from self.valuing(firm)

    def end_contracts(self, products: Iterable[str]) -> None:
        """Their contracts with today as the last day have just ended."""
        for product in products:
            self._on_market(product, None)

    def outdate(self, firms: Iterable[str], head: str | None = None) -> None:
        """If only one family has changed, they keep their room."""
        for firm in firms:
            exposure = self[firm]
            is_kept = exposure.allowances and exposure.has_room
            if head and is_kept and self._followed[firm].size() <= _MOST_PUT_OFF:
                exposure.moved.add(head)
            else:
                exposure.forget_room()
            if exposure.allowances or exposure.has_net:
                self.outdated.add(firm)
                self.due.add(_OUTDATED)
            if exposure.is_bound and firm in self._followed and self._is_large(firm):
                self._cold.add(firm)

    def trim(self) -> None:
        """It changes no figure."""
        if self.bases.resolved > self._most_risks:
            books = (*self._followed.values(), *(each.portfolio for each in self._copies))
            held = sum(portfolio.size() for portfolio in books)
            self._most_risks = MOST_SPARE_RISKS + 2 * held
            if self.bases.resolved > self._most_risks:
                self._drop_all()
                # What a room has left uncounted is now slow to value.
                for firm in self._followed:
                    self[firm].forget_room()
                self._cold.update(self._followed)

    def _on_holding(self, firm: str, series: SeriesId, more: Row, is_stated: bool) -> None:
        if firm in self._followed:
            self._add(self._followed[firm], series, more, is_stated)
            self[firm].touch()

    def _add(self, portfolio: Portfolio, series: SeriesId, more: Row, is_stated: bool) -> None:
        portfolio.add(series, more)
        if is_stated:
            add_count(portfolio.stated, self.bases.held_as(series), more[0])

    def _on_reference_data(self, what: Data) -> None:
        if what == "exchange_rates":
            for bounds in self._bounds.values():
                bounds.clear()
            self.outdate(self._followed)

    def _on_families(self, names: Collection[str]) -> None:
        """Their positions and trades are counted anew."""
        products, followed = set(names), self._followed
        self._shocked = None
        self._copies.clear()
        self.inputs[""] += 1
        self.regrouped += 1
        held = {each for each in self._holders_of(products) if each.remove(products)}
        for firm, series, row, is_stated in self.holdings.in_products(products):
            if firm in followed:
                self._add(followed[firm], series, row, is_stated)
        self._add_trades(followed, products)
        # Whoever has ever held it is among its holders, which a restore would change.
        held.update(each for each in self._holders_of(products) if each.holds(products))
        self.outdate(each.firm for each in held)
        for each in held:
            self[each.firm].has_new_limits = True

    def _holders_of(self, heads: set[str]) -> set[Portfolio]:
        return set[Portfolio]().union(*map(self._holders.of, heads))

    def _on_market(self, product: str | None, only: MarketInput) -> None:
        # The day's range counts only once it has moved a mark.
        if isinstance(only, str):
            return
        if product is None:
            self._drop_all()
            for head in self._holders.families():
                for portfolio in self._holders.of(head):
                    portfolio.outdate(head)
            for copy in self._copies:
                for head in copy.portfolio.heads():
                    copy.portfolio.outdate(head)
            self.inputs[""] += 1
            self.outdate(self._followed)
            return
        head = self._registry.families[product]
        self.inputs[head] += only is None
        self.bases.drop(head, only.strike if only else None)
        self._on_marks(head, only)

    def _on_marks(self, head: str, only: Volatility | None = None) -> None:
        strike = only.strike if only else None
        self.moves[head] += 1
        for copy in self._copies:
            copy.portfolio.outdate(head, strike)
            if copy.portfolio.risks is not self.risks:
                copy.portfolio.risks.drop(head, only)
        if dropped := self.risks.drop(head, only):
            for bounds in self._bounds.values():
                for series in bounds.keys() & dropped:
                    del bounds[series]
        holders = self._holders.of(head)
        if head in self.risks.slow:
            self._cold.update(each.firm for each in holders)
        self.outdate([each.firm for each in holders if each.outdate(head, strike)], head)
        for portfolio in holders:
            # Its pending sides are in its room, though not in its steps.
            if portfolio.has_pending:
                self[portfolio.firm].forget_room()

    def _drop_all(self) -> None:
        for copy in self._copies:
            copy.portfolio.risks.drop_all()
        self.bases.drop_all()
        self.risks.drop_all()
        for bounds in self._bounds.values():
            bounds.clear()

    def follow(self, firms: Iterable[str]) -> None:
        """It reads the day's trades if one of them has any, so ask for many firms at once."""
        new = {f: Portfolio(f, self.risks, self._holders) for f in firms if f not in self._followed}
        if not new:
            return
        for firm, portfolio in new.items():
            for series, row, is_stated in self.holdings.of(firm):
                self._add(portfolio, series, row, is_stated)
            self[firm].portfolio = portfolio
        if any(self[firm].products for firm in new):
            self._add_trades(new, None)
        self._followed |= new
