"""Positions and margin as `limits` and `positions` show them."""

from collections.abc import Iterator, Sequence

from msgspec import structs

from gateway.cli.render.terminal import printable, table
from gateway.messages.outputs import Standing
from gateway.messages.positions import PositionHeld

_FAMILY = ("Family", "Currency", "Margin", "Scan", "Spread charge", "Option minimum", "Pending")
_LIMIT = ("Margin used", "Allowance", "Limit", "Currency", "Set by", "Shard", "Steps reached")


def position_sections(pages: Sequence[Standing]) -> Iterator[str]:
    """Each page of a shard has other positions, and the same margin."""
    shards = {page.shard: page for page in pages}.values()
    margins = [(page.shard, page.margin) for page in shards if page.margin]
    tables = {
        _LIMIT: [
            (use.used, use.allowance, use.limit, use.currency, use.level, str(n), " ".join(m.steps))
            for n, m in margins
            for use in m.limits
        ],
        _FAMILY: sorted(structs.astuple(each) for _, m in margins for each in m.families),
        ("Product", "Net", "Limit"): [
            (each.product, each.net, each.limit) for page in shards for each in page.net or ()
        ],
        ("Series", "Position", "Stated", "Today"): [
            (_series(each), *map(str, (each.quantity, each.stated, each.quantity - each.stated)))
            for page in pages
            for each in page.positions or ()
        ],
    }
    yield from (table(heads, rows) for heads, rows in tables.items() if rows)
    if missing := [text for _, margin in margins for text in margin.missing]:
        yield "\n".join(printable(f"Not in the margin: {text}.") for text in missing)


def _series(held: PositionHeld) -> str:
    extras = held.version and f"version {held.version}", held.flexible and "flexible", held.exercise
    names = (held.product, held.expiry, held.strike, held.put_call, *extras)
    return " ".join(str(name) for name in names if name)
