"""Option values: Black-76 for European options, Barone-Adesi and Whaley for American ones.

This is the only place where prices are floats. `carry` is the cost of carry: the rate less the
dividend yield, or 0 for an option on a future. A futures-style option has `rate` 0 as well.
With cash dividends, `spot` is net of their present value.
"""

from functools import lru_cache
from itertools import pairwise
from math import asin, erfc, exp, expm1, log, pi, sin, sqrt

_ROOT_2 = sqrt(2)
_ROOT_2_PI = sqrt(2 * pi)
# With less deviation than this until expiry, the outcome is taken as certain.
_CERTAIN = 1e-9
# A boundary this far from the strike, as a logarithm, is never reached.
_FAR = 40.0
_TREE_STEPS = 60
_DAY = 1 / 365
# Below this, the normal distribution is replaced by its asymptote, lest a factor overflow.
_TAIL = -30.0
# Gauss-Legendre with eight points: the positive nodes and their weights.
_GAUSS = (
    (0.1834346424956498, 0.3626837833783620),
    (0.5255324099163290, 0.3137066458778873),
    (0.7966664774136267, 0.2223810344533745),
    (0.9602898564975363, 0.1012285362903763),
)

# When exercise gains cash dividends, in years from now, and what they are worth then.
Dividends = tuple[tuple[float, float], ...]


def value(
    *,
    call: bool,
    american: bool,
    spot: float,
    strike: float,
    years: float,
    volatility: float,
    rate: float,
    carry: float,
    dividends: Dividends = (),
) -> float:
    if dividends and american:
        paying = _dividend_call if call else _dividend_put
        return strike * paying(spot, strike, years, volatility, rate, carry, dividends)[0]
    model = _american if american else _european
    return strike * model(1 if call else -1, spot / strike, years, volatility, rate, carry)[0]


def delta(
    *,
    call: bool,
    american: bool,
    spot: float,
    strike: float,
    years: float,
    volatility: float,
    rate: float,
    carry: float,
    dividends: Dividends = (),
) -> float:
    """The change in value per unit of `spot`."""
    if dividends and american:
        paying = _dividend_call if call else _dividend_put
        return paying(spot, strike, years, volatility, rate, carry, dividends)[1]
    model = _american if american else _european
    return model(1 if call else -1, spot / strike, years, volatility, rate, carry)[1]


def extra_work(call: bool, strike: float, rate: float, carry: float, dividends: Dividends) -> int:
    """Of an American option, counted in European ones."""
    if dividends and not call:
        return 4 if _waits(strike, rate, carry, dividends) else 100
    gained, lost = (rate - carry, rate) if call else (rate, rate - carry)
    return 100 * (lost < gained < 0) + 2 * len(dividends)


def _dividend_call(
    spot: float,
    strike: float,
    years: float,
    volatility: float,
    rate: float,
    carry: float,
    dividends: Dividends,
) -> tuple[float, float]:
    """The best of holding on and of each chance to exercise, per unit of strike."""
    terms = spot / strike, years, volatility, rate, carry
    chances = (_exercisable(*terms, when, gain / strike) for when, gain in dividends)
    return max(_american(1, *terms), *chances)


def _dividend_put(
    spot: float,
    strike: float,
    years: float,
    volatility: float,
    rate: float,
    carry: float,
    dividends: Dividends,
) -> tuple[float, float]:
    """Per unit of strike. Exercise before an ex-date gains interest, and loses the dividend."""
    terms, last = (spot / strike, years, volatility, rate, carry), dividends[-1][0]
    held = _european(-1, *terms)
    if not _waits(strike, rate, carry, dividends) or volatility * sqrt(_DAY) < _CERTAIN:
        losses = tuple((when, worth / strike) for when, worth in dividends)
        premium, slope = _tree_premium(-1, *terms, losses)
        held = held[0] + premium, held[1] + slope
    elif rate > 0 and last < years:
        held = max(held, _put_from(*terms, last))
    return max(held, (1 - (spot + dividends[0][1]) / strike, -1.0))


@lru_cache(maxsize=4096)
def _waits(strike: float, rate: float, carry: float, dividends: Dividends) -> bool:
    """Whether the dividends still to come always outweigh the interest until the last of them."""
    at_last = exp(-rate * dividends[-1][0])
    return carry <= rate and all(
        worth * exp(-rate * when) >= strike * (exp(-rate * before) - at_last)
        for (before, _), (when, worth) in pairwise(dividends)
    )


# From here on the strike is 1, `sign` is 1 for a call and -1 for a put, and a model returns the
# value and the delta.


def _normal(x: float) -> float:
    return 0.5 * erfc(-x / _ROOT_2)


