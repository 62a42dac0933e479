"""EFP, EFPI and EFS."""

from tests.kit import BUND, DURATION, EFP, EFPI, EFS, EQUITY_EFS, side, with_cash
from tests.rules.clause import clause, each, entries

REPORTED_FUTURE = {
    "kind": "future", "name": "Long Gilt", "asset_class": "fixed_income", "quantity": 90,
    "price": 126, "currency": "GBP", "maturity": "2017-09-27", "hedge": DURATION,
}  # fmt: skip
CREDIT = {
    "kind": "credit_swap", "reference_entity": "iTraxx Europe", "payment_frequency": 4,
    "settlement_date": "2017-08-01",
}  # fmt: skip


def cash(terms, field, *values):
    return [with_cash(terms, **{field: value}) for value in values]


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
test_efp_currency = entries(
    "efp-currency",
    EFP,
    passes=cash(EFP, "currency", "USD", "MXN"),
    fails=[*cash(EFP, "currency", "BRL"), {"cash": REPORTED_FUTURE | {"currency": "CNY"}}],
)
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


test_basket_currency = entries(
    "basket-currency", {}, passes=[EFPI], fails=cash(EFPI, "currency", "USD", "GBP")
)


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
    return venue.enter(EFPI | venue.list_future(product), cash=goods)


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
        return venue.enter(with_cash(EQUITY_EFS, **changes))
    terms = venue.list_future("FXYZ", asset_class=asset_class, facilities=["efs"])
    return venue.enter(with_cash(EFS, **changes) | terms)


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
    passes=cash(EFS, "end_date", "2017-08-02"),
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
