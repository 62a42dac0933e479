"""Three shards, which tell each other of a firm."""

import pytest

from gateway.engine.reshard import redistribute
from tests.margin.desk import BUND, DAX, OVER, STOPPED, Desk, Shards, line
from tests.support.kit import OPERATOR, SEP


@pytest.fixture
def desk():
    desk = Desk()
    desk.engine = Shards(desk.engine, 3)
    desk.pause()
    assert desk.engine.engines[0].shard_of("FDAX") != desk.engine.engines[0].shard_of("FGBL")
    return desk


def book(desk):
    pages = (desk.standing(shard=shard).get("positions", ()) for shard in range(3))
    return {each["product"]: each["quantity"] for page in pages for each in page}


def test_an_excess_in_one_shard_comes_off_the_room_in_the_others(desk):
    desk.limit(3 * 10_000_000)
    desk.state(line(-500))
    # 2,200,000 over there leaves 7,800,000 here.
    assert [desk.sell(n, "FGBL").codes for n in (2408, 2407)] == [OVER, []]
    desk.buy(500)
    assert desk.buy(2407, "FGBL").codes == []
    assert desk.sell(10_000_000 // BUND, "FGBL").codes == []


def test_a_loss_in_one_shard_bars_opening_in_the_others(desk):
    desk.limit(max_loss=3_000_000, currency="EUR")
    desk.state(line(500), line(2000, "FGBL"))
    desk.print(11900)
    assert desk.buy(2000, "FGBL").codes == OVER
    assert desk.sell(2000, "FGBL").codes == []


def test_a_gain_in_one_shard_is_not_given_away_while_another_is_over(desk):
    desk.limit(3_000_000)
    desk.state(line(500), line(-2000, "FGBL"))
    for price in (158, 155):
        desk.print(price, product="FGBL")
    # Closing saves 3.24 points of margin.
    assert [desk.buy(2000, "FGBL", price=p).codes for p in ("158.25", "158.24")] == [OVER, []]


def test_steps_bind_in_every_shard(desk):
    desk.limit(3 * 1000 * DAX, close_only_percent=50, stop_percent=60)
    desk.state(line(500), line(2000, "FGBL"))
    assert (desk.buy(2000, "FGBL").codes, desk.sell(2000, "FGBL").codes) == (STOPPED, [])
    desk.print(12000)
    desk.print(12200)
    desk.state(line(1))
    assert "stopped by a margin step" in desk.buy(2000, "FGBL").text
    desk.control("CLRFR", "release", participant="ABCFR")
    assert (desk.buy(2000, "FGBL").codes, desk.buy(250).codes) == ([], [])


def test_a_release_that_crosses_the_notice_leaves_all_shards_stopped(desk):
    desk.limit(3 * DAX, stop_percent=100)
    desk.engine.is_holding_back = True
    desk.state(line(1))
    desk.control("CLRFR", "release", participant="ABCFR")
    desk.engine.is_holding_back = False
    desk.pause()
    assert [len(desk.standing(shard=shard)["stops"]) for shard in range(3)] == [1, 1, 1]


def test_an_input_that_one_shard_lacks_stops_opening_in_all(desk):
    desk.limit(10**10)
    desk.state(line(1, expiry="2017-10"), line(2000, "FGBL"))
    assert desk.buy(2000, "FGBL").codes == ["no_reference_price"]
    assert desk.sell(2000, "FGBL").codes == []


def test_the_first_position_drops_the_book_and_the_operators_word_holds_in_every_shard(desk):
    desk.buy(250)
    desk.buy(2000, "FGBL")
    desk.next_day()
    desk.hold(7)
    assert book(desk) == {"FDAX": 7}
    assert desk.ask("CLRFR", "position", participant="ABCFR", **line(1, "FGBL")).codes == [
        "not_authorized"
    ]


def test_a_correction_keeps_the_book_in_every_shard(desk):
    desk.state(line(5), line(6, "FGBL"))
    desk.next_day()
    desk.hold(7, keep_book=True)
    assert book(desk) == {"FDAX": 7, "FGBL": 6}


def test_each_shard_tells_its_differences_and_one_answers(desk):
    desk.state(line(1), line(2, "FGBL"))
    told = [each["statement"]["differences"] for each in desk.log if "statement" in each]
    assert sorted(each["series"] for some in told for each in some) == [
        "FDAX 2017-09",
        "FGBL 2017-09",
    ]


def test_an_option_is_apart_from_a_new_future_until_the_state_is_dealt_out_again(desk):
    engines = desk.engine.engines
    future = next(
        f"SIE{c}" for c in "ABCDEFG" if engines[0].shard_of(f"SIE{c}") != engines[0].shard_of("SIE")
    )
    desk.list_future(future, 116, group="DE01")
    assert "reshard" in desk.ask(OPERATOR, "product", product="SIE", future=future)["note"]
    desk.limit(product=future, max_net=10**6)
    call = {"strike": 115, "put_call": "call", "price": "3.5", "expiry": SEP}
    assert (engines[0].misplaced(), desk.buy(250, "SIE", **call).codes) == (
        ["SIE"],
        ["no_reference_price"],
    )
    desk.engine.engines = redistribute(engines, 3)
    assert (desk.engine.engines[0].misplaced(), desk.buy(250, "SIE", **call).codes) == ([], [])


def test_weeklies_are_in_the_shard_of_their_future(desk):
    shard_of = desk.engine.engines[0].shard_of
    assert {shard_of(f"OGB{week}") for week in range(1, 6)} == {shard_of("FGBL")}


def test_a_firm_cannot_send_a_shards_notice(desk):
    notice = {"participant": "ABCFR", "shard": 1, "shards": 3}
    assert desk.ask("CLRFR", "shard_notice", **notice).codes == ["not_authorized"]
