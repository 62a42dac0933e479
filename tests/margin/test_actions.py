"""Corporate actions, with Eurex's published result for VER on 6 May 2024."""

import pytest

from tests.margin.desk import OVER, Desk, line
from tests.support.kit import DEC, MONDAY, OPERATOR, SEP, TODAY, YESTERDAY, side

SPLIT = {"product": "SIE", "ex_date": MONDAY, "r_factor": "0.5"}
CALL = {"product": "SIE", "strike": 116, "put_call": "call"}


def held(desk, firm="ABCFR"):
    positions = desk.standing(firm).get("positions", ())
    return [(p["product"], p.get("strike"), p.get("version", 0), p["quantity"]) for p in positions]


@pytest.fixture
def family(desk):
    desk.list_future("SIEG", 116, group="DE01")
    desk.set("product", product="SIE", future="SIEG")
    for date in (YESTERDAY, TODAY):
        desk.set("underlying_close", product="SIE", date=date, price=116)
    desk.set("settlement", product="SIEG", expiry=SEP, date=TODAY, price=116)
    return desk


@pytest.mark.parametrize("sent", ["12:00", f"{MONDAY} 09:00"])
def test_a_split_changes_the_terms_of_the_whole_family_and_no_figure(family, sent):
    family.state(line(-30, "SIEG"), line(-100, **CALL))
    unsplit = Desk()
    unsplit.engine = type(family.engine)()
    for piece in family.engine.snapshot():
        unsplit.engine.load(piece)
    family.at(sent).set("corporate_action", **SPLIT)
    for each, price in ((family, 60), (unsplit, 120)):
        assert each.at(f"{MONDAY} 10:00").set("underlying_price", product="SIE", price=price) == []
    assert held(family) == [("SIE", "58", 1, -100), ("SIEG", None, 0, -30)]
    assert family.figures() == pytest.approx(unsplit.figures(), abs=0.05)
    assert family.figures()[1] > 30 * 4 * 100
    assert family.print(116, product="SIEG")[0]["state"] == "held"
    family.at("2017-08-01 10:00")
    assert held(family) == [("SIE", "58", 1, -100), ("SIEG", None, 0, -30)]


def test_a_statement_is_in_the_terms_of_its_own_day(family):
    family.set("corporate_action", **SPLIT)
    family.at(f"{MONDAY} 10:00").state(line(7, **CALL), as_of=TODAY)
    assert held(family) == [("SIE", "58", 1, 7)]
    new = CALL | {"strike": 58, "version": 1}
    assert "give it as it was on 2017-07-28" in family.state(line(8, **new), as_of=TODAY).text
    family.at(f"{MONDAY} 22:30").state(line(8, **new), as_of=MONDAY)
    family.at("2017-08-01 10:00")
    assert held(family) == [("SIE", "58", 1, 8)]


def test_a_wrong_factor_is_corrected_or_taken_back_on_the_ex_date(family):
    family.state(line(10, "SIEG"), line(1, **CALL | {"strike": "23.65"}))
    family.at(f"{MONDAY} 10:00")
    margin = family.figures()[0]
    for factor, strike, version in (("0.05", "1.18", 1), ("0.5", "11.83", 1), (1, "23.65", 0)):
        family.set("corporate_action", **SPLIT | {"r_factor": factor})
        assert held(family)[0] == ("SIE", strike, version, 1)
        assert family.figures()[0] == pytest.approx(margin, abs=0.05)


@pytest.mark.parametrize("close", [116, 58])
def test_the_eves_close_can_come_in_old_or_new_terms(desk, close):
    desk.set("corporate_action", **SPLIT)
    desk.set("margin_parameter", product="SIE", value=10, unit="percent")
    desk.state(line(1, **CALL | {"strike": "0.01"}))
    assert (
        desk.at(f"{MONDAY} 07:00").set("underlying_close", product="SIE", date=TODAY, price=close)
        == []
    )
    assert held(desk) == [("SIE", "0.01", 1, 1)]
    assert desk.figures()[0] == pytest.approx(11.6 * 100, abs=0.01)


