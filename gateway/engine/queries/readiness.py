"""What each product and firm still lacks, of the inputs that can be there before the open."""

from collections import defaultdict
from collections.abc import Iterator

from gateway.engine.wiring import Day
from gateway.intervals import t7
from gateway.intervals.interval import Worksheet
from gateway.intervals.listed import lacking_listing
from gateway.intervals.options import Series
from gateway.margin import money
from gateway.margin.bases import Lack
from gateway.margin.risks import Risk
from gateway.margin.series import SeriesId
from gateway.messages.scalars import parse_price
from gateway.reference.board import Board
from gateway.reference.weeklies import monthly_of

_MOST_NAMED = 3
_ANY_STRIKE = parse_price("1")
# By figure, the parts of a series' `Risk` without which a limit refuses its trades.
_PARTS = {
    "max_margin": ("scan", "point", "mark"),
    "max_loss": ("point", "mark"),
    "max_net": ("delta",),
    "max_notional": ("notional",),
}

# By the product, family or class that limits are for ("" for all), their figures, currencies
# and firms.
_Need = tuple[str, str | None, str]
_Needs = defaultdict[str, set[_Need]]


def lacks(day: Day, products: list[str], *, in_use: bool) -> dict[str, list[str]]:
    """Of `products`, or of all. With `in_use`, only of those with a listing or market data."""
    found, needs = {}, _needs(day)
    fed = {product for product, market in day.markets.items() if market.has_data}
    for product in products or sorted(day.registry.products()):
        board = day.registry.board(product)
        if board is None:
            found[product] = ["an entry in the catalogue"]
        elif _is_meant(board, product in fed or not in_use) or products:
            found[product] = list(_lacks(day, board, needs))
    return found


def firm_lacks(day: Day) -> dict[str, list[str]]:
    """Of each firm under a limit on its positions."""
    firms = (day.exposures[firm] for firm in sorted(day.registry.participants))
    return {
        each.firm: list(dict.fromkeys(_of_firm(day, each.firm)))
        for each in firms
        if each.allowances or each.has_net
    }


def _of_firm(day: Day, firm: str) -> Iterator[str]:
    previous, as_of = day.registry.day.previous, day.views.book(firm).as_of
    if as_of is None or as_of < str(previous):
        yield f"a statement as of {previous}" + (f" (the last is of {as_of})" if as_of else "")
    portfolio = day.exposures.portfolio(firm)
    allowances, named = day.exposures[firm].allowances, set[str]()
    totals = ((money.totals(portfolio, x.currency, with_pending=True), x) for x in allowances)
    if any(total.lack(each.figure) for total, each in totals):
        yield from (missing := day.views.margin(firm).missing)
        named.update(missing)
    for head, family in sorted(portfolio.families.items()):
        board = day.registry.known_board(head)
        product = board.product
        # A result of 0 needs no rate, but the first move will.
        for currency, rate in _rates(day, board, {each.currency for each in allowances}):
            if money.rate(day.registry, product.currency or "", currency) not in named:
                yield rate
        if (lack := family.lack("net")) and day.controls.limits.net_caps(firm, product):
            yield str(lack)


def _needs(day: Day) -> _Needs:
    needs: _Needs = defaultdict(set)
    for firm in day.registry.participants:
        for limit in day.controls.limits.in_force(firm):
            if limit.figure in _PARTS:
                is_of_family = limit.product and limit.figure == "max_net"
                family = is_of_family and _family(day, limit.product or "")
                scope = family or limit.product or limit.asset_class or ""
                needs[scope].add((limit.figure, limit.currency, firm))
    return needs


def _family(day: Day, product: str) -> str:
    return f"family of {day.registry.families.head_of(product)}"


def _is_meant(board: Board, is_chosen: bool) -> bool:
    """A product that no facility admits, or that the exchange has delisted, needs nothing."""
    if not board.product.facilities:
        return False
    return bool(board.listing.chains) if board.listing else is_chosen


