"""Close-only stops, and the steps that a margin limit takes by itself."""

import pytest

from gateway.messages.records import shard_of
from tests.margin.desk import DAX, OVER, STOPPED, Desk, Shards
from tests.support.kit import (
    DEC,
    MONDAY,
    OPERATOR,
    TODAY,
    YESTERDAY,
)


def test_close_only_lets_only_closing_trades_pass_whatever_the_daily_limits(desk):
    desk.hold(600)
    desk.limit(max_short=0)
    desk.control("CLRFR", "stop", participant="ABCFR", close_only=True)
    opening = (desk.buy(250), desk.sell(250, expiry=DEC), desk.sell(601), desk.buy(2000, "FGBL"))
    assert [each.codes for each in opening] == [STOPPED] * 4
    assert desk.sell(250).codes == []
    desk.control("CLRFR", "stop", participant="ABCFR")
    assert desk.sell(250).codes == STOPPED
    desk.control("CLRFR", "release", participant="ABCFR")
    assert (desk.buy(250).codes, desk.sell(350).codes) == (STOPPED, [])
    desk.control("CLRFR", "release", participant="ABCFR")
    assert (desk.buy(250).codes, desk.sell(250).codes) == ([], OVER)


@pytest.mark.parametrize("target", [{"product": "FDAX"}, {"clearing_member": "CLRFR"}])
def test_any_target_can_be_close_only(desk, target):
    desk.hold(250)
    desk.hold(-250, firm="DEFLO")
    desk.control(OPERATOR, "stop", close_only=True, **target)
    assert set(desk.buy(250).codes) == {*STOPPED}
    assert desk.sell(250).codes == []
    desk.control(OPERATOR, "release", close_only=True, **target)
    assert desk.buy(250).codes == []


def test_steps_follow_trades_positions_and_parameters_and_only_a_person_lifts_the_stop(desk):
    assert desk.limit(by="ABCFR", stop_percent=1).codes == ["not_authorized"]
    desk.limit(1000 * DAX, close_only_percent=90, stop_percent=120)
    desk.buy(799)
    assert desk.steps() == []
    desk.hold(1)
    assert desk.steps() == [("warning", True)]
    desk.set("settlement", product="FDAX", expiry=DEC, date=YESTERDAY, price=12201)
    desk.set("margin_parameter", product="FDAX", value=9, unit="percent")
    assert desk.steps() == [("close_only", True)]
    assert desk.sell(250, expiry=DEC).codes == STOPPED
    desk.hold(300)
    assert desk.steps() == [("stop", True)]
    desk.hold(-799)
    assert desk.steps() == [("warning", False), ("close_only", False), ("stop", False)]
    desk.open_day(f"{MONDAY} 10:00", TODAY)
    assert "stopped by a margin step of the Clearing Member" in desk.buy(250).text
    desk.control("CLRFR", "release", participant="ABCFR")
    assert desk.buy(250).codes == []


def test_a_release_under_four_eyes_lifts_a_step_in_a_shard_that_does_not_answer():
    desk = Desk()
    product = next(name for name in ("FDAX", "FGBL") if shard_of(name, 3))
    desk.engine = Shards(desk.engine, 3)
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    desk.limit(3 * 10**8, stop_percent=100)
    desk.hold(10**6, product)
    desk.hold(0, product)
    assert desk.ask("CLRFR", "release", id="R", by="anna", participant="ABCFR").status == "pending"
    assert desk.buy(2000, product).codes == STOPPED
    desk.control("CLRFR", "approve", request="R", by="ben")
    assert desk.buy(2000, product).codes == []


def test_a_step_without_a_limit_says_that_it_has_no_effect(desk):
    desk.limit(DAX, by="ABCFR")
    assert "no effect" in desk.limit(stop_percent=90)["note"]
    assert "note" not in desk.limit(DAX, stop_percent=90)


def test_a_release_says_when_the_firm_stays_close_only(desk):
    desk.limit(DAX, stop_percent=90)
    desk.control("CLRFR", "stop", participant="ABCFR", close_only=True)
    assert "stays close-only" in desk.control("CLRFR", "release", participant="ABCFR")["note"]
    assert "note" not in desk.control("CLRFR", "release", participant="ABCFR", close_only=True)
