"""Futures exchanged for physicals or swaps: EFP, EFPI and EFS (GC 8.1 to 8.3, 10 to 12)."""

import datetime as dt
import tomllib
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from importlib.resources import files
from typing import Any, ClassVar

from msgspec import Struct
from stdnum import isin

from gateway.messages.cash import (
    Basket,
    Bond,
    CashSide,
    CreditSwap,
    EquitySwap,
    Hedge,
    InflationSwap,
    Produce,
    ReportedFuture,
    Shares,
    Swap,
    Swaption,
)
from gateway.messages.codec import type_of
from gateway.messages.reasons import Code, Reason, malformed
from gateway.messages.scalars import plain
from gateway.messages.trading import Side, Trade
from gateway.reference.board import Board, incomplete
from gateway.reference.calendar import DAY
from gateway.reference.exchange_rates import Conversion
from gateway.reference.registry import Registry
from gateway.trades.contract import in_words
from gateway.trades.facilities.facility import Facility
from gateway.trades.ticket import Ticket

DATA: dict[str, Any] = tomllib.loads(
    files(__package__).joinpath("cash.toml").read_text("utf-8"), parse_float=Decimal
)
_BASKET, _DECLARED = DATA["basket"], DATA["declared"]
_DECITONS_PER_TON = 10
_AMOUNTS = ("nominal", "market_value", "volume", "price")
_BOUNDS = DATA["hedge"]
_BASIS_POINT = Decimal("0.0001")
Hedged = Bond | ReportedFuture | Swap


class _Exchange(Facility):
    kinds = ("future",)
    fields = ("cash",)
    needs = "cash"
    # The sides that must name their settlement institution.
    settling: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def lacking(cls, side: Side, trade: Trade) -> list[str]:
        settles = ("buyer" if side is trade.buyer else "seller") in cls.settling
        is_lacking = settles and side.settlement_institution is None
        return super().lacking(side, trade) + ["settlement_institution"] * is_lacking

    def check(self, ticket: Ticket, board: Board, time_ms: int) -> Iterator[Reason]:
        assert ticket.trade.cash is not None
        return _check(ticket.trade, ticket.trade.cash, board, self._registry)

    def explain(self, ticket: Ticket, board: Board) -> Iterator[str]:
        cash, registry, today = ticket.trade.cash, self._registry, self._registry.day.date
        assert cash is not None
        yield from super().explain(ticket, board)
        yield f"{board.id} is of the class {in_words(board.product.asset_class)}"
        yield f"its point value is {in_words(board.product.point_value)}"
        if hasattr(cash, "hedge"):
            yield f"the hedge may be off by {plain(registry.hedge_tolerance_percent)}%"
        for name in _last_days(cash):
            yield f"`cash.{name}` is {getattr(cash, name)}, and today is {today}"
        if isinstance(cash, Produce):
            return
        if isinstance(fx := _conversion(cash.currency, board, registry, ""), Reason):
            yield fx.message
            return
        if fx.quotations:
            yield f"{cash.currency} is converted at {fx}"
        if not isinstance(cash, Shares):
            yield from map(str, _declared(ticket.trade, cash, board, fx, today))


class Efp(_Exchange):
    title, rule, settling = "EFP", "General Conditions 9.1", ("buyer",)


class Efpi(_Exchange):
    title, rule, settling = "EFPI", "General Conditions 9.2", ("buyer", "seller")


class Efs(_Exchange):
    title, rule = "EFS", "General Conditions 9.1, 9.2"


def _check(trade: Trade, cash: CashSide, board: Board, registry: Registry) -> Iterator[Reason]:
    _check_fields(cash)
    admitted, kind = DATA["admitted"][trade.facility], type_of(cash)
    if board.product.asset_class not in admitted["kinds"].get(kind, ()):
        text = f"the facility {trade.facility} does not pair {board.id} with the kind {kind}"
        yield Reason(Code.CASH_NOT_ADMITTED, admitted["source"], text)
        return
    yield from _alive(cash, registry.day.date, admitted["source"])
    match cash:
        case Bond() | ReportedFuture():
            yield from _physical(cash)
            yield from _check_hedge(trade, cash, board, registry, "General Conditions 8.1.1")
        case Basket():
            yield from _basket_size(cash)
            yield from _deviation(trade, cash, board, registry, "General Conditions 11.1")
            yield from _composition(cash, "General Conditions 11.1")
        case Produce():
            yield from _produce(cash, board)
        case EquitySwap():
            yield from _swap_terms(cash, "General Conditions 12.4", isda=True, oecd=True)
            yield from _deviation(trade, cash, board, registry, "General Conditions 8.3.1")
            yield from _nominal(cash)
            yield from _composition(cash, "General Conditions 12.4")
        case _:
            credit, inflation = isinstance(cash, CreditSwap), isinstance(cash, InflationSwap)
            rule = f"General Conditions 12.{2 if credit else 3 if inflation else 1}"
            yield from _swap_terms(cash, rule, isda=credit, oecd=credit or inflation)
            yield from _check_hedge(trade, cash, board, registry, "General Conditions 8.3.1")


