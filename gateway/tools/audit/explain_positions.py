"""The positions and the margin that a trade is judged against, in words."""

from collections.abc import Iterator

from gateway.controls.stops import LEVEL_NAMES
from gateway.engine.wiring import Day
from gateway.messages.positions import FamilyMargin
from gateway.messages.trading import Trade


def positions_before(day: Day, trade: Trade, firms: list[str]) -> Iterator[str]:
    """Of those firms whose positions any control looks at."""
    stakes = day.tickets.of(trade).stakes
    touched = dict.fromkeys(series for stake in stakes for series, _ in stake.legs)
    for firm in (firm for firm in firms if day.exposures[firm].is_bound):
        portfolio, margin = day.exposures.portfolio(firm), day.views.margin(firm)
        for series in touched:
            yield f"{firm} holds {portfolio.quantity(series)} {series}"
        for product in dict.fromkeys(day.exposures.risks[s].net_product for s in touched):
            if (net := day.views.net(firm, product)).limit is not None:
                yield f"{firm} is net {net.net or 'an unknown number of'} {product}"
        for use in margin.limits:
            part = f", of which this shard has {use.allowance}" if day.exposures.shards > 1 else ""
            yield (
                f"{firm}: margin {use.used or 'unknown'} of at most {use.limit} {use.currency}"
                f"{part}, set by {LEVEL_NAMES[use.level]}"
            )
        if margin.limits:
            yield from (f"{firm} in {_family(family)}" for family in margin.families)
            yield from margin.missing


def _family(each: FamilyMargin) -> str:
    return (
        f"{each.family}: {each.margin} {each.currency} (scan {each.scan}, spread charge "
        f"{each.spread_charge}, short option minimum {each.short_option_minimum}, "
        f"pending {each.pending})"
    )
