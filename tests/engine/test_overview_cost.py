"""An overview costs what it returns, and its pages follow from the state alone."""

import sys
from contextlib import contextmanager

import pytest

from gateway.engine.queries import overview as pages
from gateway.margin.risks import Risks
from tests.support.kit import OPERATOR, SEP, YESTERDAY, Venue, named, side

PARTS = ("firms", "stops", "approvals", "pending", "held", "unready")


def venue_with(others):
    """Each has a limit, a stop, a request that waits, a product, a trade and a give-up."""
    venue = Venue()
    venue.set("participant", participant="CLRPA", clearing_member="CLRPA", four_eyes=True)
    venue.control("CLRFR", "stop", participant="ABCFR", product="FESX")
    venue.accepted()
    venue.pending()
    for number in range(others):
        firm, terms = f"N{number:04}", venue.list_future(f"FX{number:02}", asset_class="index")
        venue.set("participant", participant=firm, clearing_member="CLRPA")
        venue.control("CLRPA", "limit", participant=firm, max_margin=10**9, currency="EUR")
        venue.control("CLRPA", "stop", participant=firm, trader="GONE")
        venue.ask("CLRPA", "release", by="anna", participant=firm, trader="GONE")
        terms |= {"by": firm, "buyer": side(firm), "seller": named("GHIPA")}
        venue.print(100, product=terms["product"])
        venue.ask(firm, "give_up", trade_ref=venue.accepted(terms).ref, to="CLRPA")
        venue.pending(terms)
        venue.set("underlying_price", product=terms["product"], price=100)
        venue.set("underlying_price", product=terms["product"], price=1000)
    venue.wait("10:01")
    return venue


@pytest.fixture(scope="module")
def venues():
    return venue_with(4), venue_with(40)


@contextmanager
def counting_calls():
    calls = []
    sys.setprofile(lambda _, event, __: event in ("call", "c_call") and calls.append(event))
    try:
        yield calls
    finally:
        sys.setprofile(None)


def page(venue, firm, parts=PARTS, after=None):
    return venue.control(firm, "query", participant=firm, overview=parts, after=after)["overview"]


def all_pages(venue, firm, parts=PARTS, before_each=lambda: None):
    found = []
    while not found or "next" in found[-1]:
        before_each()
        found.append(page(venue, firm, parts, found[-1]["next"] if found else None))
    return found


def joined(found):
    return {part: [row for each in found for row in each.get(part, ())] for part in PARTS}


def calls_for(venue, *query):
    page(venue, *query)
    with counting_calls() as calls:
        page(venue, *query)
    return len(calls)


@pytest.mark.parametrize("firm", ["ABCFR", "CLRFR"])
def test_a_firm_does_not_pay_for_the_others(venues, firm):
    small, large = (calls_for(venue, firm) for venue in venues)
    assert large < small * 1.05


@pytest.mark.parametrize("part", ["firms", "stops", "pending", "unready"])
def test_a_page_of_the_operator_does_not_grow_with_the_venue(venues, part, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_WORK", 30)
    after = "unready/FWZZ" if part == "unready" else None
    small, large = (calls_for(venue, OPERATOR, [part], after) for venue in venues)
    assert large < small * 1.05


@pytest.mark.parametrize("firm", [OPERATOR, "CLRPA"])
def test_short_pages_give_the_same_rows_and_a_restore_the_same_pages(firm, monkeypatch):
    venue = venue_with(4)
    venue.set("quote_spread", product="OESX", bands=[{"spread": 10}])
    whole = joined(all_pages(venue, firm))
    empty = ["approvals"] if firm == OPERATOR else ["held", "unready"]
    assert [part for part in PARTS if not whole[part]] == empty
    monkeypatch.setattr(pages, "PAGE_WORK", 400)
    short = all_pages(venue, firm)
    assert all_pages(venue, firm, before_each=venue.restart) == short
    monkeypatch.setattr(pages, "PAGE_WORK", 1)
    assert joined(short) == whole
    assert joined(all_pages(venue, firm, PARTS[:-1])) == whole | {"unready": []}


def test_a_large_book_is_valued_over_several_pages(monkeypatch):
    venue, valued, value = Venue(), [], Risks.__missing__
    monkeypatch.setattr(Risks, "__missing__", lambda *each: valued.append(1) or value(*each))
    series = {"product": "ODAX", "expiry": SEP, "put_call": "call", "quantity": 1}
    for part in (1, 2):
        lines = [series | {"strike": 11_000 + 500 * part + n} for n in range(500)]
        about = {"as_of": YESTERDAY, "edition": "E", "part": part, "parts": 2}
        venue.ask("CLRFR", "positions", participant="ABCFR", positions=lines, **about)
    so_far = []
    found = all_pages(venue, "CLRFR", ["firms"], lambda: so_far.append(len(valued)))
    assert len(valued) == 1000
    assert max(b - a for a, b in zip(so_far, [*so_far[1:], 1000], strict=True)) <= 250
    assert [each["participant"] for each in joined(found)["firms"]] == ["ABCFR", "CLRFR"]


def test_the_trades_are_not_read_for_a_firm_that_has_none():
    counts = []
    for venue in (venue_with(2), venue_with(20)):
        venue.set("participant", participant="LATER", clearing_member="CLRLO")
        with counting_calls() as calls:
            page(venue, "LATER")
        counts.append(len(calls))
    assert counts[1] < counts[0] * 1.05


def test_only_200_of_a_firms_limits_and_stops_are_looked_at():
    venue, counts = Venue(), []
    for traders in (range(210), range(210, 600)):
        for number in traders:
            venue.set("limit", participant="ABCFR", trader=f"T{number}", max_quantity=1)
            venue.set("stop", participant="ABCFR", trader=f"T{number}")
        counts.append(calls_for(venue, "ABCFR", ["firms"]))
    assert page(venue, "ABCFR")["firms"][0]["is_cut"]
    assert counts[1] < counts[0] * 1.05
