"""What one contract of a series can lose, worked out once and kept until an input changes.

Amounts are whole numbers of `UNIT`, so that sums are exact and do not depend on their order.
"""

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from math import ceil

from msgspec import Struct

from gateway.intervals.contracts import Intervals
from gateway.intervals.options import Series
from gateway.margin.series import SeriesId
from gateway.market.markets import Markets
from gateway.messages.market import Volatility
from gateway.messages.reasons import Reason
from gateway.messages.records import family_of
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of

# To one unit of a currency, or to one contract. The 3 makes thirds of a margin parameter whole.
UNIT = 3 * 10**18
# Firms choose the series that they ask about, so the risks kept of those not held need a bound.
MOST_SPARE_RISKS = 50_000

# Thirds of the margin parameter by which prices move, and what volatility is multiplied by.
_ORDINARY = [(t, Decimal(f)) for t in (0, 1, -1, 2, -2, 3, -3) for f in ("1.1", "0.9")]
_EXTREME = [(6, Decimal(1)), (-6, Decimal(1))]
_SCENARIOS = (*_ORDINARY, *_EXTREME)
NO_LOSSES = (0,) * len(_SCENARIOS)
_DEFAULT_PERCENTS = {"extreme": 35, "spread": 15, "short_option": 2}

# Its name and its currency.
FamilyId = tuple[str, str]


class Lack(str):
    """Stands in for a figure, and says which input it lacks."""

    __slots__ = ()


class Scan(Struct, frozen=True, gc=False):
    family: FamilyId
    # The expiry in which it counts for the spread charge, and with how much.
    expiry: str
    risk: int
    losses: tuple[int, ...]
    # What each contract sold adds to the short option minimum.
    minimum: int
    # No margin changes by more for one contract bought or sold.
    bound: int


class Risk(Struct, frozen=True, gc=False):
    """Of one contract bought."""

    # The product in whose net position it counts, and with how much.
    net_product: str
    delta: int | Lack
    notional: Decimal | Lack
    scan: Scan | Lack


