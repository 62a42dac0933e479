"""The guard on the feed, as docs/feed.md describes it.

FGBL settled at 162 with a margin parameter of 2 points, so 3% decides what is far: 4.86.
FDAX settled at 12200 with 8%, so its margin parameter does: 976.
"""

import json
from collections import Counter

import pytest

from gateway.cli.commands import command_parser
from gateway.messages.codec import encode
from gateway.trades import ledger
from tests.support.kit import (
    BUND,
    COMBINATION,
    DEC,
    MONDAY,
    OPERATOR,
    OPTION,
    SEP,
    SHARE_LEG,
    STRATEGY,
    TODAY,
    YESTERDAY,
    Venue,
    message,
)

FGBL = {"product": "FGBL", "expiry": SEP}
# 162 ± 20% of 2, widened by 0.2%.
CALM = ("161.2768", "162.7248")


@pytest.fixture(params=[False, True], ids=["steady", "restarting"])
def venue(request):
    venue = Venue()
    venue.restarting = request.param
    return venue


def held(venue):
    return [each.price for each in venue.engine.overview().held]


def prints(venue, *prices, **fields):
    return [output for price in prices for output in venue.print(price, **FGBL, **fields)]


def daily(venue):
    inputs = venue.check(BUND)["interval"]["inputs"]
    return inputs.get("daily_low"), inputs.get("daily_high")


def listed(outputs):
    return [trade["trade_ref"] for notice in outputs for trade in notice.get("trades", ())]


PRINT = message("market_trade", **FGBL, price=162, quantity=1)
SETTLEMENT = message("settlement", **FGBL, date=YESTERDAY, price=162)
MARGIN = message("margin_parameter", product="FGBL")
SHARE = message("underlying_price", product="SIE", price=115)
VOLATILITY = message("volatility", product="SIE", expiry=SEP)


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        (PRINT | {"price": 0}, "malformed"),
        (SHARE | {"price": -115}, "malformed"),
        (SETTLEMENT | {"price": 0}, "malformed"),
        (message("closing_auction", **FGBL, price=-1), "malformed"),
        (message("quote", **FGBL, bid=0, ask=162), "malformed"),
        (MARGIN | {"value": 101, "unit": "percent"}, "malformed"),
        (MARGIN | {"value": 163, "unit": "points"}, "malformed"),
        (SETTLEMENT | {"date": MONDAY}, "malformed"),
        (message("underlying_close", product="SIE", date=MONDAY, price=115), "malformed"),
        (PRINT | {"traded_at": "2017-07-28T08:01:01Z"}, "malformed"),
        (PRINT | {"traded_at": "2017-07-27T21:59:59Z"}, "outside_hours"),
        (SHARE | {"traded_at": "2017-07-27T15:00:00Z"}, "outside_hours"),
        (PRINT | {"expiry": "2017-06"}, "unknown_contract"),
        (PRINT | {"expiry": "2017-10"}, "unknown_contract"),
        (PRINT | {"expiry": "2017-09-08"}, "unknown_contract"),
        (SETTLEMENT | {"expiry": "2071-09"}, "unknown_contract"),
        (VOLATILITY | {"expiry": "2017-09-31", "value": 20}, "unknown_contract"),
        (message("reset_range", product="FGBL"), "malformed"),
        (message("reset_range", **FGBL, low=2, high=1), "malformed"),
        (message("release_price", product="FGBL", held_id="20170728-1"), "unknown_trade"),
        (message("feed_guard", factor=1), "malformed"),
    ],
)
def test_what_cannot_be_true_is_refused(sent, code):
    venue = Venue()
    (answer,) = venue.send(OPERATOR, sent)
    assert (answer.codes, venue.check(BUND).limits, held(venue)) == ([code], CALM, [])


def test_what_is_only_unusual_is_not_refused():
    venue = Venue()
    venue.list_future("FDIV", settlement=0, asset_class="stock_dividend", point_value=1)
    venue.set("quote", product="FDAX", expiry=DEC, near=SEP, bid=-11, ask=-9)
    venue.set(SETTLEMENT | {"expiry": "2018-06", "price": 158})
    venue.set("feed_guard", product="FDIV", can_be_negative=True)
    venue.print(-1, product="FDIV")
    assert held(venue) == []


def test_a_monthly_contract_can_be_named_by_its_last_trading_day():
    venue = Venue()
    venue.print(160, "2017-09-07", "FGBL")
    venue.set(VOLATILITY | {"expiry": "2017-09-15", "value": 25})
    assert daily(venue) == ("160", "160")
    assert venue.check(COMBINATION)["interval"]["inputs"]["volatility_percent"] == "25"


