"""Futures under the rulebook `otc-2009` (General Conditions 5.2)."""

from decimal import Decimal

from gateway.intervals.interval import WIDENING, ExactInterval, Formula, Span, Worksheet, enclosing
from gateway.messages.reasons import Reason
from gateway.reference.product import Product

_RULES = WIDENING["otc-2009"]


def formula(product: Product, standing: Worksheet) -> Formula:
    return lambda: _interval(product, standing.copy())


def _interval(product: Product, sheet: Worksheet) -> ExactInterval | Reason:
    if not sheet.is_classified(product):
        return sheet.refusal(_RULES["general"]["source"])
    name = _rule_for(product)
    rule = _RULES[name]
    match name:
        case "general":
            span = _daily_range(sheet)
        case "bonds":
            low, high = _daily_range(sheet)
            points = sheet.note("widened_points", Decimal(rule["points"][product.product]))
            span = low - points, high + points
        case "us_shares" if sheet.market.tape.underlying is None:
            span = _at_settlement(sheet)
        case "commodities":
            span = sheet.traded() or _at_settlement(sheet)
        case "hurricanes":
            span = sheet.around_settlement(rule["margin_parameter_percent"])
            span = enclosing(span, sheet.traded())
        case _:
            span = _underlying_plus_basis(sheet)
    if "percent" in rule:
        span = sheet.widened(span, rule["percent"])
    return sheet.result(span, rule["source"])


def _rule_for(product: Product) -> str:
    if product.asset_class == "stock" and product.group in _RULES["us_shares"]["groups"]:
        return "us_shares"
    if product.asset_class in _RULES["underlying"]["asset_classes"]:
        return "underlying"
    if product.product in _RULES["bonds"]["points"]:
        return "bonds"
    own_rule = {
        "precious_metal": "metals",
        "commodity_index": "commodities",
        "hurricane": "hurricanes",
    }
    return own_rule.get(product.asset_class or "", "general")


def _daily_range(sheet: Worksheet) -> Span:
    return sheet.traded_or_synthetic() or (sheet.lacks("a daily high and low"), Decimal(0))


def _at_settlement(sheet: Worksheet) -> Span:
    settlement = sheet.settlement()
    return settlement, settlement


def _underlying_plus_basis(sheet: Worksheet) -> Span:
    low, high = sheet.underlying(sheet.market)
    close: Decimal | None = sheet.market.prices.close(sheet.day.previous)
    if close is None:
        close = sheet.lacks(f"the underlying's close of {sheet.day.previous}")
    basis = sheet.settlement() - sheet.note("underlying_close", close)
    return low + basis, high + basis
