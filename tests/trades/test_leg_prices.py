"""Leg prices, against sums that are worked out here in fractions."""

import math
import random
from decimal import Decimal, localcontext
from fractions import Fraction
from statistics import NormalDist

import pytest

from gateway.messages.scalars import EXACT, parse_price
from gateway.messages.trading import Leg
from gateway.trades.leg_prices import can_be_priced, leg_prices
from tests.support import kit
from tests.support.kit import DEC, OPERATOR, SEP, STRATEGY, Venue, leg

CALENDAR = {
    "expiry": None, "price": "14",
    "legs": [{"side": "buy", "expiry": SEP}, {"side": "sell", "expiry": DEC}],
}  # fmt: skip


def priced(net, tick, *rows, options=True):
    """Each row is a signed ratio, a market, and perhaps an interval."""
    legs = [
        Leg(side="buy" if held > 0 else "sell", ratio=abs(held), expiry=f"20{20 + n}-09",
            strike=parse_price("1") if options else None, put_call="call" if options else None)
        for n, (held, *_) in enumerate(rows)
    ]  # fmt: skip
    markets = [Decimal(row[1]) for row in rows]
    spans = [tuple(map(Decimal, row[2:])) or None for row in rows]
    if not can_be_priced(legs, Decimal(net)):
        return None
    with localcontext(EXACT):
        found = leg_prices(legs, parse_price(str(net)), parse_price(tick), markets, spans)
    return [
        (int(e.expiry[2:4]) - 20, e.ratio if e.side == "buy" else -e.ratio, e.price) for e in found
    ]


@pytest.mark.parametrize(
    ("net", "tick", "rows", "prices"),
    [
        # At the market, and 4 over it.
        ("90", "0.1", [(1, "250"), (-1, "160")], ["250", "160"]),
        ("94", "0.1", [(1, "250"), (-1, "160")], ["252", "158"]),
        # A butterfly has four contracts, so 4 over is 1 each.
        ("24", "0.1", [(1, "250"), (-2, "160"), (1, "90")], ["251", "159", "91"]),
        # One leg stops at its interval, or at zero, and the other goes on.
        ("100", "0.1", [(1, "250", "240", "251"), (-1, "160", "150", "170")], ["251", "151"]),
        ("16", "0.1", [(1, "10"), (-1, "1")], ["16", "0"]),
        # Beyond both intervals, under an override, they no longer count.
        ("150", "0.1", [(1, "250", "240", "251"), (-1, "160", "150", "170")], ["280", "130"]),
        # No price on the tick lies within these.
        ("1", "1", [(1, "5.5", "5.4", "5.6"), (-1, "4.5", "4.4", "4.6")], ["5.5", "4.5"]),
        ("1", "1", [(2, "30"), (-3, "20")], ["29", "19"]),
        # Rounding leaves 41 less twice 174, which is a tick short, and 41 cannot rise.
        ("-306", "1", [(1, "42", "37.5", "41.8"), (-2, "174", "170.5", "188")], ["40", "173"]),
    ],
)
def test_legs_move_alike_from_their_markets(net, tick, rows, prices):
    assert [price for *_, price in priced(net, tick, *rows)] == prices


def test_a_leg_is_given_in_two_parts_where_no_decimal_fits():
    # Three times the difference is 1.
    assert priced("1", "1", (3, "10"), (-3, "10")) == [(0, 2, "10"), (0, 1, "11"), (1, -3, "10")]


def test_a_future_can_go_below_zero():
    assert priced("16", "1", (1, "10"), (-1, "0"), options=False) == [(0, 1, "13"), (1, -1, "-3")]


def test_random_strategies_add_up_and_keep_to_their_intervals():
    dice, kept, left = random.Random(1), 0, 0
    for _ in range(3000):
        tick, most = dice.choice(["0.5", "0.01", "0.005", "1"]), dice.choice([1, 3, 12, 9999])
        rows, options = [], dice.random() < 0.7
        for _ in range(dice.choice([2, 2, 3, 4, 20])):
            market, down, up = (
                Decimal(dice.randrange(10 ** dice.randint(5, 8))) / 10**6 for _ in "123"
            )
            held = dice.choice([-1, 1]) * dice.randint(1, most)
            rows.append((held, market, max(market - down, 0), market + up))
        low = sum(min(held * a, held * b) for held, _, a, b in rows)
        high = sum(max(held * a, held * b) for held, _, a, b in rows)
        share = Decimal(dice.choice([0, 1000, dice.randint(-200, 1200)])) / 1000
        net = round((low + (high - low) * share) / Decimal(tick)) * Decimal(tick)
        if (found := priced(net, tick, *rows, options=options)) is None:
            assert options and all(held * net < 0 for held, *_ in rows)
            continue
        assert sum(held * Fraction(price) for _, held, price in found) == Fraction(net)
        for n, (held, *_) in enumerate(rows):
            assert sum(part for place, part, _ in found if place == n) == held
        assert not options or min(Decimal(price) for *_, price in found) >= 0
        if is_inside := low <= net <= high:
            assert all(rows[n][2] <= Decimal(price) <= rows[n][3] for n, _, price in found)
        kept, left = kept + is_inside, left + (not is_inside)
    assert min(kept, left) > 500


