"""EFP, EFPI and EFS."""

from tests.rules.clause import clause, each, entries
from tests.support.kit import (
    BUND,
    DURATION,
    EFP,
    EFPI,
    EFS,
    EQUITY_EFS,
    TODAY,
    YESTERDAY,
    Venue,
    side,
    with_cash,
)

REPORTED_FUTURE = {
    "kind": "future", "name": "Long Gilt", "asset_class": "fixed_income", "quantity": 90,
    "price": 126, "currency": "EUR", "maturity": "2017-09-27", "hedge": DURATION,
}  # fmt: skip
CREDIT = {
    "kind": "credit_swap", "reference_entity": "iTraxx Europe", "payment_frequency": 4,
    "settlement_date": "2017-08-01",
}  # fmt: skip


def cash(terms, field, *values):
    return [with_cash(terms, **{field: value}) for value in values]


def at_par(venue, terms):
    """Enters the trade with its cash side's currency worth one euro."""
    if (currency := terms["cash"]["currency"]) != "EUR":
        venue.set("fx_rate", base=currency, quote="EUR", rate=1, force=True)
    return venue.enter(terms)


def without_each(terms):
    return [with_cash(terms, **{name: None}) for name in terms["cash"]]


@clause("cash-product", passes=["efp", "efpi", "efs"], fails=["no efp", "no efpi", "no efs"])
def test_cash_product(venue, case):
    terms = {"efp": EFP, "efpi": EFPI, "efs": EFS}[case.removeprefix("no ")]
    if case.startswith("no "):
        venue.set("product", product=terms.get("product", "FDAX"), facilities=["block"])
    return venue.enter(terms)


@clause(
    "efp-underlying",
    passes=[
        ("fixed_income", EFP["cash"]),
        ("credit", EFP["cash"]),
        ("fixed_income", REPORTED_FUTURE),
        ("fixed_income", REPORTED_FUTURE | {"asset_class": "money_market"}),
    ],
    fails=[("credit", REPORTED_FUTURE), ("fixed_income", EFS["cash"]), ("index", EFP["cash"])],
)
def test_efp_underlying(venue, case):
    asset_class, cash_side = case
    terms = venue.list_future("FXYZ", asset_class=asset_class, facilities=["efp"], point_value=1000)
    return venue.enter(EFP | terms, cash=cash_side)


test_efp_fields = entries(
    "efp-fields",
    EFP,
    passes=[{}],
    fails=[
        {"cash": None},
        {"buyer": side("ABCFR")},
        *without_each(EFP),
        *cash(EFP, "nominal", 0),
        *cash(EFP, "maturity", "2017-08-01"),
        *cash(EFP, "hedge", {"method": "price_factor"}, DURATION | {"futures_bpv": 0}),
    ],
)
test_isin = entries(
    "isin",
    {},
    passes=cash(EFP, "isin", "US0378331005", "DE0007236101"),
    fails=cash(EFP, "isin", "US0378331006", "us0378331005", "US 0378331005", "US037833100"),
)


@clause(
    "efp-currency",
    passes=cash(EFP, "currency", "USD", "MXN"),
    fails=[*cash(EFP, "currency", "BRL"), EFP | {"cash": REPORTED_FUTURE | {"currency": "CNY"}}],
)
def test_efp_currency(venue, terms):
    return at_par(venue, terms)


# 10 million nominal are 100 futures, or 80 with the price factor 0.8.
_BY_FACTOR = with_cash(EFP, hedge={"method": "price_factor", "price_factor": "0.8"})
_BY_DURATION = with_cash(EFP, hedge=DURATION | {"cash_bpv": 6000})


def sized(terms, *quantities):
    return [terms | {"quantity": quantity} for quantity in quantities]


test_efp_hedge = entries(
    "efp-hedge",
    {},
    passes=sized(EFP, 90, 110) + sized(_BY_FACTOR, 72, 88) + sized(_BY_DURATION, 45, 55),
    fails=sized(EFP, 89, 111) + sized(_BY_FACTOR, 71, 89) + sized(_BY_DURATION, 44, 56),
)
test_efp_futures_method = entries(
    "efp-futures-method",
    EFP,
    passes=each("cash", REPORTED_FUTURE),
    fails=each("cash", REPORTED_FUTURE | {"hedge": {"method": "nominal"}}),
)


@clause("hedge-tolerance", passes=[98, 102], fails=[97, 103])
def test_hedge_tolerance(venue, quantity):
    venue.set("settings", hedge_tolerance_percent=2)
    return venue.enter(EFP, quantity=quantity)


test_efpi_fields = entries(
    "efpi-fields",
    EFPI,
    passes=[{}],
    fails=[{"buyer": side("ABCFR")}, *without_each(EFPI), *cash(EFPI, "index_value", 30_500_001)],
)


@clause("efpi-confirmation", passes=["CBL"], fails=[None])
def test_efpi_confirmation(venue, institution):
    return venue.confirm(venue.pending(EFPI), settlement_institution=institution)


