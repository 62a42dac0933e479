from fractions import Fraction

import pytest

from gateway.engine import Engine
from gateway.messages.records import Record
from gateway.reference import exchange_rates
from tests.support.kit import MONDAY, OPERATOR, YESTERDAY, Venue, ms


def franc_venue():
    venue = Venue()
    venue.set("fx_rate", base="CHF", quote="EUR", rate="0.9")
    return venue


def factor(engine, source, target):
    registry = engine._day().registry
    return getattr(registry.exchange_rates.conversion(source, target, registry.day), "factor", None)


def test_inverse_and_cross_rates_are_exact_and_outlast_a_restore():
    venue = franc_venue()
    venue.set("fx_rate", base="EUR", quote="USD", rate="1.17")
    venue.restart()
    assert factor(venue.engine, "EUR", "CHF") == Fraction(10, 9)
    assert factor(venue.engine, "USD", "CHF") == Fraction(1000, 1053)
    assert factor(venue.engine, "GBP", "GBP") == 1
    assert factor(venue.engine, "GBP", "CHF") is None


def test_a_rate_lasts_through_the_next_exchange_day():
    venue = franc_venue()
    venue.wait(f"{MONDAY} 23:59")
    assert factor(venue.engine, "CHF", "EUR") == Fraction(9, 10)
    venue.wait("2017-08-01 00:00")
    assert factor(venue.engine, "CHF", "EUR") is None


@pytest.mark.parametrize(
    ("changes", "words", "can_be_forced"),
    [
        ({"rate": 0}, "must lie between", False),
        ({"rate": 1_000_001}, "must lie between", False),
        ({"quote": "CHF"}, "must differ", False),
        ({"date": MONDAY}, "after the current business day", False),
        ({"date": YESTERDAY, "rate": "0.91"}, "older", True),
        ({"rate": "1.09"}, "over 20%", True),
        ({"rate": "0.74"}, "over 20%", True),
        ({"base": "EUR", "quote": "CHF"}, "over 20%", True),
    ],
)
def test_a_bad_rate_changes_nothing(changes, words, can_be_forced):
    venue, fields = franc_venue(), {"base": "CHF", "quote": "EUR", "rate": "0.9"} | changes
    assert words in venue.ask(OPERATOR, "fx_rate", **fields).text
    assert factor(venue.engine, "CHF", "EUR") == Fraction(9, 10)
    venue.ask(OPERATOR, "fx_rate", force=True, **fields)
    assert (factor(venue.engine, "CHF", "EUR") != Fraction(9, 10)) == can_be_forced


def test_only_the_operator_sets_rates_and_only_so_many(monkeypatch):
    monkeypatch.setattr(exchange_rates, "_MOST_PAIRS", 1)
    venue, dollar = franc_venue(), {"base": "USD", "quote": "EUR", "rate": 1}
    assert venue.ask("CLRFR", "fx_rate", **dollar).codes == ["not_authorized"]
    assert "the limit" in venue.ask(OPERATOR, "fx_rate", **dollar).text
    venue.set("fx_rate", base="EUR", quote="CHF", rate="1.25")
    assert factor(venue.engine, "CHF", "EUR") == Fraction(4, 5)


@pytest.mark.parametrize("shard", range(3))
def test_every_shard_has_the_rate(shard):
    engine = Engine(shard=shard, shards=3)
    rate = b'{"type":"fx_rate","base":"CHF","quote":"EUR","rate":"0.9"}'
    engine.process([Record(OPERATOR, ms("10:00"), rate, "control")])
    assert factor(engine, "CHF", "EUR") == Fraction(9, 10)


@pytest.mark.parametrize(
    ("base", "quote", "right", "wrong"),
    [
        ("EUR", "GBP", "0.89", "1.12"),
        ("JPY", "EUR", "0.0077", "130"),
        ("EUR", "USD", "1.17", "11.7"),
        ("GBX", "CHF", "0.0127", "1.27"),
    ],
)
def test_a_first_rate_must_be_likely_or_forced(base, quote, right, wrong):
    pair = {"base": base, "quote": quote}
    assert "is unlikely" in Venue().ask(OPERATOR, "fx_rate", rate=wrong, **pair).text
    Venue().set("fx_rate", rate=right, **pair)
    Venue().set("fx_rate", rate=wrong, force=True, **pair)
