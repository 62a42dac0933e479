"""How full a firm's limits are in this shard."""

from collections.abc import Iterator
from decimal import Decimal

from gateway.controls.limits.caps import warn_percent
from gateway.engine.wiring import Day
from gateway.margin import money
from gateway.margin.portfolio import Portfolio
from gateway.margin.risks import UNIT
from gateway.messages.detail import MOST_PERCENT, Fullness, Use


def fullness(day: Day, firm: str) -> Fullness:
    record, book = day.registry.known_member(firm).record, day.exposures.portfolio(firm)
    allowances = day.exposures[firm].allowances
    currency = allowances[0].currency if allowances else "EUR"
    totals = money.totals(book, currency, with_pending=True)
    row = Fullness(firm, record.clearing_member, currency, record.four_eyes)
    row.margin = money.up(totals.margin) if totals.margin else None
    row.result = money.down(totals.result) if totals.result else None
    row.is_partial, row.fullest = bool(totals.lack("max_margin")), next(iter(uses(day, book)), None)
    return row


def uses(day: Day, book: Portfolio) -> list[Use]:
    """The fullest first."""
    found = [*_money(day, book), *_nets(day, book), *_daily(day, book.firm)]
    return sorted(found, key=lambda use: (-use.percent, not use.is_high, _room(use)))


def _room(use: Use) -> Decimal:
    """Orders those whose percent is cut off."""
    return Decimal(use.limit) / Decimal(use.used) if use.percent == MOST_PERCENT else Decimal(0)


def _money(day: Day, book: Portfolio) -> Iterator[Use]:
    """Of each figure and currency, the lowest."""
    allowances = sorted(day.exposures[book.firm].allowances, key=lambda each: -each.most)
    warning = warn_percent(day.controls.limits.layers(book.firm).caps("warn_percent"))
    for (figure, currency), each in {(a.figure, a.currency): a for a in allowances}.items():
        totals, most = money.totals(book, currency, with_pending=True), max(each.most, 0)
        use = _use(figure, totals.used(figure), most, warning)
        use.currency, use.is_partial = currency, bool(totals.lack(figure))
        yield use


def _nets(day: Day, book: Portfolio) -> Iterator[Use]:
    limits = day.controls.limits
    for head in sorted(book.families) if day.exposures[book.firm].has_net else ():
        family, product = book.families[head], day.registry.known_board(head).product
        is_partial = bool(family.lack("net"))
        if (family.net or is_partial) and (caps := limits.net_caps(book.firm, product)):
            warning = warn_percent(limits.caps(book.firm, product).of["warn_percent"])
            use = _use("max_net", abs(family.net), _units(caps[0].value), warning)
            use.product, use.is_partial = head, is_partial
            yield use


def _daily(day: Day, firm: str) -> Iterator[Use]:
    for name in sorted(day.exposures[firm].products):
        # A weekly can be counted before it is in the catalogue.
        if any(counts := day.controls.usage[name][firm]) and (board := day.registry.board(name)):
            caps = day.controls.limits.caps(firm, board.product).of
            for figure, count in zip(("max_long", "max_short"), counts, strict=True):
                if count and caps[figure]:
                    most, warning = caps[figure][0].value, warn_percent(caps["warn_percent"])
                    use = _use(figure, count * UNIT, _units(most), warning)
                    use.product = name
                    yield use


def _units(contracts: Decimal) -> int:
    return int(contracts) * UNIT


def _use(figure: str, used: int, most: int, warning: int) -> Use:
    percent = min(100 * used // most, MOST_PERCENT) if most else MOST_PERCENT * (used > 0)
    return Use(figure, money.up(used), money.down(most), percent, percent >= warning)
