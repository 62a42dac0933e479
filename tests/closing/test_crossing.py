import pytest

from gateway.tools.closing.crossing import Entry, check

USUAL = {"participant": "ABCFR", "contract": "FDAX 2017-09", "asset_class": "index", "quantity": 10}


def request(time_ms, **fields):
    return Entry(line=time_ms, is_request=True, time_ms=time_ms, **USUAL | fields)


def order(time_ms, **fields):
    return Entry(line=time_ms, is_request=False, time_ms=time_ms, **USUAL | fields)


def verdicts(*entries):
    return [finding.verdict for finding in check(entries)]


@pytest.mark.parametrize(
    ("asset_class", "latest_ms"),
    [("index", 35_000), ("stock", 35_000), ("fixed_income", 65_000), ("money_market", 65_000)],
)
def test_the_window_includes_both_ends(asset_class, latest_ms):
    orders = [order(ms, asset_class=asset_class) for ms in (4999, 5000, latest_ms, latest_ms + 1)]
    assert verdicts(request(0), *orders) == ["too_early", "ok", "ok", "too_late"]


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ({"quantity": 11}, "wrong_quantity"),
        ({"contract": "FDAX 2017-12"}, "no_request"),
        ({"participant": "DEFLO"}, "no_request"),
        ({"participant": "DEFLO", "counterparty": "ABCFR"}, "ok"),
        ({"participant": "DEFLO", "auction": True}, "exempt"),
    ],
)
def test_the_request_must_fit_the_order(fields, verdict):
    assert verdicts(request(0), order(10_000, **fields)) == [verdict]


def test_a_later_request_does_not_help():
    assert verdicts(request(10_000), order(0)) == ["no_request"]


def test_a_request_covers_one_buy_and_one_sell():
    orders = [order(10_000 + n, side=side) for n, side in enumerate(("buy", "buy", "sell"))]
    assert verdicts(request(0), *orders) == ["ok", "request_used", "ok"]


def test_the_oldest_request_is_used_first_whatever_the_order_of_rows():
    orders = [order(50_000, side="buy"), order(30_000, side="buy")]
    assert verdicts(*orders, request(20_000), request(0)) == ["ok", "ok"]
