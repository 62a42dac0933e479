"""The report on margin and loss by family, from the outputs that state it."""

from collections.abc import Iterator
from decimal import Decimal

from gateway.messages.outputs import Decision
from gateway.messages.positions import Margin, MarginStep
from gateway.tools.reports.events import Event
from gateway.tools.reports.sheets import Row, Sheet

_AMOUNTS = ("margin", "scan", "spread_charge", "short_option_minimum", "pending", "result")
# A loss is the firm's, since one family's gain offsets another's. Only its first row has it.
_HEADER = (
    *("time", "participant", "shard", "occasion", "family", "currency"),
    *(*_AMOUNTS, "loss", "loss_currency"),
)


def sheets(events: list[Event]) -> list[Sheet]:
    """None on a day without any."""
    rows = list(dict.fromkeys(row for event in events for row in _rows(event)))
    return [Sheet.of("margin", _HEADER, rows)] if rows else []


def _rows(event: Event) -> Iterator[Row]:
    if isinstance(event, MarginStep):
        occasion = f"{event.step} {'reached' if event.reached else 'left'}"
        yield from _families((event.time, event.participant, event.shard, occasion), event)
    standing = event.standing if isinstance(event, Decision) else None
    # Figures after a supposed move are nothing that happened.
    if standing and standing.margin and standing.shock is None:
        about = event.time, standing.participant, standing.shard, "query"
        yield from _families(about, standing.margin)


def _families(about: Row, source: MarginStep | Margin) -> Iterator[Row]:
    loss = _amount(source.loss), source.loss and source.currency
    for each in source.families:
        amounts = (_amount(getattr(each, name)) for name in _AMOUNTS)
        yield *about, each.family, each.currency, *amounts, *loss
        loss = None, None


def _amount(text: str | None) -> Decimal | None:
    return None if text is None else Decimal(text)
