"""Seeded random days that are hard on caches.

A few trades are entered again and again. Every change is aimed at one of them, which is entered
just before the change, while it is in force, and just after it has been taken back.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

from loadtest.compare import controls, feed, listings, margin, trading
from loadtest.compare.floor import FIRMS, Floor, Json
from loadtest.compare.player import Result, Step
from tests.support.kit import REFERENCE_DATA, ms

RECORDS_PER_SEED = 5000
_CHANGES = controls.CHANGES | feed.CHANGES | margin.CHANGES | listings.CHANGES
# What a comparison can leave out, once a result has been corrected on purpose.
KINDS = sorted({*trading.TERMS, *(each.__name__ for each in (*trading.ACTS, *_CHANGES))})

# Over a weekend, and over September's last trading day. The first only dates the settlements.
_WEEKS = [
    ["2017-07-27", "2017-07-28", "2017-07-31", "2017-08-01", "2017-08-02"],
    ["2017-07-24", "2017-07-25", "2017-07-26", "2017-07-27", "2017-07-28"],
    ["2017-09-12", "2017-09-13", "2017-09-14", "2017-09-15", "2017-09-18"],
]
# Just before the opens, the last day's closes, the reference times and the closes.
_BURSTS = ["08:59", "09:20", "10:30", "11:59", "12:59", "15:00", "17:14", "17:29", "18:58"]
_EDGES = ["07:59", "21:59", "22:29", "23:59"]


def make_days(seed: int, without: Sequence[str], play: Callable[[Step], Result]) -> None:
    floor, week = Floor(seed, without, play), _WEEKS[seed % len(_WEEKS)]
    floor.time_ms = ms(f"{week[1]} 06:00")
    for each in REFERENCE_DATA:
        floor.operate(each["type"], **{name: each[name] for name in each if name != "type"})
    floor.operate("product", product="BARE", kind="future")
    for firm in FIRMS:
        controls.admit(floor, firm)
    # A listing cannot be taken back, so some seeds have none and others get one on a later day.
    floor.listed_from = floor.pick([*week[1:4], "9999", "9999"])
    listings.add_products(floor)
    for number, (floor.previous, floor.day) in enumerate(pairwise(week), 1):
        _day(floor, RECORDS_PER_SEED * number // (len(week) - 1))
    floor.step("advance", floor.time_ms + 86_400_000)
    floor.step("interval_updates")
    for day in week[1:]:
        floor.step("report", "--date", day, "--format", "csv")
    floor.step("report", "--date", floor.pick(week[1:]), "--firm", floor.pick(FIRMS))


def _day(floor: Floor, last_record: int) -> None:
    floor.time_ms = max(floor.time_ms, ms(f"{floor.day} 07:00"))
    usual = [trading.usual_trade(floor) for _ in range(12)]
    feed.morning(floor)
    listings.morning(floor)
    margin.morning(floor, usual)
    bursts = sorted([*_BURSTS, floor.deal("edges", _EDGES)])
    for number, burst in enumerate(bursts):
        floor.time_ms = max(floor.time_ms, ms(f"{floor.day} {burst}") + floor.pick((0, 40_000)))
        end = floor.records + (last_record - floor.records) // (len(bursts) - number)
        if floor.chance(0.3):
            floor.step("advance", floor.time_ms)
        if burst == "10:30":
            feed.morning(floor)
        while floor.records < end:
            if floor.chance(0.45):
                _change(floor, floor.pick(usual), usual)
                if floor.may_be_stopped:
                    controls.release_all(floor)
            else:
                _act(floor, floor.pick(usual))


def _deal(floor: Floor, deck: str, weights: dict[Callable, int]) -> Callable:
    kept = [each for each in weights if each.__name__ not in floor.without]
    return floor.deal(deck, [each for each in kept for _ in range(weights[each])])


def _change(floor: Floor, trade: Json, usual: list[Json], *, nested: bool = False) -> None:
    trading.enter(floor, trade)
    change = _deal(floor, "changes", _CHANGES)
    # The margin rests on nearly every input, so other changes often come while it is limited.
    nesting = 0 if nested else 0.6 if change is margin.margin_limit else 0.1
    for _ in change(floor, trade):
        trading.enter(floor, trade)
        if "query" not in floor.without and floor.chance(0.2):
            trading.query(floor, trade)
        if "answer" not in floor.without and floor.chance(0.6):
            trading.answer(floor, trade)
        for _ in range(floor.pick((0, 1, 2))):
            _act(floor, floor.pick((trade, floor.pick(usual))))
        if floor.chance(nesting):
            _change(floor, trade, usual, nested=True)
    trading.enter(floor, trade)


def _act(floor: Floor, trade: Json) -> None:
    _deal(floor, "acts", trading.ACTS)(floor, trade)
    if floor.chance(0.15):
        floor.step("interval_updates")
    if floor.chance(0.05):
        floor.step("checkpoint")
    if floor.chance(0.02):
        floor.step("advance", floor.time_ms)
    # Rarely, because a restore empties the caches.
    if floor.chance(0.004):
        floor.restore()
