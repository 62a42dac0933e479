"""State that a release itself has written, with what its format did differently, is migrated.

Run as a module, it writes that state.
"""

import math
import pickle
import subprocess
import sys
from functools import cache

import pytest

from gateway.engine import Engine
from tests.support import release
from tests.support.kit import (
    BUND,
    FUTURES_LEG,
    MONDAY,
    OPERATOR,
    OPTION,
    TODAY,
    VOLATILITY_STRATEGY,
    Venue,
    restored,
    side,
)

SELLER = {"participant": "DEFLO"}
OVER, STOPPED, OUTSIDE = ["limit_exceeded"], ["participant_stopped"], ["price_outside_interval"]
UNTIL = {"until": "2017-07-28T12:00:00Z", "reason": "agreed; waived by phone"}
OVERRIDE = {"trade_ref": "20170728:ODAX:ABCFR:T", "waive": OUTSIDE, "max_quantity": 500, **UNTIL}
OF_LIMIT = {"waive": OVER, "max_quantity": 500, "by": "one", **UNTIL}


OVER_LIMIT = "20170728:FGBL:ABCFR:L"


def morning():
    """A snapshot, and then changes that replace and remove its rows."""
    venue = Venue()
    for trader in ("anna", "Anna", "ben", "cleo"):
        venue.control("DEFLO", "stop", trader=trader, **SELLER)
    for trader, most in (("anna", 1), ("Anna", 200), ("ben", 1)):
        venue.control("DEFLO", "limit", trader=trader, max_quantity=most, **SELLER)
    venue.engine.changes()
    yield from venue.engine.snapshot()
    venue.control("DEFLO", "release", trader="ben", **SELLER)
    venue.control("DEFLO", "limit", trader="ben", max_quantity=5000, **SELLER)
    venue.set("participant", participant="DEFLO", clearing_member="CLRLO", four_eyes=True)
    venue.ask("DEFLO", "release", id="R", by="one", trader="cleo", **SELLER)
    venue.set("participant", participant="CLRLO", clearing_member="CLRLO", four_eyes=True)
    venue.ask("CLRLO", "trade_override", id="O", trade_ref="20170728:FDAX:ABCFR:X", **OF_LIMIT)
    # Release 1.0.0 has no `leg_price`, and waives a leg's price without.
    if venue.ask(OPERATOR, "trade_override", leg_price=15000, **OVERRIDE).status != "applied":
        venue.control(OPERATOR, "trade_override", **OVERRIDE)
    leg = FUTURES_LEG | {"price": 15000}
    venue.pending(VOLATILITY_STRATEGY, id="T", price=900, futures_leg=leg)
    venue.control("CLRFR", "limit", participant="ABCFR", product="FGBL", max_quantity=1)
    venue.control(
        "CLRFR", "trade_override", trade_ref=OVER_LIMIT, **OF_LIMIT | {"max_quantity": 2000}
    )
    venue.pending(BUND, id="L")
    # Its leg is taken out of a future in which it never counted.
    withdrawn = venue.pending(VOLATILITY_STRATEGY)
    venue.list_future("DAX", 12200, asset_class="index")
    venue.set("product", product="ODAX", future="DAX")
    venue.ask("ABCFR", "cancel", trade_ref=withdrawn)
    venue.set("product", product="ODAX", future="FDAX")
    yield venue.engine.changes()


def with_another_future():
    """A pending trade's leg is now in a future in which nothing has counted."""
    venue = Venue()
    venue.pending(VOLATILITY_STRATEGY, id="T")
    venue.list_future("DAX", 12200, asset_class="index")
    venue.set("product", product="ODAX", future="DAX")
    return venue.engine.snapshot()


@cache
def written_by(commit):
    command = [release.python(commit), "-m", __name__]
    return pickle.loads(subprocess.check_output(command, cwd=release.ROOT, timeout=60))


@pytest.fixture(params=release.COMMITS.values(), ids=release.COMMITS)
def venue(request):
    """Before each record it is restored from the release's pieces and its own changes."""
    pieces, venue = [*written_by(request.param)[0]], Venue()
    venue.engine, venue.id_prefix, venue.restarting = restored(Engine(), pieces), "M", True

    def restart():
        pieces.append(venue.engine.changes())
        venue.engine = restored(Engine(), pieces)

    venue.restart = restart
    return venue


