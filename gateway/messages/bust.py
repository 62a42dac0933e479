"""The operator's bust of a trade. That of a print is `market_bust`."""

from gateway.messages.control import Signed
from gateway.messages.scalars import Text, TradeRef, User


class Bust(Signed, tag="bust", kw_only=True):
    """Reverses one of today's accepted trades without its parties' consent. They read `reason`."""

    trade_ref: TradeRef
    reason: Text
    by: User

    def __post_init__(self) -> None:
        if not self.reason.strip():
            raise ValueError("`reason` must say why the trade is busted")
        if self.batch:
            raise ValueError("a bust is approved on its own, and takes no `batch`")
