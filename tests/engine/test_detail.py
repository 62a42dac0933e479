"""What a screen asks for: how full limits are, which bind, the course and a product's terms."""

import pytest

from gateway.engine.queries import detail
from tests.support.kit import MONDAY, OPERATOR, SEP, Venue

ABC = {"participant": "ABCFR"}


@pytest.fixture
def venue():
    return Venue()


def standing(venue, **fields):
    return venue.control("CLRFR", "query", **ABC, detail=True, **fields)["standing"]


def idle(venue):
    """By value, the value that binds instead."""
    found = standing(venue)
    values = [limit["value"] for limit in found["limits"]]
    return {
        values[each["limit"]]: values[each["yields_to"]] if "yields_to" in each else None
        for each in found["detail"].get("idle", ())
    }


def test_a_limit_yields_to_a_nearer_one_of_its_level_and_a_lower_one_of_another(venue):
    venue.control("CLRFR", "limit", clearing_member="CLRFR", max_quantity=1000, max_long=9000)
    venue.control("CLRFR", "limit", **ABC, max_quantity=2000)
    venue.control("CLRFR", "limit", **ABC, product="FDAX", max_quantity=3000)
    venue.control("CLRFR", "limit", **ABC, product="FGBL", max_quantity=4000)
    venue.control("CLRFR", "limit", **ABC, trader="T1", max_quantity=2500)
    venue.control(OPERATOR, "limit", asset_class="index", max_quantity=2600)
    assert idle(venue) == {"1000": "2000", "3000": "2600", "2500": "2000", "2600": "2000"}
    assert venue.check(quantity=2601).codes == ["limit_exceeded"]
    assert venue.check(quantity=2600).codes == []


def test_only_so_many_limits_are_judged_and_the_rest_are_named(venue, monkeypatch):
    monkeypatch.setattr(detail, "_MOST_JUDGED", 1)
    venue.control("CLRFR", "limit", **ABC, trader="T1", max_quantity=7)
    venue.control("ABCFR", "limit", **ABC, max_quantity=5)
    found = standing(venue)
    assert [found["limits"][place]["value"] for place in found["detail"]["unjudged"]] == ["7"]
    assert idle(venue) == {}


def test_a_step_without_a_limit_is_idle_and_currencies_are_not_compared(venue):
    venue.control("CLRFR", "limit", **ABC, stop_percent=110)
    assert idle(venue) == {"110": None}
    venue.control("CLRFR", "limit", **ABC, max_margin=500, currency="EUR")
    venue.control(OPERATOR, "limit", **ABC, max_margin=400, currency="CHF")
    venue.control("ABCFR", "limit", **ABC, max_margin=600, currency="EUR")
    assert idle(venue) == {"600": "500"}


def test_the_fullest_limit_can_be_the_net(venue):
    venue.control("CLRFR", "limit", **ABC, max_long=2500, max_net=250)
    venue.control("CLRFR", "limit", **ABC, max_margin=12_200_000, currency="EUR")
    venue.accepted()
    uses = standing(venue)["detail"]["uses"]
    # 250 contracts of 8% of 12200 points at EUR 25 are 6,100,000.
    assert [(each["figure"], each["used"], each["percent"]) for each in uses] == [
        ("max_net", "250", 100),
        ("max_margin", "6100000", 50),
        ("max_long", "250", 10),
    ]
    asked = venue.control("CLRFR", "query", participant="CLRFR", overview=["fullness"])
    client, own = asked["overview"]["fullness"]
    assert (client["fullest"], client["margin"]) == (uses[0], "6100000")
    assert uses[0]["is_high"] and "fullest" not in own


@pytest.mark.parametrize("restarting", [False, True])
def test_the_course_has_a_point_a_period_and_each_step_and_ends_with_the_day(venue, restarting):
    venue.restarting = restarting
    venue.control("CLRFR", "limit", **ABC, max_loss=2_000_000, currency="EUR")
    venue.accepted()
    for time, price in (("10:11", 12100), ("10:15", 12050), ("10:21", 12000), ("10:22", 11900)):
        venue.at(time).print(price)
    # EUR 6,250 a point. The last is past the warning at 80%.
    course = standing(venue)["detail"]["course"]
    assert [(each["time"][11:16], each["loss"]) for each in course[-2:]] == [
        ("08:11", "625000"),
        ("08:22", "1875000"),
    ]
    venue.at(f"{MONDAY} 08:00")
    assert all(each["time"] > MONDAY for each in standing(venue)["detail"].get("course", ()))


def test_terms_are_those_in_force(venue):
    later = [{"from_expiry": 2, "min_block": 40}]
    venue.set("product", product="FDAX", ticks={"block": "0.1"}, later_minimums=later)
    terms = standing(venue, product="FDAX")["detail"]["terms"]
    assert (terms["ticks"]["block"], terms["ticks"]["efpi"]) == ("0.1", "0.5")
    assert (terms["expiries"][SEP], terms["expiries"]["2017-12"]) == (250, 40)
