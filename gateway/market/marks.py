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
    # What has had a price since the last move.
    heard: tuple[_Source, ...] = ()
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

    def hear(self, product: str, expiry: str, now_ms: int) -> None:
        """For a price on the tape that its product's `bands` do not cover."""
        head, source = self._families[product], (product, expiry)
        if (price := self._last(source)) is None:
            return
        if (row := self._row(head)) is None:
            self._move(head, Marked(Curve()), self._from_tapes(head), (source,), now_ms)
            return
        previous = self.previous(head, expiry)
        mark = self._read(head, row.curve, expiry, previous)
        lag = self._lag(head, price if previous is None else previous)
        if mark is None or abs(price - mark) > lag:
            self._move(head, row, self._moved_by(head, row, source, price), (source,), now_ms)
            return
        if source not in row.heard:
            self._put(head, replace(row, heard=(*row.heard, source)))
        # Rounded inwards, so that a band never decides otherwise than the lines above.
        band = int((mark - lag) * SCALE) + 1, int((mark + lag) * SCALE) - 1
        self._markets[product].bands[expiry] = band
        self._banded.setdefault(head, set()).add(product)

    def review(self, product: str, now_ms: int) -> None:
        """A settlement or a margin parameter has changed what is near."""
        row = self._row(self._families[product])
        for source in row.heard if row else ():
            self.hear(*source, now_ms)

    def correct(self, product: str, expiry: str, now_ms: int) -> None:
        """A price has been busted, corrected or reset."""
        head, source = self._families[product], (product, expiry)
        if (row := self._row(head)) is None:
            self.hear(product, expiry, now_ms)
            return
        closing = {at: self._within_range(curve, source) for at, curve in row.closing.items()}
        row = replace(row, closing=closing)
        curve, price = self._within_range(row.curve, source), self._last(source)
        if price is None:
            curve = curve if curve.lead else self._from_tapes(head)
        elif curve.lead and curve.lead[0] == expiry:
            curve = Curve(curve.prices | {expiry: price}, (expiry, price))
        elif expiry in curve.prices or curve.lead is None:
            curve = Curve(curve.prices | {expiry: price}, curve.lead)
        self._move(head, row, curve, row.heard, now_ms)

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

    def _moved_by(self, head: str, row: Marked, source: _Source, price: Price) -> Curve:
        expiry, old = source[1], row.curve
        leads = self._leads(head, expiry)
        prices = {} if leads and self._is_flat(head) else dict(old.prices)
        for each in sorted(row.heard):
            if (last := self._last(each)) is not None:
                prices[each[1]] = last
        return Curve(prices | {expiry: price}, (expiry, price) if leads else old.lead)

    def _from_tapes(self, head: str) -> Curve:
        """Every last price of the day, led by the nearest expiry's."""
        sources = [(head, expiry) for expiry in sorted(self._markets[head].tape.ranges)]
        sources += [(each, UNDERLYING) for each in self._fed(head)]
        prices = {each[1]: last for each in sources if (last := self._last(each)) is not None}
        leading = (each for each in prices.items() if self._leads(head, each[0]))
        return Curve(prices, next(leading, None))

    def _within_range(self, curve: Curve, source: _Source) -> Curve:
        tape, expiry = self._markets[source[0]].tape, source[1]
        span = tape.ranges.get(expiry) if expiry else tape.underlying
        prices, lead = dict(curve.prices), curve.lead
        if (old := prices.pop(expiry, None)) is not None and span:
            prices[expiry] = within(old, span.low, span.high)
        if lead and lead[0] == expiry:
            lead = (expiry, within(lead[1], span.low, span.high)) if span else None
        return Curve(prices, lead)

    def _move(
        self, head: str, row: Marked, curve: Curve, heard: tuple[_Source, ...], now_ms: int
    ) -> None:
        boards = map(self._registry.known_board, self._families.members(head))
        ended = {each.last_close_ms: row.curve for each in boards if each.last_close_ms <= now_ms}
        self._put(head, Marked(curve, heard, ended | row.closing))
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

    def _last(self, source: _Source) -> Price | None:
        tape = self._markets[source[0]].tape
        if source[1] == UNDERLYING:
            return tape.underlying.last if tape.underlying else None
        return tape.last(source[1])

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
