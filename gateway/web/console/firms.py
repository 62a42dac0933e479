"""The list of firms, and one firm's limits, positions and course, as the page shows them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from msgspec import to_builtins

from gateway.client.standing import known_amounts
from gateway.controls.limits.figures import FIGURES
from gateway.messages.clock import parse_time
from gateway.messages.detail import MOST_PERCENT, Detail, Fullness, Use
from gateway.messages.outputs import LimitInForce, PendingTrade, Standing, StopInForce
from gateway.messages.scalars import OPERATOR, Level
from gateway.messages.trading import sides_of
from gateway.web.console import words
from gateway.web.console.words import LEVELS, Json, capital, grouped, join, whole

# The gravest first.
_STATES = {
    "stopped": "bad solid",
    "close-only": "warn solid",
    "partly stopped": "bad",
    "partly close-only": "warn",
    "trading": "quiet",
}
# The rank of any use of a limit of 0.
_BEYOND_ALL = 10**15
_SCOPE = ("product", "asset_class", "trader", "account")
_ORDER = {name: place for place, name in enumerate(FIGURES)}


def level_of(reader: str, *, is_clearer: bool) -> Level:
    return "exchange" if reader == OPERATOR else "clearing_member" if is_clearer else "participant"


def rows(
    parts: Iterable[Fullness],
    stops: Iterable[StopInForce],
    pending: Iterable[PendingTrade],
    refusals: Counter[str],
) -> Iterator[Json]:
    """`parts` has a firm once for each shard."""
    firms, stopped = defaultdict[str, list[Fullness]](list), defaultdict[object, set[str]](set)
    for part in parts:
        firms[part.participant].append(part)
    for stop in stops:
        manner = "close-only" if stop.close_only else "stopped"
        is_narrow = stop.product or stop.trader
        stopped[stop.participant, stop.clearing_member].add("partly " * bool(is_narrow) + manner)
    waiting = Counter(f for row in pending for f in {s.participant for s in sides_of(row.trade)})
    for firm, own in firms.items():
        first = own[0]
        states = {"trading", *stopped[firm, None], *stopped[None, first.clearing_member]}
        state = next(each for each in _STATES if each in states)
        fullest = max((p.fullest for p in own if p.fullest), key=_percent, default=None)
        result = sum(Decimal(part.result or 0) for part in own)
        yield {
            "firm": firm,
            "clearing_member": first.clearing_member,
            "state": state,
            "tone": _STATES[state],
            "gravity": len(_STATES) - [*_STATES].index(state),
            "fullest": fullest and _use(fullest),
            "margin": int(sum(Decimal(part.margin or 0) for part in own)),
            "loss": int(max(-result, 0)),
            "currency": first.currency,
            "is_partial": any(part.is_partial for part in own),
            "pending": waiting[firm],
            "refused": refusals[firm],
        }


def _percent(use: Use) -> int:
    """The gateway's own ends at 999."""
    if use.percent < MOST_PERCENT:
        return use.percent
    limit = Fraction(use.limit)
    return min(100 * Fraction(use.used) // limit, _BEYOND_ALL) if limit else _BEYOND_ALL


def _use(use: Use, shard: int | None = None) -> Json:
    amount, percent = whole if use.currency else grouped, _percent(use)
    share = f"{grouped(percent)}%" if percent < _BEYOND_ALL else "over"
    return {
        "what": join(
            FIGURES[use.figure].label, use.product, shard is not None and f"in shard {shard}"
        ),
        "amounts": join(amount(use.used), "of", amount(use.limit), use.currency)
        + " (partial)" * use.is_partial,
        "rank": percent,
        "share": "unknown" if use.is_partial and not Decimal(use.used) else share,
        "tone": "bad" if use.percent >= 100 else "warn" if use.is_high else "plain",
    }


def stop_row(stop: StopInForce, reader: str, level: Level) -> Json:
    told = to_builtins(stop)
    names = ("participant", "trader", "clearing_member", "product", "close_only")
    is_own = stop.level == level or (stop.level == "participant" and stop.participant == reader)
    ends_itself = stop.by_margin and stop.close_only
    can_release = is_own and not ends_itself
    return {
        "key": repr(stop),
        "target": words.target(told),
        "participant": stop.participant,
        "clearing_member": stop.clearing_member,
        "close_only": stop.close_only,
        "by": "a step of a limit of " * stop.by_margin + LEVELS[stop.level],
        "since": stop.since,
        "ends_itself": ends_itself,
        "release": can_release and {"type": "release"} | {n: told[n] for n in names if n in told},
    }


def limits(standing: Standing, level: Level) -> list[Json]:
    """Those for the whole firm first, and within a scope by figure."""
    detail = standing.detail or Detail()
    idle, unjudged = {each.limit: each.yields_to for each in detail.idle}, {*detail.unjudged}
    found = []
    for place, limit in sorted(enumerate(standing.limits), key=lambda each: _place(each[1])):
        row = _limit(limit, standing.participant, level)
        row["binds"] = place not in idle and place not in unjudged
        if (instead := idle.get(place)) is not None:
            other = _limit(standing.limits[instead], standing.participant, level)
            row["idle"] = f"{other['value']} binds instead"
        elif place in idle:
            row["idle"] = "idle without a limit on margin or loss"
        found.append(row)
    return found


def defaults(standing: Standing, level: Level) -> list[Json]:
    """Of any firm that they reach."""
    has_clients = level == "clearing_member"
    shared = (x for x in standing.limits if x.everyone or (x.clearing_member and has_clients))
    return [_limit(each, standing.participant, level) for each in sorted(shared, key=_place)]


def _place(limit: LimitInForce) -> tuple[object, ...]:
    scope = (limit.account, limit.trader, limit.product, limit.asset_class)
    return *(each or "" for each in scope), _ORDER[limit.figure], Decimal(limit.value)


def _limit(limit: LimitInForce, firm: str, level: Level) -> Json:
    told = to_builtins(limit)
    # A message for just the scope that this row has.
    scope = {name: told[name] for name in _SCOPE if name in told}
    if limit.clearing_member:
        scope["clearing_member"] = limit.clearing_member
    elif not limit.everyone:
        scope["participant"] = firm
    whom = "for all firms" if limit.everyone else limit.clearing_member and "for all clients"
    return {
        "key": repr((limit.level, limit.figure, sorted(scope.items()))),
        "label": FIGURES[limit.figure].label,
        "where": words.scope(told),
        "whom": words.whom(scope),
        "set_by": join(LEVELS[limit.level], whom, between=", "),
        "value": words.value(limit.figure, told | {"until": None}),
        "then": limit.then and words.value(limit.figure, told["then"]),
        "limit": limit,
        "scope": scope if limit.level == level else None,
    }


def book(shards: Sequence[Standing]) -> Json:
    """From the shards that have answered."""
    margins = [each.margin for each in shards if each.margin]
    amounts = [known_amounts(margin) for margin in margins]
    margin, result = (sum((each[n] or 0 for each in amounts), Decimal(0)) for n in (0, 1))
    currency, has_shards = margins[0].currency if margins else "EUR", shards[0].shards > 1
    uses = [
        _use(use, each.shard if has_shards and use.currency else None)
        for each in shards
        for use in (each.detail or Detail()).uses
    ]
    origin = shards[0].book
    return {
        "margin": int(margin),
        "result": int(result),
        "currency": currency,
        "missing": sorted({capital(words.plain(x)) for each in margins for x in each.missing}),
        "uses": sorted(uses, key=lambda use: -use["rank"]),
        "families": [family for each in margins for family in each.families],
        "nets": [net for each in shards for net in each.net or ()],
        "positions": [
            to_builtins(held) | {"series": words.series(to_builtins(held))}
            for each in shards
            for held in each.positions or ()
        ],
        "more_positions": sum(each.more_positions for each in shards),
        "carry": origin and origin.carry,
        "statement": origin and origin.as_of and f"as of {origin.as_of}, from {origin.stated_by}",
        "course": _course(shards, currency),
        "lines": {
            use.figure: int(Decimal(use.limit))
            for use in sorted(margins[0].limits if margins else (), key=lambda u: -Decimal(u.limit))
            if use.currency == currency
        },
    }


def _course(shards: Sequence[Standing], currency: str) -> list[tuple[int, int, int]]:
    """Time, margin and loss. Each shard's part holds until its next point."""
    points = sorted(
        (parse_time(point.time), each.shard, Decimal(point.margin), Decimal(point.loss))
        for each in shards
        for point in (each.detail or Detail()).course
        if point.currency == currency
    )
    margins, losses, course = dict[int, Decimal](), dict[int, Decimal](), []
    for time_ms, shard, margin, loss in points:
        margins[shard], losses[shard] = margin, loss
        course.append((time_ms, int(sum(margins.values())), int(sum(losses.values()))))
    return course
