"""Finds good prices that contradict each other: a future's, its close and its underlying's."""

from decimal import Decimal

from gateway.market.markets import Markets
from gateway.market.ranges import Range, Underlying
from gateway.market.references import References, known
from gateway.market.thresholds import differ_by
from gateway.messages.scalars import SCALE, Price
from gateway.reference.board import Board
from gateway.reference.registry import Registry

# In percent. A coming dividend can part a future from its share by nearly so much.
_UNKNOWN_BASIS = 10
_BEYOND_ANY_PRICE = 10**12 * SCALE


class Apart:
    """About one future, at one moment."""

    def __init__(self, registry: Registry, markets: Markets, future: Board) -> None:
        self._markets, self._future = markets, future
        self._market, self._thresholds = markets[future.id], markets.settings[future.id]
        self._good = References(registry, markets, future)
        self._today = registry.day.date

    def is_possible(self) -> bool:
        """Whether anything has been far from its close today. If not, nothing here is found."""
        tape = self._market.tape
        spans: list[tuple[str, Range | Underlying]] = [*tape.ranges.items(), *tape.spots.items()]
        for expiry, span in spans:
            if span.low.scaled in (calm := self.calm(expiry)) and span.high.scaled in calm:
                continue
            close = self._close(expiry) if expiry else self._nearest_close()
            if close is not None and any(self._is_far(e, close) for e in (span.low, span.high)):
                return True
        return False

    def calm(self, expiry: str) -> range:
        """The scaled prices that are surely near each close that they could be compared with."""
        if (found := self._market.calm.get(expiry)) is None:
            is_spot = not expiry and self._future.product.kind == "future"
            closes = known([self._close(expiry), self._nearest_close() if is_spot else None])
            reaches = [(each.scaled, each.scaled // self._thresholds.parts) for each in closes]
            low = max((close - reach for close, reach in reaches), default=0)
            high = min((close + reach for close, reach in reaches), default=_BEYOND_ANY_PRICE)
            found = self._market.calm[expiry] = range(low + 1, high)
        return found

    def wrong_close(self, expiry: str) -> str | None:
        """No market moves so far overnight, so the interval would reach back to a wrong price."""
        span = self._market.tape.ranges.get(expiry)
        previous = self._market.previous_settlement(expiry)
        if span is None or previous is None or min(span.low, previous.price) <= 0:
            return None
        factor, close = self._thresholds.factor**2, previous.price
        is_wrong = all(differ_by(factor, end, close) for end in (span.low, span.high))
        text = f"{self._future.id} {expiry} trades at {span.low!s} and settled at {close!s}"
        return text if is_wrong else None

    def left_behind(self, board: Board) -> str | None:
        """Whether the board, the future or its option, rests on the one that has not moved."""
        own = self._markets[board.id]
        source = own if own.tape.underlying else self._market
        spot, close = source.tape.underlying, self._nearest_close()
        if spot is None or close is None or not self._thresholds.flat_curve:
            return None
        moves = [
            (span.last_ms, span.last, before)
            for expiry, span in self._market.tape.ranges.items()
            if span.last is not None and (before := self._close(expiry)) is not None
        ]
        printed_ms, last, before = max(moves, default=(0, close, close))
        level, spot_close = close + last - before, source.prices.close(self._future.day.previous)
        if spot_close is None:
            agree = abs(spot.last - level) * 100 <= abs(level) * _UNKNOWN_BASIS
        else:
            agree = not self._is_far(spot.last + close - spot_close, level)
        if agree or not self._is_far(spot.last, level):
            return None
        future_leads = abs(last - before) > abs(spot.last - (spot_close or close))
        if board is not self._future:
            is_behind = future_leads and self._is_far(last, before)
        else:
            # A feed repeats an underlying that has closed, so a later print stands.
            is_behind = not future_leads and self._is_far(spot.last, close)
            is_behind &= spot.last_ms >= printed_ms
        text = f"{self._future.id} stands at {level!s} and its underlying at {spot.last!s}"
        return text if is_behind else None

    def _close(self, expiry: str) -> Price | None:
        if expiry not in (closes := self._market.closes):
            closes[expiry] = self._good.close_before(self._today, expiry)
        return closes[expiry]

    def _nearest_close(self) -> Price | None:
        closes = map(self._close, self._future.expiries)
        return next((each for each in closes if each is not None), None)

    def _is_far(self, price: Decimal, reference: Decimal) -> bool:
        return self._thresholds.is_far(price, reference, self._market.inputs.margin_parameter)
