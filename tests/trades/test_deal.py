"""The short form of an accepted trade loses nothing."""

import json

import pytest

from gateway.messages.formats.json import decode
from gateway.messages.outputs import Fees, Money
from gateway.messages.trading import Side, Trade
from gateway.trades.deal import Deal, Offer, expand, shorten
from tests.support.kit import BLOCK, EVERY_KIND, OPTION, given, message, side

FEES = Fees(Money("187.50", "EUR"), Money("50.00", "EUR"))


def trade(terms=None, **changes):
    fields = given(BLOCK | {"seller": side("DEFLO")} | (terms or {}) | changes)
    return decode(json.dumps(message("trade", id="T1", **fields)).encode())


@pytest.mark.parametrize("fees", [FEES, Fees(seller=FEES.seller), None])
@pytest.mark.parametrize("terms", [BLOCK, OPTION])
def test_a_plain_trade_comes_back_as_it_was(terms, fees):
    deal = Deal("accepted", trade(terms), fees, clearers=("CLRFR", "CLRLO"))
    assert expand(shorten(deal)) == deal


@pytest.mark.parametrize(
    "deal",
    [
        *(Deal("accepted", trade(terms)) for terms in EVERY_KIND.values()),
        Deal("accepted", trade(OPTION, version=0)),
        Deal("accepted", trade(buyer=side("ABCFR", customer_orders=[250]))),
        Deal("accepted", trade(seller=side("DEFLO", settlement_institution="CBF"))),
        Deal("reversed", trade()),
        Deal("accepted", trade(), revision=2),
        Deal("accepted", trade(), reversal_asked_by=["ABCFR"]),
        Deal("accepted", trade(), offers=[Offer(0, "GHIPA", [])]),
        Deal("accepted", trade(), transferred=True),
        Deal("accepted", trade(), transferred=True, given_up_by={0: "GHIPA"}),
    ],
)
def test_what_would_not_come_back_is_not_shortened(deal):
    short = shorten(deal)
    assert short is None or expand(short) == deal


def test_a_new_field_is_not_added_without_a_look_at_shorten():
    assert [len(kind.__struct_fields__) for kind in (Trade, Side, Deal)] == [23, 12, 17]
