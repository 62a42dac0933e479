"""What a workbook holds and does not show is neither used nor left out unless the user says so."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Literal

from gateway.errors import GatewayError
from gateway.tools.files.grids import Grid, Line

HiddenRows = Literal["skip", "read"]

_SHOWN_SPANS = 20


def check_sheet(path: str, grid: Grid, chosen: str | None) -> None:
    if grid.hidden.sheet and chosen is None:
        raise GatewayError(
            f"{path} has this table on the hidden sheet {grid.sheet}; "
            f"give --sheet '{grid.sheet}' to read it"
        )


def rows_to_read(
    path: str, grid: Grid, body: list[Line], choice: HiddenRows | None
) -> tuple[list[Line], list[str]]:
    """With a note on those that are hidden."""
    if not (hidden := [number for number, _ in body if number in grid.hidden.rows]):
        return body, []
    which = f"row {hidden[0]} is" if len(hidden) == 1 else f"rows {_spans(hidden)} are"
    if choice is None:
        raise GatewayError(
            f"{path}: {which} hidden or filtered out. Give --hidden-rows skip to take only "
            "the rows that show, or --hidden-rows read to take all"
        )
    if choice == "read":
        return body, [f"{which} hidden, and read"]
    if not (shown := [line for line in body if line[0] not in grid.hidden.rows]):
        raise GatewayError(f"{path} has no rows that show: {which} hidden")
    return shown, [f"{which} hidden, and left out"]


def check_columns(path: str, grid: Grid, used: Mapping[int, tuple[str, str]]) -> None:
    """`used` has, by place, the header and name of each filled column that no option names."""
    hidden = [each for place, each in used.items() if grid.hidden.has_column(place)]
    if hidden:
        headers = ", ".join(header for header, _ in hidden)
        options = " ".join(f"--column '{header}={name}'" for header, name in hidden)
        raise GatewayError(
            f"{path} hides the column {headers}. Give {options} to read what is hidden, "
            "or --column 'HEADER=-' to ignore it"
        )


def _spans(numbers: Iterable[int]) -> str:
    """Such as `2-4, 7`."""
    runs = [
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0])
    ]
    text = ", ".join(f"{r[0]}-{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:_SHOWN_SPANS])
    more = sum(map(len, runs[_SHOWN_SPANS:]))
    return f"{text} and {more} more" if more else text
