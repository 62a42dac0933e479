"""Futures under the rulebook `t7` (Contract Specifications 3.1.1)."""

from gateway.intervals.interval import WIDENING, ExactInterval, Formula, Worksheet, enclosing
from gateway.messages.reasons import Reason
from gateway.reference.product import Product

_T7 = WIDENING["t7"]
_LDX_PERCENT: dict[str, str] = {
    f"GE{years:02}": rung["percent"]
    for rung in _T7["ldx_ladder"]
    for years in range(rung["years"][0], rung["years"][1] + 1)
}


def formula(product: Product, standing: Worksheet) -> Formula:
    percent = _percent(product, standing)
    around = standing.around_settlement(_T7["margin_parameter_percent"])

    def interval() -> ExactInterval | Reason:
        sheet = standing.copy()
        span = enclosing(around, sheet.traded_or_synthetic())
        return sheet.result(sheet.widened(span, percent), _T7["source"])

    return interval


def _percent(product: Product, sheet: Worksheet) -> str:
    sheet.is_classified(product)
    if product.asset_class == "ldx_irs":
        return _LDX_PERCENT.get(product.product) or str(sheet.lacks("a rung on the LDX ladder"))
    if product.asset_class == "stock":
        return str(_T7["share_group_percent"].get(product.group, _T7["other_percent"]))
    return str(_T7["asset_class_percent"].get(product.asset_class, _T7["other_percent"]))
