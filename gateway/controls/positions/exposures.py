"""Every firm's exposure, kept in step with limits, stops, marks and the inputs of the margin."""

from collections.abc import Callable, Iterable, Iterator

from gateway.controls.exposure import Exposure
from gateway.controls.handlers import Controls
from gateway.controls.positions.holdings import Holdings
from gateway.controls.positions.peers import Peers
from gateway.controls.usage import USAGE
from gateway.margin import money
from gateway.margin.bases import Bases, Lack
from gateway.margin.family import Row
from gateway.margin.money import Bounds
from gateway.margin.portfolio import Holders, Portfolio
from gateway.margin.risks import MOST_SPARE_RISKS, Risks, Shock
from gateway.margin.series import SeriesId
from gateway.messages.control import Limit
from gateway.messages.market import Volatility
from gateway.reference.registry import Registry
from gateway.state.events import Data, MarketInput
from gateway.state.store import Store

# Adds their sides of today's live trades to some firms' portfolios.
AddTrades = Callable[[dict[str, Portfolio]], None]
# Among the firms that are due, it stands for those that are `outdated`.
_OUTDATED = ""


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
        # One query for each client asks for the same shock.
        self._shocked: dict[Shock, Risks] = {}
        self._most_risks = MOST_SPARE_RISKS
        self._nobody = Exposure("", self.due)
        for table in store.all(USAGE):
            for firm in table.keys() & registry.participants.keys():
                self[firm].products.add(table.name[1])
        registry.events.reference_data.listen(self._on_reference_data)
        registry.events.controls.listen(self.refresh)
        registry.events.market.listen(self._on_market)
        registry.events.marks.listen(self._on_marks)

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
            exposure.read_limits(layers, self.shard, self.shards)
            for allowance in exposure.allowances:
                allowance.excess_elsewhere = self.peers.excess(exposure.firm, allowance)
            currencies = frozenset(each.currency for each in exposure.allowances)
            if currencies not in self._bounds:
                self._bounds[currencies] = Bounds(currencies, self.risks)
            exposure.bounds = self._bounds[currencies]
            exposure.has_net, exposure.has_new_limits = layers.has("max_net"), True
            exposure.has_notional = layers.has("max_notional")
            member = self._registry.known_member(exposure.firm)
            exposure.has_close_only = self._controls.stops.can_be_close_only(member)
            exposure.is_bound = bool(exposure.allowances) or exposure.has_exact_control
            exposure.touch()
        self.follow(exposure.firm for exposure in exposures if exposure.is_bound)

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
        copy = self.book(firm).copy(self._risks_under(shock))
        copy.settle()
        return copy

    def large_and_outdated(self) -> set[str]:
        """Of the firms whose trades and steps need their totals."""
        bound = (firm for firm in self.holdings.large if self[firm].is_bound)
        return {firm for firm in bound if self.book(firm).outdated()}

    def valuing(self, firm: str, shock: Shock | None = None) -> Iterator[None]:
        """What `portfolio` or `shocked` would have to value, a series at a time."""
        book = self.book(firm)
        for head in list(book.families) if shock else book.outdated():
            for series in list(family.rows if (family := book.families.get(head)) else ()):
                if series not in (risks := self._risks_under(shock) if shock else self.risks):
                    _ = risks[series]
                    yield
            if not shock:
                book.settle_family(head)
                yield

    def _risks_under(self, shock: Shock) -> Risks:
        if shock not in self._shocked:
            self._shocked = {shock: Risks(self.bases, shock)}
        return self._shocked[shock]

    def end_contracts(self, products: Iterable[str]) -> None:
        """Their contracts with today as the last day have just ended."""
        for product in products:
            self._on_market(product, None)

    def outdate(self, firms: Iterable[str]) -> None:
        for firm in firms:
            (exposure := self[firm]).forget_room()
            if exposure.allowances or exposure.has_net:
                self.outdated.add(firm)
                self.due.add(_OUTDATED)

    def trim(self) -> None:
        """It changes no figure."""
        if self.bases.resolved > self._most_risks:
            held = sum(portfolio.size() for portfolio in self._followed.values())
            self._most_risks = MOST_SPARE_RISKS + 2 * held
            if self.bases.resolved > self._most_risks:
                self._drop_all()

    def _on_holding(self, firm: str, series: SeriesId, more: Row) -> None:
        if firm in self._followed:
            self._followed[firm].add(series, more)
            self[firm].touch()

    def _on_reference_data(self, what: Data) -> None:
        if what == "exchange_rates":
            for bounds in self._bounds.values():
                bounds.clear()
            self.outdate(self._followed)
        elif what == "families":
            firms, self._followed, self._holders = self._followed, {}, Holders()
            self._drop_all()
            self.follow(firms)
            self.outdate(firms)
            for firm in firms:
                self[firm].has_new_limits = True

    def _on_market(self, product: str | None, only: MarketInput) -> None:
        # The day's range counts only once it has moved a mark.
        if isinstance(only, str):
            return
        if product is None:
            self._drop_all()
            for head in self._holders.families():
                for portfolio in self._holders.of(head):
                    portfolio.outdate(head)
            self.outdate(self._followed)
            return
        head = self._registry.families[product]
        self.bases.drop(head, only.strike if only else None)
        self._on_marks(head, only)

    def _on_marks(self, head: str, only: Volatility | None = None) -> None:
        for shocked in self._shocked.values():
            shocked.drop(head, only)
        if dropped := self.risks.drop(head, only):
            for bounds in self._bounds.values():
                for series in bounds.keys() & dropped:
                    del bounds[series]
        holders, strike = self._holders.of(head), only.strike if only else None
        self.outdate([each.firm for each in holders if each.outdate(head, strike)])
        for portfolio in holders:
            # Its pending sides are in its room, though not in its steps.
            if portfolio.has_pending:
                self[portfolio.firm].forget_room()

    def _drop_all(self) -> None:
        self._shocked.clear()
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
            for series, row in self.holdings.of(firm):
                portfolio.add(series, row)
            self[firm].portfolio = portfolio
        if any(self[firm].products for firm in new):
            self._add_trades(new)
        self._followed |= new
