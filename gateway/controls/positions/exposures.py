"""Every firm's exposure, kept in step with limits, stops and the inputs of the margin."""

from collections.abc import Callable, Iterable

from gateway.controls.exposure import Exposure
from gateway.controls.handlers import Controls
from gateway.controls.positions.holdings import Holdings, check_series, series_named
from gateway.margin.money import Bounds
from gateway.margin.portfolio import Portfolio
from gateway.margin.risks import MOST_SPARE_RISKS, Risks
from gateway.margin.series import Legs
from gateway.messages.control import Limit, Position
from gateway.messages.reasons import Code, Refusal, malformed
from gateway.messages.scalars import OPERATOR
from gateway.reference.registry import Registry
from gateway.state.events import Data, MarketInput
from gateway.state.store import Store

# For some firms, their sides of today's live trades: firm, contracts, and whether it is pending.
LiveSides = Callable[[set[str]], Iterable[tuple[str, Legs, bool]]]


class Exposures(dict[str, Exposure]):
    """By participant. All of it follows from the tables, so when it is built changes nothing."""

    def __init__(
        self,
        store: Store,
        registry: Registry,
        controls: Controls,
        risks: Risks,
        live: LiveSides,
        place: tuple[int, int],
    ) -> None:
        self._registry = registry
        self._controls = controls
        self._live = live
        self.holdings = Holdings(store, registry.day.date)
        self.risks = risks
        self.shard, self.shards = place
        # The firms whose trade needs the exact check, or whose steps must be looked at.
        self.due: set[str] = set()
        self._followed: list[tuple[Exposure, Portfolio]] = []
        self._bounds: dict[frozenset[str], Bounds] = {}
        self._most_risks = MOST_SPARE_RISKS
        self._nobody = Exposure("", self.due)
        registry.events.reference_data.listen(self._on_reference_data)
        registry.events.controls.listen(self.refresh)
        registry.events.market.listen(self._on_market)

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
            if exposure.allowances or layers.has("max_margin"):
                exposure.read_limits(layers, self.shard, self.shards)
            for each in exposure.thresholds:
                if each.step == "stop":
                    self._controls.stops.note_stop_step(exposure.firm, each.level)
            currencies = frozenset(each.currency for each in exposure.allowances)
            if currencies not in self._bounds:
                self._bounds[currencies] = Bounds(currencies, self.risks, self._registry)
            exposure.bounds = self._bounds[currencies]
            exposure.has_net, exposure.has_notional = (
                layers.has("max_net"),
                layers.has("max_notional"),
            )
            member = self._registry.known_member(exposure.firm)
            exposure.has_close_only = self._controls.stops.can_be_close_only(member)
            exposure.is_bound = bool(exposure.allowances) or exposure.has_exact_control
            exposure.touch()
        self._follow([exposure for exposure in exposures if exposure.is_bound])

    def caveat(self, limit: Limit, sender: str) -> str | None:
        """What a limit that has just been applied does not do, though it may seem to."""
        if limit.shard_percents and len(limit.shard_percents) != self.shards:
            return f"the number of shards is {self.shards}, so allowances are equal"
        if limit.participant and (limit.close_only_percent or limit.stop_percent):
            levels = {each.cap.scope.level for each in self[limit.participant].allowances}
            if levels.isdisjoint(("exchange", self._registry.level_of(sender, limit.participant))):
                return "a step has no effect until this level or the exchange sets `max_margin`"
        return None

    def portfolio(self, firm: str) -> Portfolio:
        """Settled. Unless the firm is bound, call it only while the ledger is up to date."""
        exposure = self[firm]
        if exposure.portfolio is None:
            self._follow([exposure])
        assert exposure.portfolio is not None
        exposure.portfolio.settle()
        return exposure.portfolio

    def state(self, message: Position, sender: str) -> None:
        firm, series = message.participant, series_named(message)
        if message.id is None and sender != OPERATOR:
            raise malformed("Object missing required field `id`")
        if self._registry.level_of(sender, firm) == "participant":
            text = f"only its Clearing Member or the operator states what {firm} holds"
            raise Refusal(Code.NOT_AUTHORIZED, "General Conditions 3.5", text)
        board, holdings = self._registry.known_board(message.product), self.holdings
        before = holdings.stated(firm, series)
        # What has ceased to be listed can still be taken back.
        if message.quantity or not before:
            check_series(series, board, self._registry.day.date)
        holdings.state(firm, series, message.quantity)
        if (portfolio := self[firm].portfolio) is not None:
            portfolio.add(((series, 1),), message.quantity - before)
            self[firm].touch()

    def trim(self) -> None:
        if len(self.risks) > self._most_risks:
            held = sum(len(portfolio.held) for _, portfolio in self._followed)
            self._most_risks = MOST_SPARE_RISKS + 2 * held
            if len(self.risks) > self._most_risks:
                self._on_market(None, None)

    def _on_reference_data(self, what: Data) -> None:
        if what == "exchange_rates":
            for bounds in self._bounds.values():
                bounds.clear()
            for exposure, _ in self._followed:
                exposure.touch()
        elif what == "families":
            exposures, self._followed = [exposure for exposure, _ in self._followed], []
            for exposure in exposures:
                exposure.portfolio = None
                exposure.touch()
            self._follow(exposures)

    def _on_market(self, product: str | None, only: MarketInput) -> None:
        # A margin does not depend on the day's range.
        if isinstance(only, str):
            return
        if product is None:
            self._on_reference_data("exchange_rates")
        if changed := self.risks.drop(product, only):
            for bounds in self._bounds.values():
                for series in bounds.keys() & changed:
                    del bounds[series]
            for exposure, portfolio in self._followed:
                if portfolio.outdate(changed):
                    exposure.touch()

    def _follow(self, exposures: list[Exposure]) -> None:
        new = {each.firm: Portfolio(self.risks) for each in exposures if each.portfolio is None}
        if not new:
            return
        for holding in self.holdings.of(new):
            new[holding.firm].add(((holding.series, 1),), holding.quantity)
        for firm, legs, is_pending in self._live(set(new)):
            (new[firm].add_pending if is_pending else new[firm].add)(legs, 1)
        for firm, portfolio in new.items():
            self[firm].portfolio = portfolio
            self._followed.append((self[firm], portfolio))