def as_trader(venue, name):
    return venue.attempt(seller=side("DEFLO", trader=name)).codes


def test_rows_in_two_spellings_bind_and_are_lifted_as_one(venue):
    assert [as_trader(venue, name) for name in ("ANNA", "BEN")] == [STOPPED + OVER, []]
    venue.ask("DEFLO", "release", id="A", by="one", trader="ANNA", **SELLER)
    venue.ask("DEFLO", "limit", id="B", by="one", trader="ANNA", max_quantity=None, **SELLER)
    for request in "AB":
        venue.control("DEFLO", "approve", request=request, by="two")
    assert as_trader(venue, "anna") == []


def test_a_waiting_release_can_be_approved(venue):
    venue.control("DEFLO", "approve", request="R", by="two")
    assert as_trader(venue, "Cleo") == []


def test_a_later_control_ends_the_wait_on_its_own_subject(venue):
    venue.control("DEFLO", "stop", trader="CLEO", **SELLER)
    assert venue.ask("DEFLO", "approve", request="R", by="two").codes == ["unknown_trade"]
    revoked = OF_LIMIT | {"max_quantity": 0}
    venue.control("CLRLO", "trade_override", trade_ref="20170728:FDAX:ABCFR:X", **revoked)
    assert venue.ask("CLRLO", "approve", request="O", by="two").codes == ["unknown_trade"]


def test_what_was_waived_knows_its_leg_and_its_waiver(venue):
    venue.control(OPERATOR, "trade_override", **OVERRIDE)
    refused = venue.confirm(OVERRIDE["trade_ref"])
    assert refused.codes == OUTSIDE and refused.text.startswith("the futures leg's price 15000")
    assert "waived" not in refused.text
    venue.control(OPERATOR, "trade_override", leg_price=15000, **OVERRIDE)
    accepted = venue.confirm(OVERRIDE["trade_ref"])
    waivers = [each["message"].partition("; ")[2] for each in accepted["waived"]]
    assert waivers == ["waived by OPERATOR: agreed; waived by phone"] * 2


def test_a_waived_limit_is_told_once(venue):
    assert [each["code"] for each in venue.confirm(OVER_LIMIT)["waived"]] == OVER


def test_usage_that_the_release_left_below_zero_stops_nothing(venue):
    assert venue.usage("ABCFR", "DAX") == (0, -50)
    venue.accepted(product="DAX", quantity=1)
    assert venue.usage("ABCFR", "DAX") == (1, 0)


def test_the_day_that_a_release_began_is_finished_by_its_rules(venue):
    """With no interest to gain before the ex-date, a put is worth its strike then, discounted."""

    def put(days_to_ex_date):
        venue.set(
            "carry", product="SIE", rate=5, dividends=[{"ex_date": "2017-09-15", "amount": 4}]
        )
        answer = venue.check(OPTION, product="SIE", strike=200, put_call="put")
        discount = math.exp(-0.05 * days_to_ex_date / 365)
        return float(answer["interval"]["inputs"]["value_low"]), 4 * discount, 200 * discount

    found, dividend, _ = put(49)
    assert found == pytest.approx(200 - 116 + dividend)
    venue.set("fx_rate", base="EUR", quote="JPY", rate=1)
    venue.open_day(f"{MONDAY} 10:00", TODAY)
    found, dividend, strike = put(46)
    assert found == pytest.approx(strike - 116 + dividend)
    assert venue.ask(OPERATOR, "fx_rate", base="EUR", quote="SEK", rate=1).status == "rejected"


@pytest.mark.parametrize("commit", release.COMMITS.values())
def test_a_leg_that_the_release_counted_in_another_future_stops_nothing(commit):
    venue = Venue()
    venue.engine, venue.id_prefix = restored(Engine(), written_by(commit)[1]), "M"
    venue.pending(product="DAX", by="DEFLO", buyer=side("DEFLO"), seller=side("ABCFR"), quantity=1)
    assert venue.ask("ABCFR", "cancel", trade_ref=OVERRIDE["trade_ref"]).status == "cancelled"
    assert [each.status for each in venue.wait("11:00")] == ["expired"]
    assert [venue.usage(firm, "DAX") for firm in ("ABCFR", "DEFLO")] == [(0, 0), (0, 0)]


if __name__ == "__main__":
    pickle.dump([[*morning()], [*with_another_future()]], sys.stdout.buffer)
