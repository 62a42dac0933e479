"""Values the options of a product that has a listing, with what its settlement prices imply."""

import datetime as dt
from decimal import Decimal
from functools import lru_cache
from math import log

from msgspec.structs import replace

from gateway.intervals.interval import Worksheet
from gateway.intervals.options import Series, Valuation
from gateway.market.carry import present_value
from gateway.market.inputs import volatility_days
from gateway.market.markets import Markets
from gateway.market.marks import UNDERLYING
from gateway.market.smile import Implied, Smile, Style, fit, style_of
from gateway.messages.listing import ListedSeries
from gateway.messages.scalars import Price, rounded_price
from gateway.reference.board import Board, BusinessDay
from gateway.reference.listings import MOST_OPEN_EXPIRIES, Chain
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of

_ZERO = Decimal(0)
_SHARES = ("stock", "etf")
# A nearest forward below this share of the close shows a dividend, which may go ex today.
_SHOWS_DIVIDEND = 0.99


def follows_listing(board: Board, series: Series, markets: Markets) -> bool:
    """Whether the volatility in force for the series is the one that its listing brought.

    So a `volatility` message takes its place, and one that the guard holds does not count.
    """
    chain = board.listing.chains.get(series.expiry) if board.listing else None
    if chain is None or chain.volatility is None:
        return False
    inputs, days = markets[board.id].inputs, volatility_days(board.day)
    return chain.volatility == inputs.volatility(
        days, series.expiry, series.strike, series.put_call
    )


def lacking_listing(day: BusinessDay) -> str:
    return f"a listing of {day.previous}"


def fitted_close(
    registry: Registry, markets: Markets, option: Board, expiry: str
) -> tuple[Price | None, Decimal]:
    """The price of today's underlying that a listing's prices go with, and today's dividend."""
    listing, product = option.listing, option.product
    chain = listing.chains.get(expiry) if listing else None
    close = chain.underlying if chain else None
    if listing is None or close is None or listing.date >= option.day.date:
        return close, _ZERO
    if registry.is_inherited or style_of(product).on_future:
        return close, _ZERO
    fed = [markets[name] for name in (option.id, product.future) if name]
    close = _true_close(markets, option, close) or close
    paid = next(filter(None, (each.inputs.dividend_on(option.day.date) for each in fed)), None)
    return (rounded_price(close - paid), paid) if paid else (close, _ZERO)


def _true_close(markets: Markets, option: Board, listed: Price) -> Price | None:
    """For an index, Eurex lists a future's settlement, which differs from it by the basis.

    None if it has done so, and nothing else gives the index.
    """
    assert option.listing is not None
    date, product = option.listing.date, option.product
    if not product.future or product.asset_class in _SHARES:
        return listed
    future = markets[product.future].prices
    if listed not in (future.settlement(date, each) for each in future.expiries()):
        return listed
    names = option.id, monthly_of(option.id)
    options = [markets[name].prices for name in names if name and name in markets]
    # An option's listing has put that settlement among its closes, and a future's puts none.
    closes = [close for each in options if (close := each.close(date)) != listed]
    closes += [future.close(date), *(each.last(date, UNDERLYING) for each in (*options, future))]
    known = [each for each in closes if each]
    return next((each for each in known if each != listed), listed) if known else None


