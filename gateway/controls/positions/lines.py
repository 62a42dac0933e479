"""The series that a `position` message or a statement's line names."""

import datetime as dt

from gateway.margin.series import SeriesId
from gateway.messages.control import Line, Position
from gateway.messages.reasons import PROTOCOL, Code, Refusal, malformed
from gateway.reference.board import Board
from gateway.reference.product import Product


def series_named(message: Position | Line) -> SeriesId:
    terms = message.strike, message.put_call, message.version or 0
    return SeriesId(message.product, message.expiry, *terms, message.flexible, message.exercise)


def check_terms(series: SeriesId, product: Product | None) -> None:
    is_option = product.kind == "option" if product else series.strike is not None
    if (series.strike is not None, series.put_call is not None) != (is_option, is_option):
        raise malformed("`strike` and `put_call` are needed for an option, and only there")
    if series.strike is not None and series.strike <= 0:
        raise malformed("`strike` must be above zero")
    if (series.exercise is not None) != (series.flexible and is_option):
        raise malformed("`exercise` is needed for a flexible option, and only there")
    if series.flexible and series.last_day is None:
        raise malformed("a flexible contract's `expiry` is a date, YYYY-MM-DD")


def check_listed(series: SeriesId, board: Board, today: dt.date) -> None:
    if series.flexible:
        last_day = series.last_day
        is_listed = bool(last_day and last_day >= today and board.covering(last_day))
    else:
        terms = series.expiry, series.strike, series.put_call, series.version
        is_listed = series.expiry in board.expiries and bool(
            board.listing is None or board.series(*terms)
        )
    if not is_listed:
        raise Refusal(Code.UNKNOWN_CONTRACT, PROTOCOL, f"{series} is not listed on {today}")
