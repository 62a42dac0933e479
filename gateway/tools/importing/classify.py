"""What Eurex's product lists settle about a product. Class and group set its margin.

Each function gives None where the list leaves more than one answer.
"""

import re

# The 2021 list's `Product Type`. Types that no asset class describes are absent on purpose.
_CLASS_OF_TYPE = {
    "SINGLE STOCK FUTURES": "stock",
    "SINGLE STOCK OPTIONS": "stock",
    "SINGLE STOCK DIVIDEND FUTURES": "stock_dividend",
    "INDEX DIVIDEND FUTURES": "index_dividend",
    "INDEX DIVIDEND OPTIONS": "index_dividend",
    "COMMODITY INDEX FUTURES": "commodity_index",
    "COMMODITY INDEX OPTIONS": "commodity_index",
    "VOLATILITY INDEX FUTURES": "volatility_index",
    "VOLATILITY INDEX OPTIONS": "volatility_index",
    "FIXED INCOME FUTURES": "fixed_income",
    "OPTIONS ON FIXED INCOME FUTURES": "fixed_income",
    "MONEY MARKET FUTURES": "money_market",
    "OPTIONS ON MONEY MARKET FUTURES": "money_market",
    "EXTF-FUTURES": "etf",
    "EXTF-OPTIONS": "etf",
}

# Types that span several classes: the first pattern that the name matches decides. The symbols
# are those of the 2016 list, whose FINX also holds gold, property and commodity indices.
_DIVIDENDS = r"\bDIV(ID\w*)?\b"
_INDICES = (
    (r"\bMSCI\b", "msci_index"),
    (r"\bTA-? ?35\b", "ta35_index"),
    (r"\bIPD\b|KOSPI|\bTA-? ?25\b", None),
    ("", "index"),
)
_SHARES = (
    (_DIVIDENDS, "stock_dividend"),
    (r"\bETFS\b|\bETC\b|XETRA.GOLD|PHYS", None),
    (r"\bETF\b|ISHARES|\bDB X|TRACKER|LYXOR|\bSOURCE\b", "etf"),
    ("", "stock"),
)
_MIXED_INDICES = (
    (rf"\b(IND|INDEX|IDX|KURSIND)\b\W*{_DIVIDENDS}", "index_dividend"),
    (rf"{_DIVIDENDS}|\bDVP\b", None),
    (r"\bMSCI\b", "msci_index"),
)
_CLASS_BY_NAME: dict[str, tuple[tuple[str, str | None], ...]] = {
    "INDEX FUTURES": _INDICES,
    "INDEX OPTIONS": _INDICES,
    "KOSPI-FUTURES": (("MINI KOSPI 200", "mini_kospi_daily"),),
    "FSTK": _SHARES,
    "OSTK": _SHARES,
    "FINX": _MIXED_INDICES,
    "OINX": _MIXED_INDICES,
    "FBND": (("CONSTANT MATURITY", "ldx_irs"), (r"BOND|BTP|OAT|BONO", "fixed_income")),
}
_CLASS_OF_SYMBOL = {
    "FINT": "money_market",
    "OFIT": "money_market",
    "OFBD": "fixed_income",
    "FCUR": "fx",
    "OCUR": "fx",
    "FVOL": "volatility_index",
}
_NARROWER = {
    "stock": ("stock_dividend", "etf", "precious_metal"),
    "index": ("msci_index", "ta35_index", "mini_kospi_daily", "property_index"),
}
_SYMBOL = re.compile("([FO])(?:STK|INX|BND|FBD|INT|FIT|CUR|FIX|VOL)")

# The price list names one group in euros for each of these countries. Many companies registered
# in the Netherlands, Ireland or Luxembourg have their home market elsewhere; Switzerland has two
# groups; a dollar future may be on a US share (5%) or on a Russian depositary receipt (0.2%).
_ONE_EURO_GROUP = {"AT", "BE", "DE", "ES", "FI", "FR", "GR", "IT", "NO", "PT", "SE"}


def kind_of(product_type: str) -> str | None:
    if symbol := _SYMBOL.fullmatch(product_type):
        return "future" if symbol[1] == "F" else "option"
    if "OPTION" in product_type:
        return "option"
    return "future" if "FUTURE" in product_type else None


def asset_class_of(product_type: str, name: str | None) -> str | None:
    if product_type not in _CLASS_BY_NAME:
        return _CLASS_OF_TYPE.get(product_type) or _CLASS_OF_SYMBOL.get(product_type)
    rules = _CLASS_BY_NAME[product_type] if name else ()
    return next((found for words, found in rules if re.search(words, str(name).upper())), None)


def contradicts(listed: str | None, known: str | None) -> bool:
    """Eurex reuses IDs. But `stock` and `index` are also what is left when a name says no more."""
    return listed not in (None, known) and known not in _NARROWER.get(str(listed), ())


def share_future_group(currency: str | None, underlying_isin: str | None) -> str | None:
    if currency in ("GBP", "GBX"):
        return "GB01"
    country = (underlying_isin or "")[:2]
    return f"{country}01" if currency == "EUR" and country in _ONE_EURO_GROUP else None
