"""The limits on margin, net position and notional."""

import json

import pytest

from gateway.messages.records import shard_of
from tests.margin.desk import BUND, DAX, OVER, Desk, Shards
from tests.support.kit import (
    DEC,
    DEEP_CALL,
    FLEXIBLE,
    SEP,
    STRATEGY,
    YESTERDAY,
    leg,
    side,
)


def test_families_add_up_and_expiries_offset(desk):
    desk.set("fx_rate", base="CHF", quote="EUR", rate="0.9")
    desk.limit(13_000_000)
    assert (desk.buy(250).status, desk.margin()) == ("accepted", "6100000")
    assert (desk.buy(2000, "FGBL").status, desk.margin()) == ("accepted", "12580000")
    refused = desk.buy(500, "FSMI")
    assert refused.codes == OVER
    assert "from 12580000 to 15820000 EUR" in refused.text
    assert (desk.sell(250, expiry=DEC).status, desk.margin()) == ("accepted", "7395000")
    assert (desk.buy(500, "FSMI").status, desk.margin()) == ("accepted", "10635000")
    families = desk.standing()["margin"]["families"]
    assert [(each["family"], each["currency"], each["margin"]) for each in families] == [
        ("DAX", "EUR", "915000"), ("GBL", "EUR", "6480000"), ("SMI", "CHF", "3600000"),
    ]  # fmt: skip


def test_equal_passes_and_above_the_limit_only_what_lowers_the_margin(desk):
    desk.limit(750 * DAX)
    assert [desk.buy(250).codes for _ in range(4)] == [[], [], [], OVER]
    desk.limit(1)
    assert desk.sell(250).codes == []
    assert desk.sell(501).codes == OVER
    assert desk.sell(500).codes == []


def test_a_missing_input_refuses_and_is_named_to_the_firm_alone(desk):
    assert desk.buy(500, "FSMI").codes == []
    desk.limit(10**9)
    refused = desk.sell(250)
    assert refused.codes == ["no_reference_price"]
    assert "`fx_rate` between CHF and EUR" in refused.text
    assert "fx_rate" not in json.dumps(refused.reports["DEFLO"])
    desk.set("fx_rate", base="CHF", quote="EUR", rate="0.9")
    assert desk.sell(250).codes == []
    desk.hold(1, "FESX")
    assert "FESX lacks a margin parameter" in desk.sell(250).text


def test_options_count_in_the_net_by_delta_with_their_future(desk):
    assert desk.limit(product="ODAX", max_net=1).codes == ["malformed"]
    desk.limit(product="FDAX", max_net=350)
    desk.accepted(DEEP_CALL)
    assert desk.standing()["net"] == [{"product": "FDAX", "net": "100", "limit": 350}]
    assert desk.buy(251).codes == OVER
    assert desk.buy(250).codes == []
    assert desk.check(DEEP_CALL).codes == OVER
    desk.limit(product="FDAX", max_net=0)
    assert desk.sell(250, expiry=DEC).codes == []


def test_the_notional_sees_through_a_net_price_of_zero(desk):
    synthetic = STRATEGY | {"price": "0", "legs": [leg("buy", 12200), leg("sell", 12200, "put")]}
    desk.limit(max_value=1_000_000, max_notional=2 * 500 * 5 * 12150)
    assert desk.check(synthetic).codes == []
    assert "notional 60871500 EUR is above" in desk.check(synthetic, quantity=501).text
    desk.set("fx_rate", base="CHF", quote="EUR", rate="0.9")
    desk.limit(max_value=None, max_notional=500 * 10 * 9000 * 9 // 10, currency="EUR")
    assert [desk.buy(quantity, "FSMI").codes for quantity in (501, 500)] == [OVER, []]


def test_four_eyes_and_overrides_hold_for_the_margin(desk):
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    assert desk.limit(DAX, stop_percent=500).status == "applied"
    for change in ({"max_margin": DAX + 1}, {"currency": "CHF"}, {"stop_percent": None}):
        fields = {"participant": "ABCFR", "max_margin": DAX, "currency": "EUR"} | change
        assert desk.ask("CLRFR", "limit", by="anna", **fields).status == "pending"
    waiver = {"waive": OVER, "max_quantity": 250, "until": "2017-07-28T20:00:00Z", "reason": "r"}
    desk.ask(
        "CLRFR", "trade_override", id="O", by="anna", trade_ref="20170728:FDAX:ABCFR:T", **waiver
    )
    assert desk.buy(250).codes == OVER
    desk.control("CLRFR", "approve", request="O", by="ben")
    assert desk.buy(250, id="T").status == "accepted"


@pytest.mark.parametrize(
    "fields",
    [
        {"max_margin": 1},
        {"max_margin": -1, "currency": "EUR"},
        {"max_margin": 1, "currency": "EUR", "product": "FDAX"},
        {"max_margin": 1, "currency": "EUR", "account": "A1"},
        {"max_margin": 1, "currency": "EUR", "shard_percents": [50, 51]},
        {"max_quantity": 1, "currency": "EUR"},
        {"max_quantity": 1, "until": "2017-07-28T20:00:00Z"},
    ],
)
def test_a_limit_whose_fields_do_not_fit_is_refused(fields):
    assert Desk().limit(**fields).codes == ["malformed"]


def test_a_default_reaches_each_client_and_no_other_firm(desk):
    default = {"participant": None, "clearing_member": "CLRFR"}
    assert desk.limit(1, by="CLRLO", **default).codes == ["not_authorized"]
    desk.limit(1, **default)
    assert desk.buy(250).codes == OVER
    assert desk.buy(250, by="CLRFR", buyer=side("CLRFR")).codes == []
    desk.limit(10**9)
    assert desk.buy(250).codes == []
    desk.set("participant", participant="DEFLO", clearing_member="CLRFR", auto_approve="*")
    assert [reason["participant"] for reason in desk.buy(250)["reasons"]] == ["DEFLO"]


def test_an_accounts_limit_binds_that_account(desk):
    desk.limit(account="P1", max_quantity=250)
    assert desk.buy(300).codes == []
    assert "for account P1 of ABCFR" in desk.buy(300, buyer=side("ABCFR", account="P1")).text


def test_a_raise_ends_by_itself_and_four_eyes_does_not_let_it_last(desk):
    desk.limit(250 * DAX)
    desk.limit(1000 * DAX, until="2017-07-28T09:00:00Z")
    assert desk.at("10:59:59").buy(500).codes == []
    desk.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)
    lasting = {"participant": "ABCFR", "max_margin": 900 * DAX, "currency": "EUR"}
    assert desk.ask("CLRFR", "limit", by="anna", **lasting).status == "pending"
    assert desk.steps() == []
    desk.wait("11:00")
    assert desk.steps() == [("warning", True)]
    assert desk.buy(250).codes == OVER


