"""A trade override lets one named trade pass named checks, and nothing more."""

import pytest

from tests.support.kit import (
    BUND,
    COMBINATION,
    FUTURES_LEG,
    OPERATOR,
    OPTION,
    SHARE_LEG,
    STRATEGY,
    VOLATILITY_STRATEGY,
    Venue,
)

FIRM, SELLER = {"participant": "ABCFR"}, {"participant": "DEFLO"}
OVER, OUTSIDE = ["limit_exceeded"], ["price_outside_interval"]
OVERRIDE = {
    "trade_ref": "20170728:FDAX:ABCFR:T1", "waive": ["limit_exceeded"], "max_quantity": 400,
    "until": "2017-07-28T10:20:00+02:00", "reason": "collateral has arrived",
}  # fmt: skip


def overridden(limited_by="CLRFR", granted_by="CLRFR", **changes):
    venue = Venue()
    venue.control(limited_by, "limit", max_quantity=300, **FIRM)
    venue.control(granted_by, "trade_override", **OVERRIDE | changes)
    return venue


def test_an_override_lets_one_trade_pass_and_is_on_record():
    venue = overridden()
    venue.restarting = True
    assert venue.enter(id="T2", quantity=400).codes == ["limit_exceeded"]
    trade = venue.accepted(id="T1", quantity=400)
    (waived,) = trade["waived"]
    assert waived["message"].endswith("waived by CLRFR: collateral has arrived")
    assert {reader for reader, view in trade.reports.items() if "waived" in view} == {
        "ABCFR",
        "CLRFR",
    }
    assert venue.enter(id="T1", quantity=400).status == "duplicate"


@pytest.mark.parametrize(
    ("time", "changes", "codes"),
    [
        ("10:19:59.999", {}, []),
        ("10:20", {}, ["limit_exceeded"]),
        ("10:00", {"quantity": 401}, ["limit_exceeded"]),
        ("10:00", {"price": 12201}, ["limit_exceeded"]),
        ("10:00", {"expiry": "2019-03"}, ["unknown_contract"]),
    ],
)
def test_an_override_holds_within_its_bounds(time, changes, codes):
    venue = overridden(price=12200).at(time)
    assert venue.enter({"id": "T1", "quantity": 400} | changes).codes == codes


def test_an_override_must_still_hold_at_confirmation():
    venue = overridden()
    ref = venue.pending(id="T1", quantity=400)
    assert venue.at("10:20").confirm(ref).codes == ["limit_exceeded"]


@pytest.mark.parametrize(("most", "codes"), [(1000, []), (999, ["limit_exceeded"])])
def test_an_override_counts_all_legs(most, codes):
    venue = overridden(trade_ref="20170728:ODAX:ABCFR:T1", max_quantity=most)
    assert venue.enter(STRATEGY, id="T1").codes == codes


@pytest.mark.parametrize("granted_by", [OPERATOR, "CLRFR", "CLRLO"])
@pytest.mark.parametrize("limited_by", [OPERATOR, "CLRFR", "ABCFR"])
def test_no_one_waives_anothers_limit(limited_by, granted_by):
    answer = overridden(limited_by, granted_by).enter(id="T1", quantity=400)
    assert answer.codes == ([] if limited_by == granted_by else ["limit_exceeded"])


def test_the_operator_waives_size_and_price_but_no_stop():
    venue = overridden(granted_by=OPERATOR, waive=["below_minimum_size", "price_outside_interval"])
    odd = {"id": "T1", "quantity": 1, "price": 13000}
    assert len(venue.check(odd)["waived"]) == 2
    venue.control("CLRFR", "stop", **FIRM)
    assert venue.enter(odd).codes == ["participant_stopped"]


