"""Checks of the contract itself: hours, listing, tick, and the price against its interval."""

from decimal import Decimal

from gateway.intervals.band import Band
from gateway.intervals.current import Intervals
from gateway.intervals.options import Series, strategy_interval
from gateway.messages.clock import from_ms
from gateway.messages.reasons import Code, Reason
from gateway.messages.scalars import Price, PutCall, plain
from gateway.messages.trading import Trade
from gateway.reference.calendar import FRANKFURT
from gateway.reference.day import BusinessDay, Listing, incomplete
from gateway.reference.registry import Registry
from gateway.trades.facilities import flexible

_HOURS = "General Conditions 6.3"
_LISTED = "Clearing Conditions II 4.2"


def not_listed(listing: Listing, expiry: str, day: BusinessDay) -> Reason:
    nearest = ", ".join(list(listing.expiries)[:6]) or "none"
    text = f"{listing.id} {expiry} is not listed on {day.date} (next: {nearest})"
    return Reason(Code.UNKNOWN_CONTRACT, _LISTED, text)


def check_tick(listing: Listing, price: Price, reasons: list[Reason]) -> None:
    tick = listing.product.tick
    if tick is None:
        reasons.append(incomplete(listing, "`tick`"))
    elif price % tick:
        text = f"price {price.text} is not a multiple of {listing.id}'s tick {tick.text}"
        reasons.append(Reason(Code.OFF_TICK, _LISTED, text))


def check_price(
    band: Band | None, price: Decimal, reasons: list[Reason], what: str = "price"
) -> None:
    if band is not None and not band.low <= price <= band.high:
        reasons.append(band.refusal(price, what))


def band_or_none(result: Band | Reason, reasons: list[Reason]) -> Band | None:
    if isinstance(result, Reason):
        reasons.append(result)
        return None
    return result


class Contracts:
    def __init__(self, registry: Registry, intervals: Intervals) -> None:
        self._registry = registry
        self._intervals = intervals

    def check_hours(
        self, listing: Listing, trade: Trade, time_ms: int, reasons: list[Reason]
    ) -> None:
        if trade.legs:
            for leg in trade.legs:
                self.check_open(listing, leg.expiry, time_ms, reasons)
        else:
            expiry = None if trade.facility == "flexible" else trade.expiry
            self.check_open(listing, expiry, time_ms, reasons)

    def check_open(
        self, listing: Listing, expiry: str | None, time_ms: int, reasons: list[Reason]
    ) -> None:
        day, product = self._registry.day, listing.product
        if listing.open_ms <= time_ms < listing.close_ms:
            last_day = listing.expiries.get(expiry or "")
            if last_day != day.date or not listing.has_closed(day.date, day, time_ms):
                return
            text = f"{listing.id} {expiry} closed at {product.last_day_close} on its last day"
        elif not day.is_open:
            text = f"{day.date} is not an exchange day"
        elif product.hours is None:
            reasons.append(incomplete(listing, "`hours`"))
            return
        else:
            local = f"{from_ms(time_ms).astimezone(FRANKFURT):%Y-%m-%d %H:%M:%S}"
            text = f"{local} in Frankfurt is outside {listing.id}'s hours {product.hours}"
        reasons.append(Reason(Code.OUTSIDE_HOURS, _HOURS, text))

    def interval(
        self, listing: Listing, trade: Trade, time_ms: int, reasons: list[Reason]
    ) -> Band | None:
        """Checks that the contract exists, and gives its interval or says why there is none."""
        if trade.facility == "flexible":
            return self._flexible(listing, trade, time_ms, reasons)
        if trade.legs:
            bands = [
                self._option(listing, leg.expiry, leg.strike, leg.put_call, time_ms, reasons)
                for leg in trade.legs
            ]
            known = [band for band in bands if band is not None]
            return strategy_interval(trade.legs, known) if len(known) == len(bands) else None
        expiry = trade.expiry or ""
        if trade.strike is None or trade.put_call is None:
            return self.future(listing, expiry, time_ms, reasons)
        return self._option(listing, expiry, trade.strike, trade.put_call, time_ms, reasons)

    def future(
        self, listing: Listing, expiry: str, time_ms: int, reasons: list[Reason]
    ) -> Band | None:
        if expiry not in listing.expiries:
            reasons.append(not_listed(listing, expiry, self._registry.day))
            return None
        return band_or_none(self._intervals.future(listing, expiry, time_ms), reasons)

    def _option(
        self,
        listing: Listing,
        expiry: str,
        strike: Price,
        put_call: PutCall,
        time_ms: int,
        reasons: list[Reason],
    ) -> Band | None:
        last_day = listing.expiries.get(expiry)
        if last_day is None:
            reasons.append(not_listed(listing, expiry, self._registry.day))
            return None
        step = listing.strike_steps[expiry]
        if strike <= 0 or (step and strike % step):
            grid = f"a multiple of {plain(step)} and " if step else ""
            text = f"strike {strike.text} of {listing.id} {expiry} must be {grid}above zero"
            reasons.append(Reason(Code.UNKNOWN_CONTRACT, _LISTED, text))
            return None
        series = Series(expiry, last_day, strike, put_call, listing.product.exercise)
        return band_or_none(self._intervals.option(listing, series, time_ms), reasons)

    def _flexible(
        self, listing: Listing, trade: Trade, time_ms: int, reasons: list[Reason]
    ) -> Band | None:
        """A flexible contract borrows the inputs of the first listed expiry that outlasts it."""
        last_day = flexible.last_day(trade)
        expiry = listing.covering(last_day)
        # `flexible.check` refuses these terms, and no interval exists for them.
        if expiry is None or last_day <= self._registry.day.date:
            return None
        if trade.strike is None or trade.put_call is None:
            return self.future(listing, expiry, time_ms, reasons)
        if trade.strike <= 0:
            return None
        series = Series(expiry, last_day, trade.strike, trade.put_call, trade.exercise)
        return band_or_none(self._intervals.option(listing, series, time_ms), reasons)
