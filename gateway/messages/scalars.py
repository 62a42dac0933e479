"""The small types that messages are made of."""

import datetime as dt
import re
from decimal import Context, Decimal, InvalidOperation
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, ValidationError, convert

OPERATOR = "OPERATOR"
MAX_RECORD_BYTES = 64 * 1024
MAX_QUANTITY = 999_999_999
MAX_TEXT_CHARS = 200

# Wide enough that no product of a few prices and quantities is ever rounded.
EXACT = Context(prec=120)
SCALE = 10**8
_LAST_PLACE = Decimal(1) / SCALE
_SCALES = [SCALE // 10**places for places in range(9)]

_NUMBER = re.compile(r"-?[0-9]++(\.[0-9]++)?([eE][+-]?[0-9]++)?")
# Within the limits, and with no exponent or leading zero.
_USUAL = re.compile(r"(-?[1-9][0-9]{0,11}|0)(?:\.([0-9]{1,8}))?")
_NO_NUMBER = "Expected a decimal number as a string or a number"
_PRICE_LIMITS = "a price has at most 12 digits before and 8 after the point"


def plain(value: Decimal) -> str:
    """`value` without an exponent or trailing zeros."""
    text = str(value)
    if "E" in text:
        text = format(value, "f")
    if "." in text:
        text = text.rstrip("0").rstrip(".")
    return "0" if text == "-0" else text


class Price(Decimal):
    """An exact decimal from outside, checked against the limits on input."""

    __slots__ = ("scaled", "text")
    text: str
    # Times SCALE, which makes it whole. Integers compare and multiply faster than decimals.
    scaled: int

    def __str__(self) -> str:
        return self.text


if TYPE_CHECKING:
    Rounded = Price
else:

    class Rounded(Price):
        """A figure that a program has worked out. Places beyond the eighth are rounded off."""

        __slots__ = ()


def _new_price(text: str, kind: type[Price] = Price) -> Price:
    # A listing brings thousands of new prices in one record.
    if usual := _USUAL.fullmatch(text):
        whole, places = usual.groups("")
        if places[-1:] == "0":
            text = text.rstrip("0").rstrip(".")
        price = kind(text)
        price.text, price.scaled = text, int(whole + places) * _SCALES[len(places)]
        return price
    if not _NUMBER.fullmatch(text):
        raise ValueError("Expected a decimal number such as 12200.5")
    try:
        value = Decimal(text) if len(text) <= 100 else None
    except InvalidOperation:
        value = None
    if value is not None and kind is not Price and value.adjusted() < 12:
        value = value.quantize(_LAST_PLACE, context=EXACT)
    if value is None or not -100 < value.adjusted() < 12:
        raise ValueError(_PRICE_LIMITS)
    text = plain(value)
    if len(text.partition(".")[2]) > 8:
        raise ValueError(_PRICE_LIMITS)
    price = kind(text)
    price.text, price.scaled = text, int(EXACT.multiply(price, SCALE))
    return price


@lru_cache(maxsize=65_536)
def parse_price(text: str) -> Price:
    """Raises ValueError for what `Decimal` would let through: NaN, `1_000`, `1e999999`."""
    return _new_price(text)


def rounded_price(value: Decimal) -> Price:
    """A computed figure, to a price's eight places. It may be larger than an input can be."""
    text = plain(value.quantize(_LAST_PLACE, context=EXACT))
    price = Price(text)
    price.text, price.scaled = text, int(EXACT.multiply(price, SCALE))
    return price


@lru_cache(maxsize=65_536)
def one_copy(name: str) -> str:
    """Like `sys.intern`, but bounded: Python 3.12 would keep every name that a firm makes up."""
    return name


# With the cache in front, a price that has been seen costs no call into Python.
@lru_cache(maxsize=65_536, typed=True)
def known_price(kind: type[Price], value: Any) -> Price:
    """A faster `decode_price`, whose complaint about a list or an object is not for people."""
    if type(value) is str:
        return _new_price(value, kind)
    if type(value) is int:
        return _new_price(str(value), kind)
    raise ValueError(_NO_NUMBER)


def decode_price(kind: type, value: Any) -> Price:
    """The `dec_hook` for every decoder. JSON decoders also need `float_hook=str`."""
    if type(value) is str or type(value) is int:
        return known_price(kind, value)
    raise ValueError(_NO_NUMBER)


# The `enc_hook` for every encoder.
encode_price = attrgetter("text")


def _text(pattern: str, description: str) -> Meta:
    # Python's `$` also matches before a final newline; JSON Schema has no `\Z`.
    return Meta(pattern=f"^{pattern}$(?!\\n)", description=description)


Id = Annotated[str, _text(r"[A-Za-z0-9._-]{1,64}", "1 to 64 of A-Z a-z 0-9 . _ -")]
Firm = Annotated[
    str,
    _text(r"[A-Z0-9][A-Z0-9_-]{0,31}", "A participant ID, such as ABCFR: up to 32 of A-Z 0-9 _ -"),
]
FirmOrAll = Annotated[str, _text(r"(?:\*|[A-Z0-9][A-Z0-9_-]{0,31})", "A participant ID or *")]
User = Annotated[
    str, _text(r"[A-Za-z0-9._-]{1,32}", "A trader or other user ID: up to 32 of A-Z a-z 0-9 . _ -")
]
ProductId = Annotated[
    str, _text(r"[A-Z0-9]{1,12}", "A product ID, such as FDAX: up to 12 of A-Z 0-9")
]
Group = Annotated[str, _text(r"[A-Z]{2}[0-9]{2}", "A share group, such as US01")]
Currency = Annotated[str, _text(r"[A-Z]{3}", "An ISO 4217 code")]
Expiry = Annotated[
    str,
    _text(
        r"2[01][0-9]{2}-(?:0[1-9]|1[0-2])(?:-[0-3][0-9])?",
        "YYYY-MM; YYYY-MM-DD for a weekly or flexible contract",
    ),
]
TradeRef = Annotated[
    str,
    _text(
        r"[0-9]{8}:[A-Z0-9]{1,12}:[A-Z0-9_-]{1,32}:[A-Za-z0-9._-]{1,64}",
        "<business date>:<product>:<sender>:<id>",
    ),
]
_CLOCK = r"(?:(?:[01][0-9]|2[0-3]):[0-5][0-9]|24:00)"
Clock = Annotated[str, _text(_CLOCK, "HH:MM, Frankfurt time")]
Hours = Annotated[str, _text(f"{_CLOCK}-{_CLOCK}", "HH:MM-HH:MM, Frankfurt time")]
# P12 is more likely a slip than a name, and as a name it would be a client's account.
Account = Annotated[
    str,
    _text(
        r"(?:[AGPM][0-9]|(?![AGPM][0-9]+$)[A-Z0-9][A-Z0-9_-]{2,31})",
        "A, G, P or M and a digit, or a client account's name: 3 to 32 of A-Z 0-9 _ -",
    ),
]
Lei = Annotated[str, _text(r"[A-Z0-9]{18}[0-9]{2}", "An LEI: 18 of A-Z 0-9 and two check digits")]
Uti = Annotated[str, _text(r"[A-Za-z0-9:._-]{1,52}", "A UTI: up to 52 of A-Z a-z 0-9 : . _ -")]
Text = Annotated[str, Meta(min_length=1, max_length=MAX_TEXT_CHARS)]
Quantity = Annotated[int, Meta(ge=1, le=MAX_QUANTITY)]
Count = Annotated[int, Meta(ge=0, le=MAX_QUANTITY)]
Instant = Annotated[dt.datetime, Meta(tz=True)]


def conforms(text: str, kind: Any) -> bool:
    """Whether the text is a valid `kind`, such as `Firm`."""
    try:
        convert(text, kind)
    except ValidationError:
        return False
    return True


def account_type(account: str | None) -> str:
    """A, P or M, or a space for no account. A G account and a named one are agent accounts."""
    if account is None:
        return " "
    return account[0] if len(account) == 2 and account[0] in "PM" else "A"


def _checked_later(kind: Any) -> Meta:
    meta = kind.__metadata__[0]
    return Meta(description=meta.description, extra_json_schema={"pattern": meta.pattern})


# Trades and prices repeat the same few names, and matching them would be most of the cost of
# reading one. So for these `names` does the matching, and remembers what has passed.
LateId = Annotated[str, _checked_later(Id)]
LateFirm = Annotated[str, _checked_later(Firm)]
LateUser = Annotated[str, _checked_later(User)]
LateAccount = Annotated[str, _checked_later(Account)]
LateProduct = Annotated[str, _checked_later(ProductId)]
LateExpiry = Annotated[str, _checked_later(Expiry)]

FacilityName = Literal["block", "efp", "efpi", "efs", "vola", "flexible"]
Kind = Literal["future", "option"]
PutCall = Literal["put", "call"]
OpenClose = Literal["open", "close"]
BuySell = Literal["buy", "sell"]
Exercise = Literal["european", "american"]
SettlementType = Literal["cash", "physical"]
Unit = Literal["percent", "points"]
Level = Literal["exchange", "clearing_member", "participant"]
Rulebook = Literal["t7", "otc-2009"]
AssetClass = Literal[
    "index",
    "msci_index",
    "mini_kospi_daily",
    "ta35_index",
    "stock",
    "stock_dividend",
    "index_dividend",
    "etf",
    "fixed_income",
    "money_market",
    "volatility_index",
    "credit",
    "inflation",
    "commodity_index",
    "agricultural_index",
    "property_index",
    "precious_metal",
    "fx",
    "hurricane",
    "ldx_irs",
]