def _lacks(day: Day, board: Board, needs: _Needs) -> Iterator[str]:
    today, market = board.day, day.markets[board.id]
    yield from (f"`{name}`" for name in board.product.lacks() if name != "cycle")
    if not board.expiries:
        yield "an expiry"
    stale = board.listing and board.listing.date < today.previous and lacking_listing(today)
    if stale:
        yield stale
    if market.held:
        yield f"a release or drop of held prices ({len(market.held)})"
    if day.registry.is_apart(board.id):
        head, shards = day.registry.families.head_of(board.id), day.registry.layout.shards
        yield f"a place in the shard of {head}, which `gateway reshard --shards {shards}` gives it"
    scopes = ("", board.id, monthly_of(board.id), board.product.asset_class, _family(day, board.id))
    limits = {need for scope in scopes if scope is not None for need in needs[scope]}
    for currency, rate in _rates(day, board, {currency for _, currency, _ in limits}):
        firms = sorted({firm for _, its, firm in limits if its == currency})
        yield f"{rate} for a limit on {_some(firms)}"
    expiries, valuer = defaultdict(list), _Valuer(day, board, {figure for figure, _, _ in limits})
    for expiry in board.expiries:
        named = _of_expiry(day, board, expiry)
        for what in (*named, *valuer.lacks(expiry, named)):
            expiries[what].append(expiry)
    for what, where in expiries.items():
        if what == stale:
            continue
        yield what if len(where) == len(board.expiries) else f"{what} for {_some(where)}"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return " ".join(names[:_MOST_NAMED]) + more


def _of_expiry(day: Day, board: Board, expiry: str) -> list[str]:
    if board.product.kind == "future":
        sheet = Worksheet(day.markets[board.id], expiry, board.day)
        t7.formula(board.product, sheet)
        return sheet.missing
    return min(
        (day.intervals.valuation(board, s).lacks(s) for s in _samples(day, board, expiry)), key=len
    )


def _samples(day: Day, board: Board, expiry: str) -> list[Series]:
    """The feed may give volatilities only by strike, and then any one strike will do."""
    given = day.markets[board.id].inputs.strikes()
    strikes = [parse_price(strike) for each, strike in given if each == expiry]
    chain = board.listing.chains.get(expiry) if board.listing else None
    last_day, exercise = board.expiries[expiry], board.product.exercise
    return [
        Series(expiry, last_day, strike, "call", exercise, flexible=True)
        for strike in (*sorted(strikes), (chain and chain.underlying) or _ANY_STRIKE)
    ]


def _rates(day: Day, board: Board, currencies: set[str | None]) -> Iterator[tuple[str, str]]:
    own = board.product.currency
    for currency in sorted(filter(None, currencies)):
        if own and isinstance(money.rate(day.registry, own, currency), Lack):
            yield currency, f"an `fx_rate` between {own} and {currency}"


class _Valuer:
    """Values one series for each future that a product's expiries rest on, which is far faster."""

    def __init__(self, day: Day, board: Board, figures: set[str]) -> None:
        self._day = day
        self._board = board
        self._figures = sorted(figures)
        self._found: dict[tuple[str | None, ...], list[str]] = {}

    def lacks(self, expiry: str, named: list[str]) -> list[str]:
        """Without what the interval lacks too, which is `named` already."""
        day, board = self._day, self._board
        if not self._figures:
            return []
        if board.product.kind == "future":
            return self._of(SeriesId(board.id, expiry), named)
        samples = _samples(day, board, expiry)
        key = (day.intervals.valuation(board, samples[0]).future_expiry(), *named)
        if key not in self._found:
            self._found[key] = self._of(self._option(expiry, samples), named)
        return self._found[key]

    def _option(self, expiry: str, samples: list[Series]) -> SeriesId:
        day, board = self._day, self._board
        best = min(samples, key=lambda each: len(day.intervals.valuation(board, each).lacks(each)))
        terms = best.strike, best.put_call, 0, True, best.exercise
        return SeriesId(board.id, str(board.expiries[expiry]), *terms)

    def _of(self, series: SeriesId, named: list[str]) -> list[str]:
        risk: Risk = self._day.exposures.risks[series]
        figures = defaultdict[str, list[str]](list)
        for figure in self._figures:
            parts = (getattr(risk, part) for part in _PARTS[figure])
            lack = next((part for part in parts if isinstance(part, Lack)), None)
            if lack and not any(each in lack for each in named):
                figures[lack].append(f"`{figure}`")
        return [f"an input for {' and '.join(names)} ({lack})" for lack, names in figures.items()]
