"""Every check of a trade, in the order of the rulebook. Judging changes nothing."""

from collections.abc import Container
from typing import Literal

from gateway.controls.checks import check_limits, check_other_ids, check_parties
from gateway.controls.overrides import TradeOverrides
from gateway.controls.positions.checks import PositionChecks
from gateway.intervals.contracts import Intervals
from gateway.messages.reasons import Code, Reason
from gateway.messages.trading import Side
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.trades.contract import Contracts
from gateway.trades.facilities import admission, block, cash, flexible, futures_leg
from gateway.trades.facilities.vola import Vola
from gateway.trades.instruments import Instrument
from gateway.trades.sides import sides_of
from gateway.trades.tickets import Ticket, Tickets

# A change is judged as an entry.
Occasion = Literal["entry", "confirmation", "give-up"]


class Judge:
    def __init__(
        self,
        registry: Registry,
        tickets: Tickets,
        contracts: Contracts,
        intervals: Intervals,
        overrides: TradeOverrides,
        vola: Vola,
        positions: PositionChecks,
    ) -> None:
        self._registry = registry
        self._tickets = tickets
        self._contracts = contracts
        self._intervals = intervals
        self._overrides = overrides
        self._vola = vola
        self._positions = positions
        self._due, self._close_only = positions.due, positions.close_only

    def reasons(
        self,
        ticket: Ticket,
        entered_by: str,
        trade_ref: str,
        time_ms: int,
        occasion: Occasion = "entry",
    ) -> list[Reason]:
        """Why the trade cannot pass. Its intervals, and what was waived, are noted on the ticket.

        Every step meets stops, hours and limits, with stakes that usage does not yet include.
        The terms are judged at entry.
        """
        trade, instrument, parties = ticket.trade, ticket.instrument, ticket.parties
        is_plain, is_give_up = ticket.is_plain, occasion == "give-up"
        reasons: list[Reason] = []
        # Whoever enters a trade for others is held to its own stops, and has no part in a give-up.
        if not (is_plain or is_give_up or entered_by in [party.firm for party in parties]):
            parties = (*parties, self._tickets.party(Side(entered_by)))
        check_parties(parties, trade.facility, trade.product, reasons)
        if instrument is None:
            text = f"product {trade.product} is not known"
            reasons.append(Reason(Code.UNKNOWN_PRODUCT, "General Conditions 9", text))
            return self._unwaived(ticket, reasons, trade_ref, time_ms)

        if instrument.limits.other_ids:
            check_other_ids(parties, instrument.limits.other_ids, reasons)
        if is_give_up:
            self._contracts.check_transferable(instrument, time_ms, reasons)
        else:
            self._contracts.check_open(instrument, trade.legs, time_ms, reasons)
        if ticket.hedge is not None:
            if is_give_up:
                self._contracts.check_transferable(ticket.hedge, time_ms, reasons)
            else:
                self._contracts.check_open(ticket.hedge, None, time_ms, reasons)
            check_parties(parties, trade.facility, ticket.hedge.board.id, reasons)
        ticket.near_limit = check_limits(ticket.stakes, reasons, self._close_only)
        if self._due or ticket.given:
            self._check_positions(ticket, entered_by if occasion == "entry" else None, reasons)
        if occasion == "entry":
            if not is_plain or trade.quantity < instrument.min_block:
                admission.check(trade, entered_by, instrument.board, reasons)
            ticket.interval = self._contracts.check_price(instrument, trade, time_ms, reasons)
            if not is_plain:
                self._check_facility(ticket, instrument.board, time_ms, reasons)
        elif is_give_up:
            # An override is granted for the trade as entered, not for whoever takes it up.
            return reasons
        else:
            if trade.option_trade:
                reasons += self._vola.check_standing(trade.option_trade, sides_of(trade))
            if self._intervals.was_left_outside(trade.product, trade_ref):
                self._check_prices_again(ticket, instrument, time_ms, reasons)
        return self._unwaived(ticket, reasons, trade_ref, time_ms) if reasons else reasons

    def against_reversal(self, ticket: Ticket, firms: Container[str]) -> list[Reason]:
        """Undoing a closing trade opens the position again, so these firms must have the room."""
        reasons: list[Reason] = []
        undone = [stake for stake in ticket.stakes if stake.party.firm in firms]
        self._positions.check((), undone, reasons, None, False)
        return reasons

    def withdrawn(
        self, ticket: Ticket, waived: list[Reason], trade_ref: str, time_ms: int
    ) -> list[Reason]:
        """What an override let pass at entry, and no longer does."""
        return self._overrides.withdrawn(trade_ref, ticket.trade, time_ms, waived)

    def _check_prices_again(
        self, ticket: Ticket, instrument: Instrument, time_ms: int, reasons: list[Reason]
    ) -> None:
        trade = ticket.trade
        ticket.interval = self._contracts.check_price(instrument, trade, time_ms, reasons)
        if trade.futures_leg and ticket.hedge:
            self._contracts.check_price(ticket.hedge, trade.futures_leg, time_ms, reasons)
        if trade.share_leg:
            block.check_share_leg(trade.share_leg, instrument.board, self._intervals, reasons)

    def _check_positions(self, ticket: Ticket, tried_by: str | None, reasons: list[Reason]) -> None:
        stakes, positions = ticket.stakes, self._positions
        reasons += positions.check_notional(stakes, ticket.trade.share_leg)
        found: list[Reason] = []
        ticket.deferred = positions.check(stakes, ticket.given, found, tried_by, ticket.is_dry_run)
        ticket.of_positions = found
        reasons += found
        # So that it is not accepted as a plain trade.
        ticket.near_limit |= bool(ticket.deferred)

    def _check_facility(
        self, ticket: Ticket, board: Board, time_ms: int, reasons: list[Reason]
    ) -> None:
        trade = ticket.trade
        if trade.buyers:
            block.check_balance(trade, reasons)
        if trade.futures_leg:
            ticket.leg_interval = block.check_futures_leg(
                trade.futures_leg, board, ticket.hedge, self._contracts, time_ms, reasons
            )
            if ticket.hedge:
                reasons += futures_leg.check(
                    trade, trade.futures_leg, board, ticket.hedge.board, self._intervals
                )
        if trade.share_leg:
            ticket.leg_interval = block.check_share_leg(
                trade.share_leg, board, self._intervals, reasons
            )
        if trade.facility in ("efp", "efpi", "efs", "vola") and board.product.kind != "future":
            reasons.append(admission.not_admitted(board, trade.facility))
        elif trade.cash:
            reasons += cash.check(trade, trade.cash, board, self._registry)
        elif trade.option_trade:
            reasons += self._vola.check(trade, trade.option_trade, sides_of(trade), board)
        elif trade.facility == "flexible":
            flexible.check(trade, board, reasons)

    def _unwaived(
        self, ticket: Ticket, reasons: list[Reason], trade_ref: str, time_ms: int
    ) -> list[Reason]:
        standing, waived = self._overrides.waive(trade_ref, ticket.trade, time_ms, reasons)
        ticket.waived = waived or None
        return standing
