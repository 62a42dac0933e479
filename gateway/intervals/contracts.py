"""The current interval of each contract, kept until one of its inputs changes."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from msgspec import structs

from gateway.intervals import otc2009, t7
from gateway.intervals.interval import WIDENING, ExactInterval, Formula, Worksheet, make_interval
from gateway.intervals.listed import ListedValuation, follows_listing
from gateway.intervals.options import Series, Valuation, quote_spread, spot_market
from gateway.market.disputes import dispute
from gateway.market.inputs import check_strike
from gateway.market.markets import Markets
from gateway.messages.clock import format_time, to_ms
from gateway.messages.market import QuoteSpread
from gateway.messages.operator import IntervalOverride
from gateway.messages.reasons import Code, Failure, Reason, malformed
from gateway.messages.scalars import Price, Rulebook
from gateway.reference.board import Board
from gateway.reference.registry import Registry
from gateway.reference.weeklies import monthly_of, other_id, weeklies_of
from gateway.state.events import MarketInput
from gateway.state.store import Store, TableKind, storable

OVERRIDES = TableKind[IntervalOverride]("interval_overrides", IntervalOverride)
_OVERRIDE_RULE = "General Conditions 5.1"
_OVERRIDE_UNTIL = "operator_override_until"
_RULEBOOKS = {"t7": t7.formula, "otc-2009": otc2009.formula}
# Firms choose the strikes that they ask about, so what is kept for them needs a bound.
_MAX_SERIES_PER_PRODUCT = 10_000
_MAX_VALUATIONS_PER_PRODUCT = 200
_FRESH_MS = 60_000

Kept = tuple[Mapping[str | Series, ExactInterval | Reason], str | Series]
NOT_KEPT: Kept = {}, ""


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
        self._futures_formula = _RULEBOOKS[rulebook]
        self._futures_follow_underlying = rulebook == "otc-2009"
        self.in_doubt = markets.in_doubt
        self.overrides = store.table(OVERRIDES)
        self._intervals: defaultdict[str, dict[str | Series, ExactInterval | Reason]] = defaultdict(
            dict
        )
        # By product and expiry, what a move of the day's range leaves as it is.
        self._formulas: defaultdict[str, dict[str, Formula]] = defaultdict(dict)
        self._valuations: defaultdict[str, dict[tuple[object, ...], Valuation]] = defaultdict(dict)
        # Options whose kept intervals rest on a future's market, and whether on its prints.
        self._dependants: defaultdict[str, dict[str, bool]] = defaultdict(dict)
        # For whoever publishes intervals: products with new inputs, and with only a new range.
        self.changed: set[str] = set()
        self.moved: set[str] = set()
        registry.events.market.listen(self._on_market)
        self._on_market(None, None)

    def kept(self, board: Board, expiry: str, series: Series | None) -> Kept:
        """Where to look for a contract's interval before asking. It holds until an override."""
        named = (series.strike, series.put_call) if series else (None, None)
        if self.overrides and self.overrides.keys() & self._keys(board, expiry, *named):
            return NOT_KEPT
        # Whoever has to ask also meets `check_age`.
        if self._markets.settings[board.id].max_age_seconds:
            return NOT_KEPT
        return self._intervals[board.id], series or expiry

    def future(self, board: Board, expiry: str, time_ms: int) -> ExactInterval | Reason:
        if self.overrides and (
            interval := self._override([contract_key(board.id, expiry)], time_ms)
        ):
            return interval
        intervals = self._intervals[board.id]
        result = intervals.get(expiry)
        if result is None:
            formulas = self._formulas[board.id]
            if expiry not in formulas:
                sheet = Worksheet(self._markets[board.id], expiry, board.day)
                formulas[expiry] = self._futures_formula(board.product, sheet)
            result = intervals[expiry] = formulas[expiry]()
        return result

    def level(self, future: Board, expiry: str) -> Decimal | None:
        """About what a future costs: its previous settlement, or else its last print."""
        market = self._markets[future.id]
        if previous := market.previous_settlement(expiry):
            return previous.price
        span = market.tape.ranges.get(expiry)
        return span.last if span else None

    def market(self, board: Board, expiry: str, series: Series | None) -> Decimal | None:
        """An option's value now, or a future's last print.

        A future without one is at its settlement, moved as the nearest expiry that has a print.
        Where expiries move together, a print stops counting once another's is much newer.
        """
        if series:
            value = self.valuation(board, series).value(series)
            return None if isinstance(value, Reason) else value
        market = self._markets[board.id]
        prints = [
            (e, r.last, r.last_ms) for e, r in market.tape.ranges.items() if r.last is not None
        ]
        is_flat = self._markets.settings[board.id].flat_curve
        since_ms = max(at for *_, at in prints) - _FRESH_MS if prints and is_flat else 0
        lasts = {each: last for each, last, at in prints if at >= since_ms}
        if expiry in lasts or (own := market.previous_settlement(expiry)) is None:
            return next((last for each, last, _ in prints if each == expiry), None)
        settled = ((lasts[each], market.previous_settlement(each)) for each in sorted(lasts))
        return own.price + next((last - was.price for last, was in settled if was), 0)

    def option(self, board: Board, series: Series, time_ms: int) -> ExactInterval | Reason:
        if self.overrides and (interval := self._option_override(board, series, time_ms)):
            return interval
        intervals = self._intervals[board.id]
        result = intervals.get(series)
        if result is None:
            if len(intervals) >= _MAX_SERIES_PER_PRODUCT:
                intervals.clear()
            result = intervals[series] = self.valuation(board, series).interval(series)
        return result

    def valuation(self, board: Board, series: Series) -> Valuation:
        """The one that the series shares with the others of its expiry."""
        valuations = self._valuations[board.id]
        registry, markets, is_listed = self._registry, self._markets, board.listing is not None
        follows = is_listed and follows_listing(board, series, markets)
        key = series.expiry, series.last_day, series.exercise, series.flexible, follows
        if key not in valuations:
            if len(valuations) >= _MAX_VALUATIONS_PER_PRODUCT:
                valuations.clear()
            valuations[key] = (
                ListedValuation(registry, markets, board, series, follows)
                if is_listed
                else Valuation(registry, markets, board, series)
            )
            if board.product.future:
                self._dependants[board.product.future][board.id] = board.product.is_on_future
        return valuations[key]

    def quote_spread(self, board: Board) -> QuoteSpread | None:
        return quote_spread(self._registry, self._markets, board.id)

    def shares(self, board: Board) -> ExactInterval | Reason:
        """For the share leg of an option-share combination."""
        sheet, rule = Worksheet(self._markets[board.id], "", board.day), WIDENING["share_leg"]
        span = sheet.underlying(spot_market(self._markets, board.product))
        return sheet.result(sheet.widened(span, rule["percent"]), rule["source"])

    def check_age(
        self, board: Board, interval: ExactInterval, time_ms: int, reasons: list[Reason]
    ) -> None:
        most = self._markets.settings[board.id].max_age_seconds
        if not most or _OVERRIDE_UNTIL in (interval.published.inputs or ()):
            return
        product = board.product
        sources = ["prints", "underlying"]
        if product.kind == "option":
            sources.remove("underlying" if product.is_on_future else "prints")
        tapes = [self._markets[name].tape for name in (board.id, product.future) if name]
        if monthly_of(board.id) and tapes[0].underlying:
            sources = ["underlying"]
        if sources == ["underlying"] and tapes[0].underlying:
            # The option is valued at its own, however fresh the future's may be.
            del tapes[1:]
        latest = max(tape.latest.get(source, 0) for tape in tapes for source in sources)
        if time_ms - latest > most * 1000:
            since = f"since {format_time(latest)}" if latest else "today"
            text = f"{board.id} has had no price {since}, and the maximum age is {most} seconds"
            reasons.append(Failure(Code.NO_REFERENCE_PRICE, _OVERRIDE_RULE, text, check="interval"))

    def dispute(
        self, board: Board, expiry: str, strike: Price | None, put_call: str | None, time_ms: int
    ) -> Failure | None:
        """Why the contract's interval cannot be relied on now, unless it is the operator's."""
        if board.id not in self.in_doubt and board.product.future not in self.in_doubt:
            return None
        try:
            last_day = board.expiries.get(expiry) or dt.date.fromisoformat(expiry)
        except ValueError:
            return None
        if strike is None:
            expiry = board.covering(last_day) or expiry
        if self._override(self._keys(board, expiry, strike, put_call), time_ms):
            return None
        follows = self._futures_follow_underlying
        text = dispute(
            self._registry, self._markets, board, last_day, strike, on_underlying=follows
        )
        if text is None:
            return None
        return Failure(Code.NO_REFERENCE_PRICE, _OVERRIDE_RULE, text, check="interval")

    def was_left_outside(self, product: str, trade_ref: str) -> bool:
        """Whether a correction has taken away the interval that admitted a trade."""
        return trade_ref in self._markets[product].outside

    def set_override(self, message: IntervalOverride) -> bool:
        """Returns whether it takes away something that the earlier one allowed."""
        board = self._registry.known_board(message.product)
        is_option = board.product.kind == "option"
        if (message.strike is not None, message.put_call is not None) != (is_option, is_option):
            raise malformed("`strike` and `put_call` are needed for an option, and only there")
        check_strike(message.strike)
        if message.low > message.high:
            raise malformed("`low` is above `high`")
        message.until = storable(message.until)
        if message.expiry not in board.expiries:
            names = {str(last_day): name for name, last_day in board.expiries.items()}
            message = structs.replace(message, expiry=names.get(message.expiry, message.expiry))
        key, *others = keys = self._keys(board, message.expiry, message.strike, message.put_call)
        old = next(filter(None, map(self.overrides.get, keys)), message)
        self.overrides.put(key, message)
        self._registry.announce(message.product)
        for other in others:
            self.overrides.remove(other)
            self._registry.announce(other.partition(":")[0])
        return message.low > old.low or message.high < old.high or message.until < old.until

    def _on_market(self, product: str | None, only: MarketInput) -> None:
        if product is None:
            for intervals in self._intervals.values():
                intervals.clear()
            self._formulas.clear()
            self._valuations.clear()
            self.changed.update(self._markets, (each.product for each in self.overrides.values()))
            return
        if not isinstance(only, str):
            self._formulas.pop(product, None)
            for each in (product, *self._dependants[product]):
                self._valuations.pop(each, None)
            # They can have its quote spreads.
            for weekly in weeklies_of(product) if only is None else ():
                if self._valuations.pop(weekly, None):
                    self._intervals[weekly].clear()
            self.changed.add(product)
        if only != "underlying" or self._futures_follow_underlying or product in self._valuations:
            self._intervals[product].clear()
        for option, rests_on_prints in self._dependants[product].items():
            if rests_on_prints or only != "prints":
                self._intervals[option].clear()
                self.moved.add(option)
        self.moved.add(product)

    def remove_old_overrides(self, before_ms: int) -> None:
        for key in [key for key, each in self.overrides.items() if to_ms(each.until) < before_ms]:
            self.overrides.remove(key)

    def _option_override(self, board: Board, series: Series, time_ms: int) -> ExactInterval | None:
        is_listed = board.expiries.get(series.expiry) == series.last_day
        expiry = series.expiry if is_listed else series.last_day.isoformat()
        return self._override(self._keys(board, expiry, series.strike, series.put_call), time_ms)

    def _keys(
        self, board: Board, expiry: str, strike: Price | None, put_call: str | None
    ) -> list[str]:
        """Where a contract's override can be. A weekly's is under either of its IDs."""
        keys, last_day = (
            [contract_key(board.id, expiry, strike, put_call)],
            board.expiries.get(expiry),
        )
        name = last_day and other_id(board.id, expiry, last_day)
        if name and (other := self._registry.board(name)) and not self._registry.is_inherited:
            alike = (each for each, day in other.expiries.items() if day == last_day)
            keys += (contract_key(name, each, strike, put_call) for each in alike)
        return keys

    def _override(self, keys: list[str], time_ms: int) -> ExactInterval | None:
        override = next(filter(None, map(self.overrides.get, keys)), None)
        if override is None or time_ms >= to_ms(override.until):
            return None
        inputs = {_OVERRIDE_UNTIL: override.until.isoformat().replace("+00:00", "Z")}
        return make_interval(override.low, override.high, _OVERRIDE_RULE, inputs)
