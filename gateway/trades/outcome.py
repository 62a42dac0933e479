"""What handling a request comes to."""

from collections.abc import Sequence

from msgspec import Struct

from gateway.controls.stake import Stake
from gateway.messages.outputs import Decision, LimitProbe, LimitWarning
from gateway.messages.reasons import Reason
from gateway.messages.records import Output
from gateway.trades.deal import Deal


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
    # Of an entry that was judged.
    stakes: Sequence[Stake] = ()
    # Those of a refusal's reasons that tell of a party's positions.
    of_positions: Sequence[Reason] = ()
