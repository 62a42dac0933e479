"""Matches the names that the decoder lets through unchecked, and remembers those that passed."""

import re
import string
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from stdnum.iso7064 import mod_97_10

from gateway.messages.market import MarketTrade, Quote, UnderlyingPrice
from gateway.messages.scalars import Account, Expiry, Firm, Id, Lei, ProductId, User
from gateway.messages.trading import Change, Check, Confirm, OwnSide, Side, TakeUp, Trade

_MOST_REMEMBERED = 1 << 16
_ID_CHARACTERS = frozenset(string.ascii_letters + string.digits + "._-")
_LONGEST_ID = 64


class _Names(dict[str | None, bool]):
    """Says whether a name is of its kind. A name that is absent passes."""

    def __init__(self, kind: Any) -> None:
        meta = kind.__metadata__[0]
        self._search = re.compile(meta.pattern).search
        self._description = meta.description

    def __missing__(self, name: str | None) -> bool:
        if name is not None and not self._search(name):
            return False
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        self[name] = True
        return True

    def require(self, name: str | None, path: str) -> None:
        if not self[name]:
            raise ValueError(f"Expected: {self._description} - at `$.{path}`")


_PRODUCTS, _EXPIRIES = _Names(ProductId), _Names(Expiry)
_FIRMS, _USERS, _ACCOUNTS = _Names(Firm), _Names(User), _Names(Account)
_LEIS = _Names(Lei)


def drop_product(product: str) -> None:
    """For one that does not exist: a flood of those is not worth remembering."""
    _PRODUCTS.pop(product, None)


def is_id(text: str) -> bool:
    return 0 < len(text) <= _LONGEST_ID and _ID_CHARACTERS.issuperset(text)


def is_lei(text: str | None) -> bool:
    """With the right check digits. One that is absent passes."""
    return text is None or (_LEIS[text] and _has_check_digits(text))


# Behind the pattern, so that it keeps no text of a sender's choice of length.
@lru_cache(maxsize=4096)
def _has_check_digits(lei: str) -> bool:
    return bool(mod_97_10.is_valid(lei))


def _check_lei(side: Side | OwnSide, path: str = "$") -> bool:
    if not is_lei(side.lei):
        raise ValueError(f"The LEI's check digits are wrong - at `{path}.lei`")
    return True


def _check_trade(trade: Trade) -> bool:
    if not (_PRODUCTS[trade.product] and _EXPIRIES[trade.expiry]):
        _PRODUCTS.require(trade.product, "product")
        _EXPIRIES.require(trade.expiry, "expiry")
    if trade.buyer is not None:
        _check_side(trade.buyer, "buyer")
    if trade.seller is not None:
        _check_side(trade.seller, "seller")
    if trade.buyers or trade.sellers:
        for name, sides in (("buyers", trade.buyers), ("sellers", trade.sellers)):
            for index, side in enumerate(sides or ()):
                _check_side(side, f"{name}[{index}]")
    return is_id(trade.id)


def _check_side(side: Side, path: str) -> None:
    if not (_FIRMS[side.participant] and _USERS[side.trader] and _ACCOUNTS[side.account]):
        _FIRMS.require(side.participant, f"{path}.participant")
        _USERS.require(side.trader, f"{path}.trader")
        _ACCOUNTS.require(side.account, f"{path}.account")
    if side.lei is not None:
        _check_lei(side, f"$.{path}")


def _check_print(trade: MarketTrade) -> bool:
    print_id = trade.print_id
    return (
        _PRODUCTS[trade.product]
        and _EXPIRIES[trade.expiry]
        and (print_id is None or is_id(print_id))
    )


# Each raises a ValueError that names the field, or returns False if the strict twin will.
CHECKS: dict[type, Callable[[Any], bool]] = {
    Trade: _check_trade,
    Check: _check_trade,
    Change: _check_trade,
    Confirm: _check_lei,
    TakeUp: _check_lei,
    MarketTrade: _check_print,
    UnderlyingPrice: lambda price: _PRODUCTS[price.product],
    Quote: lambda quote: _PRODUCTS[quote.product] and _EXPIRIES[quote.expiry],
}

# For a record that has failed, twins of these types find the first fault in the order of its text.
STRICT_FIELDS: dict[type, dict[str, Any]] = {
    Trade: {"id": Id},
    Check: {"id": Id},
    Change: {"id": Id},
    MarketTrade: {"product": ProductId, "expiry": Expiry, "print_id": Id | None},
    UnderlyingPrice: {"product": ProductId},
    Quote: {"product": ProductId, "expiry": Expiry},
}
