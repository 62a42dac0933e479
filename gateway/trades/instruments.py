"""A contract as a trade names it, with all that the checks need to know about it today."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import lcm

from msgspec import Struct
from msgspec.structs import replace

from gateway.controls.handlers import Controls
from gateway.controls.limits.caps import UNLIMITED
from gateway.controls.stake import ProductControls
from gateway.intervals.contracts import NOT_KEPT, Intervals
from gateway.intervals.interval import ExactInterval
from gateway.intervals.options import Series
from gateway.margin.series import Legs, SeriesId
from gateway.messages.reasons import Code, Reason, failure
from gateway.messages.scalars import Price, PutCall, one_copy, plain, rounded_price
from gateway.messages.trading import Leg, Trade
from gateway.reference.board import LISTED_RULE, Board, not_listed
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of, other_id

# Firms choose the contracts that they name, so what is kept for them needs a bound.
_MOST_INSTRUMENTS = 50_000

# Product, expiry, strike and put or call. A strategy and a flexible contract have only the first.
Key = tuple[str, str | None, Price | None, PutCall | None]


class Instrument(Struct):
    board: Board
    expiry: str
    version: int
    # Why it does not exist, if it does not.
    unlisted: Reason | None
    # For an option that does.
    series: Series | None
    stopped: Reason | None
    # On its last day a contract can close before its product does.
    open_ms: int
    close_ms: int
    # Its product there has the point value of this series.
    controls: ProductControls
    # Times SCALE, a step that is on the tick in every facility; 0 if the catalogue has none.
    tick: int
    # Its interval is `intervals[interval_key]`, unless that must be worked out again.
    intervals: Mapping[str | Series, ExactInterval | Reason]
    interval_key: str | Series
    # What buying one does to a firm's positions, and selling one.
    bought: Legs
    sold: Legs


@dataclass
class Instruments:
    """Resolves each contract once."""

    _registry: Registry
    _intervals: Intervals
    _controls: Controls

    def __post_init__(self) -> None:
        self._known: dict[tuple[Key, int], Instrument] = {}
        # Contracts share these, and their names, so that a trade touches less memory.
        self._products: dict[tuple[str, tuple[str, ...]], ProductControls] = {}
        self._registry.events.reference_data.listen(lambda _: self._clear())

    def _clear(self) -> None:
        self._known.clear()
        self._products.clear()

    def of(
        self,
        board: Board,
        expiry: str | None = None,
        strike: Price | None = None,
        put_call: PutCall | None = None,
        version: int = 0,
    ) -> Instrument:
        expiry = expiry and one_copy(expiry)
        key = board.id, expiry, strike, put_call
        instrument = self._known.get((key, version))
        if instrument is None:
            if len(self._known) >= _MOST_INSTRUMENTS:
                self._clear()
            instrument = self._resolve(board, expiry or "", strike, put_call, version)
            self._known[key, version] = instrument
        return instrument

    def of_legs(self, strategy: Instrument, legs: Sequence[Leg]) -> list[Instrument]:
        """All have the strategy's version."""
        board, version = strategy.board, strategy.version
        return [self.of(board, leg.expiry, leg.strike, leg.put_call, version) for leg in legs]

    def of_trade(self, board: Board, trade: Trade) -> Instrument:
        """A strategy is valued at its legs' largest point value, and has all their IDs."""
        instrument = self.of(board, trade.expiry, trade.strike, trade.put_call, trade.version or 0)
        if not trade.legs:
            return instrument
        legs = [leg.controls for leg in self.of_legs(instrument, trade.legs)]
        product = max((each.product for each in legs), key=lambda each: each.point_value or 0)
        other_ids = tuple(sorted({name for each in legs for name in each.other_ids}))
        return replace(
            instrument,
            stopped=self._stopped(board.id, *other_ids),
            controls=self._of_product(product, other_ids),
        )

    def gross_price(self, future: Board, legs: Sequence[Leg]) -> Price | None:
        """The sum of the legs, bought or sold. A net price hides what futures are worth."""
        total = Decimal(0)
        for leg in legs:
            if (level := self._intervals.level(future, leg.expiry)) is None:
                return None
            total += leg.ratio * abs(level)
        return rounded_price(total)

    def _stopped(self, *products: str) -> Reason | None:
        return next(filter(None, map(self._controls.stops.on_product, products)), None)

    def _of_product(self, product: Product, other_ids: tuple[str, ...]) -> ProductControls:
        known = self._products.get((product.product, other_ids))
        if known is None or known.product is not product:
            key = one_copy(self._controls.limits.key(product, other_ids))
            usage = self._controls.usage
            names = [product.product, *filter(self._registry.layout.owns, other_ids)]
            monthly, *weeklies = sorted(names, key=lambda name: bool(monthly_of(name)))
            most, of_weeklies = product.max_quantity or UNLIMITED, tuple(usage[w] for w in weeklies)
            known = ProductControls(product, key, most, usage[monthly], other_ids, of_weeklies)
            self._products[product.product, other_ids] = known
        return known

    def _resolve(
        self,
        board: Board,
        expiry: str,
        strike: Price | None,
        put_call: PutCall | None,
        version: int,
    ) -> Instrument:
        product, day = board.product, self._registry.day
        last_day = board.expiries.get(expiry)
        close_ms, unlisted, series = board.close_ms, None, None
        if last_day is None:
            unlisted = not_listed(board, expiry, day)
        else:
            close_ms = min(close_ms, board.ends_ms(last_day, day))
            if strike is not None and put_call is not None:
                unlisted = _off_grid(board, expiry, strike, version)
                series = Series(
                    expiry, last_day, strike, put_call, product.exercise, False, version
                )
            if board.listing:
                unlisted = _unlisted(board, expiry, strike, put_call, version)
            point_value = board.point_value(expiry, strike, put_call, version)
            if point_value != product.point_value:
                product = replace(product, point_value=point_value)
        ticks = product.ticks or {}
        other_ids = (other,) if (other := other_id(board.id, expiry, last_day)) else ()
        intervals, interval_key = (
            NOT_KEPT if unlisted else self._intervals.kept(board, expiry, series)
        )
        held = SeriesId(board.id, expiry, strike, put_call, version)
        return Instrument(
            board,
            expiry,
            version,
            unlisted and failure(unlisted, "product"),
            series,
            stopped=self._stopped(board.id, *other_ids),
            open_ms=board.open_ms,
            close_ms=close_ms,
            controls=self._of_product(product, other_ids),
            tick=lcm(product.tick.scaled, *(t.scaled for t in ticks.values()))
            if product.tick
            else 0,
            intervals=intervals,
            interval_key=interval_key,
            bought=((held, 1),),
            sold=((held, -1),),
        )


def _unlisted(
    board: Board, expiry: str, strike: Price | None, put_call: PutCall | None, version: int
) -> Reason | None:
    if board.listing is None or board.series(expiry, strike, put_call, version):
        return None
    name = f"{board.id} {expiry}" + (f" {strike!s} {put_call}" if put_call else "")
    text = f"{name} version {version} is not in the listing of {board.listing.date}"
    return Reason(Code.UNKNOWN_CONTRACT, LISTED_RULE, text)


def _off_grid(board: Board, expiry: str, strike: Price, version: int) -> Reason | None:
    spacing = None if version and board.actions else board.strike_spacings[expiry]
    if strike > 0 and not (spacing and strike % spacing):
        return None
    grid = f"a multiple of {plain(spacing)} and " if spacing else ""
    text = f"strike {strike.text} of {board.id} {expiry} must be {grid}above zero"
    return Reason(Code.UNKNOWN_CONTRACT, LISTED_RULE, text)
