"""Numbers and dates as people write them. What has two readings is refused, not guessed."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Literal, TypeVar

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
K = TypeVar("K")


class CellError(ValueError):
    """Says what is wrong with a cell or a row."""


class Typed(str):
    """A workbook's number or date, which has one reading whatever the locale."""


class Placeholder(str):
    """An empty cell that was written as `N/A` or the like."""

    written: str

    def __new__(cls, written: str) -> "Placeholder":
        empty = super().__new__(cls)
        empty.written = written
        return empty


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    groups = rf"[1-9][0-9]{{0,2}}(?P<mark>[{grouping} '])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"
    return re.compile(
        rf"(?=[{decimal}]?[0-9])(?P<whole>{groups}|[0-9]*)"
        rf"(?:[{decimal}](?P<fraction>[0-9]*))?(?P<exponent>[eE][+-]?[0-9]{{1,2}})?"
    )


_NUMBERS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _number_pattern(".", ","),
    "comma": _number_pattern(",", "."),
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_NEGATIVE = re.compile(r"-(.+)|(.+)-|\((.+)\)")
_AROUND_NUMBER = " \u20ac$\xa3"


def number_readings(text: str) -> dict[DecimalMark, Decimal]:
    """The value under each decimal mark that fits."""
    if isinstance(text, Typed) and _NUMBERS["point"].fullmatch(text.removeprefix("-")):
        return dict.fromkeys(_NUMBERS, Decimal(text))
    text = text.translate(_TYPOGRAPHY).strip(_AROUND_NUMBER)
    negative = _NEGATIVE.fullmatch(text)
    digits = "".join(negative.groups("")) if negative else text.removeprefix("+")
    readings = {}
    for mark, pattern in _NUMBERS.items():
        match = pattern.fullmatch(digits.strip(_AROUND_NUMBER))
        if match and not (match["mark"] and match["exponent"]):
            whole = re.sub("[^0-9]", "", match["whole"])
            readings[mark] = Decimal(
                f"{'-' if negative else ''}{whole}.{match['fraction'] or ''}"
                f"{match['exponent'] or ''}"
            )
    return readings


def parse_number(text: str, mark: DecimalMark | None) -> Decimal:
    readings = number_readings(text)
    if not readings:
        raise CellError("is not a number")
    if mark is not None:
        if mark not in readings:
            raise CellError(f"is not a number with a decimal {mark}")
        return readings[mark]
    if len(set(readings.values())) > 1:
        raise CellError(
            f"is ambiguous: it is {readings['point'].normalize():f} with --decimal point "
            f"and {readings['comma'].normalize():f} with --decimal comma"
        )
    return next(iter(readings.values()))


