"""Which of the exchange's standard strategies a trade is. No check depends on the name."""

import tomllib
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

from msgspec import Struct

from gateway.messages.outputs import Strategy
from gateway.messages.scalars import BuySell
from gateway.messages.trading import Leg, Trade
from gateway.reference.board import Board

_LETTERS = {"call": "C", "put": "P", None: "F"}
_HEDGE_SIGNS = {"+U": 1, "-U": -1}
_SIDES: dict[BuySell, int] = {"buy": 1, "sell": -1}

# Each takes the expiries or the strikes so far, the last of which is the leg's own.
_Test = Callable[[Sequence[Any]], bool]
_EXPIRY_TESTS: dict[str, _Test] = {
    "later": lambda seen: seen[-1] > seen[-2],
    "elsewhen": lambda seen: seen[-1] != seen[-2],
}
_STRIKE_TESTS: dict[str, _Test] = {
    "higher": lambda seen: seen[-1] > seen[-2],
    "lower": lambda seen: seen[-1] < seen[-2],
    "apart": lambda seen: seen[-1] != seen[-2],
    "anywhere": lambda seen: True,
    "step": lambda seen: seen[-1] - seen[-2] == seen[1] - seen[0],
    "back": lambda seen: seen[-1] == seen[0],
}

# How many are held, negative if sold, and of what: C, P or F.
_Holding = tuple[int, str]


class _Rule(Struct, frozen=True):
    holding: _Holding
    expiry: _Test
    strike: _Test


class _Shape(Struct, frozen=True):
    code: str
    name: str
    rules: list[_Rule]


def strategy_of(trade: Trade, board: Board | None) -> Strategy | None:
    """The legs may come in any order. A definition that the buyer buys goes before one it sells."""
    legs, underlying = as_legs(trade), trade.futures_leg or trade.share_leg
    for side, sign in _SIDES.items():
        hedge = sign * _SIDES[underlying.side] if underlying else 0
        holdings = tuple(sorted(_holding(leg, sign) for leg in legs))
        for shape in _shapes().get((hedge, holdings), ()):
            if _fits(shape.rules, [], legs, sign):
                return Strategy(shape.code, shape.name, side)
        if board and set(holdings) == {(1, "F")}:
            return _strip(legs, board, side)
    return None


def as_legs(trade: Trade) -> Sequence[Leg]:
    """A trade in one contract is one bought leg."""
    if trade.expiry is None:
        return trade.legs or ()
    return [Leg(side="buy", expiry=trade.expiry, strike=trade.strike, put_call=trade.put_call)]


def _holding(leg: Leg, sign: int) -> _Holding:
    return sign * _SIDES[leg.side] * leg.ratio, _LETTERS[leg.put_call]


def _fits(rules: list[_Rule], placed: list[Leg], legs: Sequence[Leg], sign: int) -> bool:
    if len(placed) == len(rules):
        return True
    rule = rules[len(placed)]
    for leg in legs:
        if leg in placed or _holding(leg, sign) != rule.holding:
            continue
        tried = [*placed, leg]
        follows = not placed or (
            rule.expiry([each.expiry for each in tried])
            and rule.strike([each.strike or Decimal(0) for each in tried])
        )
        if follows and _fits(rules, tried, legs, sign):
            return True
    return False


def _strip(legs: Sequence[Leg], board: Board, side: BuySell) -> Strategy | None:
    if board.product.asset_class != "money_market":
        return None
    quarters = [expiry for expiry in board.expiries if expiry[5:] in ("03", "06", "09", "12")]
    expiries = sorted(leg.expiry for leg in legs)
    start = quarters.index(expiries[0]) if expiries[0] in quarters else 0
    if expiries != quarters[start : start + len(legs)]:
        return None
    for strip in _definitions()["strips"]:
        if (strip["year"], strip["quarters"]) == (start // 4 + 1, len(legs)):
            return Strategy(strip["code"], strip["name"], side)
    return None


@cache
def _definitions() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("strategies.toml").read_text("utf-8"))


@cache
def _shapes() -> dict[tuple[int, tuple[_Holding, ...]], list[_Shape]]:
    """By the side of the underlying and what is held, so that a trade is tried against few."""
    shapes = defaultdict(list)
    for row in _definitions()["shapes"]:
        rules = [_rule(*leg.split()) for leg in row["legs"].split(",")]
        holdings = tuple(sorted(rule.holding for rule in rules))
        for code in row["codes"].split():
            hedge = _HEDGE_SIGNS.get(code[-2:], 0)
            name = f"{row['name']}, with the underlying" if hedge else row["name"]
            shapes[hedge, holdings].append(_Shape(code, name, rules))
    return dict(shapes)


def _rule(held: str, *words: str) -> _Rule:
    expiry: _Test = _same
    strike: _Test = _same
    for word in words:
        if word in _EXPIRY_TESTS:
            expiry = _EXPIRY_TESTS[word]
        else:
            strike = _STRIKE_TESTS[word]
    return _Rule((int(held[0] + (held[1:-1] or "1")), held[-1]), expiry, strike)


def _same(seen: Sequence[Any]) -> bool:
    return bool(seen[-1] == seen[-2])
