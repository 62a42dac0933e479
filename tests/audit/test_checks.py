"""`explain` names the check that failed, and shows as passed only one that ran to its end."""

import pytest

from gateway.tools.audit.checks import checks_of
from tests.audit.hearing import heard
from tests.support.kit import (
    BLOCK,
    DEC,
    EFS,
    FUTURES_LEG,
    OPERATOR,
    SEP,
    STRATEGY,
    VOLA,
    VOLATILITY_STRATEGY,
    Venue,
    given,
    leg,
    message,
    named,
    side,
)

REF = "20170728:FDAX:ABCFR:T"
OVERRIDE = message(
    "trade_override", trade_ref=REF, waive=["price_outside_interval"], max_quantity=250,
    until="2017-07-28T09:00:00Z", reason="agreed by phone",
)  # fmt: skip
BARE = message("product", product="FNEW", kind="future", hours="08:00-22:00")
# December has no volatility, so nothing says which side would hedge it.
STRADDLE = STRATEGY | {"futures_leg": FUTURES_LEG}
STRADDLE["legs"] = [leg("buy", 12200, each, expiry=DEC) for each in ("call", "put")]
CONFIRM = message("confirm", id="C", trade_ref=REF, **side("DEFLO", participant=None))


def checks(venue, sender, request):
    return {check.name: check for check in checks_of(*heard(venue, sender, request))}


def entry(**changes):
    return given(message("trade", id="T") | BLOCK | changes)


def failed(found):
    return {n: [r["code"] for r in c.reasons] for n, c in found.items() if c.result == "failed"}


@pytest.mark.parametrize(
    ("before", "changes", "expected"),
    [
        ([OVERRIDE], {"price": 2000}, {"interval": "waived", "tick": "passed"}),
        ([], {"product": "FNEW"}, {"product": "failed", "hours": None, "interval": None}),
        ([], {"expiry": "2098-01"}, {"product": "failed", "hours": "passed", "size": "passed"}),
        ([message("product", product="FDAX", facilities=["efp"])], {}, {"size": "unknown"}),
        ([], VOLATILITY_STRATEGY | {"expiry": "2098-01"}, {"interval": "unknown"}),
        ([], STRADDLE, {"interval": "failed", "facility": "unknown"}),
        ([BARE], {"product": "FNEW"}, {"tick": "failed", "size": "failed", "hours": "passed"}),
        ([message("stop", product="FESX")], {}, {"stops": "passed"}),
        ([message("stop", product="FDAX")], {}, {"stops": "failed", "hours": "passed"}),
        ([], {"seller": named("NOONE")}, {"participants": "failed", "interval": "passed"}),
        ([], EFS | {"quantity": 200}, {"facility": "failed", "size": "passed"}),
        ([], {"quantity": 0}, {"request": "failed", "limits": None}),
        (
            [],
            VOLATILITY_STRATEGY | {"futures_leg": FUTURES_LEG | {"price": 15000}},
            {"interval": "failed", "facility": "passed"},
        ),
    ],
)
def test_results(before, changes, expected):
    venue = Venue()
    for each in before:
        venue.set(each)
    results = {name: c.result for name, c in checks(venue, "ABCFR", entry(**changes)).items()}
    assert {name: results.get(name) for name in expected} == expected


def test_a_missing_margin_input_fails_the_limits_and_not_the_interval():
    venue = Venue()
    venue.control("CLRFR", "limit", participant="ABCFR", max_margin=10**9, currency="EUR")
    venue.control("CLRFR", "position", participant="ABCFR", product="FESX", expiry=SEP, quantity=1)
    found = checks(venue, "ABCFR", entry())
    assert failed(found) == {"limits": ["no_reference_price"]}
    assert found["interval"].result == "passed"


@pytest.mark.parametrize(
    ("terms", "meanwhile", "stated", "expected"),
    [
        ({}, [], {"price": 12201}, {"terms": ["terms_differ"]}),
        ({}, [message("stop", participant="DEFLO")], {}, {"stops": ["participant_stopped"]}),
        (
            {},
            [message("limit", participant="DEFLO", max_quantity=1)],
            {},
            {"limits": ["limit_exceeded"]},
        ),
        (
            {"price": 2000},
            [OVERRIDE | {"max_quantity": 0}],
            {},
            {"interval": ["price_outside_interval"]},
        ),
        (
            VOLA,
            [message("market_bust", product="ODAX", print_id="P1")],
            {},
            {"facility": ["unknown_trade"]},
        ),
        ({}, [], {"trade_ref": REF + "2"}, {"request": ["unknown_trade"]}),
    ],
)
def test_a_confirmation(terms, meanwhile, stated, expected):
    venue = Venue()
    venue.set(OVERRIDE)
    venue.pending(terms, id="T")
    for each in meanwhile:
        venue.set(each)
    assert failed(checks(venue, "DEFLO", CONFIRM | stated)) == expected


def test_a_confirmation_is_shown_without_its_own_reservation():
    venue = Venue()
    venue.pending(id="T")
    inputs = checks(venue, "DEFLO", CONFIRM)["limits"].inputs
    assert "ABCFR goes 250 long in FDAX (in use: 0 long, 0 short); no limit" in inputs


def test_a_request_that_is_refused_as_such_or_meets_no_check_shows_no_other():
    venue = Venue()
    venue.set(OVERRIDE)
    venue.pending(id="T", price=2000)
    change = entry(type="change", id="X", trade_ref=REF, price=13000, seller=named("GHIPA"))
    assert list(checks(venue, "ABCFR", change)) == ["request"]
    assert checks(venue, "DEFLO", message("decline", id="D", trade_ref=REF)) == {}


def test_a_refused_give_up():
    venue = Venue()
    venue.accepted(id="T")
    venue.control(OPERATOR, "limit", participant="GHIPA", max_quantity=1)
    found = checks(venue, "ABCFR", message("give_up", id="G", trade_ref=REF, to="GHIPA"))
    assert failed(found) == {"limits": ["limit_exceeded"]}


def test_a_record_in_other_words_is_placed_and_one_with_other_reasons_proves_no_pass():
    decision, found, grounds = heard(Venue(), "ABCFR", entry(price=2000))
    decision["reasons"][0]["message"] = "as an earlier release put it"
    results = {check.name: check.result for check in checks_of(decision, found, grounds)}
    assert (results["interval"], results["limits"]) == ("failed", "passed")
    decision["reasons"][0]["code"] = "limit_exceeded"
    assert {check.result for check in checks_of(decision, found, grounds)} == {"unknown"}
