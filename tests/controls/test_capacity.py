"""What one firm can make the gateway keep or do."""

import gc
import json
import tracemalloc

import pytest

from gateway.controls import capacity
from gateway.engine.reshard import redistribute
from gateway.messages.formats.names import _PRODUCTS
from gateway.messages.records import Record
from gateway.trades import tickets
from tests.support.kit import BLOCK, BUND, OPERATOR, Venue, message, side

SELLER = {"participant": "DEFLO"}
FULL = ["capacity_exceeded"]


def test_at_its_caps_a_clearing_member_can_still_stop_and_limit_a_whole_client(monkeypatch):
    for name in ("STOPS", "LIMITS"):
        monkeypatch.setattr(capacity, name, 1)
    venue = Venue()
    venue.restarting = True
    for kind, fields in (("stop", SELLER), ("limit", SELLER | {"max_quantity": 1})):
        answers = [venue.ask("CLRLO", kind, trader=name, **fields).codes for name in "ABa"]
        assert answers == [[], FULL, []]
        venue.control("CLRLO", kind, **fields)
    assert venue.attempt().codes == ["participant_stopped", "limit_exceeded"]


def test_waiting_requests_and_overrides_are_capped(monkeypatch):
    for name in ("WAITING", "OVERRIDES"):
        monkeypatch.setattr(capacity, name, 1)
    venue = Venue()
    venue.restarting = True
    venue.set("participant", participant="CLRLO", clearing_member="CLRLO", four_eyes=True)
    fields = {"waive": ["limit_exceeded"], "max_quantity": 1, "reason": "x", "by": "a"}
    fields["until"] = "2017-07-28T09:00:00Z"
    for sender in ("CLRLO", "CLRFR"):
        refs = [f"20170728:FDAX:ABCFR:{id_}" for id_ in "AB"]
        answers = [venue.ask(sender, "trade_override", trade_ref=r, **fields).codes for r in refs]
        assert answers == [[], FULL]


def test_without_control_ids_left_a_firm_can_only_tighten(monkeypatch):
    monkeypatch.setattr(capacity, "CONTROL_IDS", 1)
    venue = Venue()
    venue.restarting = True
    for most in (300, 200):
        venue.control("CLRLO", "limit", max_quantity=most, **SELLER)
    venue.control("CLRLO", "stop", **SELLER)
    assert venue.ask("CLRLO", "limit", max_quantity=300, **SELLER).codes == FULL
    assert venue.ask("CLRLO", "release", **SELLER).codes == FULL
    assert venue.attempt().codes == ["participant_stopped", "limit_exceeded"]


def test_trading_ids_are_capped_and_a_refusal_stays_refused(monkeypatch):
    monkeypatch.setattr(capacity, "IDS_IN_FULL", 1)
    monkeypatch.setattr(capacity, "TRADING_IDS", 2)
    venue = Venue()
    venue.restarting = True
    ref = venue.pending()
    venue.control("CLRLO", "stop", **SELLER)
    venue.enter(id="T2")
    venue.control("CLRLO", "release", **SELLER)
    assert venue.enter(id="T2").codes == ["counterparty_refused"]
    assert venue.enter(BUND).codes == FULL
    assert venue.ask("ABCFR", "cancel", trade_ref=ref).status == "cancelled"
    venue.pending(by="GHIPA", buyer=side("GHIPA"))


def test_a_refusal_in_an_unknown_product_outlasts_its_listing_and_resharding():
    venue = Venue()
    terms = {"product": "FNEW", "price": 100, "id": "T1"}
    assert venue.enter(terms).codes == ["unknown_product"]
    venue.list_future("FNEW", asset_class="index")
    (venue.engine,) = redistribute(redistribute([venue.engine], 3), 1)
    again = venue.enter(terms)
    assert (again.status, again["outcome"]) == ("duplicate", "rejected")
    assert venue.enter(terms, quantity=251).codes == ["duplicate_id"]
    venue.pending(terms, id="T2")


@pytest.mark.parametrize("product", ["FDAX", "FU{}"], ids=["over the rate", "unknown products"])
@pytest.mark.slow
def test_a_flood_keeps_under_100_bytes_a_refusal(product):
    # Or a table that earlier tests have filled is counted whole when it is next resized.
    _PRODUCTS.clear()
    venue, count = Venue(), 8000
    venue.set("settings", max_messages_per_second=int(product == "FDAX"))
    names = ({"id": f"T{n}", "product": product.format(n)} for n in range(count))
    values = [json.dumps(message("trade", **BLOCK | each)).encode() for each in names]
    tracemalloc.start()
    for value in values:
        venue.engine.process([Record("ABCFR", venue.time_ms, value, "entries")])
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 100 * count


def test_a_control_has_only_its_own_firm_resolved_again(monkeypatch):
    venue, resolved, resolve = Venue(), [], tickets.resolve_party
    venue.control("CLRLO", "limit", id="L", max_quantity=900, **SELLER)
    venue.check()
    monkeypatch.setattr(
        tickets,
        "resolve_party",
        lambda s, *rest: resolved.append(s.participant) or resolve(s, *rest),
    )
    venue.ask("CLRLO", "limit", id="L", max_quantity=900, **SELLER)
    venue.ask("CLRPA", "stop", **SELLER)
    venue.ask(OPERATOR, "exclusion", participant="NOONE", facility="efs")
    venue.control("CLRPA", "stop", participant="GHIPA")
    venue.check()
    assert resolved == []
    venue.control("CLRLO", "stop", trader="X", **SELLER)
    venue.check()
    assert resolved == ["DEFLO"]