@pytest.mark.parametrize(
    ("product", "price", "is_held"),
    [
        ("FGBL", "157.14", False), ("FGBL", "157.13", True), ("FGBL", "166.86", False),
        ("FGBL", "166.87", True), ("FDAX", "11224", False), ("FDAX", "11223.5", True),
        ("FDAX", "13176", False), ("FDAX", "13176.5", True),
    ],
)  # fmt: skip
@pytest.mark.parametrize("has_traded", [False, True])
def test_a_price_is_held_beyond_both_thresholds(product, price, is_held, has_traded):
    venue = Venue()
    if has_traded:
        venue.print({"FGBL": 162, "FDAX": 12200}[product], product=product)
    venue.print(price, product=product)
    assert held(venue) == [price] * is_held


@pytest.mark.parametrize(
    "sent",
    [
        PRINT | {"price": "16.2"},
        PRINT | {"expiry": DEC, "price": 1620},
        SETTLEMENT | {"price": 126},
        SETTLEMENT | {"expiry": DEC, "price": 195},
        SHARE | {"price": "11.5"},
        message("underlying_close", product="SIE", date=TODAY, price=151),
        message("underlying_price", product="ODAX", price=1215),
        message("closing_auction", **FGBL, price=126),
        message("quote", **FGBL, bid=162, ask=261),
        message("quote", product="FDAX", expiry=DEC, near=SEP, bid=12189, ask=12191),
        MARGIN | {"value": 20, "unit": "points"},
        MARGIN | {"value": 3, "unit": "percent"},
        VOLATILITY | {"value": 200},
        VOLATILITY | {"value": "0.2"},
        VOLATILITY | {"strike": 115, "value": 80},
    ],
)
def test_an_unlikely_value_counts_for_nothing(sent):
    venue = Venue()

    def intervals():
        return [venue.check(terms)["interval"] for terms in (BUND, OPTION, COMBINATION)]

    before = intervals()
    answer, notice = venue.send(OPERATOR, sent | {"id": "M1"})
    assert (answer.status, answer["note"]) == ("pending", "the price is held as 20170728-1")
    assert (notice["kind"], list(notice.reports)) == (sent["type"], [OPERATOR])
    venue.restart()
    assert (intervals(), len(held(venue))) == (before, 1)
    assert "settlement_price" not in [each["type"] for each in venue.wait("23:00")]


def test_three_further_prices_confirm_a_move(venue):
    prints(venue, 162, 140, 139, 141)
    assert daily(venue) == ("162", "162")
    assert [each["state"] for each in prints(venue, 142)] == ["confirmed"] * 3
    assert (daily(venue), held(venue)) == (("139", "162"), [])


@pytest.mark.parametrize(
    "prices",
    [(140, 141, 142, 162, 139), (140, 141, 190, 142, 139), range(76, 81), range(324, 329)],
)
def test_a_broken_run_and_a_jump_confirm_nothing(venue, prices):
    prints(venue, 162, *prices)
    assert daily(venue) == ("162", "162")


def test_a_resent_print_does_not_confirm_itself(venue):
    assert len(prints(venue, *[140] * 5, print_id="7")) == 1
    assert venue.send(OPERATOR, PRINT | {"print_id": "7"})[0].codes == ["duplicate_id"]
    assert daily(venue) == (None, None)


def test_the_operator_releases_and_drops_and_the_feed_cannot(venue):
    first, second = (notice["held_id"] for notice in prints(venue, 80, 1620))
    release = message("release_price", product="FGBL", held_id=first)
    assert venue.send(OPERATOR, release, channel="market")[0].codes == ["not_authorized"]
    assert venue.send("CLRFR", release, channel="control")[0].codes == ["not_authorized"]
    assert venue.send(OPERATOR, release, channel="control") == []
    venue.set("drop_price", product="FGBL", held_id=second)
    assert (daily(venue), held(venue)) == (("80", "80"), [])


def test_a_held_settlement_outlasts_the_day_until_a_good_one_replaces_it(venue):
    venue.set(SETTLEMENT | {"date": TODAY, "price": "16.2"})
    prints(venue, 16)
    venue.at(f"{MONDAY} 10:00")
    assert (venue.check(BUND).codes, held(venue)) == (["no_reference_price"], ["16.2"])
    venue.set(SETTLEMENT | {"date": TODAY})
    assert (venue.check(BUND).limits, held(venue)) == (CALM, [])


def test_a_curve_that_is_not_flat_has_no_neighbours():
    venue = Venue()
    venue.list_future("FVS", settlement=14, asset_class="volatility_index")
    venue.set("settlement", product="FVS", expiry=DEC, date=YESTERDAY, price=60)
    assert held(venue) == []


