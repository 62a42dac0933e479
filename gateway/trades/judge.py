"""Every check of an entry, in the order of the rulebook. Judging changes nothing."""

from msgspec import Struct

from gateway.intervals.band import Band
from gateway.intervals.current import Intervals
from gateway.messages.reasons import Code, Reason
from gateway.messages.trading import Trade
from gateway.reference.day import Listing
from gateway.reference.registry import Registry
from gateway.risk.desk import RiskDesk
from gateway.risk.screen import Screen
from gateway.risk.stake import Stake
from gateway.trades import shape
from gateway.trades.contract import Contracts, check_price, check_tick
from gateway.trades.facilities import admission, block, cash, flexible
from gateway.trades.facilities.vola import Vola
from gateway.trades.parties import Sides, sides_of, stakes_of


class Verdict(Struct, gc=False):
    sides: Sides
    reasons: list[Reason]
    stakes: list[Stake]
    band: Band | None = None
    leg_band: Band | None = None
    waived: list[Reason] | None = None
    # Whether booking it can call for a warning.
    near_limit: bool = False


class Judge:
    def __init__(
        self, registry: Registry, intervals: Intervals, desk: RiskDesk, vola: Vola
    ) -> None:
        self._registry = registry
        self._intervals = intervals
        self._desk = desk
        self._vola = vola
        self.contracts = Contracts(registry, intervals)
        self.screen = Screen(registry, desk.limits, desk.stops, desk.usage)

    def entry(self, trade: Trade, sender: str, trade_ref: str, time_ms: int) -> Verdict:
        plain = shape.is_plain(trade)
        sides = shape.checked_sides(trade, sender, plain)
        reasons: list[Reason] = []
        verdict = Verdict(sides, reasons, [])
        self._check_parties(trade, sides, sender, reasons)
        listing = self._registry.listing(trade.product)
        if listing is None:
            text = f"product {trade.product} is not known"
            reasons.append(Reason(Code.UNKNOWN_PRODUCT, "General Conditions 9", text))
            return self._close(verdict, trade, trade_ref, time_ms)

        shape.check_kind(trade, listing.product.kind)
        self._check_open(trade, listing, time_ms, reasons)
        verdict.stakes = self._stakes(trade, sides, listing)
        verdict.near_limit = self.screen.limits(verdict.stakes, reasons)
        admission.check(trade, sides, listing, reasons)
        check_tick(listing, trade.price, reasons)
        verdict.band = self.contracts.interval(listing, trade, time_ms, reasons)
        check_price(verdict.band, trade.price, reasons)
        if not plain:
            self._check_facility(trade, listing, time_ms, verdict)
        return self._close(verdict, trade, trade_ref, time_ms) if reasons else verdict

    def confirmation(self, trade: Trade, entered_by: str, trade_ref: str, time_ms: int) -> Verdict:
        """Stops, limits and hours again. The price was judged at entry, and stands."""
        sides = sides_of(trade)
        verdict = Verdict(sides, [], self.stakes(trade))
        self._check_parties(trade, sides, entered_by, verdict.reasons)
        self._check_open(
            trade, self._registry.known_listing(trade.product), time_ms, verdict.reasons
        )
        self.screen.limits(verdict.stakes, verdict.reasons, counted=True)
        if trade.option_trade:
            verdict.reasons += self._vola.check_standing(trade.option_trade, sides)
        return self._close(verdict, trade, trade_ref, time_ms) if verdict.reasons else verdict

    def stakes(self, trade: Trade) -> list[Stake]:
        """Of a trade that has passed."""
        return self._stakes(trade, sides_of(trade), self._registry.known_listing(trade.product))

    def _stakes(self, trade: Trade, sides: Sides, listing: Listing) -> list[Stake]:
        hedge = self._hedge(listing) if trade.futures_leg else None
        return stakes_of(trade, sides, listing.product, hedge.product if hedge else None)

    def _hedge(self, option: Listing) -> Listing | None:
        future = self._registry.listing(option.product.future or "")
        return future if future and future.product.kind == "future" else None

    def _check_parties(
        self, trade: Trade, sides: Sides, sender: str, reasons: list[Reason]
    ) -> None:
        for side in sides:
            self.screen.party(side.participant, side.trader, trade.facility, trade.product, reasons)
        if trade.buyers and all(side.participant != sender for side in sides):
            self.screen.party(sender, None, trade.facility, trade.product, reasons)

    def _check_open(
        self, trade: Trade, listing: Listing, time_ms: int, reasons: list[Reason]
    ) -> None:
        self._desk.stops.check_product(listing.id, reasons)
        self.contracts.check_hours(listing, trade, time_ms, reasons)
        if trade.futures_leg and (future := self._hedge(listing)):
            self._desk.stops.check_product(future.id, reasons)
            self.contracts.check_open(future, trade.futures_leg.expiry, time_ms, reasons)
            for side in sides_of(trade):
                self.screen.party(side.participant, side.trader, trade.facility, future.id, reasons)

    def _check_facility(
        self, trade: Trade, listing: Listing, time_ms: int, verdict: Verdict
    ) -> None:
        reasons = verdict.reasons
        if trade.buyers:
            block.check_balance(trade, reasons)
        if trade.futures_leg:
            verdict.leg_band = block.check_futures_leg(
                trade.futures_leg, listing, self._hedge(listing), self.contracts, time_ms, reasons
            )
        if trade.share_leg:
            verdict.leg_band = block.check_share_leg(
                trade.share_leg, listing, self._intervals, reasons
            )
        if trade.facility in ("efp", "efpi", "efs", "vola") and listing.product.kind != "future":
            reasons.append(admission.not_admitted(listing, trade.facility))
        elif trade.cash:
            reasons += cash.check(
                trade, trade.cash, listing, self._registry.hedge_tolerance_percent
            )
        elif trade.option_trade:
            reasons += self._vola.check(trade, trade.option_trade, verdict.sides, listing)
        elif trade.facility == "flexible":
            flexible.check(trade, listing, self._registry.day, reasons)

    def _close(self, verdict: Verdict, trade: Trade, trade_ref: str, time_ms: int) -> Verdict:
        verdict.reasons, waived = self._desk.overrides.waive(
            trade_ref, trade, time_ms, verdict.reasons
        )
        verdict.waived = waived or None
        return verdict
