"""A weekly option has two IDs: its own, and its monthly's with a date."""

import datetime as dt
import json

import pytest

from gateway.reference.weeklies import other_id
from tests.cli.importing.listings import (
    CLOSE,
    content,
    dax,
)
from tests.support.kit import OPERATOR, OPTION, leg, message


def test_a_weekly_trades_under_its_own_id_and_under_its_monthlys(listed):
    listed.set("underlying_price", product="ODX1", price=CLOSE)
    listed.set("quote_spread", product="ODX1", bands=[{"spread": 100}])
    for expiry in ("2017-08", "2017-08-04"):
        assert listed.check(OPTION, product="ODX1", expiry=expiry, price=220).codes == []
    assert listed.check(OPTION, expiry="2017-08-04", price=210).codes == []
    assert listed.check(
        OPTION, product="ODX1", expiry="2017-08", price=220, quantity=499
    ).codes == ["below_minimum_size"]


WEEKLY = OPTION | {"product": "ODX1", "expiry": "2017-08", "price": 220}
BY_DATE = OPTION | {"expiry": "2017-08-04", "price": 210}
ROLL = {
    "product": "ODAX", "expiry": None, "price": 0, "quantity": 500,
    "legs": [leg("buy", 12200), leg("sell", 12200, expiry="2017-08-04")],
}  # fmt: skip


@pytest.mark.parametrize(("name", "terms"), [("ODAX", WEEKLY), ("ODX1", BY_DATE), ("ODX1", ROLL)])
def test_a_stop_or_limit_under_one_id_of_a_weekly_holds_under_the_other(listed, name, terms):
    listed.set("underlying_price", product="ODX1", price=CLOSE)
    listed.set("quote_spread", product="ODX1", bands=[{"spread": 100}])
    firm, monthly = {"participant": "ABCFR", "product": name}, OPTION | {"price": 220}
    assert listed.check(terms).codes == []
    for sender, target, code in (
        (OPERATOR, {"product": name}, "product_stopped"),
        ("CLRFR", firm, "participant_stopped"),
        ("CLRFR", firm | {"close_only": True}, "participant_stopped"),
    ):
        listed.control(sender, "stop", **target)
        assert set(listed.enter(terms).codes) == {code}
        assert (listed.check(monthly).codes == []) == (name == "ODX1")
        listed.control(sender, "release", **target)
    for figure in ("max_quantity", "max_long"):
        listed.control("CLRFR", "limit", **firm, **{figure: 499})
        assert listed.enter(terms).codes == ["limit_exceeded"]
        assert (listed.check(monthly).codes == []) == (name == "ODX1")
        listed.control("CLRFR", "limit", **firm, **{figure: 1000})
    assert listed.enter(terms).status == "pending"


def test_a_weekly_without_quote_spreads_has_its_monthlys(listed):
    def width():
        low, high = listed.check(WEEKLY).limits
        return float(high) - float(low)

    listed.set("underlying_price", product="ODX1", price=CLOSE)
    for product, spread, expected in (("ODAX", 10, 10), ("ODAX", 20, 20), ("ODX1", 6, 6)):
        listed.set("quote_spread", product=product, bands=[{"spread": spread}])
        assert width() == pytest.approx(expected)


@pytest.mark.parametrize(("one", "other"), [(WEEKLY, BY_DATE), (BY_DATE, WEEKLY)])
def test_an_override_under_one_id_of_a_weekly_holds_under_the_other(listed, one, other):
    def override(terms, low, high):
        named = {name: terms[name] for name in ("product", "expiry", "strike", "put_call")}
        listed.set("interval_override", low=low, high=high, until="2017-07-28T08:10:00Z", **named)

    listed.set("underlying_price", product="ODX1", price=CLOSE)
    listed.set("quote_spread", product="ODX1", bands=[{"spread": 100}])
    override(one, 1, 500)
    pending = listed.pending(other)
    override(one, 1, 2)
    assert listed.enter(other).codes == listed.confirm(pending).codes == ["price_outside_interval"]
    assert listed.check(OPTION, price=220).codes == []
    override(other, 3, 4)
    assert listed.check(one).limits == listed.check(other).limits == ("3", "4")
    listed.wait("10:10")
    assert listed.check(one).codes == listed.check(other).codes == []


@pytest.mark.parametrize(
    ("last_day", "weekly"),
    [
        ("2015-06-26", "ODX4"),
        ("2015-04-02", "ODX1"),
        ("2015-05-04", "ODX1"),
        ("2020-05-07", "ODX2"),
    ],
)
def test_a_weekly_that_a_holiday_moved_keeps_its_id(last_day, weekly):
    assert other_id("ODAX", last_day, dt.date.fromisoformat(last_day)) == weekly


def test_a_weekly_has_the_holidays_and_off_book_terms_of_its_monthly(listed, run, tmp_path):
    listed.set("holiday", product="ODAX", date="2017-07-28")
    assert "is a holiday in ODX1" in listed.check(WEEKLY).text
    terms = {"broker_entry": False, "max_quantity": 900, "ticks": {"strategy": "0.5"}}
    (tmp_path / "terms").write_text(json.dumps(message("product", product="ODAX", **terms)))
    result = run("listing", content(dax("ODX1", "17;8;17;8;4")), "--after", tmp_path / "terms")
    assert result.messages[0].items() >= terms.items()
