"""Every check of a trade, in the order of the rulebook. Judging changes nothing."""

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

from gateway.controls.checks import check_limits, explain_limits
from gateway.controls.overrides import TradeOverrides
from gateway.controls.parties import Party, check_parties, check_stops, explain_parties
from gateway.controls.positions.checks import PositionChecks
from gateway.controls.stops import explain_stop
from gateway.intervals.contracts import Intervals
from gateway.messages.clearing import LegPrice
from gateway.messages.reasons import CheckName, Code, Failure, Reason, Untested, distinct, failure
from gateway.messages.scalars import Price
from gateway.messages.trading import Side, sides_of
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.trades import admission, contract
from gateway.trades.facilities import FACILITIES, Facilities, block
from gateway.trades.instruments import Instrument
from gateway.trades.leg_prices import can_be_priced
from gateway.trades.ticket import Ticket
from gateway.trades.tickets import Tickets

# A change is judged as an entry.
Occasion = Literal["entry", "confirmation", "give-up"]
# By check, what it rested on.
Grounds = dict[CheckName, list[str]]


@dataclass
class Judge:
    _registry: Registry
    _tickets: Tickets
    _contracts: contract.Contracts
    _intervals: Intervals
    overrides: TradeOverrides
    _facilities: Facilities
    _positions: PositionChecks

    def __post_init__(self) -> None:
        # While no firm is due, the bounds have shown that positions need no closer look.
        self._due, self._close_only = self._positions.exposures.due, self._positions.close_only
        # While `explain` listens, it is given the grounds of each judgement.
        self.witness: Callable[[Grounds], object] | None = None

    def reasons(
        self,
        ticket: Ticket,
        entered_by: str,
        trade_ref: str,
        time_ms: int,
        occasion: Occasion = "entry",
    ) -> list[Reason]:
        """Why the trade cannot pass. The ticket gets its intervals, and what was waived."""
        trade, instrument = ticket.trade, ticket.instrument
        reasons = self.controls(ticket, entered_by, time_ms, occasion)
        if instrument and occasion == "entry":
            reasons += self._check_terms(ticket, instrument, entered_by, time_ms)
        if instrument and trade.futures_leg and not ticket.hedge:
            reasons.append(_no_future(trade.product))
        if instrument and occasion == "confirmation":
            reasons += _named(self._facilities[trade.facility].check_again(ticket), "facility")
            if self._intervals.was_left_outside(trade.product, trade_ref):
                self._check_prices_again(ticket, instrument, time_ms, reasons)
        if self.witness:
            grounds = self._explain(ticket, entered_by, occasion)
            self.witness({check: list(lines) for check, lines in grounds})
        # An override is granted for the trade as entered, not for whoever takes it up.
        if not reasons or occasion == "give-up":
            return reasons
        return self.unwaived(ticket, reasons, trade_ref, time_ms)

    def unwaived(
        self, ticket: Ticket, reasons: list[Reason], trade_ref: str, time_ms: int
    ) -> list[Reason]:
        if (trade := ticket.trade).legs and not can_be_priced(trade.legs, trade.price):
            return reasons
        standing, waived = self.overrides.waive(trade_ref, trade, time_ms, reasons)
        ticket.waived = waived or None
        return standing

    def controls(
        self, ticket: Ticket, entered_by: str, time_ms: int, occasion: Occasion
    ) -> list[Reason]:
        """What a trade meets on every occasion, with stakes that usage does not yet include."""
        trade, instrument, parties = ticket.trade, ticket.instrument, ticket.parties
        reasons: list[Reason] = []
        if parties[0].firm != entered_by:
            parties = self._with_entrant(parties, entered_by)
        check_parties(parties, trade.facility, trade.product, reasons)
        if instrument is None:
            text = f"product {trade.product} is not known"
            unknown = Failure(Code.UNKNOWN_PRODUCT, "General Conditions 9", text, check="product")
            return [*reasons, unknown]
        if other_ids := instrument.controls.other_ids:
            # A stop under one of a weekly's two IDs holds under the other.
            check_stops(parties, other_ids, reasons)
        self._contracts.check_open(instrument, trade.legs, time_ms, occasion == "give-up", reasons)
        if (hedge := ticket.hedge) is not None:
            self._contracts.check_open(hedge, None, time_ms, occasion == "give-up", reasons)
            check_parties(parties, trade.facility, hedge.board.id, reasons)
        if self._intervals.in_doubt and occasion != "give-up":
            self._contracts.check_feed(ticket, time_ms, reasons)
        stakes = ticket.stakes
        ticket.near_limit = check_limits(stakes, reasons, self._close_only)
        if self._due or ticket.given:
            reasons += self._positions.check_notional(stakes, trade.share_leg)
            trading = _trading(ticket, entered_by, occasion)
            reasons += self._positions.check(stakes, ticket.given, trading)
        if ticket.unchecked:
            return [each for each in reasons if not _is_private(each, ticket)]
        return reasons

    def price_legs(
        self, ticket: Ticket, time_ms: int, earlier: list[LegPrice] | None = None
    ) -> list[LegPrice] | None:
        return self._contracts.price_legs(ticket, time_ms, earlier)

    def against_reversal(self, ticket: Ticket, firms: Container[str]) -> list[Reason]:
        """Undoing a closing trade opens the position again, so these firms must have the room."""
        undone = [stake for stake in ticket.stakes if stake.party.firm in firms]
        return distinct(self._positions.check((), undone, firms, is_reversal=True))

    def _with_entrant(self, parties: tuple[Party, ...], entered_by: str) -> tuple[Party, ...]:
        """Whoever enters a trade for others is held to its own stops."""
        if any(party.firm == entered_by for party in parties):
            return parties
        return *parties, self._tickets.party(Side(entered_by))

    def _check_terms(
        self, ticket: Ticket, instrument: Instrument, entered_by: str, time_ms: int
    ) -> list[Reason]:
        trade, board, check_price = ticket.trade, instrument.board, self._contracts.check_price
        facility = self._facilities[trade.facility]
        reasons = _named(admission.check(trade, entered_by, board), "size")
        ticket.interval = check_price(instrument, trade, time_ms, reasons, facility.interval)
        if trade.legs and not reasons and not can_be_priced(trade.legs, trade.price):
            reasons.append(_below_nothing(trade.price))
        if board.product.kind not in facility.kinds:
            return [*reasons, failure(facility.not_admitted(board, trade.facility), "product")]
        return reasons + _named(facility.check(ticket, board, time_ms), "facility")

    def _check_prices_again(
        self, ticket: Ticket, instrument: Instrument, time_ms: int, reasons: list[Reason]
    ) -> None:
        trade, check_price = ticket.trade, self._contracts.check_price
        find = self._facilities[trade.facility].interval
        ticket.interval = check_price(instrument, trade, time_ms, reasons, find)
        if trade.futures_leg and ticket.hedge:
            ticket.leg_interval = check_price(ticket.hedge, trade.futures_leg, time_ms, reasons)
        if leg := trade.share_leg:
            board = instrument.board
            ticket.leg_interval = block.check_share_leg(leg, board, self._intervals, reasons)

    def _explain(
        self, ticket: Ticket, entered_by: str, occasion: Occasion
    ) -> Iterator[tuple[CheckName, Iterable[str]]]:
        trade, parties = ticket.trade, self._with_entrant(ticket.parties, entered_by)
        firms = {party.firm: party.member for party in parties}
        yield "participants", explain_parties(parties, trade.facility)
        stops = [s for firm in firms if firms[firm] for s in self._positions.views.stops(firm)]
        none = f"none on {', '.join(firms)} or {trade.product}"
        yield "stops", dict.fromkeys(map(explain_stop, stops)) or [none]
        if ticket.instrument is None:
            yield "product", [f"{trade.product} is not in the catalogue"]
            return
        boards = [each.board for each in (ticket.instrument, ticket.hedge) if each]
        board, facility = boards[0], self._facilities[trade.facility]
        yield "hours", contract.explain_hours(self._registry.day, boards, occasion == "give-up")
        yield "limits", self._explain_limits(ticket, board)
        intervals = (e.published if e else None for e in (ticket.interval, ticket.leg_interval))
        yield "interval", contract.explain_interval(trade, *intervals)
        if occasion == "entry":
            yield "product", contract.explain_product(board, trade, facility.is_listed)
            yield "size", admission.explain(trade, board)
            yield "tick", contract.explain_tick(board, trade)
            if board.product.kind in facility.kinds:
                yield "facility", facility.explain(ticket, board)

    def _explain_limits(self, ticket: Ticket, board: Board) -> Iterator[str]:
        if (most := board.product.max_quantity) is not None:
            yield f"{board.id} allows at most {most} contracts a trade"
        if self._registry.settings.require_limits:
            yield "the operator requires a size limit"
        for stake in ticket.stakes:
            if stake.party.member:
                yield from explain_limits(stake, ticket.trade.share_leg is not None)
        yield from self._positions.explain([*ticket.given, *ticket.stakes])
        for firm in ticket.unchecked:
            yield Untested(f"the private controls on {firm} are not looked at")


