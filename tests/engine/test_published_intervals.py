"""The board of intervals that every firm can read."""

import json

from tests.support.kit import OPERATOR, SEP, YESTERDAY, Venue, message, ms


def board(venue):
    return {key: value and json.loads(value) for key, value in venue.engine.interval_updates()}


def test_the_board_gives_what_has_changed():
    venue = Venue()
    first = board(venue)
    assert first[f"FDAX:{SEP}"]["interval"] == venue.check()["interval"]
    assert first["FDAX:2018-03"]["missing"].endswith(f"lacks the settlement price of {YESTERDAY}")
    venue.accepted()
    assert board(venue) == {}
    venue.print(163, product="FGBL")
    assert {key: each["interval"]["high"] for key, each in board(venue).items()} == {
        f"FGBL:{SEP}": "163.326"
    }
    venue.restart()
    assert board(venue).keys() == first.keys()


def test_the_board_shows_options_by_strike():
    venue = Venue()
    board(venue)
    venue.set("volatility", product="ODAX", expiry=SEP, strike=12200, value=16)
    assert board(venue).keys() == {f"ODAX:{SEP}:12200:call", f"ODAX:{SEP}:12200:put"}


def test_the_board_takes_down_what_has_ended():
    venue = Venue()
    band = {"low": 3400, "high": 3600, "until": "2017-07-28T12:00:00Z"}
    venue.set("interval_override", product="FESX", expiry=SEP, **band)
    assert board(venue)[f"FESX:{SEP}"]["interval"]["low"] == "3400"
    venue.wait("14:00")
    assert "missing" in board(venue)[f"FESX:{SEP}"]
    venue.wait("2017-09-18 08:00")
    updates = board(venue)
    assert updates[f"FESX:{SEP}"] is updates[f"FDAX:{SEP}"] is None


def test_a_tick_values_only_so_many_options_at_a_time_and_all_in_the_end():
    strikes = range(11_000, 13_000, 50)

    def venue_with_chain():
        venue = Venue()
        for strike in strikes:
            venue.set("volatility", product="ODAX", expiry=SEP, strike=strike, value=15)
        venue.engine.interval_updates()
        return venue

    whole, paced = venue_with_chain(), venue_with_chain()
    shown, sizes = {}, []
    for price in (12_250, 12_300):
        for venue in (whole, paced):
            venue.send(OPERATOR, message("underlying_price", product="FDAX", price=price))
        shown |= paced.engine.interval_updates(most=7)
    while paced.engine.has_waiting_intervals:
        sizes.append(len(updates := paced.engine.interval_updates(most=7)))
        shown |= updates
    assert max(sizes) == 7
    assert len(shown) == 2 * len(strikes)
    assert shown == dict(whole.engine.interval_updates())
    assert paced.engine.now_ms == ms("10:00")
