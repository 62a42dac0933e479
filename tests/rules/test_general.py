"""Parties, contracts and hours: the checks that every facility shares."""

from tests.rules.clause import clause, each, entries
from tests.support.kit import (
    BUND,
    COMBINATION,
    EFP,
    EFPI,
    EFS,
    FLEXIBLE,
    OPERATOR,
    OPTION,
    SEP,
    VOLA,
    named,
    side,
)

test_admitted = entries(
    "admitted",
    {},
    passes=[{}],
    fails=[{"seller": named("NEWCO")}, {"buyer": side("NEWCO"), "by": "NEWCO"}],
)


@clause("cleared", passes=["CLRFR", "DEFLO"], fails=["NEWCO", "ABCFR"])
def test_cleared(venue, clearer):
    venue.set("participant", participant="DEFLO", clearing_member=clearer)
    return venue.enter()


@clause(
    "exclusion",
    passes=[{"facility": "efp"}, {"lifted": True}],
    fails=[{}, {"participant": "DEFLO"}],
)
def test_exclusion(venue, changes):
    if "lifted" in changes:
        venue.set("exclusion", participant="ABCFR", facility="block")
    venue.set("exclusion", **{"participant": "ABCFR", "facility": "block"} | changes)
    return venue.enter()


@clause("facilities", passes=[["block"]], fails=[["efp", "vola"], []])
def test_facilities(venue, facilities):
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", facilities=facilities)
    return venue.enter()


test_buyer_enters = entries(
    "buyer-enters",
    {"seller": side("DEFLO")},
    passes=[{}],
    fails=[
        *each("by", "DEFLO", "CLRFR", "GHIPA", OPERATOR),
        *(terms | {"by": "DEFLO"} for terms in (EFP, EFPI, EFS, FLEXIBLE)),
    ],
)
test_vola_initiator = entries(
    "vola-initiator",
    VOLA | {"seller": side("DEFLO")},
    passes=each("by", "ABCFR", "DEFLO"),
    fails=each("by", "GHIPA"),
)


@clause("seller-confirms", passes=["DEFLO"], fails=["ABCFR"])
def test_seller_confirms(venue, firm):
    return venue.confirm(venue.pending(), by=firm)


@clause("third-parties", passes=["DEFLO"], fails=["GHIPA", "CLRLO"])
def test_third_parties(venue, firm):
    return venue.confirm(venue.pending(), by=firm)


test_account = entries(
    "account",
    {},
    passes=[
        {"buyer": side("ABCFR", account=account)}
        for account in ("A0", "P9", "G1", "PENSION-7", "M1")
    ],
    fails=[{"buyer": side("ABCFR", account=account)} for account in ("X1", "A", "A10")],
)
test_entry_fields = entries(
    "entry-fields",
    {},
    passes=[{}, OPTION, OPTION | {"version": 0}],
    fails=[
        *({name: None} for name in ("product", "expiry", "price", "quantity", "seller")),
        *({"buyer": side("ABCFR", **{name: None})} for name in ("trader", "account", "open_close")),
        OPTION | {"put_call": None},
        OPTION | {"strike": None, "put_call": None},
        {"strike": 12200, "put_call": "call"},
    ],
)


@clause(
    "confirm-fields", passes=[{}], fails=[{"trader": None}, {"account": None}, {"open_close": None}]
)
def test_confirm_fields(venue, changes):
    return venue.confirm(venue.pending(), **changes)


@clause(
    "size-limit", passes=[("ABCFR", 300), ("DEFLO", 300)], fails=[("ABCFR", 301), ("DEFLO", 301)]
)
def test_size_limit(venue, case):
    firm, quantity = case
    clearer = {"ABCFR": "CLRFR", "DEFLO": "CLRLO"}[firm]
    venue.control(clearer, "limit", participant=firm, product="FDAX", max_quantity=300)
    return venue.enter(quantity=quantity)