@clause(
    "basket-value",
    passes=[("EUR", "1000000"), ("USD", "1000000"), ("CHF", "1500000")],
    fails=[("EUR", "999999.99"), ("USD", "999999.99"), ("CHF", "1499999.99")],
)
def test_basket_value(venue, case):
    currency, value = case
    terms = venue.list_future("FXYZ", asset_class="index", facilities=["efpi"], currency=currency)
    basket = with_cash(EFPI, currency=currency, market_value=value, index_value=value)
    return venue.enter(basket | terms, quantity=150 if currency == "CHF" else 100)


test_basket_currency = clause(
    "basket-currency",
    passes=cash(EFPI, "currency", "EUR", "USD"),
    fails=cash(EFPI, "currency", "GBP"),
)(at_par)


def either(**changes):
    return [with_cash(terms, **changes) for terms in (EFPI, EQUITY_EFS)]


# The futures are worth 30,500,000.
test_basket_deviation = entries(
    "basket-deviation",
    {},
    passes=either(market_value=24_400_000) + either(market_value=36_600_000),
    fails=either(market_value="24399999.99") + either(market_value="36600000.01"),
)
test_basket_components = entries(
    "basket-components",
    {},
    passes=either(index_components=10) + either(index_components=9, index_coverage_percent=50),
    fails=either(index_components=9) + either(index_components=9, index_coverage_percent="49.99"),
)
test_basket_index_share = entries(
    "basket-index-share",
    {},
    passes=either(index_value=6_100_000),
    fails=either(index_value="6099999.99"),
)
test_basket_eligible = entries(
    "basket-eligible", {}, passes=either(all_eligible=True), fails=either(all_eligible=False)
)


def produce(venue, case):
    product, commodity, volume, unit = case
    goods = {"kind": "produce", "commodity": commodity, "volume": volume, "unit": unit}
    goods |= {"delivery_date": "2017-09-01", "delivery_place": "Hanover"}
    terms = {} if product == "FDAX" else venue.list_future(product)
    return venue.enter(EFPI | terms, cash=goods)


test_produce_kind = clause(
    "produce-kind",
    passes=[("FHOG", "hogs", 500, "tons")],
    fails=[("FHOG", "potatoes", 500, "tons"), ("FDAX", "hogs", 500, "tons")],
)(produce)
test_produce_minimum = clause(
    "produce-minimum",
    passes=[
        ("FEPP", "potatoes", 2500, "decitons"),
        ("FLPI", "potatoes", 250, "tons"),
        ("FHOG", "hogs", 80, "tons"),
        ("FPIG", "piglets", 1000, "head"),
    ],
    fails=[
        ("FEPP", "potatoes", 2499, "decitons"),
        ("FLPI", "potatoes", "249.9", "tons"),
        ("FHOG", "hogs", 799, "decitons"),
        ("FPIG", "piglets", 999, "head"),
    ],
)(produce)


def swap(venue, case):
    asset_class, changes = case
    if asset_class == "index":
        return at_par(venue, with_cash(EQUITY_EFS, **changes))
    terms = venue.list_future("FXYZ", asset_class=asset_class, facilities=["efs"])
    return at_par(venue, with_cash(EFS, **changes) | terms)


_INFLATION = {"kind": "inflation_swap"}
test_efs_kind = clause(
    "efs-kind",
    passes=[
        ("fixed_income", {}),
        ("fixed_income", {"kind": "swaption"}),
        ("credit", CREDIT),
        ("inflation", _INFLATION),
        ("index", {}),
    ],
    fails=[("credit", {}), ("fixed_income", CREDIT), ("fixed_income", _INFLATION)],
)(swap)
_EQUIVALENT = {"master_agreement": "equivalent"}
test_efs_agreement = clause(
    "efs-agreement",
    passes=[("fixed_income", _EQUIVALENT), ("inflation", _INFLATION | _EQUIVALENT)],
    fails=[
        ("fixed_income", {"master_agreement": "none"}),
        ("inflation", _INFLATION | {"master_agreement": "none"}),
        ("credit", CREDIT | _EQUIVALENT),
        ("index", _EQUIVALENT),
    ],
)(swap)
_REAL = {"currency": "BRL"}
test_efs_currency = clause(
    "efs-currency",
    passes=[("fixed_income", _REAL), ("credit", CREDIT | {"currency": "JPY"})],
    fails=[("credit", CREDIT | _REAL), ("inflation", _INFLATION | _REAL), ("index", _REAL)],
)(swap)
test_efs_fields = entries(
    "efs-fields",
    {},
    passes=[with_cash(EFS, end_date="2017-08-02", nominal=40_000_000_000)],
    fails=[
        BUND | {"facility": "efs"},
        *cash(EFS, "end_date", "2017-08-01"),
        *without_each(EFS),
        *without_each(EQUITY_EFS),
    ],
)
test_efs_hedge = entries(
    "efs-hedge",
    {},
    passes=sized(EFS, 90, 110),
    fails=sized(EFS, 89, 111) + cash(EFS, "hedge", {"method": "nominal"}),
)

