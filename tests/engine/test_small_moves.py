"""The short cut for small moves of the feed changes no byte."""

import pytest

from gateway.engine import Engine
from gateway.market.small_moves import SmallMoves
from tests.support.dice import Dice
from tests.support.kit import DEC, OPERATOR, SEP, Venue, message
from tests.support.playing import play
from tests.support.random_day import SEEDS, random_days, rulebook_of

KINDS = ("_print", "_option_print", "_underlying", "_quote")


def without_it(monkeypatch):
    for name in KINDS:
        monkeypatch.setattr(SmallMoves, name, lambda *_: False)


def busy_morning():
    venue, future = Venue(), {"product": "FDAX", "expiry": SEP}
    sent = [message("market_correction", product="FDAX", print_id="early", price=12201)]
    for number, price in enumerate((12100, 12300, 12200, 12201, 16000, 12202, 12202, 12203)):
        sent += [
            message("market_trade", **future, price=price, quantity=1, print_id=f"p{number % 7}"),
            message("market_trade", **future, price=price, quantity=1),
            message("quote", **future, bid=price - 1, ask=price + 1),
            message("underlying_price", product="FDAX", price=price),
        ]
    series = {"product": "ODAX", "expiry": SEP, "strike": 12200, "put_call": "call"}
    for print_id, price, other in [
        ("o1", 100, {}), ("o1", 100, {}), ("o1", 101, {}), ("o2", 0, {}), (None, 100, {}),
        ("o3", 100, {"strike": 0}), ("o4", 100, {"put_call": None}), ("o5", 100, future),
        ("o6", 100, {"buyer": "ABCFR"}), ("o7", 100, {"expiry": "2001-01"}),
    ]:  # fmt: skip
        terms = series | other | {"price": price, "quantity": 1, "print_id": print_id}
        sent.append(message("market_trade", **terms))
    for print_id in ("early", "p2", "a b", ""):
        sent.append(message("market_trade", **future, price=12200, quantity=1, print_id=print_id))
    answers = [venue.send(OPERATOR, each, channel="market") for each in sent]
    return answers, {name: dict(table) for name, table in venue.engine._store.tables.items()}


def test_strays_repeats_and_bad_names_among_small_moves_are_treated_as_ever(monkeypatch):
    taken = set()
    for name in KINDS:

        def noting(*args, name=name, take=getattr(SmallMoves, name)):  # noqa: B008
            taken.add((name, found := take(*args)))
            return found

        monkeypatch.setattr(SmallMoves, name, noting)
    answers, state = busy_morning()
    assert len(taken) == 2 * len(KINDS)
    assert [each[0].status for each in answers[-2:]] == ["rejected", "rejected"]
    without_it(monkeypatch)
    assert busy_morning() == (answers, state)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_random_days_are_the_same_without_it(seed, monkeypatch):
    steps, expected = random_days(seed)
    without_it(monkeypatch)
    engine = Engine(rulebook_of(seed))
    assert [play(engine, step) for step in steps] == expected


def ticking_afternoon(seed):
    """A walk across the reference time, with late ticks, repeats, jumps and changes of terms."""
    dice, venue, level = Dice(seed), Venue(time="17:10"), 12200
    pick, some = dice.pick, dice.some
    for number in range(1500):
        venue.time_ms += pick((0, 0, 500, 4000))
        level += pick((-4, 0, 0, 4)) + pick((0, seed % 3))
        price, contract = level + pick([0] * 60 + [900, 40]), {"expiry": pick((SEP, SEP, DEC))}
        printed = {"price": price, "quantity": 2, **some(print_id=f"p{number - pick((0, 0, 2))}")}
        tick = pick([
            *[message("market_trade", **contract, **printed)] * 30,
            *[message("quote", **contract, bid=price - 1, ask=price + 1)] * 20,
            *[message("underlying_price", price=price - 50, **some(quantity=3))] * 20,
            message("market_bust", print_id=f"p{number + pick((-3, 3))}"),
            message("market_correction", print_id=f"p{number + pick((-3, 3))}", price=level),
        ])  # fmt: skip
        tick |= {"product": "FDAX"} | some(0.02, id=f"M{number}", sender="ABCFR")
        late_ms = pick([0] * 20 + [30_000, 86_400_000])
        channel = pick(["market"] * 9 + ["file"])
        venue.send(OPERATOR, tick, channel=channel, time_ms=venue.time_ms - late_ms)
        if dice.chance(0.005):
            guard = {"percent": pick(("0.1", 3)), "max_age_seconds": pick((0, 60))}
            venue.set("feed_guard", product="FDAX", **guard)
    return venue.log, {name: dict(table) for name, table in venue.engine._store.tables.items()}


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_ticking_afternoon_is_the_same_without_it(seed, monkeypatch):
    expected = ticking_afternoon(seed)
    without_it(monkeypatch)
    assert ticking_afternoon(seed) == expected
