"""The book over days: statements, carrying, and contracts that end."""

import pytest

from tests.margin.desk import BUND, DAX, OVER, STOPPED, Desk, line
from tests.support.kit import DEC, FLEXIBLE, MONDAY, OPERATOR, SEP, TODAY, YESTERDAY

FDAX, FGBL = ("FDAX", SEP), ("FGBL", SEP)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_limit_is_not_whole_again_next_morning(desk, sign):
    more, less = (desk.buy, desk.sell)[::sign]
    desk.limit(3000 * BUND)
    assert more(2000, "FGBL").status == "accepted"
    desk.next_day()
    assert more(2000, "FGBL").codes == OVER
    desk.control("CLRFR", "stop", participant="ABCFR", close_only=True)
    desk.next_day("2017-08-01", MONDAY)
    assert less(2001, "FGBL").codes == STOPPED
    assert less(2000, "FGBL").status == "accepted"
    desk.next_day("2017-08-02", "2017-08-01")
    assert desk.positions() == {}


@pytest.mark.parametrize(
    "arrival", ["22:30", "2017-07-29 12:00", f"{MONDAY} 08:00", f"{MONDAY} 15:00"]
)
def test_a_statement_gives_the_same_book_whenever_it_comes(desk, arrival):
    desk.buy(250)
    desk.buy(2000, "FGBL")
    is_late = arrival.endswith("15:00")
    if is_late:
        desk.next_day()
        desk.buy(300)
    told = desk.at(arrival).state(line(100), line(-7, expiry=DEC), as_of=TODAY, id="B")["statement"]
    assert [tuple(each.values()) for each in told["differences"]] == [
        ("FDAX 2017-09", 250, 100), ("FDAX 2017-12", 0, -7), ("FGBL 2017-09", 2000, 0),
    ]  # fmt: skip
    if not is_late:
        desk.next_day()
        desk.buy(300)
    assert desk.positions() == {FDAX: 400, ("FDAX", DEC): -7}
    assert desk.standing()["book"] == {
        "carry": True,
        "last_close": TODAY,
        "is_open": True,
        "as_of": TODAY,
        "stated_by": "CLRFR",
        "id": "B",
    }


def test_an_evenings_statement_keeps_the_days_loss_and_later_trades_add_to_it(desk):
    desk.buy(250)
    desk.print(12000)
    desk.at("19:00").state(line(-100), as_of=TODAY)
    assert desk.figures() == (100 * DAX, 250 * 200 * 25)
    desk.buy(250, price=12000)
    assert "changes nothing" in desk.state(line(-100), as_of=TODAY)["note"]
    assert desk.ask("CLRFR", "position", participant="ABCFR", **line(1)).codes == ["malformed"]
    desk.next_day()
    assert desk.positions() == {FDAX: 150}


@pytest.mark.parametrize(
    ("fields", "bad", "text"),
    [
        ({}, line(1, "FNONE"), "line 2: product FNONE is not known"),
        ({}, line(1, expiry="2017-10"), "line 2: FDAX 2017-10 is not listed"),
        ({}, line(1, "ODAX"), "line 2: `strike` and `put_call` are needed"),
        ({}, line(2, "FGBL"), "line 2: FGBL 2017-09 is given twice"),
        ({}, line(1, expiry="2016-12"), "line 2: FDAX 2016-12 had ended long before"),
        ({"as_of": "2017-07-26"}, line(1), "`as_of` must be from 2017-07-27"),
        ({"as_of": TODAY}, line(1), "2017-07-28 has not closed"),
        ({"by": "ABCFR"}, line(1), "only its Clearing Member or the operator"),
        ({"by": "CLRLO"}, line(1), "CLRLO is not the Clearing Member"),
        ({"parts": 2}, line(1), "needs `edition`"),
    ],
)
def test_a_bad_statement_changes_nothing(fields, bad, text):
    desk = Desk()
    desk.state(line(5))
    assert text in desk.state(line(1, "FGBL"), bad, **fields).text
    assert desk.positions() == {FDAX: 5}


