"""The prices at which positions are valued. docs/positions.md has the rule.

Marks lag the market a little, so they are state of their own. In return, a price near its mark
costs two comparisons.
"""

from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from gateway.market.markets import Markets
from gateway.market.ranges import within
from gateway.market.thresholds import in_points, least_margin
from gateway.messages.scalars import SCALE, Price
from gateway.reference.registry import Registry
from gateway.state.events import MarketInput
from gateway.state.store import Store, TableKind

# Stands where an expiry would.
UNDERLYING = ""
_LAG_PARTS = 20
# For so long a price outweighs what the rest of its family does.
_FRESH_MS = 60_000

# A product, and one of its expiries or the underlying.
_Source = tuple[str, str]


class Curve(Struct, frozen=True, array_like=True, gc=False):
    """A family's marks at one time."""

    # Of the expiries that have their own.
    prices: dict[str, Price] = {}
    # The one whose change since the previous settlement the others take.
    lead: tuple[str, Price] | None = None


class Marked(Struct, frozen=True, array_like=True, gc=False):
    curve: Curve
    moved_ms: int = 0
    # The expiries whose price is from before that move, and has not gone with it.
    left_behind: tuple[str, ...] = ()
    # By the time at which a product's expiring contracts end, the marks that they keep.
    closing: dict[int, Curve] = {}


# One row for a family and day, under its head.
MARKS = TableKind[Marked]("marks", Marked)