def prices(answer):
    return [each["price"] for each in answer["leg_prices"]]


def test_a_future_without_a_print_follows_the_one_that_has_one():
    venue = Venue()
    # They settled 10 apart, at 12200 and 12190.
    assert prices(venue.accepted(CALENDAR)) == ["12202", "12188"]
    venue.print(12400)
    venue.print(12300)
    assert prices(venue.accepted(CALENDAR)) == ["12302", "12288"]


def test_an_old_print_in_one_leg_does_not_pull_the_legs_from_the_market():
    venue = Venue()
    venue.print(12186, DEC)
    venue.print(12200)
    assert prices(venue.accepted(CALENDAR)) == ["12200", "12186"]
    venue.at("15:00")
    venue.print(12000)
    assert prices(venue.accepted(CALENDAR)) == ["12002", "11988"]


def test_legs_that_were_priced_on_a_bad_print_are_priced_again_when_confirmed():
    venue = Venue()
    venue.print(12540, print_id="7")
    ref = venue.pending(CALENDAR)
    venue.set("market_bust", product="FDAX", print_id="7")
    assert prices(venue.confirm(ref)) == ["12202", "12188"]


def black_scholes(strike, spot=12150, volatility=0.15, rate=0.01, years=49 / 365):
    spread, cdf = volatility * math.sqrt(years), NormalDist().cdf
    d1 = (math.log(spot / strike) + rate * years) / spread + spread / 2
    return spot * cdf(d1) - strike * math.exp(-rate * years) * cdf(d1 - spread)


def test_options_start_from_their_values_at_the_last_price():
    booked = Venue().accepted(STRATEGY)
    # The net price of 90 lies evenly about the two values.
    middle = (black_scholes(12200) + black_scholes(12400)) / 2
    assert booked["leg_prices"] == [
        leg("buy", "12200", ratio=1, price=f"{middle + 45:.1f}"),
        leg("sell", "12400", ratio=1, price=f"{middle - 45:.1f}"),
    ]
    assert booked.reports["DEFLO"]["leg_prices"] == booked["leg_prices"]


def test_the_prices_of_the_entry_stay_through_confirmation_give_up_and_reversal():
    venue = Venue()
    venue.restarting = True
    given, undone = venue.pending(CALENDAR), venue.pending(CALENDAR)
    venue.print(12400)
    answers = [venue.confirm(given), venue.confirm(undone)]
    venue.ask("ABCFR", "give_up", trade_ref=given, to="CLRFR")
    answers.append(venue.ask("CLRFR", "take_up", trade_ref=given, trader="T", account="A1"))
    answers += [venue.ask(firm, "cancel", trade_ref=undone) for firm in ("ABCFR", "DEFLO")][1:]
    assert [each.status for each in answers] == ["accepted"] * 2 + ["transferred", "reversed"]
    assert list(map(prices, answers)) == [["12202", "12188"]] * 4


def test_no_override_lets_an_option_cost_less_than_nothing():
    venue, until = Venue(), f"{kit.TODAY}T12:00:00Z"
    straddle = STRATEGY | {"legs": [leg("buy", 12200), leg("buy", 12200, "put")]}
    for name, price, status in (("T1", "-1", "rejected"), ("T2", "0", "pending")):
        waiver = {"waive": ["price_outside_interval"], "max_quantity": 1000, "price": price}
        ref = f"20170728:ODAX:ABCFR:{name}"
        venue.control(OPERATOR, "trade_override", trade_ref=ref, until=until, reason="x", **waiver)
        assert venue.enter(straddle, id=name, price=price).status == status
    assert prices(venue.confirm(ref)) == ["0", "0"]
    for put_call in ("call", "put"):
        series = {"product": "ODAX", "expiry": SEP, "strike": 12200, "put_call": put_call}
        venue.set("interval_override", low=-10, high=10, until=until, **series)
    assert "less than nothing" in venue.enter(straddle, price="-1").text