def test_a_statement_in_parts_takes_effect_with_the_last_of_one_edition(desk):
    desk.state(line(5))
    assert desk.state(line(1), edition="A", part=1, parts=2).status == "pending"
    assert desk.state(line(2, "FGBL"), edition="B", part=2, parts=2).status == "pending"
    assert desk.state(line(1, "FNONE"), edition="B", part=1, parts=2).status == "rejected"
    assert desk.positions() == {FDAX: 5}
    assert desk.state(line(3), edition="B", part=1, parts=2).status == "applied"
    assert desk.positions() == {FDAX: 3, FGBL: 2}


def test_the_days_first_position_drops_the_carried_book_and_says_so(desk):
    desk.buy(250)
    desk.buy(2000, "FGBL")
    desk.next_day()
    desk.buy(300)
    assert "dropped, with its 2 positions" in desk.hold(10)["note"]
    assert "note" not in desk.hold(-4, expiry=DEC)
    assert desk.positions() == {FDAX: 310, ("FDAX", DEC): -4}


def test_with_keep_book_a_position_corrects_one_series_and_the_rest_still_counts(desk):
    desk.limit(3000 * BUND)
    desk.buy(2000, "FGBL")
    desk.next_day()
    assert "note" not in desk.hold(10, keep_book=True)
    assert desk.positions() == {FDAX: 10, FGBL: 2000}
    assert desk.buy(2000, "FGBL").codes == OVER
    desk.hold(1990, "FGBL", keep_book=True)
    assert desk.positions() == {FDAX: 10, FGBL: 1990}


def test_a_full_list_can_follow_a_correction(desk):
    desk.buy(2000, "FGBL")
    desk.next_day()
    desk.hold(10, keep_book=True)
    desk.hold(11)
    assert desk.positions() == {FDAX: 11}


def test_under_four_eyes_a_correction_cannot_lower_the_carried_margin(desk):
    desk.buy(250)
    desk.next_day()
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    about = {"participant": "ABCFR", "keep_book": True}
    answers = [desk.ask("CLRFR", "position", **about, **line(n)).codes for n in (249, 251)]
    assert answers == [["four_eyes"], []]


def test_a_position_amends_a_statement_of_the_same_day(desk):
    desk.state(line(5), line(6, "FGBL"))
    desk.control("CLRFR", "position", participant="ABCFR", **line(0))
    assert desk.positions() == {FGBL: 6}


def test_no_firm_overwrites_what_the_operator_has_stated_for_the_day(desk):
    desk.state(line(500), by=OPERATOR)
    hedge = line(-500, expiry=DEC)
    assert desk.ask("CLRFR", "position", participant="ABCFR", **hedge).codes == ["not_authorized"]
    assert desk.state(hedge).codes == ["not_authorized"]
    assert desk.at("21:59").state(hedge, as_of=TODAY).codes == ["not_authorized"]
    assert desk.positions() == {FDAX: 500}
    assert desk.at("22:00").state(hedge, as_of=TODAY).status == "applied"


def test_under_four_eyes_a_second_statement_that_lowers_the_margin_needs_a_second_person(desk):
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    assert [desk.state(line(n)).status for n in (-500, -600)] == ["applied", "applied"]
    hedge = line(600, expiry=DEC)
    assert desk.ask("CLRFR", "position", participant="ABCFR", **hedge).codes == ["four_eyes"]
    assert desk.state(line(-599)).codes == ["four_eyes"]
    asked = {"participant": "ABCFR", "as_of": YESTERDAY, "positions": [line(-599)]}
    assert desk.ask("CLRFR", "positions", id="B", by="anna", **asked).status == "pending"
    assert desk.ask("CLRFR", "approve", request="B", by="anna").codes == ["four_eyes"]
    assert desk.positions() == {FDAX: -600}
    desk.control("CLRFR", "approve", request="B", by="ben")
    assert desk.positions() == {FDAX: -599}
    desk.next_day()
    assert desk.state(as_of=TODAY).status == "applied"


