"""Answers a `query` with `detail`."""

from collections.abc import Iterator

from gateway.controls.limits.figures import EVERYONE, FIGURES, Cap, Scope, clients_of
from gateway.engine.queries.fullness import uses
from gateway.engine.wiring import Day
from gateway.messages.control import Query
from gateway.messages.detail import Detail, IdleLimit, ProductTerms
from gateway.messages.outputs import LimitInForce, Standing
from gateway.messages.scalars import Price
from gateway.reference.board import Board
from gateway.reference.weeklies import monthly_of
from gateway.trades.fees import cancellation_fee

_MOST_USES, _MOST_JUDGED = 200, 1000
_STEPS = {"close_only_percent": "close_only", "stop_percent": "stop"}


def detail(day: Day, query: Query, standing: Standing) -> Detail:
    firm, shock = query.participant, day.views.shock(query)
    book = day.exposures.shocked(firm, shock) if shock else day.exposures.portfolio(firm)
    limits = standing.limits
    # Those of single traders and accounts last, since there can be thousands.
    order = sorted(range(len(limits)), key=lambda n: bool(limits[n].trader or limits[n].account))
    return Detail(
        uses(day, book)[:_MOST_USES],
        list(_idle(day, firm, limits, order[:_MOST_JUDGED])),
        order[_MOST_JUDGED:],
        list(day.steps.course.of(firm)),
        _terms(day.registry.known_board(query.product)) if query.product else None,
    )


def _idle(
    day: Day, firm: str, limits: list[LimitInForce], judged: list[int]
) -> Iterator[IdleLimit]:
    scopes = [_scope(limit, firm) for limit in limits]
    places = {(scopes[place], limit.figure): place for place, limit in enumerate(limits)}
    steps = {(each.level, each.step) for each in day.exposures[firm].thresholds}
    for place in judged:
        scope, limit = scopes[place], limits[place]
        caps = _caps(day, firm, scope, limit.figure)
        own = next((cap for cap in caps if cap.scope == scope), None)
        if own is None:
            # A nearer one of its level has displaced it.
            better = [cap for cap in caps if cap.scope.level == scope.level]
        elif limit.figure in _STEPS:
            # Each level's step is a share of that level's limit, so all of them count.
            if (scope.level, _STEPS[limit.figure]) not in steps:
                yield IdleLimit(place)
            continue
        else:
            better = [c for c in caps if c.value < own.value and c.currency == own.currency]
        if better:
            yield IdleLimit(place, places[better[0].scope, limit.figure])


def _caps(day: Day, firm: str, scope: Scope, figure: str) -> list[Cap]:
    """What a trade in just that scope would be held to, the lowest first."""
    limits, product = day.controls.limits, day.registry.product(scope.product)
    if FIGURES[figure].span == "firm":
        return limits.layers(firm).caps(figure)
    if product and figure == "max_net":
        return limits.net_caps(firm, product)
    monthly = filter(None, [monthly_of(scope.product)])
    key = limits.key(product, monthly) if product else f":{scope.asset_class}"
    return limits.of(firm, scope.trader, scope.account or None)[key].of[figure]


def _scope(limit: LimitInForce, firm: str) -> Scope:
    whom = EVERYONE if limit.everyone else firm
    if limit.clearing_member:
        whom = clients_of(limit.clearing_member)
    subject = limit.trader, limit.product, limit.asset_class, limit.account
    return Scope(limit.level, whom, *(each or "" for each in subject))


def _terms(board: Board) -> ProductTerms:
    product = board.product
    ticks: dict[str, Price | None] = {name: product.tick_in(name) for name in product.facilities}
    if product.strategies and "block" in ticks:
        ticks["strategy"] = product.tick_in("block", is_strategy=True)
    fee = cancellation_fee(product.currency)
    return ProductTerms(
        product.kind,
        {name: tick.text if tick else None for name, tick in ticks.items()},
        {name: board.minimum_size(name, "") for name in product.facilities},
        {expiry: board.minimum_size("block", expiry) for expiry in board.expiries},
        product.name,
        product.currency,
        product.hours_on(board.day.date),
        fee.amount if fee else None,
    )
