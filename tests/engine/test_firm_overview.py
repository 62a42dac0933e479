"""What a firm learns from a `query` for an overview, and what it does not."""

import asyncio
import json

import pytest

from gateway.client.overview import gather
from gateway.client.reading import publication
from gateway.engine.queries import overview as firm_overview
from gateway.engine.reshard import redistribute
from gateway.messages.codec import encode
from gateway.messages.control import Query
from gateway.messages.records import Record
from tests.support.kit import BUND, MONDAY, OPERATOR, Venue, named, side

PARTS = ("firms", "stops", "approvals", "pending", "held", "unready")


def overview(venue, firm, participant=None):
    answer = venue.control(firm, "query", participant=participant or firm, overview=PARTS)
    assert list(answer.reports) == [firm]
    return answer.reports[firm]["overview"]


def waiting(venue, firm):
    return [(row["waits_for"], row["awaiting"]) for row in overview(venue, firm).get("pending", ())]


@pytest.fixture
def venue():
    venue = Venue()
    venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    venue.control("CLRFR", "limit", participant="ABCFR", product="FDAX", max_long=700)
    venue.control("CLRFR", "stop", participant="ABCFR", product="FESX")
    venue.ask("CLRFR", "release", id="R1", by="anna", participant="ABCFR", product="FESX")
    venue.pending(id="T1")
    return venue


def test_a_clearing_member_sees_its_clients(venue):
    seen = overview(venue, "CLRFR")
    client, itself = seen["firms"]
    assert (client["participant"], itself["participant"]) == ("ABCFR", "CLRFR")
    assert [(each["figure"], each["value"]) for each in client["limits"]] == [("max_long", "700")]
    assert client["usage"] == [{"product": "FDAX", "long": 250, "short": 0, "max_long": 700}]
    assert [stop["product"] for stop in seen["stops"]] == ["FESX"]
    assert [(each["id"], each["by"]) for each in seen["approvals"]] == [("R1", "anna")]
    assert seen["pending"][0]["trade"]["buyer"] == side("ABCFR")


def test_it_has_the_margin_of_a_client_under_a_margin_limit(venue):
    """250 FDAX at 12200, with 8% and EUR 25 a point, are EUR 6,100,000."""
    venue.confirm("20170728:FDAX:ABCFR:T1")
    figures = {"max_margin": 6_200_000, "currency": "EUR", "close_only_percent": 95}
    venue.control("CLRFR", "limit", participant="ABCFR", **figures)
    seen = overview(venue, "CLRFR")
    client, itself = seen["firms"]
    assert float(client["margins"][0]["limits"][0]["used"]) == 6_100_000
    assert "margins" not in itself
    for stops in (client["stops"], seen["stops"]):
        assert sorted(stop.get("close_only", False) for stop in stops) == [False, True]


def test_other_firms_see_nothing_private(venue):
    seen = overview(venue, "CLRLO")
    assert [firm["participant"] for firm in seen["firms"]] == ["CLRLO", "DEFLO"]
    assert "stops" not in seen and "approvals" not in seen
    (row,) = seen["pending"]
    assert (row["trade"]["buyer"], row["awaiting"]) == (named("ABCFR"), ["DEFLO"])
    assert row["deadline"] == "2017-07-28T08:30:00Z"
    assert "ABCFR" not in json.dumps(overview(venue, "CLRPA"))
    assert "approvals" not in overview(venue, "ABCFR")
    for firm, about in (("DEFLO", "ABCFR"), ("ABCFR", "CLRFR"), ("CLRFR", OPERATOR)):
        assert venue.ask(firm, "query", participant=about, overview=PARTS).status == "rejected"


def test_only_the_operator_sees_held_prices(venue):
    venue.set("underlying_price", product="FDAX", price=122000)
    assert [each["price"] for each in overview(venue, OPERATOR)["held"]] == ["122000"]
    unready = {each["product"]: each["lacks"] for each in overview(venue, OPERATOR)["unready"]}
    assert "a release or drop of held prices (1)" in unready["FDAX"]
    assert overview(venue, "CLRFR").keys().isdisjoint({"held", "unready"})


def test_give_ups_and_reversals_are_listed_while_they_wait(venue):
    venue.restarting = True
    ref = venue.confirm("20170728:FDAX:ABCFR:T1").ref
    assert waiting(venue, "DEFLO") == []
    venue.ask("ABCFR", "cancel", trade_ref=ref)
    venue.ask("ABCFR", "give_up", trade_ref=ref, to="GHIPA")
    give_up = ("give_up", ["GHIPA", "CLRFR", "CLRPA"])
    assert waiting(venue, "DEFLO") == [("reversal", ["DEFLO"])]
    assert waiting(venue, "CLRPA") == [give_up]
    assert overview(venue, "GHIPA")["pending"][0]["trade"]["buyer"] == named("ABCFR")
    assert waiting(venue.at(f"{MONDAY} 10:00"), "ABCFR") == [give_up]
    venue.ask("GHIPA", "decline", trade_ref=ref)
    assert waiting(venue, "ABCFR") == []


def test_the_client_reads_every_page_of_every_shard(venue, monkeypatch):
    monkeypatch.setattr(firm_overview, "PAGE_BYTES", 1)
    refs = ["20170728:FDAX:ABCFR:T1", venue.pending(BUND), venue.pending(BUND)]
    venue.wait("10:01")
    engines = redistribute([venue.engine], 3)

    async def ask(query):
        record = Record("CLRFR", venue.time_ms, encode(query))
        (answer,) = (output for engine in engines for output in engine.process([record]))
        return publication(answer.reports[0][1])

    seen = asyncio.run(gather(ask, Query(id="Q", participant="CLRFR", overview=PARTS)))
    assert sorted(row.trade_ref for row in seen.pending) == sorted(refs)
    assert [(each.product, each.long) for each in seen.firms[0].usage] == [
        ("FDAX", 250),
        ("FGBL", 4000),
    ]
    assert (len(seen.firms), len(seen.stops), len(seen.approvals)) == (2, 1, 1)


def test_a_product_with_only_quote_spreads_is_still_unready_after_a_restore(venue, monkeypatch):
    monkeypatch.setattr(firm_overview, "PAGE_WORK", 10**6)
    venue.set("quote_spread", product="OESX", bands=[{"spread": 10}])
    before = overview(venue, OPERATOR)["unready"]
    assert "OESX" in [each["product"] for each in before]
    venue.restart()
    assert overview(venue, OPERATOR)["unready"] == before