def give_up(desk, ref):
    desk.ask("ABCFR", "give_up", trade_ref=ref, to="CLRFR")
    return desk.ask("CLRFR", "take_up", trade_ref=ref, trader="T", account="A1").status


@pytest.mark.parametrize(("settled", "loss"), [(163, 2_000_000), (161, 0)])
def test_giving_up_yesterdays_sale_leaves_the_giver_flat_and_the_loss_with_the_taker(
    desk, settled, loss
):
    ref = desk.sell(2000, "FGBL").ref
    desk.next_day(FGBL=settled)
    desk.limit(1)
    assert give_up(desk, ref) == "transferred"
    assert (desk.positions(), desk.figures()) == ({}, (0, 0))
    assert desk.figures(firm="CLRFR") == (2000 * 20 * settled, loss)


def test_without_carrying_a_firm_starts_flat_unless_it_has_a_statement(desk):
    ref = desk.buy(250).ref
    desk.control("CLRFR", "carrying", participant="ABCFR", carry=False)
    desk.next_day()
    desk.limit(1)
    assert give_up(desk, ref) == "transferred"
    assert desk.positions() == {}
    desk.state(line(260), as_of=TODAY)
    assert desk.positions() == {FDAX: 10}
    desk.at(f"{MONDAY} 22:30").state(line(7), as_of=MONDAY)
    desk.next_day("2017-08-01", MONDAY)
    assert desk.positions() == {FDAX: 7}


def test_without_carrying_a_give_up_counts_after_an_evenings_statement(desk):
    first, second = desk.buy(250).ref, desk.buy(300).ref
    desk.control("CLRFR", "carrying", participant="ABCFR", carry=False)
    desk.next_day()
    give_up(desk, first)
    desk.at(f"{MONDAY} 18:00").state(line(300), as_of=MONDAY)
    assert desk.positions() == {FDAX: 300}
    assert (give_up(desk, second), desk.positions()) == ("transferred", {})


def test_turning_carrying_off_needs_a_second_person(desk):
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    desk.ask("CLRFR", "carrying", id="C", by="anna", participant="ABCFR", carry=False)
    assert desk.standing()["book"]["carry"]
    desk.control("CLRFR", "approve", request="C", by="ben")
    assert not desk.standing()["book"]["carry"]


def test_a_contract_leaves_the_book_at_its_close_and_its_result_stays_for_the_day(desk):
    for expiry in (SEP, DEC):
        settled = {"product": "FDAX", "expiry": expiry, "date": "2017-09-14", "price": 12200}
        desk.at("2017-09-15 10:00").set("settlement", **settled)
    desk.limit(10_000_000)
    desk.state(line(-500), line(500, expiry=DEC), as_of="2017-09-14")
    desk.print(12300)
    assert desk.figures() == (0.15 * 500 * DAX, 0)
    desk.wait("2017-09-15 12:59:59")
    assert desk.steps() == []
    desk.wait("2017-09-15 13:00")
    assert (desk.steps(), desk.positions()) == ([("warning", True)], {("FDAX", DEC): 500})
    desk.print(12100, DEC)
    assert desk.figures() == (500 * DAX, (100 + 100) * 500 * 25)
    desk.at("2017-09-18 08:00").state(line(-500), line(3, expiry=DEC), as_of="2017-09-15")
    assert desk.positions() == {("FDAX", DEC): 3}


