"""What a facility can ask of a trade, beyond the checks that all share."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from msgspec import to_builtins

from gateway.intervals.contracts import Intervals
from gateway.intervals.interval import ExactInterval
from gateway.market.markets import Markets
from gateway.messages.reasons import Code, Reason
from gateway.messages.scalars import Kind, encode_price
from gateway.messages.trading import Side, Trade
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.state.store import Store
from gateway.trades.contract import Contracts, in_words
from gateway.trades.instruments import Instrument
from gateway.trades.ledger import Found, Ledger
from gateway.trades.strategies import as_legs
from gateway.trades.ticket import Ticket


@dataclass
class Facility:
    """By default: listed contracts, which the buyer enters, with no field or check of its own."""

    title: ClassVar[str]
    # The clause that admits products to it.
    rule: ClassVar[str]
    kinds: ClassVar[tuple[Kind, ...]] = ("future", "option")
    # The optional fields of a trade that it may use, and the one that it must.
    fields: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[str | None] = None
    seller_can_enter: ClassVar[bool] = False
    is_listed: ClassVar[bool] = True

    _store: Store
    _registry: Registry
    _markets: Markets
    _intervals: Intervals
    _contracts: Contracts
    _ledger: Ledger

    @classmethod
    def lacking(cls, side: Side, trade: Trade) -> list[str]:
        """The fields that the side needs in order to be given in full (GC 8)."""
        return [name for name in ("trader", "account", "open_close") if not getattr(side, name)]

    @classmethod
    def check_form(cls, trade: Trade, kind: str) -> None:
        """Raises a Refusal if the entry cannot be judged at all."""

    @classmethod
    def not_admitted(cls, board: Board, name: str) -> Reason:
        text = f"{board.id} is not admitted to the facility {name}"
        if not board.product.listed:
            text = f"{board.id} is not listed on {board.day.date}"
        return Reason(Code.PRODUCT_NOT_ADMITTED, cls.rule, text)

    @classmethod
    def last_days(cls, trade: Trade, board: Board) -> list[dt.date | None]:
        return [board.expiries.get(leg.expiry) for leg in as_legs(trade)]

    def interval(
        self, instrument: Instrument, trade: Trade, time_ms: int, reasons: list[Reason]
    ) -> ExactInterval | None:
        """None only with a reason, from here or from `check`."""
        return self._contracts.interval(instrument, trade, time_ms, reasons)

    def check(self, ticket: Ticket, board: Board, time_ms: int) -> Iterator[Reason]:
        yield from ()

    def check_again(self, ticket: Ticket) -> Iterator[Reason]:
        """At a confirmation."""
        yield from ()

    def check_reversal(self, found: Found) -> None:
        """Raises a Refusal if its trades rest on that one, of whatever facility."""

    def explain(self, ticket: Ticket, board: Board) -> Iterator[str]:
        """What `check` rests on."""
        for name in self.fields:
            if (value := getattr(ticket.trade, name)) and not isinstance(value, tuple):
                yield f"{name}: {in_words(to_builtins(value, enc_hook=encode_price))}"

    def book(self, trade: Trade, sign: int) -> None:
        """A trade becomes live or, with -1, ceases to be."""
