"""A trade on its way through the checks, and what a request comes to."""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from gateway.controls.parties import Party
from gateway.controls.stake import Stake
from gateway.intervals.interval import ExactInterval
from gateway.messages.outputs import Decision, LimitProbe, LimitWarning
from gateway.messages.reasons import Failure
from gateway.messages.records import Output
from gateway.messages.trading import Trade, sides_of
from gateway.trades.deal import Deal
from gateway.trades.instruments import Instrument


class Ticket(Struct, gc=False):
    trade: Trade
    # None if the product is unknown.
    instrument: Instrument | None
    # Buyers first, then sellers.
    parties: tuple[Party, ...]
    # One for each party, and then those of a futures leg.
    stakes: tuple[Stake, ...] = ()
    # The futures of a volatility strategy, if the option has a future.
    hedge: Instrument | None = None
    is_dry_run: bool = False
    # The firms whose private controls are not looked at.
    unchecked: Sequence[str] = ()
    # In a give-up, what the giver parts with.
    given: tuple[Stake, ...] = ()

    # What the checks found.
    interval: ExactInterval | None = None
    leg_interval: ExactInterval | None = None
    waived: list[Failure] | None = None
    # Whether booking it can call for a warning.
    near_limit: bool = False

    def stakes_of(self, indexes: Iterable[int]) -> tuple[Stake, ...]:
        """What these sides take on, in every leg."""
        sides = sides_of(self.trade)
        chosen = [sides[index] for index in indexes]
        return tuple(s for s in self.stakes if any(s.side is side for side in chosen))


class Outcome(Struct, gc=False):
    """The engine adds the decision's time, id and sender, records it and publishes it."""

    decision: Decision
    # The participants that it concerns, besides the sender.
    concerned: Sequence[str] = ()
    # To be kept with the request: a new trade, and the interval's ends for a repeat.
    deal: Deal | None = None
    ends: tuple[str, str] | None = None
    # What is published after the decision.
    warnings: Sequence[LimitWarning | LimitProbe] = ()
    follows: Sequence[Output] = ()
    # By side, the firm that made the trade, where it has given it up since.
    first_parties: dict[int, str] | None = None
    # For a transfer: the giver, and the Clearing Member whose books its side leaves.
    unbooked: Sequence[tuple[str, str]] = ()
