"""How trades are decided once a listing has been imported."""

import json
import random

import pytest

from gateway.engine import Engine
from gateway.market.prices import SETTLEMENTS
from gateway.messages.records import Record, shard_of
from gateway.messages.scalars import MAX_RECORD_BYTES
from gateway.state.store import Store
from tests.cli.importing.listings import (
    CLOSE,
    FORWARD,
    BeforeListing,
    black,
    content,
    dax,
    future,
    load,
    volatility,
)
from tests.support.kit import DEC, FLEXIBLE_OPTION, OPERATOR, OPTION, SEP, Venue, leg, message, ms

UNKNOWN = ["unknown_contract"]


def test_the_listing_decides_what_exists(listed):
    assert listed.enter().status == "pending"
    assert listed.check(OPTION, price=220).codes == []
    # The cycle and the grid have these.
    assert listed.check(expiry=DEC).codes == UNKNOWN
    assert listed.check(OPTION, strike=12250).codes == UNKNOWN
    assert (
        "ODAX 2017-09 1000000 call version 0 is not in" in listed.check(OPTION, strike=10**6).text
    )
    assert listed.check(OPTION, version=1).codes == UNKNOWN
    assert listed.check(version=1).codes == UNKNOWN
    legs = [leg("buy", 12200), leg("sell", 12250)]
    assert listed.check(product="ODAX", expiry=None, quantity=500, legs=legs).codes == UNKNOWN
    for inactive_or_flexible in (130, 131):
        assert listed.check(OPTION, product="SIE", strike=inactive_or_flexible).codes == UNKNOWN


@pytest.mark.parametrize("strike", [11400, 12200, 12800])
@pytest.mark.parametrize("put_call", ["call", "put"])
def test_each_series_is_valued_at_its_own_volatility_and_the_forward(listed, strike, put_call):
    inputs = listed.check(OPTION, strike=strike, put_call=put_call)["interval"]["inputs"]
    assert float(inputs["volatility_percent"]) == pytest.approx(volatility(strike) * 100, abs=0.02)
    assert float(inputs["listing_forward"]) == pytest.approx(FORWARD, abs=0.1)
    # A day later, between the underlying's low and high.
    growth = (FORWARD / CLOSE) ** (49 / 50)
    values = [black(strike, put_call[0].upper(), s * growth, 49 / 365) for s in (12100, 12200)]
    found = [float(inputs[name]) for name in ("value_low", "value_high")]
    assert found == pytest.approx(sorted(values), abs=0.2)


def test_a_volatility_message_corrects_the_listing_and_meets_the_guard(listed):
    def used(strike):
        return listed.check(OPTION, strike=strike)["interval"]["inputs"]["volatility_percent"]

    (held,) = listed.set("volatility", product="ODAX", expiry=SEP, value=150)
    assert held["type"] == "held_price"
    listed.set("volatility", product="ODAX", expiry=SEP, strike=12200, value=20)
    assert (used(12200), float(used(12400))) == ("20", pytest.approx(13.5, abs=0.02))
    listed.set("volatility", product="ODAX", expiry=SEP, value=18)
    assert used(12400) == "18"


@pytest.mark.parametrize("wrong", [(12400, "C", 1300), (11800, "C", 4900)])
def test_an_implausible_settlement_gives_no_interval_and_leaves_its_neighbours(run, wrong):
    venue = BeforeListing()
    load(venue, run("listing", content(dax(wrong=wrong))))
    answer = venue.check(OPTION, strike=wrong[0], price=wrong[2])
    assert answer.codes == ["no_reference_price"]
    assert "implausible" in answer.text
    assert venue.check(OPTION, price=220).codes == []


def test_a_wider_guard_holds_at_once_for_a_series_that_has_been_asked_about(run):
    venue = BeforeListing()
    load(venue, run("listing", content(dax(wrong=(12400, "C", 1300)))))
    asked = OPTION | {"strike": 12400, "price": 1300}
    assert venue.check(asked).codes == ["no_reference_price"]
    venue.set("feed_guard", product="ODAX", factor=20)
    assert venue.check(asked).codes == []


def test_a_future_that_jumps_is_held_until_it_is_released(run):
    venue = Venue()
    load(venue, run("listing", content(future())))
    (held,) = load(venue, run("listing", content(future(122_000))))
    assert venue.check()["interval"]["inputs"]["settlement"] == "12200"
    venue.set("release_price", product="FDAX", held_id=held["held_id"])
    assert venue.check()["interval"]["inputs"]["settlement"] == "122000"


def test_an_adjusted_series_counts_with_its_own_unit(listed):
    adjusted = OPTION | {"product": "SIE", "strike": "112.5", "price": "4.8", "quantity": 1000}
    assert listed.check(adjusted).codes == UNKNOWN
    # 1000 contracts of 102.5 shares at 4.80 are worth 492,000.
    listed.control("CLRFR", "limit", participant="ABCFR", max_value=492_000)
    assert listed.check(adjusted, version=1).codes == []
    listed.control("CLRFR", "limit", participant="ABCFR", max_value=491_999)
    assert "492000" in listed.check(adjusted, version=1).text
    assert listed.check(adjusted, strike=115, price="3.4").codes == []


def test_a_flexible_contract_has_no_other_version(listed):
    assert listed.check(FLEXIBLE_OPTION, price=220, version=1).codes == ["flexible_terms"]