class Risks(dict[SeriesId, Risk]):
    def __init__(self, registry: Registry, markets: Markets, intervals: Intervals) -> None:
        self._registry = registry
        self._markets = markets
        self._intervals = intervals
        # The series known: by each product whose inputs they rest on, by expiry and by strike.
        self._index: dict[str, defaultdict[str, defaultdict[object, set[SeriesId]]]] = {}
        self.shares = self._read_shares()

    def __missing__(self, series: SeriesId) -> Risk:
        board = self._registry.known_board(series.product)
        last_day, expiry = board.expiries.get(series.expiry), series.expiry
        if series.flexible:
            last_day = series.last_day
            expiry = (last_day and board.covering(last_day)) or ""
        has_strike = series.strike is None or series.strike > 0
        if last_day is None or last_day < self._registry.day.date or not (expiry and has_strike):
            lack = Lack(f"{series} is not listed")
            risk = Risk(self.net_product(board), lack, lack, lack)
        elif series.strike is None or series.put_call is None:
            risk = self._future(board, series, expiry)
        else:
            exercise = series.exercise or board.product.exercise
            terms = series.strike, series.put_call, exercise, series.flexible, series.version
            risk = self._option(board, series, Series(expiry, last_day, *terms))
        rests_on = [board.id, board.product.future, monthly_of(board.id)]
        if of_weekly := self._registry.future_of_weekly(board.id):
            rests_on.append(of_weekly.product)
        for product in filter(None, rests_on):
            expiries = self._index.setdefault(product, defaultdict(lambda: defaultdict(set)))
            expiries[expiry][series.strike].add(series)
        self[series] = risk
        return risk

    def net_product(self, board: Board) -> str:
        future = self._future_of(board)
        return future.id if future else board.id

    def drop(self, product: str | None, only: Volatility | None) -> set[SeriesId]:
        """Drops and returns those that rest on the product's inputs, or on that one alone."""
        if product is None:
            known, self.shares = set(self), self._read_shares()
            self.clear()
            self._index.clear()
            return known
        expiries = self._index.get(product)
        if not expiries:
            return set()
        if only is None:
            groups = [
                group for each in self._index.pop(product).values() for group in each.values()
            ]
        elif only.strike is None:
            groups = list(expiries.pop(only.expiry, defaultdict()).values())
        else:
            groups = [expiries[only.expiry].pop(only.strike, set())]
        return {series for group in groups for series in group if self.pop(series, None)}

    def _read_shares(self) -> dict[str, Fraction]:
        settings, shares = self._registry.settings, {}
        for name, default in _DEFAULT_PERCENTS.items():
            chosen = getattr(settings, f"margin_{name}_percent")
            shares[name] = Fraction(default if chosen is None else chosen) / 100
        return shares

    def _future_of(self, option: Board) -> Board | None:
        """Of another family it would be another shard's, with inputs that this one lacks."""
        name = option.product.future if option.product.kind == "option" else None
        if name is None or family_of(name) != family_of(option.id):
            return None
        return self._registry.board(name)

    def _future(self, board: Board, series: SeriesId, expiry: str) -> Risk:
        point, price = _point_value(board, series), self._settlement(board.id, expiry)
        standard = board.product.point_value
        if isinstance(point, Lack) or standard is None:
            return Risk(board.id, UNIT, point, Lack(point))
        points = self._points(board.id, price)
        scan: Scan | Lack
        if isinstance(points, Lack):
            scan = points
        else:
            above, below = points.as_integer_ratio()
            gains = [(above * thirds, below * 3) for thirds, _ in _SCENARIOS]
            scan = self._scan(board, expiry, point, points, Decimal(1), gains)
        notional = price if isinstance(price, Lack) else abs(price) * point
        return Risk(board.id, int(point * UNIT / standard), notional, scan)

    def _option(self, board: Board, series: SeriesId, terms: Series) -> Risk:
        future, valuation = self._future_of(board), self._intervals.valuation(board, terms)
        net, future_expiry = self.net_product(board), valuation.future_expiry() or ""
        point, spot = (
            _point_value(board, series),
            self._spot(board, future, future_expiry, terms.expiry),
        )
        if isinstance(point, Lack) or isinstance(spot, Lack):
            lack = point if isinstance(point, Lack) else Lack(spot)
            return Risk(net, lack, lack, lack)
        if future and (
            self._markets[future.id].inputs.margin_parameter or board.product.is_on_future
        ):
            price = self._settlement(future.id, future_expiry)
            points = self._points(future.id, spot if isinstance(price, Lack) else price)
        else:
            points = self._points(board.id, spot)
        moves = [] if isinstance(points, Lack) else [(points * t / 3, f) for t, f in _SCENARIOS]
        valued, notional = valuation.shocked(terms, spot, moves), abs(spot) * point
        if isinstance(valued, Reason):
            return Risk(net, Lack(valued.message), notional, Lack(valued.message))
        delta, gains = valued
        counted_in = future or board
        if of_weekly := self._registry.future_of_weekly(board.id):
            counted_in = self._registry.known_board(of_weekly.product)
        standard = _point_value(counted_in, None)
        counted = standard if isinstance(standard, Lack) else int(delta * point * UNIT / standard)
        if isinstance(points, Lack):
            return Risk(net, counted, notional, points)
        expiry = future_expiry if future and board.product.is_on_future else terms.expiry
        ratios = [gain.as_integer_ratio() for gain in gains]
        scan = self._scan(board, expiry, point, points, delta, ratios)
        return Risk(net, counted, notional, scan)

    def _scan(
        self,
        board: Board,
        expiry: str,
        point: Decimal,
        points: Decimal,
        delta: Decimal,
        gains: list[tuple[int, int]],
    ) -> Scan | Lack:
        """Each gain is a numerator and a denominator: as exact as a Fraction, and far cheaper."""
        if (currency := board.product.currency) is None:
            return Lack(f"the catalogue has no currency for {board.id}")
        shares, money = self.shares, Fraction(point) * UNIT
        weights = [money.as_integer_ratio()] * len(_ORDINARY)
        weights += [(money * shares["extreme"]).as_integer_ratio()] * len(_EXTREME)
        # A gain that is rounded down is a loss that is rounded up.
        losses = tuple(-(a * c // (b * d)) for (a, b), (c, d) in zip(gains, weights, strict=True))
        risk, minimum = int(Fraction(delta * points) * money), 0
        if board.product.kind == "option":
            minimum = ceil(Fraction(points) * money * shares["short_option"])
        bound = max(max(map(abs, losses)) + ceil(abs(risk) * shares["spread"]), minimum)
        return Scan((family_of(board.id), currency), expiry, risk, losses, minimum, bound)

    def _settlement(self, product: str, expiry: str) -> Decimal | Lack:
        if previous := self._markets[product].previous_settlement(expiry):
            return previous.price
        contract = f"{product} {expiry}".rstrip()
        return Lack(f"{contract} lacks the settlement price of {self._registry.day.previous}")

    def _points(self, product: str, price: Decimal | Lack) -> Decimal | Lack:
        parameter = self._markets[product].inputs.margin_parameter
        if parameter is None:
            return Lack(f"{product} lacks a margin parameter")
        if parameter.unit == "points":
            return parameter.value
        return price if isinstance(price, Lack) else abs(price) * parameter.value / 100

    def _spot(
        self, option: Board, future: Board | None, future_expiry: str, expiry: str
    ) -> Decimal | Lack:
        if future and option.product.is_on_future:
            return self._settlement(future.id, future_expiry)
        day = self._registry.day.previous
        for each in filter(None, (option, future)):
            if (close := self._markets[each.id].prices.close(day)) is not None:
                return close
        # For a weekly option on a future of another family, only its listing gives the price.
        listing = option.listing if option.listing and option.listing.date >= day else None
        chain = listing.chains.get(expiry) if listing else None
        if (
            chain
            and chain.underlying
            and (option.product.is_on_future or option.product.futures_style)
        ):
            return chain.underlying
        if future and future.expiries:
            nearest = self._settlement(future.id, next(iter(future.expiries)))
            if not isinstance(nearest, Lack):
                return nearest
        return Lack(f"{option.id} lacks the underlying's close of {day}")


def _point_value(board: Board, series: SeriesId | None) -> Decimal | Lack:
    """Of a series, or without one the product's own."""
    point = board.product.point_value
    if series and not series.flexible:
        point = board.point_value(series.expiry, series.strike, series.put_call, series.version)
    return point or Lack(f"the catalogue has no point value for {board.id}")