def _check_fields(cash: CashSide) -> None:
    for name in _AMOUNTS:
        if getattr(cash, name, 1) <= 0:
            raise malformed(f"`cash.{name}` must be above zero")
    if isinstance(cash, Swap | EquitySwap) and cash.end_date <= cash.start_date:
        raise malformed("`cash.end_date` must be after `cash.start_date`")
    if isinstance(cash, Bond) and cash.maturity <= cash.settlement_date:
        raise malformed("`cash.maturity` must be after `cash.settlement_date`")
    if isinstance(cash, Bond) and cash.price > (most := _DECLARED["max_bond_price"]):
        raise malformed(f"`cash.price` is in percent of the nominal, and at most {most}")
    if isinstance(cash, Bond) and cash.coupon < 0:
        raise malformed("`cash.coupon` cannot be negative")
    if isinstance(cash, Shares):
        if not 0 <= cash.index_value <= cash.market_value:
            raise malformed("`cash.index_value` must lie between 0 and `cash.market_value`")
        if not 0 <= (cash.index_coverage_percent or 0) <= 100:
            raise malformed("`cash.index_coverage_percent` must lie between 0 and 100")


def _last_days(cash: CashSide) -> dict[str, dt.date]:
    """By field, the last day on which the cash side can back a trade."""
    match cash:
        case Bond():
            return {"settlement_date": cash.settlement_date}
        case ReportedFuture():
            return {"maturity": cash.maturity}
        case Produce():
            return {"delivery_date": cash.delivery_date}
        case Swaption():
            return {"start_date": cash.start_date}
        case Basket():
            return {}
        case _:
            return {"end_date": cash.end_date - DAY}


def _alive(cash: CashSide, today: dt.date, rule: str) -> Iterator[Reason]:
    for name, last_day in _last_days(cash).items():
        if last_day < today:
            text = f"the {type_of(cash)} is over: its `{name}` is {getattr(cash, name)}"
            yield Reason(Code.CASH_NOT_ADMITTED, rule, text)


def _physical(cash: Bond | ReportedFuture) -> Iterator[Reason]:
    if isinstance(cash, Bond) and not _is_isin(cash.isin):
        text = f"{cash.isin} is not a valid ISIN"
        yield Reason(Code.INVALID_ISIN, "General Conditions 8.1.1", text)
    yield from _oecd(cash.currency, "General Conditions 10")


def _is_isin(text: str) -> bool:
    # The library would also take spaces, lower case and look-alike characters.
    return text.isascii() and text.isalnum() and text.isupper() and bool(isin.is_valid(text))


def _oecd(currency: str, rule: str) -> Iterator[Reason]:
    if currency not in DATA["oecd_currencies"]:
        text = f"{currency} is not the currency of an OECD member state"
        yield Reason(Code.CURRENCY_NOT_ADMITTED, rule, text)


def _swap_terms(swap: Swap | EquitySwap, rule: str, *, isda: bool, oecd: bool) -> Iterator[Reason]:
    if swap.master_agreement == "none" or (isda and swap.master_agreement != "isda"):
        text = f"the swap needs an ISDA{'' if isda else ' or equivalent'} master agreement"
        yield Reason(Code.CASH_NOT_ADMITTED, rule, text)
    if oecd:
        yield from _oecd(swap.currency, rule)


def _basket_size(basket: Basket) -> Iterator[Reason]:
    rule, minimum = "General Conditions 11.1", _BASKET["min_value"].get(basket.currency)
    if minimum is None:
        text = f"a basket is valued in {', '.join(_BASKET['min_value'])}, not {basket.currency}"
        yield Reason(Code.CURRENCY_NOT_ADMITTED, rule, text)
    elif basket.market_value < minimum:
        text = f"market value {basket.market_value.text} is below {minimum} {basket.currency}"
        yield Reason(Code.CASH_TOO_SMALL, rule, text)


