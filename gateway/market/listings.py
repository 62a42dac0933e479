"""Collects a listing's parts, and replaces the product's contracts whole or not at all."""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from msgspec.structs import replace

from gateway.market.inputs import VOLATILITIES, check_strike, volatility_days, volatility_key
from gateway.market.markets import Markets
from gateway.market.prices import DAYS_KEPT, SENT_LATER, SETTLEMENTS, DatedPrices, keep_latest_days
from gateway.market.smile import volatility_at_the_money
from gateway.market.validation import check_values
from gateway.messages import market as m
from gateway.messages.listing import (
    ListedExpiry,
    ListedSeries,
    ListingMessage,
    ListingPart,
    NewSeries,
)
from gateway.messages.operator import Contract
from gateway.messages.reasons import Refusal, malformed
from gateway.messages.scalars import plain
from gateway.reference.board import FLEXIBLE_STRIKE_FACTOR, Board, not_listed
from gateway.reference.listings import (
    Chain,
    Listing,
    added,
    key_of,
    note_added,
    pack_series,
    stored,
    with_contract,
)
from gateway.reference.product import Product
from gateway.reference.registry import Registry
from gateway.state.store import Store, TableKind, pack, unpacker

# By edition and number, the parts that wait for the others. They go when the day ends.
PARTS = TableKind[bytes]("listing_parts", bytes)

_MOST_EXPIRIES = 500
_MOST_SERIES_PER_EXPIRY = 2000
_MOST_SERIES = 50_000
_MOST_YEARS = 30
# A capital change seldom moves a trading unit further from the standard one.
_MAX_UNIT_FACTOR = 1000

ListedPrice = m.Settlement | m.UnderlyingClose | m.Volatility

_unpack_part = unpacker(ListingPart).decode