def test_an_earlier_days_trade_is_given_up_in_the_new_terms(family):
    ref = family.sell(20_000, **CALL, price="3.4").ref
    family.set("corporate_action", **SPLIT)
    family.at(f"{MONDAY} 10:00").ask("ABCFR", "give_up", trade_ref=ref, to="CLRFR")
    taking = {"trade_ref": ref, "trader": "T", "account": "A1"}
    family.limit(1_000_000, participant="CLRFR")
    assert family.ask("CLRFR", "take_up", **taking).codes == OVER
    family.limit(10**9, participant="CLRFR")
    assert family.ask("CLRFR", "take_up", **taking)["trade"]["strike"] == "116"
    assert (held(family), held(family, "CLRFR")) == ([], [("SIE", "58", 1, -20_000)])
    family.set("underlying_price", product="SIE", price=58)
    closing = CALL | {"strike": 58, "version": 1, "price": "1.7", "buyer": side("CLRFR")}
    assert family.buy(20_000, by="CLRFR", **closing).status == "accepted"
    assert family.figures(firm="CLRFR") == (0, 0)


def list_options(desk, date, underlying, *series):
    rows = [[put_call, *each] for each in series for put_call in ("call", "put")]
    expiry = {"expiry": DEC, "last_trading_day": "2017-12-15", "underlying": underlying}
    listing = {"date": date, "edition": date, "unit": 100, "expiries": [expiry | {"series": rows}]}
    desk.set("listing", product="SIE", **listing)


def test_the_published_result(desk):
    strikes = {"18": "17.81", "23.65": "23.4", "76": "75.21", "140": "138.54"}
    list_options(desk, YESTERDAY, 116, *([k, None] for k in strikes), ["76", None, 1, "101.5006"])
    lines = [line(1, "SIE", DEC, strike=strike, put_call="call") for strike in strikes]
    desk.state(*lines, lines[2] | {"version": 1})
    desk.set("corporate_action", **SPLIT | {"r_factor": "0.98953975"})
    desk.at(f"{MONDAY} 10:00")
    expected = [(strike, 1) for strike in strikes.values()] + [("75.21", 2)]
    assert {each[1:3] for each in held(desk)} == {*expected}
    desk.limit(max_value=0)
    for version, size in ((1, "101.0571"), (2, "102.5735")):
        terms = {"expiry": DEC, "strike": "75.21", "put_call": "call", "version": version}
        assert f"value {size} is above" in desk.buy(1, "SIE", price=1, **terms).text


def test_since_november_2025_an_options_size_is_whole_shares():
    desk = Desk()
    desk.at("2025-11-14 10:00").set(
        "corporate_action", product="SIE", ex_date="2025-11-14", r_factor="0.98953975"
    )
    desk.limit(max_value=0)
    terms = {"expiry": "2025-12", "strike": "75.21", "put_call": "call", "version": 1}
    assert "value 101 is above" in desk.buy(1, "SIE", price=1, **terms).text


def test_a_listing_that_has_the_new_series_is_not_adjusted_again(desk):
    list_options(desk, YESTERDAY, 116, [116, 6])
    desk.state(line(5, "SIE", DEC, strike=116, put_call="put"))
    desk.set("margin_parameter", product="SIE", value=10, unit="percent")
    desk.set("corporate_action", **SPLIT)
    list_options(desk.at(f"{MONDAY} 07:00"), TODAY, 58, [58, 3], [58, 3, 1, 200])
    assert (held(desk), desk.standing()["margin"]["missing"]) == ([("SIE", "58", 1, 5)], [])


def test_a_futures_size_that_is_already_the_new_one_is_not_adjusted_again(family):
    family.state(line(10, "SIEG"))
    family.set("corporate_action", **SPLIT)
    family.at("2017-07-29 10:00").set("product", product="SIEG", point_value=200)
    assert family.at(f"{MONDAY} 10:00").figures() == (10 * 5 * 200, 0)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"product": "FDAX"}, "not on a share"),
        ({"r_factor": 0}, "must lie between"),
        ({"ex_date": YESTERDAY}, "has passed"),
        ({"ex_date": "2017-07-29"}, "not an exchange day"),
    ],
)
def test_an_action_that_cannot_be_right_is_refused(change, text):
    assert text in Desk().ask(OPERATOR, "corporate_action", **SPLIT | change).text


def test_the_answer_names_what_may_have_been_overlooked(desk):
    desk.list_future("SIEG", 116, group="DE01")
    desk.set("corporate_action", **SPLIT)
    note = desk.control(OPERATOR, "corporate_action", **SPLIT | {"ex_date": "2017-08-01"})["note"]
    assert ("not for SIEG" in note, f"the action of {MONDAY} stands" in note) == (True, True)