_MONTHS = {
    spelling: number
    for number, names in enumerate(
        (
            "january januar jänner",
            "february februar",
            "march märz mrz",
            "april",
            "may mai",
            "june juni",
            "july juli",
            "august",
            "september sept",
            "october oktober",
            "november",
            "december dezember",
        ),
        1,
    )
    for name in names.split()
    for spelling in (name, name[:3])
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
# With an offset, only midnight is sure to mean the day as written.
_TIME_OF_DAY = re.compile(
    r"(?:t|,? +)(?:00:00(?::00(?:\.0+)?)?(?:z| ?[+-][0-9:]{2,5}| utc)"
    r"|[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[ap]m)?)$"
)
_ORDINAL = re.compile(r"(?<=[0-9])(?:st|nd|rd|th)\b")
_PARTS = re.compile(r"[0-9]{1,8}|[^\W\d_]+|[^\s,./-]")
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


def _parts(text: str) -> list[str]:
    text = _WEEKDAY.sub("", text.translate(_TYPOGRAPHY).lower())
    return _PARTS.findall(_ORDINAL.sub("", _TIME_OF_DAY.sub("", text)))


def _date(year: str, month: str, day: str) -> dt.date | None:
    if len(year) in (2, 4) and len(day) <= 2 and (year + day).isascii():
        with suppress(ValueError):
            full_year = int(year) + (2000 if len(year) == 2 else 0)
            return dt.date(full_year, _MONTHS.get(month) or int(month), int(day))
    return None


def date_readings(text: str) -> dict[DateOrder, dt.date]:
    """The date under each order that fits. A form that shows its order fits them all."""
    parts = _parts(text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return {}
    a, b, c = parts
    readings = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    shown = None
    if len(a) == 4 and a.isdigit():
        shown = "ymd"
    elif a in _MONTHS:
        shown = "mdy"
    elif b in _MONTHS:
        shown = "dmy"
    return {order: day for order in _ORDERS if (day := readings[shown or order])}


def likely_dates(text: str) -> dict[DateOrder, dt.date]:
    """Without the readings that nobody means: dots are day first, and only `-` is year first."""
    readings = date_readings(text)
    if re.match(r"[0-9]{1,2}\.", text):
        return {"dmy": readings["dmy"]} if "dmy" in readings else {}
    if re.match(r"[0-9]{1,2}/", text):
        readings.pop("ymd", None)
    return readings


def parse_date(text: str, order: DateOrder | None) -> dt.date:
    readings = date_readings(text) if order else likely_dates(text)
    if order is not None and readings and order not in readings:
        raise CellError(f"is not a date in the order {order}")
    if re.fullmatch(r"[0-9]{5}", text):
        raise CellError("looks like a spreadsheet's day number; format the column as dates")
    if not readings:
        raise CellError("is not a date such as 2017-07-27")
    if order is None and len(set(readings.values())) > 1:
        choices = (f"{day} with --date-order {name}" for name, day in readings.items())
        raise CellError(f"is ambiguous: it is {' and '.join(choices)}")
    return readings[order or next(iter(readings))]


_INSTANT = re.compile(
    r"(?P<date>.+?)(?:T|,? +|-)(?P<hour>[0-9]{1,2})(?P<rest>:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+)?)"
    r" ?(?P<half>[AP]M)? ?(?P<offset>Z|UTC|[+-][0-9:]{2,5})?"
)


def parse_instant(text: str, order: DateOrder | None) -> dt.datetime:
    """A date in any of its forms and a time with seconds. It has a zone if the text gives one."""
    if parts := _INSTANT.fullmatch(text.upper()):
        day, hour = parse_date(parts["date"], order), int(parts["hour"])
        if parts["half"] and hour <= 12:
            hour = hour % 12 + (12 if parts["half"] == "PM" else 0)
        offset = (parts["offset"] or "").replace("UTC", "Z")
        with suppress(ValueError):
            return dt.datetime.fromisoformat(f"{day}T{hour:02}{parts['rest']}{offset}")
    raise CellError("is not a time with seconds, such as 2017-07-28 10:15:00")


def parse_month(text: str) -> str | None:
    """YYYY-MM for 2017-09, 201709, 09/2017, Sep-17 and the like."""
    parts = _parts(text)
    if len(parts) == 1 and len(parts[0]) == 6:
        parts = [parts[0][:4], parts[0][4:]]
    if len(parts) != 2:
        return None
    year, month = parts if len(parts[0]) == 4 and parts[0].isdigit() else parts[::-1]
    first = _date(year, month, "1") if len(year) == 4 or month in _MONTHS else None
    return f"{first:%Y-%m}" if first else None


def settled_by(readings: Iterable[Iterable[K]]) -> K | None:
    """The one convention under which every readable cell of a file can be read, if there is one."""
    fitting = [fits for cell in readings if (fits := set(cell))]
    common = set.intersection(*fitting) if fitting else set()
    return common.pop() if len(common) == 1 else None


_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "x", "on", "wahr", "ja"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "off", "falsch", "nein"), False)


def parse_flag(text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise CellError("is neither yes nor no")
    return _FLAGS[text.lower()]