def test_a_mistyped_series_does_not_lift_the_cap_on_flexible_strikes(listed):
    refused = listed.ask(OPERATOR, "series", product="ODAX", expiry=SEP, strike=122_000)
    assert "over 2.5 times the highest listed, 13000" in refused.text


def test_a_flexible_strike_is_capped_at_two_and_a_half_times_the_highest(listed):
    listed.set("product", product="ODAX", max_flexible_strike=99_999)
    assert listed.check(FLEXIBLE_OPTION, strike=32_500, price="0.1").codes == []
    assert listed.check(FLEXIBLE_OPTION, strike="32500.01", price="0.1").codes == ["flexible_terms"]


def test_the_operator_adds_contracts_until_the_next_listing(listed, run):
    assert listed.check(OPTION, strike=12250, price=200).codes == UNKNOWN
    listed.set("series", product="ODAX", expiry=SEP, strike=12250)
    assert listed.check(OPTION, strike=12250, price=200).codes == []
    assert listed.ask(OPERATOR, "series", product="ODAX", expiry=DEC, strike=1).codes == UNKNOWN
    assert listed.ask("CLRFR", "series", product="ODAX", expiry=SEP, strike=1).codes == [
        "not_authorized"
    ]
    listed.set("contract", product="FDAX", expiry=DEC, last_trading_day="2017-12-15")
    assert listed.check(expiry=DEC).codes == []

    load(listed, run("listing", content(future(), dax(), date="20170728")))
    assert listed.check(OPTION, strike=12250).codes == listed.check(expiry=DEC).codes == UNKNOWN
    (older,) = run("listing", content(future())).lines[1:]
    assert "has a later listing" in listed.send(OPERATOR, older)[0].text


def test_an_old_listing_gives_no_volatility(listed):
    listed.at("2017-07-31 10:00").set("underlying_price", product="FDAX", price=CLOSE)
    assert "lacks a listing of 2017-07-28" in listed.check(OPTION).text


def test_a_listing_in_parts_replaces_the_old_one_whole_or_not_at_all(listed, run):
    _, *parts = run("listing", content(dax(strikes=range(11_000, 13_000, 2)))).lines
    assert len(parts) == 3
    assert max(map(len, parts)) < MAX_RECORD_BYTES
    listed.restarting = True
    for part in parts[:2]:
        listed.send(OPERATOR, part)
    twice = json.loads(parts[2])
    twice["expiries"][0]["series"].append(["call", "11002", "1"])
    assert "listed twice" in listed.send(OPERATOR, twice)[0].text
    assert listed.check(OPTION, strike=11_002).codes == UNKNOWN
    assert listed.send(OPERATOR, parts[2]) == []
    assert "unknown_contract" not in listed.check(OPTION, strike=11_002).codes
    assert listed.check(OPTION, strike=13_000).codes == UNKNOWN


def test_no_prices_in_a_listing_make_the_engine_raise():
    venue, pick = BeforeListing(), random.Random(1).choice
    figures = ["0.00000001", "0.01", "1", "3.4", "110", "115", "120", "999999999999"]
    valued = 0
    for number in range(60):
        strikes = sorted({pick(figures) for _ in range(3)})
        rows = [[side, k, pick([*figures, "0", None])] for k in strikes for side in ("call", "put")]
        last_day = pick(["2017-07-27", "2017-07-28", "2017-09-15", "2047-07-01"])
        close = pick([pick(figures), "115", "115", "-1", None])
        expiry = {"expiry": SEP, "last_trading_day": last_day, "underlying": close, "series": rows}
        venue.set("product", product="SIE", exercise=pick(["american", "european"]))
        listing = {"date": "2017-07-27", "edition": str(number), "unit": 100, "expiries": [expiry]}
        for held in venue.send(OPERATOR, message("listing", product="SIE", **listing)):
            if "held_id" in held:
                venue.set("release_price", product="SIE", held_id=held["held_id"])
        for side, strike, _ in rows:
            answer = venue.check(OPTION, product="SIE", strike=strike, put_call=side)
            valued += "listing_date" in answer.get("interval", {}).get("inputs", ())
    assert valued


def test_daily_listings_leave_the_settlements_of_only_four_days(run):
    venue = Venue()
    for day in range(1, 7):
        venue.at(f"2017-08-0{day} 23:00")
        load(venue, run("listing", content(future(), date=f"2017080{day}")))
    store = Store()
    for piece in venue.engine.snapshot():
        store.load(piece)
    assert sorted(store.table(SETTLEMENTS, "FDAX")) == [
        f"2017-08-0{day}:{SEP}" for day in range(3, 7)
    ]


def test_only_the_products_shard_keeps_its_series_and_a_tick_publishes_none(run):
    records = [Record(OPERATOR, ms("10:00"), line) for line in run("listing", content(dax())).lines]
    for shard in range(2):
        engine = Engine(shard=shard, shards=2)
        assert engine.process(records) == []
        assert (b"listings" in engine.changes()) == (shard == shard_of("ODAX", 2))
        tick = json.dumps(message("underlying_price", product="FDAX", price=CLOSE)).encode()
        engine.process([Record(OPERATOR, ms("10:00"), tick)])
        assert engine.interval_updates() == []


def test_a_grid_can_be_switched_off():
    venue = Venue()
    assert venue.check(OPTION, strike=12201).codes == UNKNOWN
    venue.set("product", product="ODAX", strike_grid="none")
    assert venue.check(OPTION, strike=12201).codes == []
