"""An application to cancel an on-book trade (Trading Conditions 2.7)."""

from decimal import Decimal, localcontext
from typing import Literal

from msgspec import Struct

from gateway.errors import GatewayError
from gateway.messages.clock import format_time
from gateway.messages.scalars import EXACT, Kind, plain

Party = Literal["buyer", "seller"]

# The share of the mistrade range that applies to an option strategy (2.7.5 (3)).
STRATEGY_PERCENT = {
    "two": 100,
    "three": 125,
    "four": 150,
    "volatility": 150,
    "combo": 200,
    "conversion": 200,
}
_DEADLINE_MS = 30 * 60_000


class Application(Struct, frozen=True, kw_only=True):
    kind: Kind
    price: Decimal
    reference_price: Decimal
    # The published range for a single contract in a normal market, in points.
    mistrade_range: Decimal
    traded_ms: int
    applied_ms: int
    trading_end_ms: int | None = None
    applicant: Party | None = None
    fast_market: bool = False
    strategy: str | None = None
    # The side that gained asks for a new price instead of a cancellation.
    correction_demanded: bool = False


class Assessment(Struct, frozen=True, kw_only=True):
    outcome: Literal["stands", "cancel", "correct"]
    # Why the trade stands.
    reasons: list[str]
    deviation: Decimal
    mistrade_range: Decimal
    deadline_ms: int
    # Both are None while the price is within the range.
    disadvantaged: Party | None
    corrected_price: Decimal | None


def assess(application: Application) -> Assessment:
    _validate(application)
    with localcontext(EXACT):
        allowed = _applicable_range(application)
        deviation = application.price - application.reference_price
        outside = abs(deviation) > allowed
        corrected = application.reference_price + allowed.copy_sign(deviation)
    loser: Party | None = None if not outside else "buyer" if deviation > 0 else "seller"
    deadline_ms = application.traded_ms + _DEADLINE_MS
    if application.trading_end_ms is not None:
        # "Before expiration" of these 30 minutes, where the first limit says "within".
        deadline_ms = min(deadline_ms, application.trading_end_ms + _DEADLINE_MS - 1)
    reasons = []
    if application.applied_ms > deadline_ms:
        reasons.append(f"the application came after {format_time(deadline_ms)} (2.7.3)")
    if not outside:
        reasons.append(
            f"the price is {plain(abs(deviation))} from the reference price, "
            f"which is not more than the range of {plain(allowed)} (2.7.3)"
        )
    elif application.applicant not in (None, loser):
        reasons.append(f"only the {loser}, who lost by the trade, may apply (2.7.2 (2))")
    return Assessment(
        outcome="stands" if reasons else "correct" if application.correction_demanded else "cancel",
        reasons=reasons,
        deviation=deviation,
        mistrade_range=allowed,
        deadline_ms=deadline_ms,
        disadvantaged=loser,
        corrected_price=corrected if outside else None,
    )


def _applicable_range(application: Application) -> Decimal:
    doubled = application.fast_market and application.kind == "option"
    percent = STRATEGY_PERCENT[application.strategy] if application.strategy else 100
    return application.mistrade_range * (2 if doubled else 1) * percent / 100


def _validate(application: Application) -> None:
    if application.mistrade_range <= 0:
        raise GatewayError("the mistrade range must be above 0")
    if application.applied_ms < application.traded_ms:
        raise GatewayError("the application is dated before the trade")
    if application.kind == "future" and application.strategy:
        raise GatewayError("strategy factors are for options, and this product is a future")
    if application.kind == "future" and application.correction_demanded:
        raise GatewayError("a correction can be demanded only for an option trade (2.7.3)")
