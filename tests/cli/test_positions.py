"""The risk desk's commands, with the figures of the table in docs/positions.md."""

import json

import pytest

from gateway.cli.render.positions import FirmRisk, firm_sections
from gateway.client.standing import merged_stops
from gateway.messages.outputs import StopInForce
from gateway.messages.positions import Margin, MarginUse
from tests.support.kit import BUND, MONDAY, OPERATOR, SEP, TODAY, YESTERDAY

CLIENT = "--firm CLRFR --participant ABCFR"
TRADE = f"--product FDAX --expiry {SEP} --quantity 250 --buyer ABCFR:T:A1:open --seller DEFLO"


@pytest.fixture
def fallen(direct, command):
    """ABCFR has bought 250 FDAX from DEFLO at 12200, and FDAX has printed at 12000."""
    figures = "--max-margin 7000000 --max-loss 2000000 --currency EUR --stop-percent 150"
    assert "max_loss 2000000" in command(f"limit {CLIENT} {figures}").out
    direct.control("CLRFR", "positions", participant="ABCFR", as_of=YESTERDAY, positions=[])
    direct.accepted()
    direct.print(12000)
    return direct


def row_of(result, first):
    return next(row for row in result.rows if row[0] == first)


def test_one_firm_in_full(fallen, command):
    shown = command(f"positions {CLIENT}")
    assert row_of(shown, "ABCFR") == [
        *("ABCFR", "EUR", "6100000", "-1250000", "1250000"),
        *("7350000 of 7000000 EUR (105%)", "1250000 of 2000000 EUR (62%)", "warning", YESTERDAY),
    ]
    assert row_of(shown, "DAX")[-1] == "-1250000"
    assert row_of(shown, f"FDAX {SEP}") == [f"FDAX {SEP}", "250", "0", "250", "12000"]
    assert row_of(shown, "1250000")[-1] == "max_loss"
    assert "1250000 of 2000000" in command(f"limits {CLIENT}").out


def test_a_firm_without_a_limit_has_figures_too(fallen, command):
    wanted = ["DEFLO", "EUR", "6100000", "1250000", "0", "-", "-", "-", "none"]
    assert row_of(command("positions --firm DEFLO"), "DEFLO") == wanted
    assert "No positions." in command("positions --firm GHIPA").out


def test_each_client_has_a_line(fallen, command):
    assert [row[0] for row in command("positions --firm CLRFR").rows] == ["Firm", "ABCFR", "CLRFR"]
    everyone = command(f"positions --firm {OPERATOR}")
    assert (row_of(everyone, "ABCFR")[4], row_of(everyone, "DEFLO")[3]) == ("1250000", "1250000")
    assert row_of(command("clients --firm CLRFR"), "ABCFR")[4:] == [
        *("7350000 of 7000000 EUR", "0", "1250000 of 2000000 EUR", YESTERDAY)
    ]
    (own,) = map(json.loads, command("positions --firm CLRFR --json").out.splitlines())
    assert own["standing"]["participant"] == "CLRFR"


@pytest.mark.parametrize(
    ("shock", "result", "steps"),
    [
        # 250 contracts of EUR 25 from 12200 to 11280, or to 12720.
        ("-6%", "-5750000", "warning stop"),
        ("-6", "-5750000", "warning stop"),
        ("6%", "3250000", "warning"),
        ("+6%", "3250000", "warning"),
        ("0", "-1250000", "warning"),
    ],
)
def test_a_shock_shows_each_client_after_the_move(fallen, command, shock, result, steps):
    row = row_of(command(f"positions --firm CLRFR --shock {shock}"), "ABCFR")
    assert (row[2], row[3], row[7]) == ("6100000", result, steps)
    assert row_of(command("clients --firm CLRFR"), "ABCFR")[2] == "trading"


def test_a_shock_of_one_family_leaves_the_others(direct, command):
    direct.accepted()
    direct.accepted(BUND)
    # 2000 contracts of EUR 1,000 lose 1.62 each.
    shown = command(f"positions {CLIENT} --product FGBL --shock -1%")
    assert (row_of(shown, "GBL")[-1], row_of(shown, "DAX")[-1]) == ("-3240000", "0")
    assert "After a move of -1% in the family of FGBL" in shown.out


def test_a_shock_that_cannot_be_is_refused_once(fallen, command):
    shown = command(f"positions --firm {OPERATOR} --shock -100%")
    assert (shown.code, shown.out.count("from -99 to 100")) == (1, 1)
    with pytest.raises(SystemExit):
        command("positions --firm CLRFR --shock much")


