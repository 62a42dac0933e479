"""Takes the books from one day into another."""

import datetime as dt
from collections import Counter, defaultdict

from gateway.controls.positions.exposures import Exposures
from gateway.controls.positions.holdings import BOOKLESS, CARRIED, Holding
from gateway.controls.positions.statements import Statements
from gateway.margin.series import SeriesId, adjusted
from gateway.reference.registry import Registry
from gateway.state.store import Store


def carry_over(
    store: Store, registry: Registry, exposures: Exposures, statements: Statements, into: dt.date
) -> None:
    """All but the store are of the day that has ended, and of no use afterwards."""
    today, yesterday = registry.day.date, into - dt.timedelta(1)
    rows: defaultdict[str, dict[str, Holding]] = defaultdict(dict)
    for firm in sorted(registry.participants):
        if not statements.is_carried(firm, into):
            store.table(BOOKLESS, day=into).put(firm, True)
    is_over: dict[tuple[str, str, bool], bool] = {}
    for firm in filter(lambda firm: statements.is_carried(firm, into), exposures.holders()):
        book = Counter[SeriesId]()
        held = ((series, row[0]) for series, row in exposures.book(firm).rows())
        for series, quantity in exposures.bases.remaining(held).items():
            if (contract := (series.product, series.expiry, series.flexible)) not in is_over:
                is_over[contract] = exposures.bases.is_over(series, into)
            # The new day applies its own actions as it reads. These are of days without a record.
            for action in registry.actions.of(series.product, today, yesterday):
                series = adjusted(series, action)
            book[series] += 0 if is_over[contract] else quantity
        for holding in (
            Holding(firm, series, quantity) for series, quantity in book.items() if quantity
        ):
            rows[holding.series.product][holding.key] = holding

    for product in sorted({*rows, *(table.name[1] for table in store.all(CARRIED))}):
        table, new = store.table(CARRIED, product), rows[product]
        for key in sorted(table.keys() - new.keys()):
            table.remove(key)
        for key in sorted(key for key in new if table.get(key) != new[key]):
            table.put(key, new[key])
