"""An entry interval, and the worksheet on which one is worked out."""

import tomllib
from collections.abc import Callable
from decimal import Decimal
from importlib.resources import files
from typing import Any, cast

from msgspec import Struct

from gateway.market.markets import Market, Synthetic
from gateway.messages.codec import embed, encode
from gateway.messages.outputs import Interval
from gateway.messages.reasons import Code, Failure, LegName, Reason
from gateway.messages.scalars import Price, parse_price, plain
from gateway.reference.board import BusinessDay
from gateway.reference.product import Product

WIDENING: dict[str, Any] = tomllib.loads(
    files(__package__).joinpath("widening.toml").read_text("utf-8")
)

Span = tuple[Decimal, Decimal]
_PRICES = {None: "price", "futures_leg": "the futures leg's price", "share_leg": "the share price"}


class ExactInterval(Struct, gc=False):
    low: Decimal
    high: Decimal
    rule: str
    published: Interval
    # Its two ends as text, and the whole as JSON, made once for all the decisions that quote it.
    ends: tuple[str, str]
    json: str

    @property
    def encoded(self) -> Interval:
        return cast("Interval", embed(self.json))

    def refusal(self, price: Decimal, leg: LegName | None = None) -> Failure:
        """For a price outside it."""
        if price > self.high:
            text = f"{_PRICES[leg]} {plain(price)} is above the upper limit {self.published.high}"
        else:
            text = f"{_PRICES[leg]} {plain(price)} is below the lower limit {self.published.low}"
        return Failure(Code.PRICE_OUTSIDE_INTERVAL, self.rule, text, check="interval", leg=leg)


def make_interval(low: Decimal, high: Decimal, rule: str, inputs: dict[str, str]) -> ExactInterval:
    ends = plain(low), plain(high)
    published = Interval(*ends, rule, inputs)
    return ExactInterval(low, high, rule, published, ends, encode(published).decode())


# A contract's rule with its standing inputs filled in. It gives the interval at today's range.
Formula = Callable[[], ExactInterval | Reason]


class Worksheet:
    """Fetches inputs, noting each figure found and each one missing.

    A missing figure reads as zero so that the work can go on and name all that is missing;
    `result` then gives a reason and no interval.
    """

    def __init__(self, market: Market, expiry: str, day: BusinessDay) -> None:
        self.market = market
        self.expiry = expiry
        self.day = day
        self.inputs: dict[str, str] = {}
        self.missing: list[str] = []

    def copy(self) -> "Worksheet":
        """To go on from what has been read so far, as often as the day's range moves."""
        sheet = Worksheet(self.market, self.expiry, self.day)
        sheet.inputs, sheet.missing = self.inputs.copy(), self.missing.copy()
        return sheet

    def note(self, name: str, value: Decimal) -> Decimal:
        self.inputs[name] = value.text if type(value) is Price else plain(value)
        return value

    def lacks(self, what: str) -> Decimal:
        self.missing.append(what)
        return Decimal(0)

    def result(self, span: Span, rule: str) -> ExactInterval | Reason:
        return self.refusal(rule) if self.missing else make_interval(*span, rule, self.inputs)

    def refusal(self, rule: str) -> Reason:
        contract = f"{self.market.product} {self.expiry}".rstrip()
        return Reason(Code.NO_REFERENCE_PRICE, rule, f"{contract} lacks {', '.join(self.missing)}")

    def is_classified(self, product: Product) -> bool:
        """A future's margin depends on its class, and a share future's on its group."""
        if product.asset_class is None:
            self.lacks("an asset class in the catalogue")
        elif product.asset_class == "stock" and product.group is None:
            self.lacks("a share group in the catalogue")
        return not self.missing

    def settlement(self) -> Decimal:
        previous = self.market.previous_settlement(self.expiry)
        if previous is None:
            return self.lacks(f"the settlement price of {self.day.previous}")
        self.note("settlement", previous.price)
        self.inputs["settlement_date"] = self.day.previous.isoformat()
        if previous.method:
            self.inputs["settlement_derived_by"] = previous.method
        return previous.price

    def around_settlement(self, margin_percent: str) -> Span:
        """The previous settlement, less and plus a share of the margin parameter."""
        settlement, margin = self.settlement(), self.market.inputs.margin_parameter
        points: Decimal
        if margin is None:
            points = self.lacks("a margin parameter")
        elif margin.unit == "percent":
            points = abs(settlement) * self.note("margin_percent", margin.value) / 100
        else:
            points = margin.value
        reach = self.note("margin_points", points) * Decimal(margin_percent) / 100
        return settlement - reach, settlement + reach

    def traded(self) -> Span | None:
        span = self.market.tape.ranges.get(self.expiry)
        if span is None:
            return None
        return self.note("daily_low", span.low), self.note("daily_high", span.high)

    def traded_or_synthetic(self) -> Span | None:
        self.traded()
        return self.note_synthetic(self.market.synthetic(self.expiry))

    def note_synthetic(self, synthetic: Synthetic | None) -> Span | None:
        if synthetic is None:
            return None
        self.note("synthetic_low", synthetic.low)
        self.inputs["synthetic_low_from"] = synthetic.low_from
        self.note("synthetic_high", synthetic.high)
        self.inputs["synthetic_high_from"] = synthetic.high_from
        if synthetic.uses_derived:
            self.inputs["synthetic_settlements"] = "derived"
        return synthetic.low, synthetic.high

    def underlying(self, market: Market) -> Span:
        span = market.tape.underlying
        if span is None:
            return self.lacks("a price of the underlying today"), Decimal(0)
        return self.note("underlying_low", span.low), self.note("underlying_high", span.high)

    def widened(self, span: Span, percent: str) -> Span:
        share = self.note("widened_percent", parse_price(percent)) / 100
        low, high = span
        return low - abs(low) * share, high + abs(high) * share


def enclosing(span: Span, other: Span | None) -> Span:
    return span if other is None else (min(span[0], other[0]), max(span[1], other[1]))