class ListedValuation(Valuation):
    """Unless it `follows` the listing, it takes from it only what no message has given."""

    def __init__(
        self, registry: Registry, markets: Markets, option: Board, series: Series, follows: bool
    ):
        assert option.listing is not None
        self._date, self._follows = option.listing.date, follows
        chain = option.listing.chains.get(series.expiry)
        self._smile = None
        if chain is not None and self._date >= option.day.previous:
            close, paid = fitted_close(registry, markets, option, series.expiry)
            self._smile = _smile(chain, self._date, style_of(option.product), close, paid)
        self._factor = float(markets.settings[option.id].factor)
        super().__init__(registry, markets, option, series)
        self._lacks_ex_date = "listing_date" in self._standing.inputs and self._is_undated(option)
        self._lacks_close = "listing_date" in self._standing.inputs and self._is_off_index(option)

    def _is_off_index(self, option: Board) -> bool:
        """Whether it is fitted to a future's price, so that every value is off by the basis."""
        assert option.listing is not None
        listed = option.listing.chains[self._series.expiry].underlying
        if self._registry.is_inherited or style_of(self._product).on_future or listed is None:
            return False
        is_past = self._date < option.day.date
        return is_past and _true_close(self._markets, option, listed) is None

    def _is_undated(self, option: Board) -> bool:
        """Whether the listing shows a dividend before the nearest expiry, and no message does."""
        carry, style = self._carry(), style_of(self._product)
        if self._product.asset_class not in _SHARES or style.on_future:
            return False
        listed = carry.dividends if carry else None
        # An empty list says that there is none. One with only past dates has been left standing.
        is_dated = listed == () or any(each.ex_date > self._date for each in listed or ())
        if self._registry.is_inherited or is_dated:
            return False
        assert option.listing is not None
        chains = (option.listing.chains[expiry] for expiry in option.expiries)
        smiles = (_smile(each, self._date, style, each.underlying, _ZERO) for each in chains)
        nearest = next(filter(None, smiles), None)
        return nearest is not None and nearest.forward < nearest.spot * _SHOWS_DIVIDEND

    def _check_interval_inputs(self, sheet: Worksheet) -> None:
        super()._check_interval_inputs(sheet)
        if self._lacks_ex_date:
            sheet.lacks("`dividends` in a carry message, since its listing shows one to be near")
        if self._lacks_close:
            what = f"an `underlying_close` of {self._product.future} for {self._date}"
            sheet.lacks(f"{what}, since its listing gives the future's price and not the index")

    def _check_class(self) -> None:
        """The listing says all that the class would."""

    def _rates(self) -> tuple[Decimal, Decimal]:
        sheet, smile = self._standing, self._smile
        if self._follows and smile is None:
            return sheet.lacks(lacking_listing(sheet.day)), _ZERO
        if smile is None or (not self._follows and self._carry() is not None):
            return super()._rates()
        sheet.inputs["listing_date"] = str(self._date)
        sheet.note("listing_forward", _decimal(smile.forward))
        rate = sheet.note("rate_percent", _decimal(smile.rate * 100))
        carry = smile.carry - self._unpaid(smile)
        return rate, sheet.note("carry_percent", _decimal(carry * 100))

    def _unpaid(self, smile: Smile) -> float:
        """The fit spreads dividends over the term. This yield gives the days gone to those left."""
        carry, today = self._carry(), self._standing.day.date
        if carry is None or self._product.is_on_future or self._registry.is_inherited:
            return 0.0
        due = float(present_value(carry.dividends, carry.rate, today, self._ends))
        if not 0 < due < smile.spot:
            return 0.0
        gone, left = (today - self._date).days, (self._ends - today).days
        return -log(1 - due / smile.spot) / smile.years * gone / left

    def _sheet_for(self, series: Series) -> tuple[Worksheet, Decimal]:
        if not self._follows or self._smile is None:
            return super()._sheet_for(series)
        sheet, implied = self._standing.copy(), self._implied_for(series)
        if implied is None:
            sheet.missing.insert(0, "a volatility, since its listed settlement is implausible")
            return sheet, _ZERO
        if implied.shift:
            sheet.note("underlying_shift", _decimal(implied.shift))
        return sheet, sheet.note("volatility_percent", _decimal(implied.volatility * 100))

    def _shift(self, series: Series) -> Decimal:
        implied = self._implied_for(series) if self._follows and self._smile else None
        return _decimal(implied.shift) if implied else _ZERO

    def _rests_on_future(self) -> bool:
        """A feed can also repeat the future's price as the underlying of a weekly."""
        product, tape = self._product, self._standing.market.tape
        is_repeated = monthly_of(product.product) and tape.underlying
        return product.is_on_future and product.future is not None and not is_repeated

    def _implied_for(self, series: Series) -> Implied | None:
        assert self._smile is not None
        # A flexible series has no price of its own, even at a listed strike.
        version = -1 if series.flexible else series.version
        strike, call = float(series.strike), series.put_call == "call"
        return self._smile.implied(strike, call, version, self._factor)


@lru_cache(maxsize=MOST_OPEN_EXPIRIES)
def _smile(
    chain: Chain, date: dt.date, style: Style, close: Price | None, paid: Decimal
) -> Smile | None:
    series = list(chain.series.values())
    if paid and style.american and close:
        series = [each for each in series if not _was_near_exercise(each, close + paid, paid)]
    return fit(replace(chain, underlying=close), series, date, style)


def _was_near_exercise(series: ListedSeries, close: Decimal, dividend: Decimal) -> bool:
    """On the eve of an ex-date, such a call's price says nothing of the day after."""
    if series.put_call != "call" or series.strike is None or series.settlement is None:
        return False
    gain = close - series.strike
    return gain > 0 and series.settlement - gain < dividend


def _decimal(value: float) -> Decimal:
    """As coarse as a model's result, and for the same reason."""
    return Decimal(f"{value:.6f}")
