"""All that a series' value rests on, apart from the marks. A move of the market leaves it valid.

An option without a listed settlement has cost its model's value at the underlying's close, with the
volatility as it was at midnight, or else at first today. So has one that a whole expiry's
volatility values.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from gateway.intervals.contracts import Intervals
from gateway.intervals.listed import fitted_close, follows_listing
from gateway.intervals.options import Model, Series, outlasting
from gateway.margin.series import SHARES, SeriesId
from gateway.market.inputs import volatility_days
from gateway.market.markets import Markets
from gateway.market.marks import UNDERLYING, Marks
from gateway.market.thresholds import in_points, is_too_small
from gateway.messages.reasons import Reason
from gateway.messages.scalars import Price, parse_price
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of, other_id, weeklies_of
from gateway.state.schedule import Schedule

_ONE = parse_price("1")


class Lack(str):
    """Stands in for a figure, and says which input it lacks."""

    __slots__ = ()


class Basis(Struct, frozen=True, gc=False):
    family: str
    # The expiry or the underlying whose mark it follows, and that one's previous price.
    follows: str
    previous: Decimal | Lack
    # The margin parameter.
    points: Decimal | Lack
    spread_expiry: str
    # When its trading has ended, or 0.
    ended_ms: int
    # The point value of the family's head, and its own.
    standard: Price | Lack
    # The expiry of the future that an option turns into if it ends in the money.
    becomes: str = ""
    # What an option's listing takes the underlying to be, less its previous price.
    offset: Decimal = Decimal(0)
    point_value: Price = _ONE
    # Options only. The settlement is the listing's, of the previous day.
    model: Model | Lack | None = None
    settlement: Price | None = None
    # The model with the volatility at the start of the day, which stands in for a settlement.
    opening: Model | None = None

    @property
    def extra_work(self) -> int:
        return self.model.extra_work if isinstance(self.model, Model) else 0


class Bases:
    def __init__(
        self,
        registry: Registry,
        markets: Markets,
        marks: Marks,
        intervals: Intervals,
        schedule: Schedule,
    ) -> None:
        self.registry = registry
        self.families = registry.families
        self._markets = markets
        self._marks = marks
        self._intervals = intervals
        self._schedule = schedule
        # No more than this many are kept.
        self.resolved = 0
        # By family: those of series by their strike, and the part that an expiry's series share.
        self._known: defaultdict[str, dict[Price | None, dict[SeriesId, Basis | Lack]]] = (
            defaultdict(dict)
        )
        self._shared: defaultdict[str, dict[tuple[str, str, bool], Basis]] = defaultdict(dict)

    def of(self, series: SeriesId) -> Basis | Lack:
        known = self._known[self.families[series.product]].setdefault(series.strike, {})
        if series not in known:
            known[series] = self._resolve(series)
            self.resolved += 1
        return known[series]

    def mark(self, basis: Basis) -> Decimal | Lack:
        previous = None if isinstance(basis.previous, Lack) else basis.previous
        mark = self._marks.of(basis.family, basis.follows, previous, basis.ended_ms)
        return basis.previous if mark is None else mark

    def exercised(self, series: SeriesId) -> tuple[SeriesId, int] | None:
        """The future that an option has become by ending in the money, and 1 or -1."""
        basis = self.of(series) if series.strike is not None and self.has_ended(series) else None
        if not isinstance(basis, Basis) or not basis.becomes or series.strike is None:
            return None
        mark, sign = self.mark(basis), 1 if series.put_call == "call" else -1
        if isinstance(mark, Lack) or sign * (mark - series.strike) <= 0:
            return None
        return SeriesId(basis.family, basis.becomes), sign

    def remaining(self, positions: Iterable[tuple[SeriesId, int]]) -> Counter[SeriesId]:
        """Without what has ended today, and with the futures that options have become."""
        found = Counter[SeriesId]()
        for series, quantity in positions:
            if not self.has_ended(series):
                found[series] += quantity
            elif became := self.exercised(series):
                found[became[0]] += became[1] * quantity
        return found

    def drop(self, family: str, strike: Price | None) -> None:
        """The family's, or only those at one strike."""
        if strike is not None:
            self._known[family].pop(strike, None)
        else:
            self._known.pop(family, None)
            self._shared.pop(family, None)

    def drop_all(self) -> None:
        self.resolved = 0
        self._known.clear()
        self._shared.clear()

    def held_as(self, series: SeriesId) -> SeriesId:
        """A weekly that is named by its monthly's ID and its day gets its own ID."""
        if series.flexible or not weeklies_of(series.product) or (day := series.last_day) is None:
            return series
        weekly = self.registry.board(other_id(series.product, series.expiry, day) or "")
        if weekly is None or self.families[weekly.id] != self.families[series.product]:
            return series
        name = next((name for name, last in weekly.expiries.items() if last == day), None)
        return replace(series, product=weekly.id, expiry=name) if name else series

    def last_day(self, series: SeriesId) -> dt.date | None:
        if series.expiry == SHARES:
            return self.registry.day.date
        if series.flexible:
            return series.last_day
        return self.registry.last_day(series.product, series.expiry)

    def is_over(self, series: SeriesId, day: dt.date) -> bool:
        """Whether its trading ends before that day. Unless it is listed, its name has to tell."""
        last_day = self.last_day(series)
        return last_day < day if last_day else series.expiry < str(day)[: len(series.expiry)]

    def may_have_ended(self, family: str) -> bool:
        """Whether one of its options has ended today, listed or flexible."""
        boards = map(self.registry.known_board, self.families.members(family)[1:])
        return any(each.last_close_ms <= self._schedule.passed_ms for each in boards)

    def has_ended(self, series: SeriesId) -> bool:
        """Today."""
        if self.registry.known_board(series.product).last_close_ms > self._schedule.passed_ms:
            return False
        return bool(self._ended_ms(series, self.last_day(series)))

    def _ended_ms(self, series: SeriesId, last_day: dt.date | None) -> int:
        if last_day != self.registry.day.date or series.expiry == SHARES:
            return 0
        close_ms = self.registry.known_board(series.product).last_close_ms
        return close_ms if close_ms <= self._schedule.passed_ms else 0

    def _resolve(self, series: SeriesId) -> Basis | Lack:
        board, last_day = self.registry.known_board(series.product), self.last_day(series)
        head = self.registry.known_board(self.families[board.id])
        ended_ms, expiry = self._ended_ms(series, last_day), series.expiry
        if series.flexible:
            expiry = (last_day and board.covering(last_day)) or ""
        if last_day is None or not (ended_ms or _is_listed(series, board, expiry, last_day)):
            return Lack(f"{series} is not listed")
        if board.product.currency is None or board.product.currency != head.product.currency:
            return Lack(f"the catalogue has no currency for {board.id} that its family shares")
        terms = None
        if series.strike is not None and series.put_call is not None:
            exercise = series.exercise or board.product.exercise
            names = series.strike, series.put_call, exercise, series.flexible, series.version
            terms = Series(expiry, last_day, *names)
        shared, key = self._shared[head.id], (board.id, series.expiry, series.flexible)
        if key not in shared:
            shared[key] = self._of_expiry(board, head, expiry, terms, ended_ms)
        if expiry == SHARES:
            return shared[key]
        listed = "" if series.flexible else expiry, series.strike, series.put_call, series.version
        if (point_value := board.point_value(*listed)) is None:
            return _no_point_value(board)
        basis = replace(shared[key], point_value=point_value)
        return self._of_option(basis, board, terms) if terms else basis

    def _of_option(self, basis: Basis, board: Board, terms: Series) -> Basis:
        day, named = board.day, (terms.expiry, terms.strike, terms.put_call)
        listing = board.listing if board.listing and board.listing.date == day.previous else None
        inputs, opening = self._markets[board.id].inputs, None
        if not follows_listing(board, terms, self._markets):
            opening = inputs.opening_volatility(day.date, volatility_days(day), *named)
        # A whole expiry's volatility has no smile, so its values are not like the listing's.
        if listing and not terms.flexible and (opening is None or opening[1]):
            listed = board.series(*named, terms.version)
            basis = replace(basis, settlement=listed.settlement if listed else None)
        if basis.ended_ms:
            return basis
        if isinstance(model := self._intervals.valuation(board, terms).model(terms), Reason):
            return replace(basis, model=Lack(model.message))
        if opening:
            start = replace(model, volatility=float(opening[0]) / 100)
            return replace(basis, model=model, opening=start)
        close = listing and fitted_close(self.registry, self._markets, board, terms.expiry)[0]
        if close and basis.follows == UNDERLYING and not isinstance(basis.previous, Lack):
            return replace(basis, model=model, offset=close - basis.previous)
        return replace(basis, model=model)

    def _of_expiry(
        self, board: Board, head: Board, expiry: str, option: Series | None, ended_ms: int
    ) -> Basis:
        standard = head.product.point_value or _no_point_value(head)
        if board.product.kind == "future":
            previous = self._settlement(board, expiry)
            points = self._points([board], previous)
            return Basis(head.id, expiry, previous, points, expiry, ended_ms, standard)
        future = head if head.product.kind == "future" else None
        if option is None:
            own = spread_expiry = next(iter(head.expiries), "")
        else:
            own = outlasting(future, board.product, option) if future else ""
            spread_expiry = str(option.last_day) if monthly_of(board.id) else expiry
        if future and board.product.is_on_future:
            follows = spread_expiry = own
            previous = settlement = self._settlement(future, own)
            sources = [future]
        else:
            follows, previous = UNDERLYING, self._close(board, head, expiry)
            settlement = self._settlement(future, own) if future else previous
            monthly = self.registry.board(monthly_of(board.id) or "")
            sources = [each for each in (future, board, monthly) if each]
        if isinstance(settlement, Lack) or not self._markets[head.id].inputs.margin_parameter:
            settlement = previous
        points = self._points(sources, settlement)
        becomes = own if follows != UNDERLYING or _settles_with(board, head, expiry) else ""
        return Basis(head.id, follows, previous, points, spread_expiry, ended_ms, standard, becomes)

    def _settlement(self, future: Board, expiry: str) -> Decimal | Lack:
        if previous := self._markets[future.id].previous_settlement(expiry):
            return previous.price
        contract = f"{future.id} {expiry}".rstrip()
        return Lack(f"{contract} lacks the settlement price of {future.day.previous}")

    def _points(self, sources: list[Board], price: Decimal | Lack) -> Decimal | Lack:
        """By the first of these products that has a margin parameter."""
        for board in sources:
            if (parameter := self._markets[board.id].inputs.margin_parameter) is None:
                continue
            if is_too_small(parameter, board.product, None if isinstance(price, Lack) else price):
                given = f"{parameter.value.text} {parameter.unit}"
                return Lack(f"{board.id} lacks a margin parameter, since {given} is too small")
            if isinstance(price, Lack):
                return parameter.value if parameter.unit == "points" else price
            return in_points(parameter, price)
        return Lack(f"{sources[0].id} lacks a margin parameter")

    def _close(self, option: Board, head: Board, expiry: str) -> Decimal | Lack:
        day, product = option.day.previous, option.product
        if (close := self._marks.close(head.id)) is not None:
            return close
        # A listing gives no close for these, but the price of each expiry's future.
        listing = option.listing if option.listing and option.listing.date >= day else None
        chain = listing.chains.get(expiry) if listing else None
        if chain and chain.underlying and (product.is_on_future or product.futures_style):
            return chain.underlying
        previous = self._marks.previous(head.id, UNDERLYING)
        lack = Lack(f"{option.id} lacks the underlying's close of {day}")
        return lack if previous is None else previous


def _is_listed(series: SeriesId, board: Board, expiry: str, last_day: dt.date) -> bool:
    if (
        last_day < board.day.date
        or not expiry
        or (series.strike is not None and series.strike <= 0)
    ):
        return False
    if series.flexible or expiry == SHARES or board.listing is None:
        return True
    return board.series(expiry, series.strike, series.put_call, series.version) is not None


def _settles_with(option: Board, future: Board, expiry: str) -> bool:
    """Whether it stops trading before it settles, at the final price of a future of its size."""
    if future.product.kind != "future" or option.product.point_value != future.product.point_value:
        return False
    if expiry not in option.expiries or expiry not in future.expiries:
        return False
    final_day = option.final_settlement_day(expiry, option.day)
    return option.expiries[expiry] < final_day == future.expiries[expiry]


def _no_point_value(board: Board) -> Lack:
    return Lack(f"the catalogue has no point value for {board.id}")
