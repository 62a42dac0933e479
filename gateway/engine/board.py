"""The intervals on show to everyone, so that firms know the band before they agree a price."""

from collections.abc import Iterator

from gateway.engine.day import Day
from gateway.intervals.band import Band
from gateway.intervals.current import contract_key
from gateway.intervals.options import Series
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.outputs import Interval, IntervalUpdate
from gateway.messages.reasons import Reason
from gateway.messages.records import products_of_family, shard_of
from gateway.messages.scalars import Price, PutCall, parse_price
from gateway.reference.day import Listing

_Contract = tuple[str, Price | None, PutCall | None]


class Board:
    """Shows each listed expiry of a future, and each option strike with a volatility of its own."""

    def __init__(self, shard: int, shards: int) -> None:
        self._shard = shard
        self._shards = shards
        self._shown: dict[str, tuple[str, Interval | str] | None] = {}

    def owns(self, product: str) -> bool:
        return shard_of(product, self._shards) == self._shard

    def updates(self, day: Day, now_ms: int) -> list[tuple[str, bytes | None]]:
        changed = day.intervals.changed
        products = {each for p in changed if self.owns(p) for each in products_of_family(p)}
        changed.clear()
        listings = filter(None, map(day.registry.listing, sorted(products)))
        return [update for listing in listings for update in self._product(day, listing, now_ms)]

    def _product(
        self, day: Day, listing: Listing, now_ms: int
    ) -> Iterator[tuple[str, bytes | None]]:
        for expiry, strike, put_call in _contracts(day, listing):
            key = contract_key(listing.id, expiry, strike, put_call)
            result = _interval(day, listing, (expiry, strike, put_call), now_ms)
            if result is None:
                if self._shown.get(key, key) is not None:
                    self._shown[key] = None
                    yield key, None
                continue
            content = result.interval if isinstance(result, Band) else result.message
            # Each day starts with a new record, so that a reader can tell a stale one by its time.
            if self._shown.get(key) != (shown := (day.registry.day.stamp, content)):
                self._shown[key] = shown
                update = IntervalUpdate(listing.id, expiry, format_time(now_ms), put_call=put_call)
                update.strike = None if strike is None else strike.text
                if isinstance(content, str):
                    update.missing = content
                else:
                    update.interval = content
                yield key, encode(update)


def _contracts(day: Day, listing: Listing) -> list[_Contract]:
    """Includes contracts that have just expired, so that their records are taken down."""
    contracts: set[_Contract] = {
        (override.expiry, override.strike, override.put_call)
        for override in day.intervals.overrides.values()
        if override.product == listing.id
    }
    market = day.markets.get(listing.id)
    if market is not None and listing.product.kind == "option":
        for expiry, strike in market.inputs.strikes():
            contracts.add((expiry, parse_price(strike), "call"))
            contracts.add((expiry, parse_price(strike), "put"))
    elif market is not None and market.is_fed:
        contracts |= {
            (expiry, None, None) for expiry in {*listing.expiries, *market.prices.expiries()}
        }
    return sorted(contracts, key=lambda contract: contract_key("", *contract))


def _interval(day: Day, listing: Listing, contract: _Contract, now_ms: int) -> Band | Reason | None:
    expiry, strike, put_call = contract
    last_day = listing.expiries.get(expiry)
    if last_day is None:
        return None
    if strike is None or put_call is None:
        return day.intervals.future(listing, expiry, now_ms)
    series = Series(expiry, last_day, strike, put_call, listing.product.exercise)
    return day.intervals.option(listing, series, now_ms)
