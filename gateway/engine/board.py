"""The intervals on show to everyone, so that firms know the band before they agree a price."""

from collections.abc import Iterator

from gateway.engine.day import Day
from gateway.intervals.band import Band
from gateway.intervals.current import contract_key
from gateway.intervals.options import Series
from gateway.messages.clock import format_time
from gateway.messages.codec import encode
from gateway.messages.outputs import Interval, IntervalUpdate
from gateway.messages.records import products_of_family, shard_of
from gateway.messages.scalars import Price, PutCall, parse_price
from gateway.reference.day import Listing

_Contract = tuple[str, Price | None, PutCall | None]


class Board:
    """Shows each listed expiry of a future, and each option strike with a volatility of its own."""

    def __init__(self, shard: int, shards: int) -> None:
        self._shard = shard
        self._shards = shards
        self._stamp = ""
        # By product and key, what readers were last told. None is a record taken down.
        self._shown: dict[str, dict[str, Interval | str | None]] = {}

    def owns(self, product: str) -> bool:
        return shard_of(product, self._shards) == self._shard

    def updates(self, day: Day, now_ms: int) -> list[tuple[str, bytes | None]]:
        changed = day.intervals.changed
        if self._stamp != day.registry.day.stamp:
            self._stamp = day.registry.day.stamp
            changed.update(self._shown)
            # Each day starts with a new record, so that a reader can tell a stale one by its time.
            for shown in self._shown.values():
                shown.update({key: "" for key, content in shown.items() if content})
        products = {each for p in changed if self.owns(p) for each in products_of_family(p)}
        changed.clear()
        listings = filter(None, map(day.registry.listing, sorted(products)))
        return [update for listing in listings for update in self._product(day, listing, now_ms)]

    def _product(
        self, day: Day, listing: Listing, now_ms: int
    ) -> Iterator[tuple[str, bytes | None]]:
        before = self._shown.pop(listing.id, {})
        shown: dict[str, Interval | str | None] = {}
        for contract in _contracts(day, listing):
            key = contract_key(listing.id, *contract)
            content = shown[key] = _content(day, listing, contract, now_ms)
            if before.pop(key, "") != content:
                yield key, None if content is None else _update(listing, contract, content, now_ms)
        yield from ((key, None) for key, content in before.items() if content is not None)
        if shown:
            self._shown[listing.id] = shown


def _update(listing: Listing, contract: _Contract, content: Interval | str, now_ms: int) -> bytes:
    expiry, strike, put_call = contract
    update = IntervalUpdate(listing.id, expiry, format_time(now_ms), put_call=put_call)
    update.strike = None if strike is None else strike.text
    if isinstance(content, str):
        update.missing = content
    else:
        update.interval = content
    return encode(update)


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


def _content(day: Day, listing: Listing, contract: _Contract, now_ms: int) -> Interval | str | None:
    """The interval, or why there is none, or None if the contract is not listed."""
    expiry, strike, put_call = contract
    last_day = listing.expiries.get(expiry)
    if last_day is None:
        return None
    if strike is None or put_call is None:
        result = day.intervals.future(listing, expiry, now_ms)
    else:
        series = Series(expiry, last_day, strike, put_call, listing.product.exercise)
        result = day.intervals.option(listing, series, now_ms)
    return result.interval if isinstance(result, Band) else result.message
