"""The fees that decisions carry."""

import json

import pytest

from gateway.messages.codec import json_decoder
from gateway.messages.outputs import Decision
from gateway.tools.reports import books
from tests.support.kit import (
    FUTURES_LEG,
    MULTILATERAL,
    OPERATOR,
    OPTION,
    SEP,
    STRATEGY,
    Venue,
    side,
)

HEDGED_PUTS = OPTION | {"put_call": "put", "price": 290}
HEDGED_PUTS["futures_leg"] = FUTURES_LEG | {"side": "buy", "quantity": 40}


def eur(amount):
    return {"amount": amount, "currency": "EUR"}


# FDAX costs 0.75 a contract. ODAX costs 0.75 up to 1,500, and on M accounts 0.20.
@pytest.mark.parametrize(
    ("terms", "fees"),
    [
        ({}, {"buyer": eur("187.50"), "seller": eur("187.50")}),
        (
            OPTION | {"buyer": side("ABCFR", account="M1")},
            {"buyer": eur("100.00"), "seller": eur("375.00")},
        ),
        (OPTION | {"quantity": 3000}, {"buyer": eur("1500.00"), "seller": eur("1500.00")}),
        (STRATEGY, {"buyer": eur("750.00"), "seller": eur("750.00")}),
        (MULTILATERAL, {"buyers": [eur("450.00")], "sellers": [eur("262.50"), eur("187.50")]}),
    ],
)
def test_an_accepted_trade_carries_its_fees(terms, fees):
    venue = Venue()
    assert "fees" not in venue.enter(terms)
    assert venue.accepted(terms)["fees"] == fees


def test_a_fee_is_absent_until_the_operator_loads_one():
    venue = Venue()
    terms = venue.list_future("FXXP")
    assert "fees" not in venue.accepted(terms)
    row = {"facility": "block", "product": "FXXP", "currency": "EUR"}
    venue.set("fee", **row, per_contract="0.4")
    venue.set("fee", **row, per_contract="0.1", account="M", cap=20)
    venue.restart()
    fees = venue.accepted(terms, buyer=side("ABCFR", account="M1"))["fees"]
    assert fees == {"buyer": eur("20.00"), "seller": eur("100.00")}
    assert venue.ask(OPERATOR, "fee", **row, per_contract=-1).codes == ["malformed"]


def test_a_reversal_refunds_what_was_charged_and_costs_each_party():
    venue = Venue()
    trade = venue.accepted()
    venue.set("fee", facility="block", product="FDAX", currency="EUR", per_contract=1)
    assert venue.accepted()["fees"]["buyer"] == eur("250.00")
    venue.ask("ABCFR", "cancel", trade_ref=trade.ref)
    reversal = venue.ask("DEFLO", "cancel", trade_ref=trade.ref)
    assert reversal["fees"] == {"buyer": eur("187.50"), "seller": eur("187.50")}
    assert reversal["cancellation_fees"] == {"ABCFR": eur("500.00"), "DEFLO": eur("500.00")}


@pytest.mark.parametrize(
    ("currency", "fees"),
    [("CHF", {"ABCFR": {"amount": "800.00", "currency": "CHF"}}), ("USD", None)],
)
def test_an_in_house_reversal_costs_once_and_only_in_the_texts_currencies(currency, fees):
    venue = Venue()
    terms = venue.list_future("FXYZ", asset_class="index", currency=currency)
    reversal = venue.ask(
        "ABCFR", "cancel", trade_ref=venue.accepted(terms, seller=side("ABCFR")).ref
    )
    assert (reversal.status, reversal.get("cancellation_fees")) == ("reversed", fees)


def report(answer, event):
    """The buyer's lines and totals."""
    decision = json_decoder(Decision).decode(json.dumps(answer))
    booking = books.Booking(decision, decision.trade, event, decision.trade.buyer, 0, 1)
    lines, totals = books.fees([booking])
    return [row[4:6] for row in lines.rows()], list(totals.rows())


@pytest.mark.parametrize("event", ["accepted", "reversed"])
def test_each_side_pays_for_the_futures_and_sees_only_its_own_fee(event):
    venue, block = Venue(), {"facility": "block", "currency": "EUR"}
    venue.set("fee", product="ODAX", per_contract="0.1", **block)
    venue.set("fee", product="FDAX", per_contract="0.5", **block)
    venue.set("fee", product="FDAX", per_contract="0.2", account="M", **block)
    answer = venue.confirm(venue.pending(HEDGED_PUTS), account="M1")
    if event == "reversed":
        venue.restart()
        venue.ask("ABCFR", "cancel", trade_ref=answer.ref)
        answer = venue.ask("DEFLO", "cancel", trade_ref=answer.ref)
    seen = {
        firm: {name: fee["amount"] for name, fee in answer.reports[firm]["fees"].items()}
        for firm in ("ABCFR", "DEFLO")
    }
    assert seen["ABCFR"] == {"buyer": "50.00", "buyer_futures_leg": "20.00"}
    assert seen["DEFLO"] == {"seller": "50.00", "seller_futures_leg": "8.00"}
    lines, totals = report(answer, event)
    if event == "accepted":
        assert (lines, totals[0][2:4]) == ([("trade", 50), ("futures_leg", 20)], (70, 0))
    else:
        assert (lines[1], totals[0][2:4]) == (("futures_leg_refund", -20), (0, -70))


def test_a_futures_fee_that_the_list_lacks_is_shown_as_absent():
    venue, series = Venue(), {"product": "OXYZ", "expiry": SEP}
    venue.list_future("FXYZ", asset_class="index")
    terms = {"tick": "0.1", "point_value": 100, "min_block": 1, "hours": "08:00-22:00"}
    venue.set("product", product="OXYZ", kind="option", future="FXYZ", **terms)
    venue.set("contract", last_trading_day="2017-09-15", **series)
    series |= {"strike": 100, "put_call": "call"}
    venue.set("interval_override", low=1, high=3, until="2017-07-28T12:00:00Z", **series)
    venue.set("fee", facility="block", product="OXYZ", currency="EUR", per_contract=1)
    answer = venue.accepted(series, price=2, futures_leg=FUTURES_LEG | {"price": 100})
    assert set(answer["fees"]) == {"buyer", "seller"}
    lines, totals = report(answer, "accepted")
    assert (lines, totals[-1][-1]) == ([("trade", 250), ("futures_leg", None)], 1)