def test_each_setting_comes_from_the_narrowest_scope(venue):
    venue.set("feed_guard", percent=50, confirmations=1)
    venue.set("feed_guard", asset_class="fixed_income", percent=1, margins=5)
    venue.set("feed_guard", product="FGBL", margins=0)
    prints(venue, 162, 160)
    assert held(venue) == ["160"]
    prints(venue, 159)
    assert daily(venue) == ("159", "162")


def test_only_the_latest_hundred_prices_are_held():
    venue = Venue()
    prints(venue, *range(1000, 1105))
    assert held(venue) == [str(price) for price in range(1005, 1105)]


def test_a_bust_can_come_before_its_print(venue):
    venue.set("market_bust", product="FGBL", print_id="7")
    assert prints(venue, 158, 158, print_id="7") == []
    assert venue.check(BUND).limits == CALM


def test_a_held_print_can_be_busted_and_corrected(venue):
    for print_id in "78":
        prints(venue, 16, print_id=print_id)
    venue.set("market_bust", product="FGBL", print_id="7")
    venue.set("market_correction", product="FGBL", print_id="8", price=160)
    prints(venue, 16, print_id="7")
    assert (daily(venue), held(venue)) == (("160", "160"), [])
    venue.set("market_correction", product="FGBL", print_id="8", price=1600)
    assert (daily(venue), held(venue)) == (("160", "160"), ["1600"])


@pytest.mark.parametrize(
    "mending",
    [
        message("market_bust", product="FGBL", print_id="7"),
        message("market_correction", product="FGBL", print_id="7", price=162),
        message("reset_range", **FGBL),
        message("reset_range", **FGBL, low=161, high=163),
    ],
)
def test_a_pending_trade_that_relied_on_a_bad_price_cannot_be_confirmed(venue, mending):
    prints(venue, 158, print_id="7")
    accepted, pending = venue.accepted(BUND, price=159).ref, venue.pending(BUND, price=158)
    sound = venue.pending(BUND)
    (notice,) = venue.set(mending)
    states = [(each["trade_ref"], each["state"]) for each in notice["trades"]]
    assert states == [(accepted, "accepted"), (pending, "pending")]
    assert venue.confirm(pending).codes == ["price_outside_interval"]
    assert venue.confirm(sound).status == "accepted"
    prints(venue, 158)
    assert venue.confirm(pending).status == "accepted"


def test_a_listed_trade_that_is_accepted_after_all_is_listed_again_by_the_next_bust(venue):
    prints(venue, 158, print_id="7")
    ref = venue.pending(BUND, price=158)
    for print_id, state in (("7", "pending"), ("8", "accepted")):
        (notice,) = venue.set("market_bust", product="FGBL", print_id=print_id)
        assert [(each["trade_ref"], each["state"]) for each in notice["trades"]] == [(ref, state)]
        prints(venue, 158, print_id=str(int(print_id) + 1))
        venue.confirm(ref)
    assert venue.set("market_bust", product="FGBL", print_id="9") == []


def test_a_confirmation_that_is_refused_for_its_price_gives_the_interval_that_it_failed(venue):
    prints(venue, 158, print_id="7")
    ref = venue.pending(BUND, price=158)
    venue.set("market_bust", product="FGBL", print_id="7")
    assert venue.confirm(ref)["interval"] == venue.enter(BUND, price=158)["interval"]


def test_a_corrected_settlement_is_a_correction_too(venue):
    venue.set(SETTLEMENT | {"price": 166})
    ref = venue.pending(BUND, price=166)
    assert listed(venue.set(SETTLEMENT)) == [ref]
    assert venue.confirm(ref).codes == ["price_outside_interval"]


def test_a_reset_of_the_underlying_reaches_options_and_share_legs(venue):
    venue.set("underlying_price", product="FDAX", price=13100)
    venue.set(SHARE | {"price": 125})
    refs = [venue.pending(OPTION, price=900), venue.pending(STRATEGY, price=209)]
    shares = venue.pending(COMBINATION, share_leg=SHARE_LEG | {"price": 125})
    venue.pending(OPTION)
    reset = message("reset_range", underlying=True)
    assert listed(venue.set(reset | {"product": "FDAX", "low": 12100, "high": 12200})) == refs
    assert listed(venue.set(reset | {"product": "SIE", "low": 114, "high": 116})) == [shares]
    for ref in (*refs, shares):
        assert venue.confirm(ref).codes == ["price_outside_interval"]


def test_a_reset_forgets_prints_for_good(venue):
    prints(venue, 158)
    prints(venue, 159, print_id="7")
    venue.set("reset_range", **FGBL)
    prints(venue, 162)
    prints(venue, 160, print_id="8")
    venue.set("market_bust", product="FGBL", print_id="8")
    assert daily(venue) == ("162", "162")