_REPORTED = EFP | {"cash": REPORTED_FUTURE}
_SWAPTION = with_cash(EFS, kind="swaption")
_RUNNING = with_cash(EQUITY_EFS, start_date="2016-07-28")
_HOGS = {
    "kind": "produce", "commodity": "hogs", "volume": 80, "unit": "tons", "delivery_place": "Ulm",
}  # fmt: skip


def ending(day, swap_end):
    return [
        with_cash(EFP, settlement_date=day),
        with_cash(_REPORTED, maturity=day),
        with_cash(_SWAPTION, start_date=day),
        with_cash(_RUNNING, end_date=swap_end),
        EFPI | {"product": "FHOG", "price": 100, "cash": _HOGS | {"delivery_date": day}},
    ]


@clause("cash-alive", passes=ending(TODAY, "2017-07-29"), fails=ending(YESTERDAY, TODAY))
def test_cash_alive(venue, terms):
    venue.list_future("FHOG")
    return venue.enter(terms)


test_cash_positive = entries(
    "cash-positive",
    {},
    passes=[with_cash(EFP, price=500, coupon=0)],
    fails=cash(EFP, "price", 0, -98, 501) + cash(EFP, "coupon", -1) + cash(_REPORTED, "price", 0),
)


def in_yen(terms, *amounts):
    return with_cash(terms, currency="JPY", **{n: terms["cash"][n] * 130 for n in amounts})


_YEN_SWAP = with_cash(in_yen(EFS, "nominal"), hedge=DURATION | {"cash_bpv": 12_000 * 130})
_IN_YEN = [
    in_yen(EFP, "nominal"),
    _YEN_SWAP,
    in_yen(EQUITY_EFS, "nominal", "market_value", "index_value"),
]


@clause("cash-fx", passes=[(t, "JPY") for t in _IN_YEN], fails=[(t, "USD") for t in _IN_YEN])
def test_cash_fx(venue, case):
    terms, known = case
    venue.set("fx_rate", base="EUR", quote=known, rate=130, force=True)
    return venue.enter(terms)


def test_the_hedge_is_of_the_converted_amount_to_the_last_contract():
    venue = Venue()
    venue.set("fx_rate", base="EUR", quote="JPY", rate=130)
    answers = [venue.check(_IN_YEN[0], quantity=n).codes for n in (89, 90, 110, 111)]
    assert answers == [["hedge_mismatch"], [], [], ["hedge_mismatch"]]
    assert "1 EUR = 130 JPY on 2017-07-28" in venue.check(with_cash(EFP, currency="JPY")).text


def declaring(terms, cash_bpv, futures_bpv=120, **changes):
    """With the quantity that these figures give."""
    hedge = DURATION | {"cash_bpv": cash_bpv, "futures_bpv": futures_bpv}
    return with_cash(terms, hedge=hedge, **changes) | {"quantity": round(cash_bpv / futures_bpv)}


# 10 million for 5 years of 365 days: a duration of 2 to 6.25 is 2,000 to 6,250 a basis point.
_FIVE_YEARS = [
    with_cash(EFS, start_date="2010-01-04", end_date="2022-07-27"),
    with_cash(EFP, nominal=20_000_000, price=50, maturity="2022-07-27"),
]
test_cash_bpv = entries(
    "cash-bpv",
    {},
    passes=[
        *(declaring(terms, bpv) for terms in _FIVE_YEARS for bpv in (2000, 6250)),
        declaring(_SWAPTION, 120),
        declaring(_REPORTED, 2500, quantity=1),
    ],
    fails=[
        *(declaring(terms, bpv) for terms in _FIVE_YEARS for bpv in (1999, 6251)),
        declaring(_SWAPTION, 120, nominal=1),
        declaring(_REPORTED, 2501, quantity=1),
        declaring(EFS, 240_000, end_date="2999-01-01"),
    ],
)
# A Bund future of EUR 162,000, with a duration of 3.4 to 13.125, has 55.08 to 212.625.
test_futures_bpv = entries(
    "futures-bpv",
    {},
    passes=[declaring(EFS, 12_000, 56), declaring(EFP, 12_000, 212)],
    fails=[declaring(EFS, 12_000, 55), declaring(EFP, 12_000, 213)],
)


def factored(factor):
    hedge = {"method": "price_factor", "price_factor": factor}
    return with_cash(EFP, hedge=hedge) | {"quantity": round(factor * 100)}


test_cash_price_factor = entries(
    "cash-price-factor",
    {},
    passes=[factored(0.2), factored(2.5)],
    fails=[factored(0.19), factored(2.51)],
)
test_equity_swap_nominal = entries(
    "equity-swap-nominal",
    {},
    passes=cash(EQUITY_EFS, "nominal", 6_100_000, 152_500_000),
    fails=cash(EQUITY_EFS, "nominal", 6_099_999, 152_500_001),
)
