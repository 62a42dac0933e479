import pytest

from tests.support.kit import (
    BUND,
    MONDAY,
    MULTILATERAL,
    OPERATOR,
    OPTION,
    STRATEGY,
    TODAY,
    VOLATILITY_STRATEGY,
    Venue,
    leg,
    side,
)


def limit(venue, sender="CLRFR", **fields):
    venue.control(sender, "limit", **{"participant": "ABCFR"} | fields)
    return venue


def assert_most(venue, quantity, terms=None):
    assert venue.check(terms, quantity=quantity).codes == []
    assert venue.check(terms, quantity=quantity + 1).codes == ["limit_exceeded"]


LEVELS = {
    OPERATOR: "the exchange",
    "CLRFR": "the Clearing Member",
    "ABCFR": "the participant itself",
}


@pytest.mark.parametrize("lowest", LEVELS)
def test_the_lowest_level_applies_and_the_reason_names_it(lowest):
    venue = Venue()
    for sender in LEVELS:
        limit(venue, sender, max_quantity=300 if sender == lowest else 400)
    assert_most(venue, 300)
    assert f"limit of 300 set by {LEVELS[lowest]}" in venue.enter(quantity=301).text
    assert venue.enter(quantity=401).codes == ["limit_exceeded"] * 3


def test_within_a_level_the_narrowest_scope_wins():
    venue = limit(Venue(), max_quantity=300)
    assert_most(venue, 300)
    assert_most(limit(venue, asset_class="index", max_quantity=600), 600)
    assert_most(limit(venue, product="FDAX", max_quantity=900), 900)
    assert_most(venue, 600, OPTION)
    assert venue.check(BUND).codes == ["limit_exceeded"]
    assert_most(limit(venue, product="FDAX", max_quantity=None), 600)


def test_the_operators_figure_for_one_firm_displaces_its_figure_for_all():
    venue = limit(Venue(), OPERATOR, participant=None, product="FDAX", max_quantity=300)
    limit(venue, OPERATOR, max_quantity=500)
    assert_most(venue, 500, {"seller": side("ABCFR")})
    assert_most(venue, 300, {"by": "DEFLO", "buyer": side("DEFLO"), "seller": side("ABCFR")})


def test_a_products_own_maximum_binds_everyone():
    venue = limit(Venue(), OPERATOR, max_quantity=5000)
    venue.set("product", product="FDAX", max_quantity=300)
    assert_most(venue, 300)


def test_a_limit_follows_a_product_into_another_class():
    venue = limit(Venue(), asset_class="fx", max_quantity=300)
    assert venue.check(quantity=301).codes == []
    venue.set("product", product="FDAX", asset_class="fx")
    assert_most(venue, 300)


def test_a_traders_limit_adds_to_the_firms():
    venue = limit(Venue(), max_quantity=400)
    limit(venue, trader="ABCFR-1", max_quantity=300)
    limit(venue, trader="ABCFR-2", max_quantity=900)
    assert_most(venue, 300)
    assert_most(venue, 400, {"buyer": side("ABCFR", trader="ABCFR-2")})


def test_the_sellers_trader_is_checked_when_it_confirms():
    venue = limit(Venue(), "DEFLO", participant="DEFLO", trader="DEFLO-1", max_quantity=249)
    ref = venue.pending()
    assert venue.confirm(ref).codes == ["limit_exceeded"]
    assert venue.confirm(ref, trader="DEFLO-2").status == "accepted"


def test_a_message_changes_only_the_figures_it_gives():
    venue = limit(limit(Venue(), max_quantity=300), max_long=5000)
    assert_most(venue, 300)
    assert_most(limit(venue, max_quantity=None), 5000)
    assert limit(venue, max_quantity=0).check().codes == ["limit_exceeded"]


@pytest.mark.parametrize(
    ("sender", "fields", "code"),
    [
        ("CLRLO", {}, "not_authorized"),
        ("DEFLO", {}, "not_authorized"),
        ("ABCFR", {"participant": "CLRFR"}, "not_authorized"),
        ("CLRFR", {"participant": None}, "malformed"),
        ("CLRFR", {"participant": "NEWCO"}, "unknown_participant"),
        ("CLRFR", {"product": "FNONE"}, "unknown_product"),
        ("CLRFR", {"product": "FDAX", "asset_class": "index"}, "malformed"),
        ("CLRFR", {"trader": "ABCFR-1", "max_long": 1}, "malformed"),
        ("CLRFR", {"max_value": -1}, "malformed"),
    ],
)
def test_a_refused_limit_sets_nothing(sender, fields, code):
    venue = Venue()
    answer = venue.ask(sender, "limit", **{"participant": "ABCFR", "max_quantity": 1} | fields)
    assert (answer.codes, venue.check().codes) == ([code], [])


def test_a_value_limit():
    # 300 contracts at 12200 and EUR 25 a point.
    venue = limit(Venue(), max_value=91_500_000)
    assert_most(venue, 300)
    assert venue.check(quantity=300, price="12200.5").codes == ["limit_exceeded"]
    terms = venue.list_future("FEX1", point_value=None)
    assert venue.check(terms).codes == ["product_incomplete"]


def test_a_strategys_size_is_the_sum_of_its_legs():
    assert_most(limit(Venue(), max_quantity=1200), 600, STRATEGY)


