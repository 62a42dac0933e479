"""Reads a statement into this shard's part of a book, and compares that with the book it has."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.holdings import CARRIED, STATED
from gateway.controls.positions.lines import check_listed, check_terms, series_named
from gateway.margin.series import SHARES, SeriesId, adjusted
from gateway.messages.control import Line, Position, Positions
from gateway.messages.positions import Difference, Statement
from gateway.messages.reasons import Refusal, malformed
from gateway.reference.registry import Registry

_MOST_DIFFERENCES = 200
# A back office lists a contract until it has been settled.
_SETTLED_WITHIN = dt.timedelta(7)

Quantities = Mapping[SeriesId, int]


class Reading(Struct):
    # In the statement's terms.
    book: Quantities
    # In today's terms: what it replaces, and by how much it differs.
    before: Quantities
    changes: Quantities
    # The lines that are left out.
    ended: list[SeriesId]


class Reader:
    def __init__(self, registry: Registry, exposures: Exposures) -> None:
        self._registry = registry
        self._today = registry.day.date
        self._exposures = exposures
        self._bases = exposures.bases

    def is_of_today(self, as_of: dt.date) -> bool:
        """Whether today's trades are in a statement of that close."""
        return as_of == self._today and self._registry.day.is_open

    def series(self, line: Line | Position) -> SeriesId:
        series = series_named(line)
        check_terms(series, self._registry.known_board(line.product).product)
        if not line.flexible:
            series = replace(series, expiry=self._registry.listed_name(line.product, line.expiry))
        return self._bases.held_as(series)

    def read(self, message: Positions) -> Reading:
        """Raises a Refusal, in all shards alike."""
        book, ended = self._lines(message)
        firm, bases, as_of = message.participant, self._bases, message.as_of
        today = [(self._in_todays_terms(series, as_of), more) for series, more in book.items()]
        if self.is_of_today(as_of):
            rows = self._exposures.book(firm).rows()
            before = bases.remaining((s, row[0]) for s, row in rows if s.expiry != SHARES)
            changes = bases.remaining(today)
        else:
            before, changes = Counter[SeriesId](), Counter[SeriesId]()
            for series, row in self._exposures.holdings.of(firm, [CARRIED, STATED]):
                before[bases.held_as(series)] += row[0]
            for stated, (series, more) in zip(book, today, strict=True):
                changes[series] += more
                # Without a listing, this alone tells that it has been adjusted by its sender.
                is_adjusted = stated.version and before[stated] and not before[series]
                if is_adjusted and self._exposures.shards == 1:
                    raise malformed(f"{stated} is of today; {_as_it_was(as_of)}")
        changes.subtract(before)
        in_order = sorted((series for series in changes if changes[series]), key=lambda s: s.rank)
        return Reading(book, before, {series: changes[series] for series in in_order}, ended)

    def told(self, message: Positions, reading: Reading) -> Statement:
        before, changes = reading.before, reading.changes
        shown = [
            Difference(str(series), before.get(series, 0), before.get(series, 0) + more)
            for series, more in list(changes.items())[:_MOST_DIFFERENCES]
        ]
        about = message.participant, str(message.as_of), len(message.positions)
        return Statement(*about, shown, len(changes) - len(shown), self._exposures.shard)

    def may_lower(self, firm: str, changes: Quantities) -> bool:
        """The margin in this shard."""
        before = self._exposures.portfolio(firm)
        after = before.copy(before.risks)
        for series, more in changes.items():
            after.add(series, (more, more, 0))
        after.settle()
        heads = {self._registry.families[series.product] for series in changes}
        if heads & (before.lacking["margin"] | after.lacking["margin"]):
            return True
        return any(after.margins[currency] < margin for currency, margin in before.margins.items())

    def _lines(self, message: Positions) -> tuple[Quantities, list[SeriesId]]:
        layout, book, seen, ended = self._registry.layout, Counter[SeriesId](), set(), []
        # Only a product's shard knows its listing, and the others must not refuse what it takes.
        knows_all = layout.shards == 1
        for number, line in enumerate(message.positions, 1):
            try:
                series = self.series(line)
                if (name := series if knows_all else series_named(line)) in seen:
                    raise malformed(f"{name} is given twice")
                seen.add(name)
                if not (line.quantity and layout.owns(line.product)):
                    continue
                if knows_all:
                    self._check_contract(series, message.as_of)
            except Refusal as refusal:
                text, as_of = f"line {number}: {refusal}", message.as_of
                if self._registry.actions.of(line.product, as_of):
                    text += f"; {_as_it_was(as_of)}"
                raise Refusal(refusal.reason.code, refusal.reason.rule, text) from None
            if self._bases.is_over(series, self._today):
                ended.append(series)
            else:
                book[series] += line.quantity
        return book, ended

    def _check_contract(self, series: SeriesId, as_of: dt.date) -> None:
        if self._bases.is_over(series, as_of - _SETTLED_WITHIN):
            raise malformed(f"{series} had ended long before {as_of}")
        today = self._in_todays_terms(series, as_of)
        if not (self._bases.is_over(series, self._today) or self._bases.has_ended(today)):
            check_listed(today, self._registry.known_board(today.product), self._today)

    def _in_todays_terms(self, series: SeriesId, as_of: dt.date) -> SeriesId:
        for action in self._registry.actions.of(series.product, as_of):
            series = adjusted(series, action)
        return series


def _as_it_was(as_of: dt.date) -> str:
    return f"give it as it was on {as_of}, before today's corporate action"
