"""The engine stops before it commits what cannot be right, and no input brings that about."""

import pytest

from gateway.controls.usage import USAGE
from gateway.trades.facilities.flexible import Flexible
from tests.support.kit import FLEXIBLE, OPERATOR, VOLATILITY_STRATEGY, YESTERDAY, Venue, side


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


def test_the_usage_of_a_leg_follows_its_options_future():
    """ABCFR sells 50 futures beside each lot of options."""
    venue = Venue(time=f"{YESTERDAY} 10:00", previous="2017-07-26")
    old = venue.accepted(VOLATILITY_STRATEGY, by="GHIPA", buyer=side("GHIPA")).ref
    venue.open_day("10:00", YESTERDAY)
    venue.restarting = True
    venue.ask("GHIPA", "give_up", trade_ref=old, to="ABCFR")
    venue.ask("ABCFR", "take_up", trade_ref=old, trader="T", account="P1")
    for clearer in ("CLRPA", "CLRFR"):
        venue.ask(clearer, "approve_give_up", trade_ref=old)
    accepted, pending = venue.accepted(VOLATILITY_STRATEGY).ref, venue.pending(VOLATILITY_STRATEGY)

    def used(product):
        return venue.usage("ABCFR", product)[1], venue.usage("DEFLO", product)[0]

    assert used("FDAX") == (150, 50)
    venue.set("product", product="ODAX", future="DAX")
    assert (venue.confirm(pending).status, used("FDAX")) == ("accepted", (0, 0))
    venue.list_future("DAX", 12200, asset_class="index")
    assert used("DAX") == (150, 100)
    assert venue.ask(OPERATOR, "product", product="ODAX", future="FGBL").status == "rejected"
    venue.set("product", product="ODAX", future="FDAX")
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=accepted)
    assert (used("FDAX"), used("DAX")) == ((100, 50), (0, 0))