def test_a_futures_leg_meets_the_futures_limit():
    venue = limit(Venue(), product="FDAX", max_quantity=50)
    assert venue.check(VOLATILITY_STRATEGY).codes == []
    assert limit(venue, max_short=49).check(VOLATILITY_STRATEGY).codes == ["limit_exceeded"]


@pytest.mark.parametrize(("most", "codes"), [(250, []), (249, ["limit_exceeded"])])
def test_in_a_multilateral_trade_a_firms_own_share_counts(most, codes):
    venue = limit(Venue(), "CLRPA", participant="GHIPA", max_quantity=most)
    assert venue.enter(MULTILATERAL).codes == codes


def test_the_operator_can_require_a_limit_that_is_not_the_firms_own():
    venue = limit(Venue(), "ABCFR", max_quantity=300)
    venue.set("settings", require_limits=True)
    venue.set("settings", hedge_tolerance_percent=5)
    assert venue.attempt().codes == ["limit_required"] * 2
    assert limit(venue, max_quantity=300).attempt().codes == ["limit_required"]
    assert limit(venue, OPERATOR, participant=None, max_quantity=300).attempt().codes == []


@pytest.mark.parametrize(
    ("terms", "product", "buyers_usage"),
    [
        ({}, "FDAX", (250, 0)),
        (OPTION, "ODAX", (500, 0)),
        (OPTION | {"put_call": "put", "price": 280}, "ODAX", (0, 500)),
        (
            STRATEGY
            | {"legs": [leg("buy", 12200), leg("sell", 12200, "put", ratio=2)], "price": -300},
            "ODAX",
            (1500, 0),
        ),
        (STRATEGY, "ODAX", (500, 500)),
        (VOLATILITY_STRATEGY, "FDAX", (0, 50)),
    ],
)
def test_bought_calls_and_sold_puts_count_as_long(terms, product, buyers_usage):
    venue = Venue()
    venue.accepted(terms)
    assert venue.usage("ABCFR", product) == buyers_usage
    assert venue.usage("DEFLO", product) == buyers_usage[::-1]


ENDINGS = {
    "expiry": lambda venue, ref: venue.wait("10:31"),
    "withdrawal": lambda venue, ref: venue.ask("ABCFR", "cancel", trade_ref=ref),
    "decline": lambda venue, ref: venue.ask("DEFLO", "decline", trade_ref=ref),
    "reversal": lambda venue, ref: [
        venue.confirm(ref),
        *(venue.ask(firm, "cancel", trade_ref=ref) for firm in ("ABCFR", "DEFLO")),
    ],
}


@pytest.mark.parametrize("end", ENDINGS.values(), ids=ENDINGS)
def test_a_pending_trade_reserves_and_its_end_gives_back(end):
    venue = Venue()
    venue.accepted()
    limit(venue, max_long=1000)
    ref = venue.pending(quantity=400)
    assert_most(venue, 350)
    end(venue, ref)
    assert_most(venue, 750)


def test_a_trade_that_fills_the_limit_can_be_confirmed_and_sales_do_not_offset_it():
    venue = limit(Venue(), max_long=500)
    venue.accepted(quantity=500)
    venue.accepted(by="DEFLO", buyer=side("DEFLO"), seller=side("ABCFR"))
    assert venue.check().codes == ["limit_exceeded"]
    assert venue.check(OPTION).codes == []
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    assert_most(venue, 500)


@pytest.mark.parametrize(("fields", "share"), [({}, 1600), ({"warn_percent": 50}, 1000)])
def test_a_warning_goes_out_once_when_usage_reaches_its_share(fields, share):
    venue = limit(Venue(), max_long=2000, **fields)
    refs = [venue.pending(quantity=quantity) for quantity in (share - 250, 250, 250)]
    (warning,) = (each for each in venue.log if each["type"] == "limit_warning")
    assert (warning.ref, warning["used"], warning["limit"]) == (refs[1], share, 2000)
    assert (warning["direction"], warning["level"]) == ("long", "clearing_member")
    assert warning.reports.keys() == {"ABCFR", "CLRFR"}


def test_a_query_gives_limits_stops_and_usage_to_those_entitled():
    venue = limit(Venue(), product="FDAX", max_long=900)
    venue.pending()
    venue.control("ABCFR", "stop", participant="ABCFR", trader="ABCFR-2")
    venue.control("CLRLO", "stop", participant="DEFLO")
    for sender in LEVELS:
        answer = venue.control(sender, "query", participant="ABCFR", product="FDAX")
        assert list(answer.reports) == [sender]
        assert answer["standing"].pop("margin")["families"][0]["pending"] == "6100000"
        assert answer["standing"] == {
            "participant": "ABCFR", "product": "FDAX", "long": 250, "short": 0,
            "book": {"carry": True, "last_close": "2017-07-27", "is_open": True},
            "limits": [
                {"level": "clearing_member", "figure": "max_long", "value": "900",
                 "product": "FDAX"},
            ],
            "stops": [{
                "level": "participant", "since": "2017-07-28T08:00:00Z", "participant": "ABCFR",
                "trader": "ABCFR-2",
            }],
        }  # fmt: skip
    for sender in ("DEFLO", "CLRLO"):
        assert venue.ask(sender, "query", participant="ABCFR").codes == ["not_authorized"]
