"""The current interval of each contract, kept until one of its inputs changes."""

from collections import defaultdict

from gateway.intervals import otc2009, t7
from gateway.intervals.band import MARGINS, Band, Worksheet, make_band
from gateway.intervals.options import Series, Valuation, is_on_future
from gateway.market.book import Markets
from gateway.market.inputs import check_strike
from gateway.messages.clock import to_ms
from gateway.messages.operator import IntervalOverride
from gateway.messages.reasons import Reason, malformed
from gateway.messages.scalars import Price, Rulebook
from gateway.reference.day import Listing
from gateway.reference.registry import Registry
from gateway.state import Store, TableKind, storable

OVERRIDES = TableKind[IntervalOverride]("interval_overrides", IntervalOverride)
_OVERRIDE_RULE = "General Conditions 5.1"
_RULEBOOKS = {"t7": t7.interval, "otc-2009": otc2009.interval}
# Firms choose the strikes that they ask about, so what is kept for them needs a bound.
_MAX_SERIES_PER_PRODUCT = 10_000


def contract_key(
    product: str, expiry: str, strike: Price | None = None, put_call: str | None = None
) -> str:
    if strike is None:
        return f"{product}:{expiry}"
    return f"{product}:{expiry}:{strike.text}:{put_call}"


class Intervals:
    def __init__(self, store: Store, registry: Registry, markets: Markets, rulebook: Rulebook):
        self._registry = registry
        self._markets = markets
        self._futures_interval = _RULEBOOKS[rulebook]
        self.overrides = store.table(OVERRIDES)
        self._bands: defaultdict[str, dict[str | Series, Band | Reason]] = defaultdict(dict)
        # Options whose kept bands rest on a future's market, and whether on its prints.
        self._dependants: defaultdict[str, dict[str, bool]] = defaultdict(dict)
        # For whoever publishes intervals.
        self.changed: set[str] = set()
        self.invalidate_all()

    def future(self, listing: Listing, expiry: str, time_ms: int) -> Band | Reason:
        if self.overrides and (band := self._override(contract_key(listing.id, expiry), time_ms)):
            return band
        bands = self._bands[listing.id]
        result = bands.get(expiry)
        if result is None:
            sheet = Worksheet(self._markets[listing.id], expiry, self._registry.day)
            result = bands[expiry] = self._futures_interval(listing.product, sheet)
        return result

    def option(self, listing: Listing, series: Series, time_ms: int) -> Band | Reason:
        if self.overrides and (band := self._option_override(listing, series, time_ms)):
            return band
        bands = self._bands[listing.id]
        result = bands.get(series)
        if result is None:
            if len(bands) >= _MAX_SERIES_PER_PRODUCT:
                bands.clear()
            result = bands[series] = self.valuation(listing, series).interval()
            if listing.product.future:
                self._dependants[listing.product.future][listing.id] = is_on_future(listing.product)
        return result

    def valuation(self, listing: Listing, series: Series) -> Valuation:
        return Valuation(self._registry, self._markets, listing, series)

    def shares(self, listing: Listing) -> Band | Reason:
        """For the share leg of an option-share combination."""
        market, rule = self._markets[listing.id], MARGINS["share_leg"]
        sheet = Worksheet(market, "", self._registry.day)
        return sheet.result(
            sheet.widened(sheet.underlying(market), rule["percent"]), rule["source"]
        )

    def set_override(self, message: IntervalOverride) -> None:
        is_option = self._registry.known_listing(message.product).product.kind == "option"
        if (message.strike is not None, message.put_call is not None) != (is_option, is_option):
            raise malformed("`strike` and `put_call` are needed for an option, and only there")
        check_strike(message.strike)
        if message.low > message.high:
            raise malformed("`low` is above `high`")
        message.until = storable(message.until)
        key = contract_key(message.product, message.expiry, message.strike, message.put_call)
        self.overrides.put(key, message)
        self.invalidate(message.product)

    def invalidate(self, product: str, *, by_print: bool = False) -> None:
        self._bands.pop(product, None)
        for option, rests_on_prints in self._dependants[product].items():
            if rests_on_prints or not by_print:
                self._bands.pop(option, None)
        self.changed.add(product)

    def invalidate_all(self) -> None:
        self._bands.clear()
        self.changed.update(
            self._markets, (override.product for override in self.overrides.values())
        )

    def forget_overrides(self, before_ms: int) -> None:
        for key in [key for key, each in self.overrides.items() if to_ms(each.until) < before_ms]:
            self.overrides.remove(key)

    def _option_override(self, listing: Listing, series: Series, time_ms: int) -> Band | None:
        is_listed = listing.expiries.get(series.expiry) == series.last_day
        expiry = series.expiry if is_listed else series.last_day.isoformat()
        key = contract_key(listing.id, expiry, series.strike, series.put_call)
        return self._override(key, time_ms)

    def _override(self, key: str, time_ms: int) -> Band | None:
        override = self.overrides.get(key)
        if override is None or time_ms >= to_ms(override.until):
            return None
        inputs = {"operator_override_until": override.until.isoformat().replace("+00:00", "Z")}
        return make_band(override.low, override.high, _OVERRIDE_RULE, inputs)