def _european(
    sign: int, spot: float, years: float, volatility: float, rate: float, carry: float
) -> tuple[float, float]:
    years = max(years, 0.0)
    deviation = volatility * sqrt(years)
    moneyness = log(spot) + carry * years
    if deviation < _CERTAIN:
        asset = cash = 0.5 if moneyness == 0 else float(sign * moneyness > 0)
    else:
        d1 = moneyness / deviation + deviation / 2
        asset, cash = _normal(sign * d1), _normal(sign * (d1 - deviation))
    slope = sign * exp((carry - rate) * years) * asset
    return max(0.0, spot * slope - sign * exp(-rate * years) * cash), slope


def _american(
    sign: int, spot: float, years: float, volatility: float, rate: float, carry: float
) -> tuple[float, float]:
    worth, slope = _european(sign, spot, years, volatility, rate, carry)
    # Exercising a call gains the dividends and loses the interest; a put does the reverse.
    gained, lost = (rate - carry, rate) if sign > 0 else (rate, rate - carry)
    if years > 0 and gained > min(lost, 0):
        if gained < 0 or volatility * sqrt(years) < _CERTAIN:
            premium, premium_slope = _tree_premium(sign, spot, years, volatility, rate, carry)
        else:
            boundary, power, scale = _boundary(sign, years, volatility, rate, carry)
            distance = log(spot) - boundary
            if scale and sign * distance >= 0:
                return max(worth, sign * (spot - 1)), float(sign)
            premium = scale * exp(power * distance) if scale else 0.0
            premium_slope = power * premium / spot
        worth, slope = worth + premium, slope + premium_slope
    intrinsic = sign * (spot - 1)
    return (intrinsic, float(sign)) if intrinsic > worth else (worth, slope)


def _exercisable(
    spot: float,
    years: float,
    volatility: float,
    rate: float,
    carry: float,
    when: float,
    gain: float,
) -> tuple[float, float]:
    """A call that can also be exercised at `when`, for `gain` more (Roll, Geske and Whaley)."""
    early, late = volatility * sqrt(when), volatility * sqrt(years)
    if gain >= 1:
        growth = exp((carry - rate) * when)
        return spot * growth + (gain - 1) * exp(-rate * when), growth
    if early < _CERTAIN or when >= years:
        worth, slope = _european(1, spot / (1 - gain), when, volatility, rate, carry)
        return worth * (1 - gain), slope
    critical = _critical_price(years - when, volatility, rate, carry, gain)
    if critical is None:
        return 0.0, 0.0
    held = (log(spot) + carry * years) / late + late / 2
    taken = (log(spot / critical) + carry * when) / early + early / 2
    correlation = -sqrt(when / years)
    slope = exp((carry - rate) * when) * _normal(taken)
    slope += exp((carry - rate) * years) * _binormal(held, -taken, correlation)
    paid = (1 - gain) * exp(-rate * when) * _normal(taken - early)
    paid += exp(-rate * years) * _binormal(held - late, early - taken, correlation)
    return spot * slope - paid, slope


def _put_from(
    spot: float, years: float, volatility: float, rate: float, carry: float, when: float
) -> tuple[float, float]:
    """A put that can be exercised from `when` on: the mean of `_american` then, discounted."""
    boundary, power, scale = _boundary(-1, years - when, volatility, rate, carry)
    if not scale:
        return 0.0, 0.0
    early, late = volatility * sqrt(when), volatility * sqrt(years)
    kept = (log(spot) - boundary + carry * when) / early - early / 2
    paid = (log(spot) + carry * years) / late - late / 2
    correlation = -sqrt(when / years)
    slope = -exp((carry - rate) * when) * _normal(-kept - early)
    slope -= exp((carry - rate) * years) * _binormal(kept + early, -paid - late, correlation)
    cash = exp(-rate * when) * _normal(-kept)
    cash += exp(-rate * years) * _binormal(kept, -paid, correlation)
    tilted = kept + power * early
    if tilted > _TAIL:
        mean = exp(power * early * (kept + tilted) / 2) * _normal(tilted)
    else:
        mean = exp(-kept * kept / 2) / (-tilted * _ROOT_2_PI)
    premium = exp(-rate * when) * scale * mean
    return cash + spot * slope + premium, slope + power * premium / spot


@lru_cache(maxsize=4096)
def _critical_price(
    years: float, volatility: float, rate: float, carry: float, gain: float
) -> float | None:
    """The price above which exercise beats holding for `years` more; None if it never does."""
    # The advantage is concave in the price, so Newton's method climbs to it from below.
    price = 1 - gain
    for _ in range(50):
        worth, slope = _european(1, price, years, volatility, rate, carry)
        shortfall = worth - (price + gain - 1)
        if shortfall < 1e-9:
            break
        if slope > 1 - 1e-9:
            return None
        price += shortfall / (1 - slope)
    return price