@pytest.mark.parametrize(
    ("put_call", "strike", "futures"), [("call", 160, -10), ("put", 164, 10), ("call", 164, 0)]
)
def test_an_option_on_a_future_that_ends_in_the_money_becomes_the_future(
    desk, put_call, strike, futures
):
    desk.at("2017-08-25 10:00").set(
        "settlement", product="FGBL", expiry=SEP, date="2017-08-24", price=162
    )
    desk.state(line(-10, "OGBL", strike=strike, put_call=put_call), as_of="2017-08-24")
    desk.at("2017-08-25 18:00").print(163, product="FGBL")
    assert desk.figures() == (abs(futures) * BUND, max(-futures, 0) * 1000)
    assert desk.positions() == ({FGBL: futures} if futures else {})
    for book in (line(futures, "FGBL"), line(-10, "OGBL", strike=strike, put_call=put_call)):
        assert desk.state(book, as_of="2017-08-25")["statement"]["differences"] == []
    desk.at("2017-08-28 10:00")
    assert desk.positions() == ({FGBL: futures} if futures else {})


def test_the_future_that_an_option_has_become_can_be_closed_and_a_new_listing_changes_nothing(desk):
    def list_options(date, *expiries):
        desk.set("listing", product="OGBL", date=date, unit=1, edition=date, expiries=expiries)

    listed = {"expiry": "2017-08", "last_trading_day": TODAY, "series": [["call", 160, 2]]}
    list_options(YESTERDAY, listed)
    desk.state(line(2000, "OGBL", "2017-08", strike=160, put_call="call"))
    desk.control("CLRFR", "stop", participant="ABCFR", close_only=True)
    desk.at("18:00")
    list_options(TODAY)
    assert desk.figures() == (2000 * BUND, 0)
    assert [desk.sell(n, "FGBL").codes for n in (2001, 2000)] == [STOPPED, []]


def test_an_index_option_that_settles_a_day_after_its_end_hedges_until_then(desk):
    desk.at("2017-09-14 10:00").set(
        "settlement", product="FSMI", expiry=SEP, date="2017-09-13", price=9000
    )
    desk.state(
        line(10, "FSMI"), line(-10, "OSMI", strike=8000, put_call="call"), as_of="2017-09-13"
    )
    desk.at("2017-09-14 18:00")
    assert desk.figures() == (0, 0)
    desk.at("2017-09-15 07:00")
    assert desk.positions() == {}


def test_what_is_traded_after_an_evenings_statement_has_come_stays_in_the_book(desk):
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    desk.state(line(100))
    asked = {"participant": "ABCFR", "as_of": TODAY, "positions": [line(10)]}
    assert (
        desk.at("18:00").ask("CLRFR", "positions", id="B", by="anna", **asked).status == "pending"
    )
    desk.buy(250)
    desk.control("CLRFR", "approve", request="B", by="ben")
    desk.next_day()
    desk.control("CLRFR", "positions", **asked)
    assert desk.positions() == {FDAX: 260}


def test_a_flexible_contract_is_carried_until_its_own_last_day(desk):
    desk.accepted(FLEXIBLE | {"expiry": MONDAY})
    desk.next_day()
    assert desk.positions() == {("FDAX", MONDAY): 250}
    desk.next_day("2017-08-01", MONDAY)
    assert desk.positions() == {}


def listing(desk, date, *expiries):
    series = [[None, None, "12200"]]
    listed = [{"expiry": e, "last_trading_day": last, "series": series} for e, last in expiries]
    desk.set("listing", product="FDAX", date=date, unit=1, edition=date, expiries=listed)


def test_a_series_that_leaves_the_listing_is_a_missing_input_unless_it_has_ended(desk):
    listing(desk, YESTERDAY, ("2017-07", TODAY), (SEP, "2017-09-15"), (DEC, "2017-12-15"))
    desk.limit(10**9)
    desk.state(line(1, expiry="2017-07"), line(1, expiry=DEC))
    listing(desk.at("20:00"), TODAY, (SEP, "2017-09-15"))
    desk.at(f"{MONDAY} 10:00")
    assert desk.standing()["margin"]["missing"] == ["FDAX 2017-12 is not listed"]
    assert desk.buy(250).codes == ["no_reference_price"]
