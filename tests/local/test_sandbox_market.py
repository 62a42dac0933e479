"""The sandbox's days, played through the engine: it must trade at any hour of any day."""

import pytest

from gateway.tools.local.sandbox import firms, market
from gateway.tools.local.script import FIRMS
from tests.support.kit import Engine, Venue, ms, side


def play(venue, lines):
    outputs = [out for each in lines for out in venue.send(each["sender"], each)]
    assert [out for out in outputs if out.status != "applied"] == []


def assert_trades(venue):
    fixed = {"expiry": market.LASTING_EXPIRY, "price": "12200.5"}
    terms = [fixed]
    for product, quantity in (("FDAX", 250), ("FESX", 2000), ("FGBL", 2000)):
        expiry = market.traded(product, venue.time_ms)[0]
        price = str(market.last(product, expiry, venue.time_ms))
        terms.append({"product": product, "expiry": expiry, "price": price, "quantity": quantity})
    for each in terms:
        answer = venue.check(each, seller=side("JKLZH"))
        assert answer["outcome"] == "accepted", answer.text


@pytest.mark.parametrize(
    "evening",
    [
        "2026-12-20",  # a Sunday
        "2026-12-24",  # holidays
        "2026-12-18",  # the index contracts' last day
        "2027-03-08",  # the Bund's
        "2027-03-27",  # summer time begins, at Easter
    ],
)
def test_it_trades_through_midnight(evening):
    venue = Venue()
    venue.engine, venue.time_ms = Engine(), ms(f"{evening} 23:59:59")
    play(venue, firms.admissions(venue.time_ms, set(FIRMS)))
    play(venue, [*market.opening(venue.time_ms), *market.tick(venue.time_ms)])
    assert_trades(venue)
    # The new day trades before it is opened.
    venue.time_ms += 1000
    assert_trades(venue)
    play(venue, market.opening(venue.time_ms))
    for _ in range(100):
        venue.time_ms += 97_000
        play(venue, market.tick(venue.time_ms))
    assert_trades(venue)
    series = {"expiry": market.traded("ODAX", venue.time_ms)[1], "strike": 12200}
    assert "interval" in venue.check(series, product="ODAX", put_call="call", quantity=500)
