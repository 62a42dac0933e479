"""When a side starts to use its firm's limit, and on which day."""

import pytest

from tests.support.kit import (
    BUND,
    COMBINATION,
    MONDAY,
    MULTILATERAL,
    OPERATOR,
    OPTION,
    SHARE_LEG,
    TODAY,
    VOLATILITY_STRATEGY,
    Venue,
    named,
    side,
)

FIRMS = ("ABCFR", "DEFLO", "GHIPA")
PUTS = OPTION | {"put_call": "put", "price": 280}


def warned(venue):
    warnings = (each for each in venue.log if each["type"] == "limit_warning")
    return [(each["participant"], each["product"], each["used"]) for each in warnings]


@pytest.mark.parametrize(
    ("terms", "product", "figure", "size"),
    [
        (BUND, "FGBL", "max_short", 2000),
        (PUTS, "ODAX", "max_long", 500),
        (VOLATILITY_STRATEGY, "FDAX", "max_long", 50),
    ],
)
def test_entries_use_the_sellers_limit_only_as_it_confirms_them(terms, product, figure, size):
    venue = Venue()
    venue.control("CLRLO", "limit", participant="DEFLO", product=product, **{figure: size})
    first, second = venue.pending(terms), venue.pending(terms)
    assert (venue.usage("DEFLO", product), warned(venue)) == ((0, 0), [])
    assert venue.confirm(second).status == "accepted"
    assert warned(venue) == [("DEFLO", product, size)]
    assert venue.confirm(first).codes == venue.enter(terms).codes == ["limit_exceeded"]
    assert sum(venue.usage("ABCFR", product)) == 2 * size
    venue.wait("10:31")
    assert [sum(venue.usage(firm, product)) for firm in FIRMS] == [size, size, 0]


def test_each_party_of_a_third_firms_entry_counts_from_its_own_confirmation():
    venue = Venue()
    venue.restarting = True
    venue.control("CLRPA", "limit", participant="GHIPA", max_short=250)

    def used():
        return [sum(venue.usage(firm)) for firm in FIRMS]

    ref = venue.pending(MULTILATERAL, by="CLRLO")
    assert used() == [0, 0, 0]
    venue.confirm(ref, by="GHIPA")
    assert (used(), warned(venue)) == ([0, 0, 250], [("GHIPA", "FDAX", 250)])
    venue.confirm(ref, by="ABCFR")
    assert (used(), len(warned(venue))) == ([600, 0, 250], 1)
    venue.enter(MULTILATERAL, by="CLRLO", kind="change", trade_ref=ref, price=12201)
    assert used() == [0, 0, 0]
    venue.confirm(ref, revision=2)
    assert used() == [0, 350, 0]
    venue.ask("GHIPA", "decline", trade_ref=ref)
    assert used() == [0, 0, 0]


def test_an_auto_approved_side_counts_at_once_if_it_is_given_in_full():
    venue = Venue()
    for firm, clearer in (("DEFLO", "CLRLO"), ("GHIPA", "CLRPA")):
        venue.set("participant", participant=firm, clearing_member=clearer, auto_approve="*")
    venue.pending(MULTILATERAL, sellers=[side("DEFLO", quantity=350), named("GHIPA", quantity=250)])
    assert (venue.usage("DEFLO"), venue.usage("GHIPA")) == ((0, 350), (0, 0))


def test_shares_count_whichever_way_they_go_and_at_confirmation_too():
    venue = Venue()
    # 250 times a premium of 3.5 on 100 shares, and 250 times 10 shares at 115.
    ref = venue.pending(COMBINATION, share_leg=SHARE_LEG | {"side": "buy", "quantity": 10})
    venue.control("ABCFR", "limit", participant="ABCFR", max_value=374_999)
    assert "value 375000 is above" in venue.confirm(ref).text


def transfer(venue, ref, giver, taker):
    """To the first refusal, or to the end."""
    answer = venue.ask(giver, "give_up", trade_ref=ref, to=taker)
    if answer.status == "pending":
        answer = venue.ask(taker, "take_up", trade_ref=ref, trader=f"{taker}-1", account="A1")
    for clearer in answer.get("awaiting", ()):
        answer = venue.ask(clearer, "approve_give_up", trade_ref=ref)
    return answer


def test_a_later_give_up_counts_on_its_own_day_and_frees_only_that():
    venue = Venue()
    first, second = venue.accepted(BUND).ref, venue.accepted(BUND).ref
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    venue.set("settlement", product="FGBL", expiry="2017-09", date=TODAY, price=162)
    venue.accepted(BUND)
    venue.restarting = True
    venue.control("CLRPA", "limit", participant="GHIPA", max_short=2000)

    def short():
        return [venue.usage(firm, "FGBL")[1] for firm in ("DEFLO", "GHIPA", "CLRFR")]

    assert transfer(venue, first, "DEFLO", "GHIPA").status == "transferred"
    assert (short(), warned(venue)) == ([2000, 2000, 0], [("GHIPA", "FGBL", 2000)])
    assert transfer(venue, second, "DEFLO", "GHIPA").codes == ["limit_exceeded"]
    transfer(venue, first, "GHIPA", "CLRFR")
    assert short() == [2000, 0, 2000]
    venue.at("2017-08-01 10:00")
    transfer(venue, first, "CLRFR", "GHIPA")
    assert short() == [0, 2000, 0]


def test_a_futures_leg_is_given_up_within_its_own_limits_hours_and_life():
    venue = Venue()
    ref = venue.accepted(VOLATILITY_STRATEGY).ref
    venue.at(f"{MONDAY} 10:00")
    venue.control("CLRPA", "limit", participant="GHIPA", product="FDAX", max_short=49)
    assert transfer(venue, ref, "ABCFR", "GHIPA").codes == ["limit_exceeded"]
    venue.set("product", product="FDAX", hours="11:00-22:00")
    assert transfer(venue, ref, "ABCFR", "CLRLO").codes == ["outside_hours"]
    venue.at(f"{MONDAY} 11:00").set(
        "contract", product="FDAX", expiry="2017-09", last_trading_day=TODAY
    )
    assert transfer(venue, ref, "ABCFR", "CLRLO").codes == ["deadline_passed"]


def test_an_override_of_the_entry_does_not_cover_the_taker():
    venue = Venue()
    for firm in ("ABCFR", "GHIPA"):
        venue.control(OPERATOR, "limit", participant=firm, max_quantity=249)
    venue.control(
        OPERATOR, "trade_override", trade_ref="20170728:FDAX:ABCFR:T", max_quantity=250,
        waive=["limit_exceeded"], until="2017-07-28T20:00:00Z", reason="agreed",
    )  # fmt: skip
    assert transfer(venue, venue.accepted(id="T").ref, "ABCFR", "GHIPA").codes == ["limit_exceeded"]