def unconfirmed_sides(ticket: Ticket, sender: str) -> list[int]:
    """A side is agreed if it is given in full, by its firm or by one that the firm trusts."""
    trade = ticket.trade
    return [
        index
        for index, (side, party) in enumerate(zip(sides_of(trade), ticket.parties, strict=True))
        if not (party.firm == sender or party.trusted is None or sender in party.trusted)
        or FACILITIES[trade.facility].lacking(side, trade)
    ]


def _trading(ticket: Ticket, entered_by: str, occasion: Occasion) -> list[str]:
    """The firms that have agreed to it in earnest, or are agreeing now."""
    if ticket.is_dry_run:
        return []
    awaited = unconfirmed_sides(ticket, entered_by) if occasion == "entry" else ()
    firms = (party.firm for index, party in enumerate(ticket.parties) if index not in awaited)
    return [firm for firm in firms if firm not in ticket.unchecked]


def _is_private(reason: Reason, ticket: Ticket) -> bool:
    """The taker sees a give-up, so that can meet the exchange's controls. Nobody sees a check."""
    found = failure(reason)
    is_exchanges = found.level == "exchange" or found.check == "participants"
    return reason.participant in ticket.unchecked and (ticket.is_dry_run or not is_exchanges)


def _no_future(option: str) -> Failure:
    text = f"{option} has no future for a volatility strategy"
    return Failure(Code.PRODUCT_NOT_ADMITTED, "General Conditions 9.3", text, check="facility")


def _below_nothing(price: Price) -> Failure:
    """Only an interval of the operator's can admit such a price."""
    text = f"at price {price.text} one of the options would cost less than nothing"
    return Failure(Code.PRICE_OUTSIDE_INTERVAL, "General Conditions 5.3", text, check="interval")


def _named(reasons: Iterable[Reason], check: CheckName) -> list[Reason]:
    return [failure(reason, check) for reason in reasons]