def test_a_changed_trade_is_listed_by_its_new_terms(venue):
    ref = venue.pending(BUND)
    for number, price in enumerate((None, 158, 159)):
        prints(venue, 158, print_id=f"P{number}")
        if price:
            assert venue.enter(BUND, kind="change", trade_ref=ref, price=price).status == "pending"
        bust = venue.set("market_bust", product="FGBL", print_id=f"P{number}")
        assert listed(bust) == [ref] * bool(price)


def test_busts_read_each_trade_once_and_open_only_those_outside(monkeypatch):
    venue, skimmed, opened, refs = Venue(), Counter(), Counter(), []
    skim, find = ledger._skim, ledger.Ledger.find
    monkeypatch.setattr(ledger, "_skim", lambda row: skimmed.update([row]) or skim(row))
    monkeypatch.setattr(ledger.Ledger, "find", lambda s, ref: opened.update([ref]) or find(s, ref))
    for number in range(20):
        prints(venue, 158, print_id=f"P{number}")
        venue.pending(BUND)
        refs.append(venue.pending(BUND, price=158))
        assert listed(venue.set("market_bust", product="FGBL", print_id=f"P{number}")) == refs[-1:]
    assert list(skimmed.values()) == [1] * 40
    assert opened == Counter(refs)


def test_plain_trades_at_one_price_are_each_listed_in_their_order(venue):
    prints(venue, 158, print_id="7")
    prices = ("158", "162", "159", "158.5", "158", "162", "159")
    refs = [venue.accepted(BUND, price=price).ref for price in prices]
    (notice,) = venue.set("market_bust", product="FGBL", print_id="7")
    outside = [(ref, price) for ref, price in zip(refs, prices, strict=True) if price != "162"]
    assert [(each["trade_ref"], each["price"]) for each in notice["trades"]] == outside


def test_a_maximum_age_refuses_trades_on_a_silent_feed(venue):
    venue.set("feed_guard", max_age_seconds=60)
    prints(venue, 162)
    venue.set("underlying_price", product="FDAX", price=12150)
    venue.at("10:01")
    assert [venue.check(terms).codes for terms in (BUND, OPTION, STRATEGY)] == [[]] * 3
    venue.at("10:01:01")
    prints(venue, 1620)
    venue.print(12200)
    for terms in (BUND, OPTION, STRATEGY):
        assert venue.check(terms).codes == ["no_reference_price"]
    assert venue.check().codes == []
    venue.set("interval_override", **FGBL, low=161, high=163, until="2017-07-28T12:00:00Z")
    assert venue.check(BUND).codes == []


@pytest.mark.parametrize("steps", [1, 2, 40])
def test_a_gap_and_a_fall_by_a_third_are_followed_without_the_operator(steps):
    venue, opening = Venue(), 12200 * 92 // 100
    for step in range(steps + 1):
        level = opening - opening * step // (3 * steps)
        for price in range(level + 3, level - 1, -1):
            venue.print(price)
            venue.set("underlying_price", product="FDAX", price=price)
    assert (venue.check(price=level).codes, held(venue)) == ([], [])
    venue.at(f"{MONDAY} 10:00")
    for expiry in (SEP, DEC):
        venue.set("settlement", product="FDAX", expiry=expiry, date=TODAY, price=level)
    venue.set("underlying_close", product="FDAX", date=TODAY, price=level)
    assert (venue.check(price=level).codes, held(venue)) == ([], [])


@pytest.mark.parametrize(
    ("words", "sent"),
    [
        ("release-price FGBL 20170728-1", message("release_price", held_id="20170728-1")),
        ("drop-price FGBL 20170728-1", message("drop_price", held_id="20170728-1")),
        ("reset-range FGBL 2017-09", message("reset_range", expiry=SEP)),
        ("release-price FGBL --all", message("release_price", all=True)),
        ("drop-price FGBL 1 --all", message("drop_price", held_id="1", all=True)),
        (
            "reset-range FGBL --underlying --low 1 --high 2",
            message("reset_range", underlying=True, low="1", high="2"),
        ),
    ],
)
def test_the_commands_send_their_messages(words, sent, monkeypatch):
    monkeypatch.setattr("gateway.cli.requests._ask", lambda args, request: encode(request))
    command, *rest = words.split()
    rest += ["--firm", OPERATOR, "--id", "R1", "--bootstrap", "127.0.0.1:1"]
    args = command_parser(command).parse_args(rest)
    assert json.loads(args.run(args)) == sent | {"id": "R1", "product": "FGBL"}