def test_totals_over_shards_net_their_results():
    def shard(margin, result):
        return Margin([], [], [], [], "EUR", margin, result)

    assert FirmRisk("A", [shard("10.5", "-7"), shard("2", "3")], None).totals == ("12.5", "-4", "4")
    partial = FirmRisk("A", [shard("1", "-7"), shard("2", None)], None)
    assert partial.totals == ("3", "-7 (partial)", "7 (partial)")
    assert FirmRisk("A", [shard(None, None)], None).totals == ("?", "?", "?")


def test_the_fullest_shard_is_the_one_that_is_over_its_own_part():
    over = MarginUse("exchange", "EUR", "150", "50", "110")
    squeezed = MarginUse("exchange", "EUR", "150", "50", "33", excess_elsewhere="60")
    firm = FirmRisk("A", [Margin([], [use], [], []) for use in (squeezed, over)], None)
    assert "110 of 50 EUR (220%) in one shard" in next(firm_sections([firm]))


def test_a_missing_input_leaves_the_other_families_in_view(fallen, command):
    fallen.set("position", participant="ABCFR", product="FSMI", expiry=SEP, quantity=1)
    shown = command(f"positions {CLIENT}")
    assert row_of(shown, "ABCFR")[2:5:2] == ["6100000 (partial)", "1250000 (partial)"]
    assert row_of(shown, "SMI")[2] == "?"
    assert "loss 1250000 (partial) EUR" in command("clients --firm CLRFR").out


def test_each_limit_has_its_own_steps(fallen, command):
    shown = command(f"positions {CLIENT}")
    assert [row_of(shown, used)[-2] for used in ("7350000", "1250000")] == ["warning", "-"]


def test_a_shock_of_one_class_leaves_the_others(direct, command):
    direct.accepted()
    direct.accepted(BUND)
    shown = command(f"positions {CLIENT} --shock -1% --asset-class fixed_income")
    assert (row_of(shown, "GBL")[-1], row_of(shown, "DAX")[-1]) == ("-3240000", "0")
    assert command(f"positions {CLIENT} --asset-class stock").code == 2


def test_a_stop_that_several_shards_have_is_shown_once():
    late, early = (StopInForce("exchange", at, "ABCFR", by_margin=True) for at in ("10:01", "10"))
    other = StopInForce("clearing_member", "09", "ABCFR")
    assert merged_stops([late, other, early, other]) == [early, other]


def test_a_check_names_each_figure_and_what_it_did_not_look_at(fallen, command):
    shown = command(f"check --firm ABCFR {TRADE} --price 12000")
    assert row_of(shown, "Loss")[1].startswith("ABCFR from 1250000 to 1250000 EUR, of 2000000")
    assert row_of(shown, "Margin")[1].startswith("ABCFR from 7350000 to 13450000 EUR")
    assert row_of(shown, "Margin")[1].endswith("with the day's loss")
    assert "Unchecked the private controls on DEFLO" in shown.out


def test_a_release_says_what_remains(direct, command):
    direct.control(OPERATOR, "stop", participant="ABCFR", close_only=True)
    command(f"stop {CLIENT}")
    assert "Remaining ABCFR in all products: by exchange, close-only" in (
        command(f"release {CLIENT}").out
    )
    assert "Remaining no stop" in command(f"release --firm {OPERATOR} --participant ABCFR").out


def test_carrying_off_makes_the_next_day_flat(direct, command):
    direct.accepted()
    assert "ABCFR starts each day flat" in command(f"carrying off {CLIENT}").out
    direct.open_day(f"{MONDAY} 10:00", TODAY)
    shown = command(f"positions {CLIENT}")
    assert (row_of(shown, "ABCFR")[-1], shown.rows[-1]) == ("none, not carried", ["No positions."])
    assert command("carrying on --firm ABCFR --participant ABCFR").code == 1


def test_a_split_halves_the_strike(direct, command):
    line = {"product": "SIE", "expiry": SEP, "strike": 115, "put_call": "call", "quantity": 10}
    direct.control("CLRFR", "positions", participant="ABCFR", as_of=YESTERDAY, positions=[line])
    action = f"corporate-action SIE --firm {OPERATOR} --ex-date {MONDAY} --r-factor"
    assert command(f"{action} 0").code == 1
    assert command(f"{action} 0,5").code == 2
    assert "for SIE" in command(f"{action} 0.5").out
    direct.at(f"{MONDAY} 10:00")
    assert row_of(command(f"positions {CLIENT}"), f"SIE {SEP} 57.5 call version 1")[1] == "10"


@pytest.mark.parametrize("whom", [CLIENT, "--firm CLRFR"])
def test_a_released_stop_is_not_shown_as_one_in_force(fallen, command, whom):
    command(f"limit {CLIENT} --stop-percent 100")
    assert row_of(command(f"positions {whom}"), "ABCFR")[-2].endswith("stop")
    command(f"release {CLIENT}")
    assert row_of(command(f"positions {whom}"), "ABCFR")[-2].endswith("stop (released)")