def _deviation(
    trade: Trade, shares: Shares, board: Board, registry: Registry, rule: str
) -> Iterator[Reason]:
    point_value, percent = board.product.point_value, _BASKET["max_deviation_percent"]
    fx = _conversion(shares.currency, board, registry, rule)
    if isinstance(fx, Reason):
        yield fx
    elif point_value is None:
        yield incomplete(board, "`point_value`")
    else:
        futures = trade.price * trade.quantity * point_value
        if abs(fx.of(shares.market_value) - Fraction(futures)) * 100 > futures * percent:
            text = (
                f"market value {shares.market_value.text} is more than {percent}% from "
                f"the futures' value {plain(futures)}"
            )
            yield Reason(Code.HEDGE_MISMATCH, rule, f"{text} at {fx}" if fx.quotations else text)


def _nominal(swap: EquitySwap) -> Iterator[Reason]:
    factor, amounts = _DECLARED["max_nominal_factor"], (swap.nominal, swap.market_value)
    if max(amounts) > min(amounts) * factor:
        text = (
            f"the nominal {swap.nominal.text} and the market value {swap.market_value.text} "
            f"differ by more than a factor of {factor}"
        )
        yield Reason(Code.HEDGE_MISMATCH, "General Conditions 8.3.1", text)


def _composition(shares: Shares, rule: str) -> Iterator[Reason]:
    count, coverage = _BASKET["min_components"], _BASKET["min_coverage_percent"]
    if shares.index_components < count and (shares.index_coverage_percent or 0) < coverage:
        text = (
            f"{shares.index_components} index components are fewer than {count}, and do not "
            f"represent {coverage}% of the index"
        )
        yield Reason(Code.BASKET_COMPOSITION, rule, text)
    share = _BASKET["min_index_share_percent"]
    if shares.index_value * 100 < shares.market_value * share:
        text = (
            f"index components worth {shares.index_value.text} are less than {share}% of "
            f"the market value {shares.market_value.text}"
        )
        yield Reason(Code.BASKET_COMPOSITION, rule, text)
    if not shares.all_eligible:
        yield Reason(Code.BASKET_COMPOSITION, rule, "not every share is in an admitted index")


def _produce(cash: Produce, board: Board) -> Iterator[Reason]:
    rule, wanted = "General Conditions 11.2", DATA["produce"].get(board.id)
    if wanted is None or cash.commodity != wanted["commodity"]:
        text = f"the index of {board.id} does not refer to {cash.commodity}"
        yield Reason(Code.CASH_NOT_ADMITTED, rule, text)
    elif (cash.unit == "head") != (wanted["unit"] == "head"):
        raise malformed(f"`cash.unit` {cash.unit} does not measure {cash.commodity}")
    elif _in_decitons(cash.volume, cash.unit) < _in_decitons(wanted["minimum"], wanted["unit"]):
        text = f"{cash.volume.text} {cash.unit} are below {wanted['minimum']} {wanted['unit']}"
        yield Reason(Code.CASH_TOO_SMALL, rule, text)


def _in_decitons(volume: Decimal, unit: str) -> Decimal:
    return volume * _DECITONS_PER_TON if unit == "tons" else volume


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


def _conversion(currency: str, future: Board, registry: Registry, rule: str) -> Conversion | Reason:
    """From the cash side's currency to the future's."""
    if future.product.currency is None:
        return incomplete(future, "`currency`")
    found = registry.exchange_rates.conversion(currency, future.product.currency, registry.day)
    if isinstance(found, Reason):
        return Reason(Code.CURRENCY_NOT_ADMITTED, rule, found.message)
    return found


def _check_hedge(
    trade: Trade, cash: Hedged, future: Board, registry: Registry, rule: str
) -> Iterator[Reason]:
    """The firm declares the hedge's figures, so each must fit the position that it describes."""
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
    fx = _conversion(cash.currency, future, registry, rule)
    if isinstance(fx, Reason):
        yield fx
        return
    for figure in _declared(trade, cash, future, fx, registry.day.date):
        if not figure.fits:
            yield Reason(Code.HEDGE_MISMATCH, rule, str(figure))
    exact, tolerance = fx.of(exposure) / Fraction(per_contract), registry.hedge_tolerance_percent
    if abs(trade.quantity - exact) * 100 > exact * Fraction(tolerance):
        text = (
            f"{trade.quantity} futures are more than {plain(tolerance)}% from the "
            f"{_decimal(exact):.2f} that the method {hedge.method} gives"
        )
        yield Reason(Code.HEDGE_MISMATCH, rule, f"{text} at {fx}" if fx.quotations else text)


def _declared(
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