@pytest.mark.parametrize(
    ("sender", "changes", "code"),
    [
        ("ABCFR", {}, "not_authorized"),
        ("CLRFR", {"waive": ["price_outside_interval"]}, "not_authorized"),
        (OPERATOR, {"waive": ["participant_stopped"]}, "malformed"),
        (OPERATOR, {"until": "2017-07-28T08:00:00Z"}, "malformed"),
        (OPERATOR, {"until": "9999-12-31T23:59:59-10:00"}, "malformed"),
        (OPERATOR, {"trade_ref": "20170731:FDAX:ABCFR:T1"}, "malformed"),
    ],
)
def test_refused_overrides(sender, changes, code):
    assert Venue().ask(sender, "trade_override", **OVERRIDE | changes).codes == [code]


def override(venue, sender, product="FGBL", **fields):
    usual = {"waive": OVER, "max_quantity": 3000, "until": "2017-07-28T09:00:00Z", "reason": "x"}
    ref = f"20170728:{product}:ABCFR:T1"
    return venue.ask(sender, "trade_override", trade_ref=ref, **usual | fields)


@pytest.mark.parametrize("sender", ["CLRFR", OPERATOR])
@pytest.mark.parametrize(("fields", "still_over"), [({}, "DEFLO"), (SELLER, "ABCFR")])
def test_an_override_waives_one_firms_limit(venue, sender, fields, still_over):
    venue.set("participant", participant="DEFLO", clearing_member="CLRFR")
    for firm in ("ABCFR", "DEFLO"):
        venue.control(sender, "limit", participant=firm, max_quantity=1)
    override(venue, sender, **fields)
    assert [each["participant"] for each in venue.enter(BUND, id="T1")["reasons"]] == [still_over]


@pytest.mark.parametrize(
    "terms",
    [
        VOLATILITY_STRATEGY | {"price": 900, "futures_leg": FUTURES_LEG | {"price": 15000}},
        COMBINATION | {"price": 9, "share_leg": SHARE_LEG | {"price": 15000}},
    ],
)
@pytest.mark.parametrize(("leg_price", "codes"), [(None, OUTSIDE), (15001, OUTSIDE), (15000, [])])
def test_a_legs_price_is_waived_only_if_it_is_named(terms, leg_price, codes):
    venue = Venue()
    override(venue, OPERATOR, terms["product"], waive=OUTSIDE, leg_price=leg_price)
    assert venue.enter(terms, id="T1").codes == codes


def test_an_override_can_name_one_series(venue):
    override(venue, OPERATOR, "ODAX", waive=OUTSIDE, expiry="2017-09", strike=12200, put_call="put")
    tries = [{"put_call": "put"}, {}, {"put_call": "put", "strike": 12400}]
    answers = [venue.check(OPTION | each, id="T1", price=900).codes for each in tries]
    assert answers == [[], OUTSIDE, OUTSIDE]


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"max_quantity": 0}, "applied"),
        ({"max_quantity": 1999}, "applied"),
        ({"price": 161}, "applied"),
        ({"max_quantity": 1999, "until": "2017-07-28T10:00:00Z"}, "pending"),
    ],
)
def test_what_an_override_narrows_binds_at_once(venue, change, status):
    venue.set("participant", participant="CLRLO", clearing_member="CLRLO", four_eyes=True)
    venue.control("CLRLO", "limit", max_quantity=1, **SELLER)
    override(venue, "CLRLO", id="O", by="a")
    venue.control("CLRLO", "approve", request="O", by="b")
    assert venue.check(BUND, id="T1").codes == []
    override(venue, "CLRLO", id="WIDER", by="a", max_quantity=9000)
    assert override(venue, "CLRLO", by="a", **change).status == status
    assert venue.ask("CLRLO", "approve", request="WIDER", by="b").codes == ["unknown_trade"]
    assert override(venue, "CLRLO", id="O", by="a").status == "duplicate"
    assert venue.enter(BUND, id="T1").codes == OVER


def test_a_pending_trade_cannot_be_confirmed_once_its_override_is_revoked(venue):
    override(venue, OPERATOR, waive=OUTSIDE)
    ref = venue.pending(BUND, id="T1", price=170)
    override(venue, OPERATOR, max_quantity=0)
    assert venue.confirm(ref).codes == OUTSIDE
    override(venue, OPERATOR, waive=OUTSIDE)
    assert venue.confirm(ref).status == "accepted"