def test_the_other_side_reads_nothing_of_the_margin(desk):
    desk.limit(1000 * DAX)
    assert desk.check()["margins"][0]["after"] == str(250 * DAX)
    assert desk.sell(2000, kind="check")["outcome"] == "accepted"
    assert [desk.sell(2000).status for _ in range(9)] == ["rejected"] * 9
    assert desk.buy(900).status == "accepted"
    seen = json.dumps([each.reports.get(firm) for each in desk.log for firm in ("DEFLO", "CLRLO")])
    assert [
        word for word in ('"margins', "margin_step", "margin goes", "probe") if word in seen
    ] == []
    assert sum(each["type"] == "limit_probe" for each in desk.log) == 1


def test_each_shard_holds_its_allowance():
    desk, dax, bund = Desk(), shard_of("FDAX", 3), shard_of("FGBL", 3)
    assert dax != bund
    desk.engine = Shards(desk.engine, 3)
    desk.limit(750 * DAX)
    assert f"{250 * DAX}, the allowance of shard {dax}" in desk.buy(251).text
    percents = [{dax: 60, bund: 40}.get(shard, 0) for shard in range(3)]
    desk.limit(750 * DAX, shard_percents=percents)
    assert [desk.buy(quantity).codes for quantity in (451, 450)] == [OVER, []]
    assert desk.buy(2000, "FGBL").codes == []
    used = [desk.standing(shard=shard)["margin"]["limits"][0]["used"] for shard in (dax, bund)]
    assert used == [str(450 * DAX), str(2000 * BUND)]


def test_a_weekly_is_held_to_its_futures_net_limit(desk):
    terms = {"tick": "0.1", "point_value": 5, "currency": "EUR", "exercise": "european"}
    terms |= {"asset_class": "index", "min_block": 1, "hours": "08:00-22:00"}
    desk.set("product", product="ODX1", kind="option", **terms)
    desk.set("contract", product="ODX1", expiry=SEP, last_trading_day="2017-09-15")
    desk.set("underlying_close", product="ODX1", date=YESTERDAY, price=12200)
    desk.set("underlying_price", product="ODX1", price=12150)
    desk.set("volatility", product="ODX1", expiry=SEP, value=15)
    desk.set("carry", product="ODX1", rate=1, dividend_yield=0)
    desk.set("quote_spread", product="ODX1", bands=[{"spread": 100}])
    desk.limit(product="FDAX", max_net=100)
    codes = [desk.check(DEEP_CALL, product="ODX1", quantity=n).codes for n in (500, 501)]
    assert codes == [[], OVER]


def test_the_limit_binds_to_the_contract_when_a_step_is_nearer(desk):
    desk.limit(2000 * DAX, warn_percent=25)
    assert [desk.buy(250).codes for _ in range(7)] == [[]] * 7
    assert [desk.buy(quantity).codes for quantity in (251, 250, 250)] == [OVER, [], OVER]
    assert desk.steps() == [("warning", True)]


def test_the_risks_of_series_that_nobody_holds_are_kept_within_a_bound(monkeypatch):
    for module in ("margin.money", "controls.positions.exposures"):
        monkeypatch.setattr(f"gateway.{module}.MOST_SPARE_RISKS", 10)
    desk, kept = Desk(), []
    assert desk.limit(10**11)["status"] == "applied"
    for strike in range(9000, 11000, 50):
        # Refused for its price, after its series has been valued.
        refused = desk.buy(**DEEP_CALL | {"strike": strike, "price": 9000})
        assert refused.codes == ["price_outside_interval"]
        kept.append(len(desk.engine._day().exposures.risks))
    # Two more for each series held, as the last one tried still is.
    assert 10 <= max(kept) <= 12


@pytest.mark.parametrize("expiry", [SEP, "2017-02-30"])
def test_a_flexible_expiry_that_is_no_date_is_malformed_under_a_limit_too(desk, expiry):
    desk.limit(10**11)
    refused = desk.enter(FLEXIBLE | {"expiry": expiry})
    assert refused.codes == ["malformed"]
    assert "is a date, YYYY-MM-DD" in refused.text
