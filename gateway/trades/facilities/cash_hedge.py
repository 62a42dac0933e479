"""Whether the futures hedge a bond, a swap or a reported future (GC 8.1.1, 8.3.1).

The firm declares the figures of the hedge, so each must fit the position that it describes.
"""

import datetime as dt
import tomllib
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from importlib.resources import files
from typing import Any

from msgspec import Struct

from gateway.messages.cash import Bond, Hedge, ReportedFuture, Swap, Swaption
from gateway.messages.codec import type_of
from gateway.messages.reasons import Code, Reason, malformed
from gateway.messages.scalars import plain
from gateway.messages.trading import Trade
from gateway.reference.board import Board, incomplete
from gateway.reference.exchange_rates import Conversion
from gateway.reference.registry import Registry

DATA: dict[str, Any] = tomllib.loads(
    files(__package__).joinpath("cash.toml").read_text("utf-8"), parse_float=Decimal
)
_BOUNDS = DATA["hedge"]
_BASIS_POINT = Decimal("0.0001")

Hedged = Bond | ReportedFuture | Swap


class Declared(Struct, frozen=True):
    """A figure of the hedge, and the range in which it can be true."""

    name: str
    value: Decimal
    low: Decimal
    high: Decimal | None

    @property
    def fits(self) -> bool:
        return self.low <= self.value and (self.high is None or self.value <= self.high)

    def __str__(self) -> str:
        span = f"{self.low:.2f} " + ("or more" if self.high is None else f"to {self.high:.2f}")
        return f"`cash.hedge.{self.name}` is {plain(self.value)}, where the terms allow {span}"


def conversion(currency: str, future: Board, registry: Registry, rule: str) -> Conversion | Reason:
    """From the cash side's currency to the future's."""
    if future.product.currency is None:
        return incomplete(future, "`currency`")
    found = registry.exchange_rates.conversion(currency, future.product.currency, registry.day)
    if isinstance(found, Reason):
        return Reason(Code.CURRENCY_NOT_ADMITTED, rule, found.message)
    return found


def check(
    trade: Trade, cash: Hedged, future: Board, registry: Registry, rule: str
) -> Iterator[Reason]:
    hedge, point_value = cash.hedge, future.product.point_value
    if point_value is None:
        yield incomplete(future, "`point_value`")
        return
    if hedge.method == "duration":
        exposure, per_contract = _figure(hedge, "cash_bpv"), _figure(hedge, "futures_bpv")
    elif isinstance(cash, Bond):
        factor = _figure(hedge, "price_factor") if hedge.method == "price_factor" else 1
        # These futures are quoted in percent of their nominal value.
        exposure, per_contract = cash.nominal * factor, point_value * 100
    else:
        text = f"the kind {type_of(cash)} is hedged by the method duration, not {hedge.method}"
        yield Reason(Code.HEDGE_MISMATCH, rule, text)
        return
    fx = conversion(cash.currency, future, registry, rule)
    if isinstance(fx, Reason):
        yield fx
        return
    for figure in declared(trade, cash, future, fx, registry.day.date):
        if not figure.fits:
            yield Reason(Code.HEDGE_MISMATCH, rule, str(figure))
    exact, tolerance = fx.of(exposure) / Fraction(per_contract), registry.hedge_tolerance_percent
    if abs(trade.quantity - exact) * 100 > exact * Fraction(tolerance):
        text = (
            f"{trade.quantity} futures are more than {plain(tolerance)}% from the "
            f"{_decimal(exact):.2f} that the method {hedge.method} gives"
        )
        yield Reason(Code.HEDGE_MISMATCH, rule, f"{text} at {fx}" if fx.quotations else text)


def declared(
    trade: Trade, cash: Hedged, future: Board, fx: Conversion, today: dt.date
) -> Iterator[Declared]:
    hedge, point_value = cash.hedge, future.product.point_value
    if hedge.method == "price_factor" and hedge.price_factor:
        yield Declared("price_factor", hedge.price_factor, *_BOUNDS["price_factor"])
    if hedge.method != "duration":
        return
    if hedge.cash_bpv:
        yield Declared("cash_bpv", hedge.cash_bpv, *_cash_bpv(cash, fx, today))
    if hedge.futures_bpv and point_value:
        value, terms = abs(trade.price) * point_value, _BOUNDS["deliverable_years"].get(future.id)
        low = _least_bpv(value, terms[0] if terms else _BOUNDS["shortest_years"])
        high = _most_bpv(value, terms[1]) if terms else None
        yield Declared("futures_bpv", hedge.futures_bpv, low, high)


def _cash_bpv(cash: Hedged, fx: Conversion, today: dt.date) -> tuple[Decimal, Decimal]:
    if isinstance(cash, ReportedFuture):
        low, high = (cash.quantity * each / fx.factor for each in _BOUNDS["reported_future_bpv"])
        return _decimal(low), _decimal(high)
    if isinstance(cash, Bond):
        value, term = cash.nominal * cash.price / 100, cash.maturity - today
    else:
        value, term = cash.nominal, cash.end_date - max(cash.start_date, today)
    years = Decimal(max(term.days, 0)) / 365
    # A swaption far from the money hardly moves.
    least = Decimal(0) if isinstance(cash, Swaption) else _least_bpv(value, years)
    return least, _most_bpv(value, years)


def _least_bpv(value: Decimal, years: Decimal) -> Decimal:
    duration: Decimal = _BOUNDS["least_share"] * min(years, _BOUNDS["least_up_to_years"])
    return value * duration * _BASIS_POINT


def _most_bpv(value: Decimal, years: Decimal) -> Decimal:
    duration: Decimal = _BOUNDS["most_share"] * min(years, _BOUNDS["most_up_to_years"])
    return value * duration * _BASIS_POINT


def _decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


def _figure(hedge: Hedge, name: str) -> Decimal:
    value: Decimal | None = getattr(hedge, name)
    if value is None or value <= 0:
        raise malformed(f"the method {hedge.method} needs `cash.hedge.{name}`, above zero")
    return value