@dataclass
class Listings:
    _store: Store
    _registry: Registry
    _markets: Markets

    def apply(self, message: ListingMessage, board: Board, now_ms: int) -> list[ListedPrice]:
        """Gives the prices that have come with a whole listing. They have yet to pass the guard."""
        if isinstance(message, NewSeries):
            self._registry.set_listing(board.id, self._with_series(message, board))
            note_added(self._store, message, self._registry.day.date)
            return []
        self._check_part(message, board, now_ms)
        waiting = self._store.table(PARTS, board.id, self._registry.day.date)
        edition = f"{message.date}:{message.edition}:{message.unit.text}:{message.parts}"
        keys = [f"{edition}:{number}" for number in range(1, message.parts + 1)]
        own = keys[message.part - 1]
        if not all(key == own or key in waiting for key in keys):
            for key in sorted(waiting.keys() - keys):
                waiting.remove(key)
            waiting.put(own, pack(message))
            return []

        parts = [message if key == own else _unpack_part(waiting[key]) for key in keys]
        expiries = _joined(each for part in parts for each in part.expiries)
        old = stored(self._store, board.id)
        listing = _after(old, _listed(message, expiries, board.product))
        prices = list(self._prices_of(board, listing))
        for price in prices:
            check_values(price, board, self._markets.settings[board.id])
        prices = self._not_outdated(prices, board, old, listing.date)
        today = self._registry.day.date
        if listing.date < today or (old and old.date == listing.date):
            for each in added(self._store, board.id, today):
                listing = _with_added(listing, each, board.product)
        for key in list(waiting):
            waiting.remove(key)
        self._registry.set_listing(board.id, listing)
        for kind in (SETTLEMENTS, VOLATILITIES):
            keep_latest_days(self._store.table(kind, board.id))
        return prices

    def note_sent(self, price: m.Settlement | m.UnderlyingClose) -> None:
        """For a message of its own, which a late listing must not undo."""
        if 0 < (self._registry.day.date - price.date).days <= DAYS_KEPT:
            self._store.table(SENT_LATER, price.product).put(_key(price), True)

    def _not_outdated(
        self, prices: list[ListedPrice], board: Board, old: Listing | None, date: dt.date
    ) -> list[ListedPrice]:
        """A message is newer if it came after the listing's day, or after the same listed price."""
        market, today = self._markets[board.id], self._registry.day.date
        as_sent, days = DatedPrices(self._store, board.id), volatility_days(board.day)
        later = self._store.table(SENT_LATER, board.id)
        before = (
            {_key(e): e for e in self._prices_of(board, old)} if old and old.date == date else {}
        )

        def is_outdated(price: ListedPrice) -> bool:
            is_repeat = before.get(_key(price)) == price
            if isinstance(price, m.Volatility):
                key, chain = _key(price), old.chains.get(price.expiry) if old else None
                sent = market.inputs.latest_volatility(days[: max((today - date).days, 0)], key)
                if sent is not None and sent != (chain and chain.volatility):
                    return True
                return is_repeat and market.inputs.latest_volatility(days, key) is not None
            expiry = getattr(price, "expiry", None)
            known = as_sent.settlement(date, expiry) if expiry else as_sent.close(date)
            # A file that has been corrected since it was loaded is the latest word.
            is_newer = is_repeat if _key(price) in before else _key(price) in later
            return is_newer and known is not None

        return [price for price in prices if not is_outdated(price)]

    def _check_part(self, part: ListingPart, board: Board, now_ms: int) -> None:
        today = self._registry.day.date
        if part.part > part.parts:
            raise malformed("`part` is above `parts`")
        if part.unit <= 0:
            raise malformed("`unit` must be above zero")
        if not 2000 <= part.date.year < 2200:
            raise malformed("`date` must lie in the years 2000 to 2199")
        if now_ms and part.date > today:
            raise malformed(f"`date` {part.date} is after the current business day, {today}")
        if board.listing and part.date < board.listing.date:
            raise malformed(f"{board.id} has a later listing, of {board.listing.date}")

    def _prices_of(self, board: Board, listing: Listing) -> Iterator[ListedPrice]:
        """The feed's messages that the listing stands for."""
        product, date = board.product, listing.date
        if product.kind == "future":
            for expiry, chain in listing.chains.items():
                for series in chain.series.values():
                    if series.version == 0 and (price := series.settlement) is not None:
                        yield m.Settlement(product=board.id, expiry=expiry, date=date, price=price)
            return
        closes = (chain.underlying for chain in listing.chains.values())
        close = next((each for each in closes if each is not None), None)
        if close is not None and not (product.is_on_future or product.futures_style):
            yield m.UnderlyingClose(product=board.id, date=date, price=close)
        for expiry, chain in listing.chains.items():
            if chain.volatility is not None and date >= board.day.previous:
                message = m.Volatility(product=board.id, expiry=expiry, value=chain.volatility)
                self._markets[board.id].inputs.check_volatility(message, date)
                yield message

    def _with_series(self, new: NewSeries, board: Board) -> Listing:
        listing = board.listing
        if listing is None or board.product.kind != "option":
            raise malformed(f"{board.id} is no option with a listing; `contract` adds an expiry")
        if new.expiry not in board.expiries:
            reason = not_listed(board, new.expiry, self._registry.day)
            raise Refusal(reason.code, reason.rule, f"{reason.message}; `contract` adds an expiry")
        if new.version and new.unit is None:
            raise malformed("a series with a `version` above 0 needs its `unit`")
        # It would also lift the cap on flexible strikes.
        if 0 < listing.highest_strike * FLEXIBLE_STRIKE_FACTOR < new.strike:
            raise malformed(
                f"strike {new.strike.text} is over {FLEXIBLE_STRIKE_FACTOR} times the highest "
                f"listed, {plain(listing.highest_strike)}"
            )
        one = ListedSeries(new.put_call or "call", new.strike, None, new.version, new.unit)
        _check_series([one], listing.unit, is_option=True)
        listing = _with_added(listing, new, board.product)
        if len(listing.chains[new.expiry].series) > _MOST_SERIES_PER_EXPIRY:
            raise malformed(f"an expiry has at most {_MOST_SERIES_PER_EXPIRY} series")
        return listing


def _key(price: ListedPrice) -> str:
    if isinstance(price, m.Volatility):
        return volatility_key(price)
    return f"{price.date}:{getattr(price, 'expiry', '')}"