class Marks:
    def __init__(self, store: Store, registry: Registry, markets: Markets) -> None:
        self._store = store
        self._registry = registry
        self._families = registry.families
        self._markets = markets
        # By family, the products that have `bands`.
        self._banded: dict[str, set[str]] = {}
        registry.events.market.listen(self._on_market)

    def of(self, head: str, expiry: str, previous: Decimal | None, ended_ms: int) -> Decimal | None:
        """`ended_ms` is when the contract to be valued has ended, or 0."""
        row = self._row(head) or Marked(self._from_tapes(head))
        return self._read(head, row.closing.get(ended_ms, row.curve), expiry, previous)

    def close(self, head: str) -> Price | None:
        """The underlying's, under any ID of the family, and by that product's own calendar."""
        found = (
            self._markets[each].prices.close(self._registry.day_of(each).previous)
            for each in self._fed(head)
        )
        return next((close for close in found if close is not None), None)

    def previous(self, head: str, expiry: str) -> Decimal | None:
        if expiry != UNDERLYING:
            settled = self._markets[head].previous_settlement(expiry)
            return settled.price if settled else None
        if (close := self.close(head)) is not None:
            return close
        for each in self._fed(head):
            day = self._registry.day_of(each).previous
            if (last := self._markets[each].prices.last(day, UNDERLYING)) is not None:
                return last
        board = self._registry.known_board(head)
        is_future = board.product.kind == "future" and board.expiries
        return self.previous(head, next(iter(board.expiries))) if is_future else None

    def hear(self, product: str, expiry: str, time_ms: int, now_ms: int) -> None:
        """For the last price on a tape, unless its product's `bands` cover it."""
        head, (price, latest_ms) = self._families[product], self._last((product, expiry))
        if price is None or time_ms < latest_ms:
            return
        if (row := self._row(head)) is None:
            self._move(head, Marked(Curve()), Marked(self._from_tapes(head), now_ms), now_ms)
            return
        previous = self.previous(head, expiry)
        mark = self._read(head, row.curve, expiry, previous)
        lag = self._lag(head, price if previous is None else previous)
        behind = tuple(each for each in row.left_behind if each != expiry)
        if mark is None or abs(price - mark) > lag:
            self._move(head, row, self._moved_by(head, row, expiry, price, lag, now_ms), now_ms)
        elif behind and now_ms - row.moved_ms >= _FRESH_MS:
            prices = {each: own for each, own in row.curve.prices.items() if each not in behind}
            self._move(head, row, Marked(Curve(prices, row.curve.lead), row.moved_ms), now_ms)
        elif behind != row.left_behind:
            self._put(head, replace(row, left_behind=behind))
        elif not behind:
            # Rounded inwards, so that a band never decides otherwise than the lines above.
            band = int((mark - lag) * SCALE) + 1, int((mark + lag) * SCALE) - 1
            self._markets[product].bands[expiry] = band
            self._banded.setdefault(head, set()).add(product)

    def review(self, product: str, now_ms: int) -> None:
        """A settlement or a margin parameter has changed what is near."""
        if row := self._row(head := self._families[product]):
            for source in self._sources(head):
                if self._last(source)[1] >= row.moved_ms:
                    self.hear(*source, now_ms, now_ms)

    def correct(self, product: str, expiry: str, now_ms: int) -> None:
        """A price has been busted, corrected or reset."""
        head, source = self._families[product], (product, expiry)
        row = self._row(head) or Marked(Curve())
        closing = {at: self._within_range(curve, source) for at, curve in row.closing.items()}
        curve, price = self._within_range(row.curve, source), self._last(source)[0]
        if curve.lead is None:
            curve = self._from_tapes(head)
        elif price is not None and curve.lead[0] == expiry:
            curve = Curve(curve.prices | {expiry: price}, (expiry, price))
        elif price is not None and expiry in curve.prices:
            curve = Curve(curve.prices | {expiry: price}, curve.lead)
        self._move(head, replace(row, closing=closing), replace(row, curve=curve), now_ms)

    def _read(
        self, head: str, curve: Curve, expiry: str, previous: Decimal | None
    ) -> Decimal | None:
        if expiry in curve.prices:
            return curve.prices[expiry]
        if previous is None or curve.lead is None or not self._follows(head, expiry):
            return previous
        lead, price = curve.lead
        start = self.previous(head, lead)
        return previous if start is None else previous + price - start

    def _moved_by(
        self, head: str, row: Marked, expiry: str, price: Price, lag: Decimal, now_ms: int
    ) -> Marked:
        if not self._leads(head, expiry):
            curve = Curve(row.curve.prices | {expiry: price}, row.curve.lead)
            return Marked(curve, row.moved_ms, tuple(e for e in row.left_behind if e != expiry))
        if not self._is_flat(head):
            return Marked(Curve(self._prices(head, 0) | {expiry: price}, (expiry, price)), now_ms)
        fresh, led = self._prices(head, now_ms - _FRESH_MS + 1), Curve({}, (expiry, price))
        implied = {each: self._read(head, led, each, self.previous(head, each)) for each in fresh}
        behind = (e for e, at in implied.items() if e != expiry and at and abs(fresh[e] - at) > lag)
        return Marked(Curve(fresh | {expiry: price}, led.lead), now_ms, tuple(behind))

    def _from_tapes(self, head: str) -> Curve:
        """Every last price of the day, led by the nearest expiry's."""
        prices = self._prices(head, 0)
        leading = (each for each in prices.items() if self._leads(head, each[0]))
        return Curve(prices, next(leading, None))

    def _prices(self, head: str, since_ms: int) -> dict[str, Price]:
        lasts = ((source[1], *self._last(source)) for source in self._sources(head))
        return {e: price for e, price, at_ms in lasts if price is not None and at_ms >= since_ms}

    def _sources(self, head: str) -> list[_Source]:
        """The expiries that have printed, and the ID under which the underlying last did."""
        sources = [(head, expiry) for expiry in sorted(self._markets[head].tape.ranges)]
        fed = [
            (each, UNDERLYING) for each in self._fed(head) if self._markets[each].tape.underlying
        ]
        return [*sources, max(fed, key=lambda each: self._last(each)[1])] if fed else sources

    def _within_range(self, curve: Curve, source: _Source) -> Curve:
        tape, expiry = self._markets[source[0]].tape, source[1]
        span = tape.ranges.get(expiry) if expiry else tape.underlying
        prices, lead = dict(curve.prices), curve.lead
        if (old := prices.pop(expiry, None)) is not None and span:
            prices[expiry] = within(old, span.low, span.high)
        if lead and lead[0] == expiry:
            lead = (expiry, within(lead[1], span.low, span.high)) if span else None
        return Curve(prices, lead)

    def _move(self, head: str, old: Marked, new: Marked, now_ms: int) -> None:
        boards = map(self._registry.known_board, self._families.members(head))
        ended = {each.last_close_ms: old.curve for each in boards if each.last_close_ms <= now_ms}
        self._put(head, replace(new, closing=ended | old.closing))
        self._drop_bands(head)
        self._registry.events.marks(head)

    def _leads(self, head: str, expiry: str) -> bool:
        if expiry == UNDERLYING:
            return self._is_flat(head) and self.close(head) is not None
        return self.previous(head, expiry) is not None

    def _follows(self, head: str, expiry: str) -> bool:
        return expiry != UNDERLYING or self._is_flat(head)

    def _is_flat(self, head: str) -> bool:
        return self._markets.settings[head].flat_curve

    def _lag(self, head: str, price: Decimal) -> Decimal:
        least = least_margin(self._registry.known_board(head).product, price)
        parameters = (self._markets[each].inputs.margin_parameter for each in self._fed(head))
        parameter = next(filter(None, parameters), None)
        return max(in_points(parameter, price) if parameter else least, least) / _LAG_PARTS

    def _last(self, source: _Source) -> tuple[Price | None, int]:
        """With its time."""
        tape, expiry = self._markets[source[0]].tape, source[1]
        if expiry == UNDERLYING:
            return (spot.last, spot.last_ms) if (spot := tape.underlying) else (None, 0)
        return (tape.last(expiry), span.last_ms) if (span := tape.ranges.get(expiry)) else (None, 0)

    def _fed(self, head: str) -> list[str]:
        return [each for each in self._families.members(head) if each in self._markets]

    def _row(self, head: str) -> Marked | None:
        table = self._store.find(MARKS, head, self._registry.day.date)
        return table.get("") if table else None

    def _put(self, head: str, row: Marked) -> None:
        self._store.table(MARKS, head, self._registry.day.date).put("", row)

    def _on_market(self, product: str | None, only: MarketInput) -> None:
        if only is None and self._banded:
            for head in [self._families[product]] if product else [*self._banded]:
                self._drop_bands(head)

    def _drop_bands(self, head: str) -> None:
        for product in self._banded.pop(head, ()):
            self._markets[product].bands.clear()