@clause("combination-limit", passes=[250], fails=[251])
def test_combination_limit(venue, quantity):
    venue.control("CLRFR", "limit", participant="ABCFR", product="SIE", max_quantity=250)
    return venue.enter(COMBINATION, quantity=quantity)


# 250 times a premium of 3.5 on 100 shares, and 250 times 50 shares at 115.
@clause("combination-value", passes=[87_500 + 1_437_500], fails=["1524999.99", 87_500])
def test_combination_value(venue, most):
    venue.control("CLRLO", "limit", participant="DEFLO", max_value=most)
    return venue.enter(COMBINATION)


@clause("own-clearer", passes=["CLRFR", OPERATOR], fails=["CLRLO", "DEFLO", "ABCFR"])
def test_own_clearer(venue, sender):
    return venue.ask(sender, "stop", participant="ABCFR")


@clause("stop-entry", passes=["GHIPA"], fails=["ABCFR", "DEFLO"])
def test_stop_entry(venue, firm):
    venue.control(OPERATOR, "stop", participant=firm)
    return venue.enter()


@clause(
    "stop-pending",
    passes=[("GHIPA", "confirm"), ("ABCFR", "cancel")],
    fails=[("ABCFR", "confirm"), ("DEFLO", "confirm"), ("ABCFR", "change")],
)
def test_stop_pending(venue, case):
    firm, request = case
    ref = venue.pending()
    venue.control(OPERATOR, "stop", participant=firm)
    if request == "change":
        return venue.enter(kind="change", trade_ref=ref, quantity=251)
    if request == "cancel":
        return venue.ask("ABCFR", "cancel", trade_ref=ref)
    return venue.confirm(ref)


test_product = entries("product", {}, passes=[{}], fails=each("product", "FNONE"))


@clause("expiry", passes=[SEP, "2018-03"], fails=["2017-06", "2017-08", "2018-06"])
def test_expiry(venue, expiry):
    venue.ask(OPERATOR, "settlement", product="FDAX", expiry=expiry, date="2017-07-27", price=12200)
    return venue.enter(expiry=expiry)


test_strike = entries(
    "strike", OPTION, passes=each("strike", 12200, 12250), fails=each("strike", 12225, 0, -50)
)
test_tick = entries(
    "tick",
    {},
    passes=[{"price": "12200.5"}, BUND | {"price": "162.01"}, OPTION | {"price": "250.1"}],
    fails=[{"price": "12200.50000001"}, BUND | {"price": "162.005"}, OPTION | {"price": "250.05"}],
)


@clause("catalogue-values", passes=[1], fails=[None])
def test_catalogue_values(venue, min_block):
    return venue.enter(venue.list_future("FXYZ", asset_class="index", min_block=min_block))


@clause(
    "hours",
    passes=["2017-07-31 08:00", "2017-07-31 21:59:59.999"],
    fails=["2017-07-31 07:59:59.999", "2017-07-31 22:00"],
)
def test_hours(venue, time):
    venue.open_day(time, "2017-07-28")
    return venue.enter()


@clause(
    "exchange-day",
    passes=[("2017-12-27", "2017-12-22"), ("2017-10-30", "2017-10-27")],
    fails=[
        ("2017-07-29", "2017-07-28"),
        ("2017-12-26", "2017-12-22"),
        ("2017-10-31", "2017-10-30"),
    ],
)
def test_exchange_day(venue, days):
    day, previous = days
    venue.set("holiday", date="2017-10-31")
    venue.at(f"{day} 08:00")
    venue.set("settlement", product="FDAX", expiry="2018-03", date=previous, price=12200)
    return venue.enter(expiry="2018-03")


@clause("last-day", passes=["12:59:59.999"], fails=["13:00"])
def test_last_day(venue, time):
    venue.open_day(f"2017-09-15 {time}", "2017-09-14")
    return venue.enter()
