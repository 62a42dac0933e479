"""What a firm can learn of another's limits by trying."""

import pytest

from tests.support.kit import BUND, Venue, side

SELLER = {"participant": "DEFLO"}


def bisect(passes):
    low, high = 2000, 2000 + 2**16
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low


@pytest.mark.parametrize("kind", ["check", "trade", "change"])
def test_tries_do_not_tell_two_nearby_limits_apart(kind):
    def search(limit):
        venue = Venue()
        venue.restarting = True
        venue.set("product", product="FGBL", max_quantity=100_000)
        venue.control("CLRLO", "limit", max_quantity=limit, **SELLER)
        own = {"trade_ref": venue.pending(BUND)} if kind == "change" else {}
        found = bisect(lambda n: not venue.enter(BUND | own, kind=kind, quantity=n).codes)
        notices = [each for each in venue.log if each["type"] == "limit_probe"]
        assert (notices[-1]["by"], notices[-1].reports.keys()) == ("ABCFR", {"DEFLO", "CLRLO"})
        venue.control("CLRLO", "limit", max_quantity=9000, **SELLER)
        assert venue.check(BUND, quantity=9000).codes == []
        return found

    assert search(2101) == search(2102)


def test_checks_that_creep_upwards_are_bounded_too_and_entries_go_on():
    venue = Venue()
    venue.control("CLRLO", "limit", max_short=5000, **SELLER)
    answers = [venue.check(quantity=250 + step).codes for step in range(9)]
    assert answers == [[]] * 8 + [["counterparty_refused"]]
    assert venue.check(quantity=257).codes == []
    venue.accepted(quantity=1000)


@pytest.mark.parametrize(("figure", "last"), [("max_short", "pending"), ("max_value", "rejected")])
def test_checks_in_a_rising_market_count_only_against_a_value_limit(figure, last):
    venue = Venue()
    venue.control("CLRLO", "limit", **{figure: 900_000_000}, **SELLER)
    assert [venue.check(price=12200 + step)["outcome"] for step in range(9)][-1] == last


@pytest.mark.parametrize("way", ["withdrawn", "off tick", "check under an override"])
def test_there_is_no_free_way_to_halve_the_range(way):
    venue, low, high = Venue(), 250, 65536
    venue.restarting = way == "withdrawn"
    venue.control("CLRLO", "limit", max_short=31337, **SELLER)
    venue.set(
        "trade_override", trade_ref="20170728:FDAX:ABCFR:Z", waive=["below_minimum_size"],
        max_quantity=10, until="2017-07-28T09:00:00Z", reason="a rest",
    )  # fmt: skip
    how = {"withdrawn": {}, "off tick": {"price": "12200.1"}}.get(way, {"kind": "check", "id": "Z"})
    while high - low > 1:
        answer = venue.enter(quantity=(middle := (low + high) // 2), **how)
        if answer.status == "pending":
            venue.ask("ABCFR", "cancel", trade_ref=answer.ref)
        is_refused = {"limit_exceeded", "counterparty_refused"} & set(answer.codes)
        low, high = (low, middle) if is_refused else (middle, high)
    assert 31337 - low > 50


def test_an_override_of_the_other_side_lets_a_trade_through_after_too_many_tries():
    venue = Venue()
    venue.control("CLRLO", "limit", max_quantity=300, **SELLER)
    for quantity in range(1000, 992, -1):
        venue.enter(quantity=quantity)
    fields = {"waive": ["limit_exceeded"], "max_quantity": 900, "until": "2017-07-28T09:00:00Z"}
    for sender, codes in (("CLRFR", ["counterparty_refused"]), ("CLRLO", [])):
        ref = f"20170728:FDAX:ABCFR:{sender}"
        venue.control(sender, "trade_override", trade_ref=ref, reason="x", **fields)
        assert venue.enter(id=sender, quantity=900).codes == codes


def test_a_clearing_member_may_try_its_clients_limit():
    venue = Venue()
    venue.control("CLRLO", "limit", max_quantity=2101, **SELLER)
    own = BUND | {"by": "CLRLO", "buyer": side("CLRLO")}
    assert bisect(lambda n: not venue.check(own, quantity=n).codes) == 2101
