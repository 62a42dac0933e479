"""What clearing can work out from `otc.accepted` alone."""

from collections import defaultdict
from fractions import Fraction

STATUSES = ("accepted", "reversed", "transferred")
SIGNS = dict(zip(STATUSES, (1, -1, 0), strict=True))


def without_place(output):
    """As every shard count gives it."""
    if output.get("type") != "decision":
        return output
    return {name: value for name, value in output.items() if name not in ("shard", "sequence")}


def as_reported(decision):
    """Without what only clearing reads."""
    trade = {
        name: {k: v for k, v in each.items() if k != "clearing_member"}
        if name in ("buyer", "seller")
        else each
        for name, each in decision["trade"].items()
    }
    return {k: v for k, v in without_place(decision).items() if k != "date"} | {"trade": trade}


def check_days(decisions, closings):
    """Each close has its shard's decisions of that day, numbered in order from 1."""
    by_day = defaultdict(list)
    for each in decisions:
        by_day[each["date"], each["shard"]].append(each)
    for own in by_day.values():
        assert [each["sequence"] for each in own] == list(range(1, len(own) + 1))
    assert len({(each["date"], each["shard"]) for each in closings}) == len(closings)
    for closed in closings:
        own = by_day[closed["date"], closed["shard"]]
        assert closed["decisions"] == len(own)
        assert {name: closed[name] for name in STATUSES} == _counts(own)
        products = sorted({each["trade"]["product"] for each in own})
        totals = [each | {"value": Fraction(each["value"])} for each in closed["totals"]]
        assert totals == [_total(own, product) for product in products]


def _counts(decisions):
    return {name: sum(each["status"] == name for each in decisions) for name in STATUSES}


def _total(decisions, product):
    own = [each for each in decisions if each["trade"]["product"] == product]
    signed = [(SIGNS[e["status"]] * e["trade"]["quantity"], e["trade"]["price"]) for e in own]
    quantity, value = sum(q for q, _ in signed), sum(q * Fraction(price) for q, price in signed)
    return {"product": product, **_counts(own), "quantity": quantity, "value": value}