def _with_added(listing: Listing, new: NewSeries | Contract, product: Product) -> Listing:
    if isinstance(new, Contract):
        return with_contract(listing, new, product.kind)
    if (chain := listing.chains.get(new.expiry)) is None:
        return listing
    series = dict(chain.series)
    for put_call in (new.put_call,) if new.put_call else ("call", "put"):
        one = ListedSeries(put_call, new.strike, None, new.version, new.unit)
        if known := series.get(key_of(one)):
            one = replace(known, unit=new.unit or known.unit)
        series[key_of(one)] = one
    chains = listing.chains | {new.expiry: replace(chain, packed=pack_series(series.values()))}
    highest = max(listing.highest_strike, Decimal(new.strike))
    return replace(listing, edition="", highest_strike=highest, chains=chains)


def _joined(pieces: Iterable[ListedExpiry]) -> list[ListedExpiry]:
    expiries: dict[str, ListedExpiry] = {}
    for piece in pieces:
        if first := expiries.get(piece.expiry):
            if replace(first, series=()) != replace(piece, series=()):
                raise malformed(f"{piece.expiry} is given twice, with other days or another close")
            piece = replace(first, series=first.series + piece.series)
        expiries[piece.expiry] = piece
    if (
        len(expiries) > _MOST_EXPIRIES
        or sum(len(e.series) for e in expiries.values()) > _MOST_SERIES
    ):
        raise malformed(
            f"a listing has at most {_MOST_EXPIRIES} expiries and {_MOST_SERIES} series"
        )
    return sorted(expiries.values(), key=lambda each: each.last_trading_day)


def _listed(part: ListingPart, expiries: list[ListedExpiry], product: Product) -> Listing:
    chains, highest, is_option = {}, Decimal(0), product.kind == "option"
    for each in expiries:
        last_day = each.last_trading_day
        final_day = each.final_settlement_day or last_day
        try:
            _check_days(part.date, last_day, final_day)
            _check_series(each.series, part.unit, is_option=is_option)
        except Refusal as refusal:
            raise malformed(f"{product.product} {each.expiry}: {refusal.reason.message}") from None
        chain = Chain(last_day, final_day, pack_series(each.series), each.underlying)
        if is_option:
            volatility = volatility_at_the_money(product, chain, each.series, part.date)
            chain = replace(chain, volatility=volatility)
            highest = max([highest, *(series.strike for series in each.series if series.strike)])
        chains[each.expiry] = chain
    version = max((series.version for each in expiries for series in each.series), default=0)
    return Listing(part.date, part.edition, part.unit, Decimal(highest), chains, version)


def _after(old: Listing | None, new: Listing) -> Listing:
    if old is None or old.highest_version is None:
        return new
    is_again = old.date == new.date and old.has_new_versions
    return replace(
        new, has_new_versions=is_again or (new.highest_version or 0) > old.highest_version
    )


def _check_days(date: dt.date, last_day: dt.date, final_day: dt.date) -> None:
    if not 0 <= (final_day - last_day).days <= 7:
        raise malformed("`final_settlement_day` must be 0 to 7 days after `last_trading_day`")
    if not -1 <= last_day.year - date.year <= _MOST_YEARS:
        raise malformed(f"{last_day} is long past, or over {_MOST_YEARS} years away")


def _check_series(series: Iterable[ListedSeries], unit: Decimal, *, is_option: bool) -> None:
    seen = set()
    for each in series:
        if (each.strike is None) == is_option or (each.put_call is None) == is_option:
            raise malformed("a strike and put or call are needed for an option, and only there")
        check_strike(each.strike)
        if is_option and each.settlement is not None and each.settlement < 0:
            raise malformed("an option's settlement price cannot be negative")
        if each.unit is not None and not (
            unit <= each.unit * _MAX_UNIT_FACTOR and each.unit <= unit * _MAX_UNIT_FACTOR
        ):
            raise malformed(f"the unit {each.unit!s} is too far from the standard one, {unit!s}")
        if (key := key_of(each)) in seen:
            named = " ".join(str(part) for part in key[:2] if part)
            raise malformed(f"the series {named or 'of'} version {each.version} is listed twice")
        seen.add(key)
    if len(seen) > _MOST_SERIES_PER_EXPIRY:
        raise malformed(f"an expiry has at most {_MOST_SERIES_PER_EXPIRY} series")