def _binormal(x: float, y: float, correlation: float) -> float:
    """The chance that two correlated normal variables are below `x` and `y` (Sheppard)."""
    (half, points), total = _sines(correlation), 0.0
    squares = (x * x + y * y) / 2
    for weight, sine, cosine_squared in points:
        total += weight * exp((sine * x * y - squares) / cosine_squared)
    return _normal(x) * _normal(y) + total * half / (2 * pi)


@lru_cache(maxsize=1024)
def _sines(correlation: float) -> tuple[float, list[tuple[float, float, float]]]:
    half = asin(correlation) / 2
    sines = ((weight, sin(half * at)) for node, weight in _GAUSS for at in (1 - node, 1 + node))
    return half, [(weight, sine, 1 - sine * sine) for weight, sine in sines]


@lru_cache(maxsize=4096)
def _boundary(
    sign: int, years: float, volatility: float, rate: float, carry: float
) -> tuple[float, float, float]:
    """The logarithm of the price at which to exercise, and the premium's exponent and scale."""
    power = _exponent(sign, years, volatility, rate, carry)
    deviation = volatility * sqrt(years)
    asset_discount, discount = exp((carry - rate) * years), exp(-rate * years)
    # Newton's method on the distance from the strike, kept inside a shrinking bracket.
    low, high, distance = 0.0, _FAR, min(deviation, 1.0)
    for _ in range(100):
        price = exp(sign * distance)
        d1 = (sign * distance + carry * years) / deviation + deviation / 2
        unhedged = price * (1 - asset_discount * _normal(sign * d1))
        gap = sign * (unhedged * (1 - 1 / power) - 1 + discount * _normal(sign * (d1 - deviation)))
        density = price * asset_discount * exp(-d1 * d1 / 2) / (_ROOT_2_PI * deviation)
        slope = unhedged * (1 - 1 / power) + sign * density / power
        low, high = (distance, high) if gap < 0 else (low, distance)
        better = distance - gap / slope if slope > 0 else -1.0
        if not low <= better <= high:
            better = (low + high) / 2
        if abs(better - distance) < 1e-10:
            break
        distance = better
    scale = max(0.0, sign * unhedged / power) if distance < _FAR - 1 else 0.0
    return sign * distance, power, scale


def _exponent(sign: int, years: float, volatility: float, rate: float, carry: float) -> float:
    """The root of the approximation's quadratic that has the given sign."""
    variance = volatility * volatility * years
    drift = carry * years - variance / 2
    interest = rate * years
    decay = interest / -expm1(-interest) if interest else 1.0
    root = sign * sqrt(drift * drift + 2 * variance * decay)
    # Two forms of one root: each avoids subtracting nearly equal numbers.
    return 2 * decay / (drift + root) if sign * drift > 0 else (root - drift) / variance


def _tree_premium(
    sign: int,
    spot: float,
    years: float,
    volatility: float,
    rate: float,
    carry: float,
    dividends: Dividends = (),
) -> tuple[float, float]:
    """The worth of early exercise, and its delta, on a binomial tree.

    When rate and yield are both negative, exercise pays only between two boundaries, which the
    approximation cannot describe. Nor can it describe exercise between two dividends.
    """
    step = years / _TREE_STEPS
    jump = max(volatility * sqrt(step), 1e-6)
    up = exp(-rate * step) / (1 + exp(jump))
    down = up * exp(jump)
    # The tree starts one step early, so that today has two nodes to take the delta from.
    lowest = log(2 * spot / (1 + exp(2 * jump)))
    back = exp(jump - carry * step)
    start = lowest + _TREE_STEPS * (carry * step - jump)
    prices = [exp(start + 2 * jump * node) for node in range(_TREE_STEPS + 2)]
    held = free = [max(0.0, sign * (price - 1)) for price in prices]
    coming, due = list(dividends), (years, 0.0)
    for number in reversed(range(_TREE_STEPS)):
        now = number * step
        while coming and coming[-1][0] > now:
            due = coming.pop()
        net = 1 - due[1] * exp(-rate * (due[0] - now))
        prices = [price * back for price in prices[:-1]]
        held = [down * low + up * high for low, high in pairwise(held)]
        free = [
            kept if (kept := down * low + up * high) > (taken := sign * (price - net)) else taken
            for price, low, high in zip(prices, free, free[1:], strict=False)
        ]
    below, above = free[0] - held[0], free[1] - held[1]
    return (below + above) / 2, (above - below) / (prices[1] - prices[0])
