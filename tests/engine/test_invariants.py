"""The engine stops before it commits what cannot be right, and no input brings that about."""

import pytest

from gateway.controls.usage import USAGE
from gateway.trades.facilities.flexible import Flexible
from tests.support.kit import FLEXIBLE, VOLATILITY_STRATEGY, Venue


def test_usage_cannot_fall_below_zero():
    venue = Venue()
    ref = venue.pending()
    (table,) = venue.engine._store.all(USAGE)
    table.put("ABCFR", (1, 0))
    with pytest.raises(AssertionError, match="usage is not negative"):
        venue.ask("ABCFR", "cancel", trade_ref=ref)


def test_a_facility_that_gives_neither_interval_nor_reason_accepts_nothing(monkeypatch):
    monkeypatch.setattr(Flexible, "interval", lambda *_: None)
    with pytest.raises(AssertionError, match="has an interval"):
        Venue().enter(FLEXIBLE)


def test_a_leg_gives_no_room_in_a_future_in_which_it_never_counted():
    venue = Venue()
    ref = venue.accepted(VOLATILITY_STRATEGY).ref
    venue.list_future("DAX", 12200, asset_class="index")
    venue.set("product", product="ODAX", future="DAX")
    answers = [venue.ask(firm, "cancel", trade_ref=ref) for firm in ("ABCFR", "DEFLO")]
    assert answers[-1].status == "reversed"
    assert [venue.usage(firm, "DAX") for firm in ("ABCFR", "DEFLO")] == [(0, 0), (0, 0)]
