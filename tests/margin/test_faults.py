"""A missing or wrong input blocks what it must, and no more."""

import pytest

from tests.margin.desk import DAX, OVER, STOPPED, line
from tests.support.kit import DEC, MONDAY, OPERATOR, OPTION, SEP, TODAY, YESTERDAY

LACKING = ["no_reference_price"]


@pytest.mark.parametrize(
    "lacking", [line(1, "FSMI"), line(-1, "FESX"), line(1, "OGBL", strike=160, put_call="put")]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_what_another_family_lacks_stops_opening_and_not_closing(desk, lacking, sign):
    more, less = (desk.buy, desk.sell)[::sign]
    desk.limit(10**9)
    desk.state(line(sign * 500), lacking)
    assert [each.codes for each in (more(250), less(501), less(250, expiry=DEC))] == [LACKING] * 3
    assert less(500).status == "accepted"


def test_taking_a_hedge_away_is_not_closing(desk):
    desk.limit(10**9)
    desk.state(line(500), line(-500, expiry=DEC), line(1, "FESX"))
    assert desk.sell(250).codes == LACKING


def test_in_a_family_that_lacks_an_input_only_what_can_be_no_hedge_is_closed(desk):
    desk.limit(10**9)
    desk.state(line(500), line(5, expiry="2018-03"))
    assert desk.sell(250).codes == []
    desk.state(line(750), line(-376, expiry="2018-03"))
    assert desk.sell(250).codes == LACKING
    desk.state(line(750), line(-375, expiry="2018-03"))
    assert desk.sell(250).codes == []


def test_a_loss_that_is_known_in_part_warns_and_does_not_stop(desk):
    desk.limit(max_loss=100_000, currency="EUR", stop_percent=100)
    desk.state(line(100), line(-1000, "FESX"))
    desk.print(12000)
    assert desk.steps() == [("warning", True)]
    assert desk.standing()["margin"]["partial_result"] == "-500000"
    desk.set("settlement", product="FESX", expiry=SEP, date=YESTERDAY, price=3500)
    assert desk.steps() == [("stop", True)]


def test_the_families_that_lack_nothing_still_reach_a_step(desk):
    desk.limit(100 * DAX, stop_percent=100)
    desk.state(line(100), line(1, "FESX"))
    assert desk.steps() == [("warning", True), ("stop", True)]


@pytest.mark.parametrize("fields", [{"max_margin": 1}, {"max_loss": 1}, {"max_notional": 1}])
def test_a_currency_that_does_not_exist_is_refused(desk, fields):
    desk.limit(10**9)
    assert "there is no currency USS" in desk.limit(currency="USS", **fields).text
    assert desk.buy(250).codes == []
    assert desk.ask(OPERATOR, "fx_rate", base="CHG", quote="EUR", rate=1).codes == ["malformed"]
    assert "no `fx_rate` between EUR and USD" in desk.limit(currency="USD", **fields)["note"]


@pytest.mark.parametrize(
    ("value", "unit"), [(0, "points"), ("0.08", "percent"), ("0.99", "points")]
)
def test_a_margin_parameter_that_is_too_small_is_missing_and_is_corrected_at_once(
    desk, value, unit
):
    desk.set("settlement", product="FESX", expiry=SEP, date=YESTERDAY, price=3500)
    desk.set("margin_parameter", product="FESX", value=value, unit=unit)
    desk.limit(10**9)
    assert "is too small" in desk.sell(1000, "FESX", price=3500).text
    assert desk.set("margin_parameter", product="FESX", value=8, unit="percent") == []
    assert desk.sell(1000, "FESX", price=3500).codes == []
    assert desk.figures() == (1000 * 280 * 10, 0)


def test_after_its_own_holiday_a_product_is_valued_at_its_last_close(desk):
    desk.set("underlying_close", product="SIE", date=TODAY, price=116)
    desk.set("margin_parameter", product="SIE", value=10, unit="percent")
    desk.set("holiday", date=MONDAY, product="SIE")
    desk.limit(10**9)
    desk.state(line(-1, "SIE", strike=100, put_call="put"))
    desk.next_day("2017-08-01", MONDAY)
    assert desk.buy(250).codes == []


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slip_can_be_reversed_under_close_only_since_that_lowers_the_margin(desk, sign):
    desk.state(line(sign * 25, "FGBL"))
    slip = (desk.sell if sign > 0 else desk.buy)(20_000, "FGBL").ref
    desk.control("CLRFR", "stop", participant="ABCFR", close_only=True)
    assert (desk.buy if sign > 0 else desk.sell)(20_000, "FGBL").codes == STOPPED
    assert [desk.ask(f, "cancel", trade_ref=slip).status for f in ("ABCFR", "DEFLO")] == [
        "pending",
        "reversed",
    ]


def test_a_loss_limit_alone_needs_no_margin_parameter(desk):
    desk.set("settlement", product="FESX", expiry=SEP, date=YESTERDAY, price=3500)
    desk.limit(max_loss=10_000, currency="EUR")
    desk.state(line(1, "FESX"))
    assert [desk.buy(**OPTION | {"price": price}).codes for price in (255, 250)] == [OVER, []]
