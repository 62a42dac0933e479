"""The engine stops before it commits what cannot be right, and no input brings that about."""

from unittest.mock import patch

import pytest

from gateway.controls.usage import USAGE
from gateway.reference.registry import Registry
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


def put_on_a_future_that_does_not_exist(venue):
    """Releases 1.0.0 and 1.1.0 allowed it, and their state lives on."""
    with patch.object(Registry, "_check_future"):
        venue.set("product", product="ODAX", future="DAX")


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
    put_on_a_future_that_does_not_exist(venue)
    assert used("FDAX") == (0, 0)
    # No limit could be held against a leg in a future that does not exist.
    assert venue.confirm(pending).codes == ["product_not_admitted"]
    given_up = venue.ask("ABCFR", "give_up", trade_ref=accepted, to="GHIPA")
    assert given_up.codes == ["product_not_admitted"]
    venue.list_future("DAX", 12200, asset_class="index")
    assert (venue.confirm(pending).status, used("DAX")) == ("accepted", (150, 100))
    assert venue.ask(OPERATOR, "product", product="ODAX", future="FGBL").status == "rejected"
    venue.set("product", product="ODAX", future="FDAX")
    for firm in ("ABCFR", "DEFLO"):
        venue.ask(firm, "cancel", trade_ref=accepted)
    assert (used("FDAX"), used("DAX")) == ((100, 50), (0, 0))


def test_a_leg_counts_in_positions_once_its_future_exists():
    venue = Venue()
    venue.control("CLRFR", "limit", participant="ABCFR", max_margin=10**9, currency="EUR")
    venue.accepted(VOLATILITY_STRATEGY)
    put_on_a_future_that_does_not_exist(venue)
    venue.list_future("DAX", 12200, asset_class="index")
    held = venue.control("CLRFR", "query", participant="ABCFR")["standing"]["positions"]
    assert {each["product"]: each["quantity"] for each in held} == {"DAX": -50, "ODAX": 500}
