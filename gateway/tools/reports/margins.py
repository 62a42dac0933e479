"""The report on margin by family, from the outputs that state it."""

from collections.abc import Iterator
from decimal import Decimal

from msgspec import structs

from gateway.messages.outputs import Decision
from gateway.messages.positions import FamilyMargin, MarginStep
from gateway.tools.reports.events import Event
from gateway.tools.reports.sheets import Row, Sheet


def sheets(events: list[Event]) -> list[Sheet]:
    """None on a day without any."""
    header = ["time", "participant", "shard", "occasion", *FamilyMargin.__struct_fields__]
    rows = list(dict.fromkeys(row for event in events for row in _rows(event)))
    return [Sheet.of("margin", header, rows)] if rows else []


def _rows(event: Event) -> Iterator[Row]:
    if isinstance(event, MarginStep):
        occasion = f"{event.step} {'reached' if event.reached else 'left'}"
        about, families = (event.participant, event.shard, occasion), event.families
    elif isinstance(event, Decision) and (standing := event.standing) and standing.margin:
        about, families = (standing.participant, standing.shard, "query"), standing.margin.families
    else:
        return
    for each in families:
        family, currency, *amounts = structs.astuple(each)
        yield event.time, *about, family, currency, *map(Decimal, amounts)
