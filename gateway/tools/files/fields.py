"""Cells as the fields of a message, checked by the message's own types."""

import re
from decimal import Decimal
from typing import Any, TypeVar, get_args

import msgspec

from gateway.messages.formats.json import in_words
from gateway.messages.scalars import FacilityName, decode_price, plain
from gateway.tools.files.tables import CellError, Row

Fields = dict[str, Any]
M = TypeVar("M", bound=msgspec.Struct)

_FIELD_ERROR = re.compile(r"(.*) - at `\$\.(.+)`", re.DOTALL)


def code(row: Row, name: str) -> str | None:
    """An ID, which is upper case however it was typed."""
    return row.parsed(name, str.upper)


def word(row: Row, name: str, choices: Any) -> str | None:
    """One of a Literal's values: `Fixed Income` is `fixed_income`."""
    return row.parsed(name, lambda text: _choose(text, get_args(choices)))


def facilities(row: Row) -> list[str] | None:
    def parse(text: str) -> list[str]:
        if text.lower() == "none":
            return []
        return [_choose(item, get_args(FacilityName)) for item in items(text)]

    return row.parsed("facilities", parse)


def items(text: str) -> list[str]:
    return re.findall(r"[^\s,;|/]+", text)


def price(number: Decimal | None) -> str | None:
    return None if number is None else plain(number)


def given(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if value is not None}


def build(kind: type[M], fields: Fields) -> M:
    """Raises the decoder's complaint in a table's terms, without its regular expression."""
    try:
        return msgspec.convert(fields, kind, dec_hook=decode_price)
    except msgspec.ValidationError as error:
        if not (match := _FIELD_ERROR.fullmatch(str(error))):
            raise CellError(str(error)) from None
    problem, path = match.groups()
    value: Any = fields
    for part in re.findall(r"\w+", path):
        if isinstance(value, dict) and part not in value:
            break
        value = value[int(part) if part.isdigit() else part]
    raise CellError(f"{path} {str(value)[:40]!r} is not valid. {in_words(problem)}")


def _choose(text: str, choices: tuple[str, ...]) -> str:
    name = re.sub(r"[ -]", "_", text.lower())
    for spelling in (name, name.removesuffix("s")):
        if spelling in choices:
            return spelling
    raise CellError(f"is none of {', '.join(choices)}")
