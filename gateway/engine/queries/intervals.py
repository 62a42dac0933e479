"""The intervals on show to everyone, so that firms know them before they agree a price."""

from collections.abc import Iterator
from itertools import islice

from gateway.engine.wiring import Day
from gateway.intervals.contracts import contract_key
from gateway.intervals.interval import ExactInterval
from gateway.intervals.options import Series
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.outputs import Interval, IntervalUpdate
from gateway.messages.scalars import Price, PutCall, parse_price
from gateway.reference.board import Board

_Contract = tuple[str, Price | None, PutCall | None]
_Contracts = dict[str, _Contract]


class PublishedIntervals:
    """Shows each listed expiry of a future, and each option strike with a volatility of its own."""

    def __init__(self) -> None:
        self._stamp = ""
        # By product and key, what readers were last told. None is a record taken down.
        self._shown: dict[str, dict[str, Interval | str | None]] = {}
        # An option's contracts, which a move of the range leaves as they are.
        self._series: dict[str, _Contracts] = {}
        # The products with a pass over their contracts under way, and those that need another.
        self._waiting: dict[str, tuple[_Contracts, Iterator[tuple[str, _Contract]]]] = {}
        self._again: set[str] = set()

    @property
    def is_behind(self) -> bool:
        return bool(self._waiting)

    def updates(self, day: Day, now_ms: int, most: int | None) -> list[tuple[str, bytes | None]]:
        """Values about `most` option series, shared among the waiting products, and all futures."""
        for product in self._changed(day):
            if product in self._waiting:
                self._again.add(product)
            elif board := day.registry.board(product):
                self._start_pass(day, board)
        boards = [day.registry.known_board(product) for product in sorted(self._waiting)]
        options = sum(board.product.kind == "option" for board in boards)
        share = max(most // options, 1) if most and options else None
        return [update for board in boards for update in self._go_on(day, board, now_ms, share)]

    def _changed(self, day: Day) -> set[str]:
        changed, moved = day.intervals.changed, day.intervals.moved
        if self._stamp != day.stamp:
            self._stamp = day.stamp
            changed.update(self._shown)
            # Each day starts with a new record, so that a reader can tell a stale one by its time.
            for shown in self._shown.values():
                shown.update({key: "" for key, content in shown.items() if content})
        owns, members = day.registry.layout.owns, day.registry.families.members
        products = {each for product in filter(owns, changed) for each in members(product)}
        for product in products:
            self._series.pop(product, None)
        products.update(filter(owns, moved))
        changed.clear()
        moved.clear()
        return products

    def _start_pass(self, day: Day, board: Board) -> None:
        contracts = self._series.get(board.id)
        if contracts is None:
            contracts = _contracts(day, board)
            if board.product.kind == "option":
                self._series[board.id] = contracts
        self._waiting[board.id] = contracts, iter(contracts.items())

    def _go_on(
        self, day: Day, board: Board, now_ms: int, share: int | None
    ) -> Iterator[tuple[str, bytes | None]]:
        contracts, rest = self._waiting[board.id]
        shown = self._shown.setdefault(board.id, {})
        limit = share if board.product.kind == "option" else None
        turn = list(islice(rest, limit))
        for key, contract in turn:
            content = _content(day, board, contract, now_ms)
            if shown.get(key, "") != content:
                shown[key] = content
                yield key, None if content is None else _update(board, contract, content, now_ms)
        if len(turn) == limit:
            return
        for key in sorted(shown.keys() - contracts.keys()):
            if shown.pop(key) is not None:
                yield key, None
        del self._waiting[board.id]
        if board.id in self._again:
            self._again.remove(board.id)
            self._start_pass(day, board)


def _update(board: Board, contract: _Contract, content: Interval | str, now_ms: int) -> bytes:
    expiry, strike, put_call = contract
    update = IntervalUpdate(board.id, expiry, format_time(now_ms), put_call=put_call)
    update.strike = None if strike is None else strike.text
    if isinstance(content, str):
        update.missing = content
    else:
        update.interval = content
    return encode(update)


def _contracts(day: Day, board: Board) -> _Contracts:
    """Includes contracts that have just expired, so that their records are taken down."""
    contracts: set[_Contract] = {
        (override.expiry, override.strike, override.put_call)
        for override in day.intervals.overrides.values()
        if override.product == board.id
    }
    market = day.markets.get(board.id)
    if market is not None and board.product.kind == "option":
        for expiry, strike in market.inputs.strikes():
            contracts.add((expiry, parse_price(strike), "call"))
            contracts.add((expiry, parse_price(strike), "put"))
    elif market is not None and market.is_fed:
        contracts |= {
            (expiry, None, None) for expiry in {*board.expiries, *market.prices.expiries()}
        }
    return dict(sorted((contract_key(board.id, *contract), contract) for contract in contracts))


def _content(day: Day, board: Board, contract: _Contract, now_ms: int) -> Interval | str | None:
    """The interval, or why there is none, or None if the contract is not listed."""
    expiry, strike, put_call = contract
    last_day = board.expiries.get(expiry)
    if last_day is None:
        return None
    if strike is None or put_call is None:
        result = day.intervals.future(board, expiry, now_ms)
    else:
        series = Series(expiry, last_day, strike, put_call, board.product.exercise)
        result = day.intervals.option(board, series, now_ms)
    if isinstance(result, ExactInterval):
        result = day.intervals.dispute(board, *contract, now_ms) or result
    return result.published if isinstance(result, ExactInterval) else result.message
