"""Corporate actions, and what they make of strikes, contract sizes and prices.

What is stored stays in the terms of its day, and is adjusted as it is read. So a wrong factor can
be corrected without undoing any rounding.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_HALF_UP, Decimal

from msgspec import Struct
from msgspec.structs import replace

from gateway.messages.listing import ListedSeries
from gateway.messages.operator import CorporateAction
from gateway.messages.reasons import malformed
from gateway.messages.scalars import EXACT, Price, rounded_price
from gateway.reference.listings import Listing, pack_series
from gateway.reference.product import Product
from gateway.state.store import Store, TableKind

_CLASSES = ("stock", "etf", "stock_dividend")
_LOWEST_FACTOR, _HIGHEST_FACTOR = Decimal("0.001"), 1000
_SIZE_DECIMALS = _FLEXIBLE_DECIMALS = 4
# Eurex circular 101/25.
_WHOLE_SHARES_SINCE = dt.date(2025, 11, 14)
# The exchange's files are in the new terms from the last evening before the ex-date.
_EVE = dt.timedelta(5)


class Action(Struct, frozen=True, array_like=True, gc=False):
    product: str
    ex_date: dt.date
    r_factor: Price
    strike_decimals: int

    def price(self, price: Decimal) -> Price:
        return rounded_price(EXACT.multiply(price, self.r_factor))

    def strike(self, strike: Price, *, flexible: bool = False) -> Price:
        # A low exercise price option has the lowest strike that can be written, and keeps it.
        if strike <= Decimal(1).scaleb(-self.strike_decimals):
            return strike
        decimals = _FLEXIBLE_DECIMALS if flexible else self.strike_decimals
        return _rounded(EXACT.multiply(strike, self.r_factor), decimals)

    def size(self, size: Decimal, *, of_option: bool) -> Price:
        is_whole = of_option and self.ex_date >= _WHOLE_SHARES_SINCE
        return _rounded(EXACT.divide(size, self.r_factor), 0 if is_whole else _SIZE_DECIMALS)

    def has_eve(self, day: dt.date) -> bool:
        return self.ex_date - day <= _EVE


# By "<product>:<ex-date>".
ACTIONS = TableKind[Action]("corporate_actions", Action)
# By future, when the operator last gave its point value, and the value that this replaced.
SIZED = TableKind[tuple[dt.date, Price | None]]("futures_sized", tuple[dt.date, Price | None])


class Actions:
    def __init__(self, store: Store, today: dt.date, head_of: Callable[[str], str]) -> None:
        self.table = store.table(ACTIONS)
        self._sized = store.table(SIZED)
        self._today = today
        self._head_of = head_of
        self._by_family: dict[str, list[Action]] | None = None

    def of(
        self, product: str, after: dt.date = dt.date.min, until: dt.date | None = None
    ) -> Sequence[Action]:
        """Those of its family that have gone ex after one day, and by another or else today."""
        if not self.table:
            return ()
        if self._by_family is None:
            self._by_family = {}
            once = {(each.ex_date, self._head_of(each.product)): each for each in self._all()}
            for (_, head), each in once.items():
                self._by_family.setdefault(head, []).append(each)
        found = self._by_family.get(self._head_of(product), ())
        return [each for each in found if after < each.ex_date <= (until or self._today)]

    def going_ex(self) -> list[Action]:
        today = (each for each in self.table.values() if each.ex_date == self._today)
        return sorted(today, key=lambda each: each.product)

    def set(self, message: CorporateAction, product: Product) -> None:
        if product.asset_class not in _CLASSES:
            raise malformed(f"{product.product} is not on a share or a fund")
        if not _LOWEST_FACTOR <= message.r_factor <= _HIGHEST_FACTOR:
            raise malformed(f"`r_factor` must lie between {_LOWEST_FACTOR} and {_HIGHEST_FACTOR}")
        head = self._head_of(product.product)
        for each in self._all():
            if (each.ex_date, self._head_of(each.product)) == (message.ex_date, head):
                self.table.remove(f"{each.product}:{each.ex_date}")
        if message.r_factor != 1:
            action = Action(head, message.ex_date, message.r_factor, message.strike_decimals)
            self.table.put(f"{head}:{action.ex_date}", action)
        self.regroup()

    def regroup(self) -> None:
        self._by_family = None

    def note_size(self, future: Product, before: Price | None) -> None:
        """The operator has given its point value."""
        day, replaced = self._sized.get(future.product, (dt.date.min, None))
        if before != future.point_value:
            replaced = before
        elif self._today - day > _EVE:
            replaced = None
        self._sized.put(future.product, (self._today, replaced))

    def future(self, future: Product) -> Product:
        """With today's contract size. A future keeps its version, and changes as a whole."""
        day, before = self._sized.get(future.product, (dt.date.min + _EVE, None))
        size = future.point_value
        for action in self.of(future.product, day - dt.timedelta(1)):
            if size is None:
                break
            is_known = before and action.has_eve(day)
            if not (before and is_known and is_nearer(size, before / action.r_factor, before)):
                size = action.size(size, of_option=False)
            before = None
        return future if size == future.point_value else replace(future, point_value=size)

    def listing(self, product: str, listing: Listing) -> Listing:
        """An option's, in today's terms."""
        actions = self.of(product, max(listing.date, listing.adjusted_to or listing.date))
        if actions and listing.has_new_versions and actions[0].has_eve(listing.date):
            actions = actions[bool(listing.adjusted_to is None) :]
        for action in actions:
            chains = {
                expiry: replace(
                    chain,
                    packed=pack_series(_adjusted(chain.series.values(), listing.unit, action)),
                    underlying=chain.underlying and action.price(chain.underlying),
                )
                for expiry, chain in listing.chains.items()
            }
            highest = action.price(listing.highest_strike)
            listing = replace(
                listing, chains=chains, highest_strike=Decimal(highest), adjusted_to=action.ex_date
            )
        return listing

    def _all(self) -> list[Action]:
        return sorted(self.table.values(), key=lambda each: (each.ex_date, each.product))


def is_nearer(value: Decimal, one: Decimal, than: Decimal) -> bool:
    return abs(value - one) < abs(value - than)


def _adjusted(series: Iterable[ListedSeries], unit: Price, action: Action) -> list[ListedSeries]:
    return [
        ListedSeries(
            each.put_call,
            each.strike and action.strike(each.strike),
            each.settlement and action.price(each.settlement),
            each.version + 1,
            action.size(each.unit or unit, of_option=True),
        )
        for each in series
    ]


def _rounded(value: Decimal, decimals: int) -> Price:
    """Never to nothing."""
    step = Decimal(1).scaleb(-decimals)
    return rounded_price(max(value.quantize(step, ROUND_HALF_UP, EXACT), step))
