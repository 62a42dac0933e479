"""`gateway import positions`, for a Clearing Member that asks and for one who has the state."""

import json

import pytest

from gateway.messages.clock import format_time
from gateway.messages.scalars import MAX_RECORD_BYTES
from tests.support.kit import (
    DEC,
    MONDAY,
    OPERATOR,
    REFERENCE_DATA,
    SEP,
    TODAY,
    YESTERDAY,
    market_data,
    message,
    ms,
)

HEADER = "Firm,Product,Expiry,Strike,C/P,Net\n"
A = f"ABCFR,FDAX,{SEP},,,-100\nABCFR,ODAX,{SEP},12000,P,40\n"
B = f"ABCFR,FDAX,{SEP},,,-60\nABCFR,FGBL,{SEP},,,5\n"
BOOK_A = {("FDAX", SEP): -100, ("ODAX", SEP): 40}
BOOK_B = {("FDAX", SEP): -60, ("FGBL", SEP): 5}
FOUR_EYES = {"participant": "CLRFR", "clearing_member": "CLRFR", "four_eyes": True}


@pytest.fixture
def member(command, tmp_path):
    def run(rows, options="", header=HEADER, firm="CLRFR"):
        (path := tmp_path / "book.csv").write_text(header + rows)
        return command(f"import positions {path} --firm {firm} {options}")

    return run


@pytest.fixture
def after(tmp_path):
    """The options for the standard venue after some more lines."""

    def options(*lines):
        time = {"time": format_time(ms("10:00"))}
        lines = [*REFERENCE_DATA, *market_data(), *lines]
        (path := tmp_path / "day.jsonl").write_text("\n".join(json.dumps(x | time) for x in lines))
        return "--after", path

    return options


def book(venue, firm="ABCFR"):
    held = venue.control(OPERATOR, "query", participant=firm)["standing"].get("positions", ())
    return {(x["product"], x["expiry"]): x["quantity"] for x in held if x["quantity"]}


def stated(firm="ABCFR", quantity=-100, **fields):
    lines = [{"product": "FDAX", "expiry": SEP, "quantity": quantity}]
    return message("positions", participant=firm, as_of=YESTERDAY, positions=lines, **fields)


def test_a_book_can_go_back_to_an_earlier_one(direct, member):
    for rows, wanted in ((A, BOOK_A), (B, BOOK_B), (A, BOOK_A), (B, BOOK_B)):
        assert (member(rows, "--send").code, book(direct)) == (0, wanted)


def test_the_same_file_again_keeps_a_trade_that_came_after_the_close(direct, member):
    direct.at("18:00")
    assert "give --as-of" in member(A).err
    member(A, f"--as-of {TODAY} --send")
    direct.at("18:10").accepted()
    again = member("".join(reversed(A.splitlines(keepends=True))), f"--as-of {TODAY} --send")
    assert (again.code, "has this statement already" in again.err) == (0, True)
    assert book(direct)["FDAX", SEP] == 150


def test_a_member_sees_the_differences_before_and_after(direct, member):
    member(A, "--send")
    direct.accepted(quantity=300)
    assert member(B).rows[1:] == [
        ["2", "change", f"ABCFR FDAX {SEP}", "quantity -100 -> -60"],
        ["3", "add", f"ABCFR FGBL {SEP}", "quantity 5"],
        ["-", "change", f"ABCFR ODAX {SEP} 12000 put", "quantity 40 -> 0"],
    ]
    assert f"FDAX {SEP}: -100 -> -60" in member(B, "--send").err


def test_a_stated_position_that_was_closed_today_still_differs(direct, member):
    member(f"ABCFR,FDAX,{SEP},,,-250\n", "--send")
    direct.accepted()
    assert member("ABCFR,,,,,0\n").rows[1][-1] == "quantity -250 -> 0"


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        (f"ABCFR,FXYZ,{SEP},,,1", "product FXYZ is not known"),
        (f"ABCFR,ODAX,{SEP},,,1", "`strike` and `put_call` are needed"),
        (f"ABCFR,FDAX,{DEC},,,many", "is not a number"),
        (f"ABCFR,FDAX,{DEC},,,1,5", "has 7 cells"),
        (f'"ABCFR,FDAX,{DEC},,,1\nABCFR,FGBL,{SEP},,,1"', "a quote is not closed"),
        (f",FDAX,{DEC},,,1", "Firm is empty"),
        ("ABCFR,,,,,0", "is flat here"),
        ("ABCFR,FESX,2016-12,,,-1200", "FESX 2016-12 had ended long before"),
        (f"ABCRF,FDAX,{DEC},,,1", "ABCRF is not a participant"),
    ],
)
def test_a_bad_row_holds_back_its_whole_book(direct, member, row, problem):
    result = member(f"{A}{row}\n", "--send --skip-bad-rows")
    assert (result.code, "row 4: " in result.err, problem in result.err) == (1, True, True)
    assert book(direct) == {}


def test_other_firms_go_only_with_skip_bad_rows(direct, member):
    rows = f"{A}CLRFR,FDAX,{SEP},,,1\nCLRFR,FXYZ,{SEP},,,1\nDEFLO,FDAX,{SEP},,,1\n,,,,,-57\n"
    assert (member(rows, "--send").code, book(direct)) == (1, {})
    result = member(rows, "--send --skip-bad-rows")
    assert (result.code, book(direct), book(direct, "CLRFR")) == (0, BOOK_A, {})
    assert "CLRFR is not the Clearing Member of DEFLO" in result.err


@pytest.mark.parametrize(("rows", "options"), [("ABCFR,,,,,0\n", ""), ("", "--flat abcfr")])
def test_a_firm_can_be_stated_flat(direct, member, rows, options):
    member(A, "--send")
    assert "unless --flat names them: ABCFR" in member(f"CLRFR,FDAX,{SEP},,,1\n").err
    assert (member(rows, f"{options} --send").code, book(direct)) == (0, {})
    assert member(A, "--flat ABCFR").code == member("", "--flat DEFLO").code == 2


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ("--as-of 2017-07-26", f"must be from {YESTERDAY}"),
        (f"--as-of {TODAY}", "has not closed"),
        ("--as-of 2017-07-31", f"to {TODAY}"),
        ("--firm ABCFR", "only its Clearing Member"),
    ],
)
def test_a_member_is_told_what_will_be_refused(direct, member, options, problem):
    result = member(A, options)
    assert (result.code, problem in result.err) == (1, True)


def test_a_member_cannot_overwrite_the_operator(direct, member):
    direct.set(stated())
    result = member(A)
    assert (result.code, "the operator has stated what ABCFR holds" in result.err) == (1, True)


@pytest.mark.parametrize("options", ["", "--as-of 2017-07-26"])
def test_the_last_close_is_the_gateways_after_an_added_holiday(direct, member, options):
    direct.set("holiday", date=YESTERDAY)
    assert (member(A, f"{options} --send").code, book(direct)) == (0, BOOK_A)


def test_the_last_close_can_be_an_opened_weekend(direct, member):
    direct.set("holiday", date="2017-07-30", open=True)
    direct.at(f"{MONDAY} 10:00")
    result = member(A, "--send")
    assert (result.code, "ABCFR as of 2017-07-30" in result.err) == (0, True)


def test_a_date_column_must_agree(direct, member):
    def dated(date, options=""):
        return member(f"ABCFR,FDAX,{SEP},1,{date}\n", options, "Firm,Product,Expiry,Net,Date\n")

    assert dated("27.07.2017").code == 0
    assert f"it is of 2017-07-26, and the statement as of {YESTERDAY}" in dated("2017-07-26").err
    assert dated(TODAY, f"--as-of {YESTERDAY}").code == 1


def test_a_second_statement_waits_for_a_second_person(direct, member, command):
    direct.set("participant", **FOUR_EYES)
    assert "approval" not in member(A, "--send").err
    assert "needs approval if it lowers the margin" in member("ABCFR,,,,,0\n").err
    asked = member("ABCFR,,,,,0\n", "--send --by ann").err.partition("awaits `gateway ")[2]
    assert (book(direct), "as_of 2017-07-27" in command("pending --firm CLRFR").out) == (BOOK_A, 1)
    approved = command(f"{asked.partition('`')[0]} --firm CLRFR --by bob")
    assert (book(direct), f"Differs   FDAX {SEP}: -100 -> 0" in approved.out) == ({}, True)


def test_a_long_book_goes_in_parts(direct, member, run):
    rows = "".join(f"ABCFR,ODAX,{SEP},{5000 + 5 * n},C,1\n" for n in range(1500))
    written = run("positions", HEADER + rows, "--as-of", YESTERDAY)
    assert [(m.get("part", 1), m["parts"]) for m in written.messages] == [(1, 3), (2, 3), (3, 3)]
    assert max(map(len, written.lines)) <= MAX_RECORD_BYTES
    assert "in 1500 series" in member(rows, "--send").err
    assert member(rows.replace(",C,1\n", ",C,2\n", 1)).rows[1:] == [
        ["2", "change", f"ABCFR ODAX {SEP} 5000 call", "quantity 1 -> 2"]
    ]


def test_the_state_names_every_row_that_is_not_listed(run, after):
    rows = f"{A}ABCFR,FDAX,2017-10,,,1\nABCFR,FDAX,2017-06,,,1\nABCFR,FXYZ,{SEP},,,1\n"
    result = run("positions", f"{HEADER}{rows}NOONE,FDAX,{SEP},,,1\n", *after())
    assert result.bad == {
        4: f"FDAX 2017-10 is not listed on {TODAY}",
        5: f"FDAX 2017-06 had ended long before {YESTERDAY}: check its expiry",
        6: "product FXYZ is not known",
        7: "NOONE is not a participant",
    }


def test_the_state_gives_the_differences_and_the_need_for_approval(run, after):
    state = after(message("participant", **FOUR_EYES), stated(sender="CLRFR", id="S"))
    lower = f"{HEADER}ABCFR,FDAX,2017-09-15,,,-60\n"
    assert "in `by`, who asks" in run("positions", lower, *state, "--firm", "CLRFR").bad[2]
    result = run("positions", lower, *state, "--firm", "CLRFR", "--by", "ann", "--json")
    assert json.loads(result.out)["changes"] == {"quantity": {"before": -100, "after": -60}}
    assert f"ABCFR as of {YESTERDAY}: 1 series; needs approval." in result.err
    assert [(m["type"], m["by"]) for m in result.messages] == [("positions", "ann")]


def test_without_a_day_or_a_whole_book_rows_go_singly(run, after):
    assert [m["type"] for m in run("positions", HEADER + A).messages] == ["position"] * 2
    part = run("positions", HEADER + A, *after(), "--only", "product=FDAX")
    assert [(m["type"], m["quantity"]) for m in part.messages] == [("position", -100)]
    assert part.messages[0]["keep_book"]
    assert run("positions", HEADER + A, "--as-of", YESTERDAY, "--only", "product=FDAX").code == 2
    timed = run("positions", HEADER + A, "--time", "2017-07-31T06:00:00Z")
    assert [(m["type"], m["as_of"]) for m in timed.messages] == [("positions", TODAY)]


def test_a_contract_that_has_just_ended_is_named_as_left_out(direct, member):
    result = member(f"{A}ABCFR,ODAX,2017-07-21,12000,C,5\n", "--send")
    assert ["4", "ended", "ABCFR ODAX 2017-07-21 12000 call", "left out of the book"] in result.rows
    assert "2 series; 1 left out, having ended" in result.err
    assert (result.code, book(direct)) == (0, BOOK_A)


def test_a_sum_holds_back_no_firm_and_only_names_what_it_skips(direct, member):
    assert member(f"{A}Total,FDAX,,,,-100\nTotal,,,,,-60\n", "--send --skip-bad-rows").code == 0
    assert book(direct) == BOOK_A
    result = member(f"{B}GONE,FDAX,{SEP},,,1\n", "--send --only participant=ABCFR")
    assert (book(direct), "leaves out the rows of GONE" in result.err) == (BOOK_B, True)


@pytest.mark.parametrize(
    ("header", "cells", "options", "quantity"),
    [
        ("Long,Short", "300,50", "", 250),
        ("Long,Short", ",1200", "", -1200),
        ("Long Qty,Short Qty", "0,-5", "", -5),
        ("Long,Short,Net", "300,50,250", "", 250),
        ("Long,Short,Net", "300,50,350", "", None),
        ("Long,Short", "-1,0", "", None),
        ("Long,Short", ",", "", None),
        ("Long,Sold", "300,50", "", None),
        ("Long,Sold", "300,50", "--column Sold=short", 250),
        ("Long,Short", "300,50", "--column Long=quantity", None),
        ("Lots long,Lots short", "300,50", "--column 'Lots long=quantity'", None),
    ],
)
def test_a_position_is_long_minus_short(direct, member, header, cells, options, quantity):
    row, header = f"ABCFR,FDAX,{SEP},{cells}\n", f"Client,Product,Expiry,{header}\n"
    result = member(row, f"--send {options}", header)
    assert (bool(result.code), book(direct).get(("FDAX", SEP))) == (quantity is None, quantity)


def test_client_is_the_firm_only_where_no_other_column_is(direct, member):
    result = member(f"ABCFR,Acme,FDAX,{SEP},1\n", "--send", "Firm,Client,Product,Expiry,Net\n")
    assert (book(direct), "not used: Client" in result.err) == ({("FDAX", SEP): 1}, True)


def test_a_last_row_without_a_line_end_is_pointed_out(direct, member):
    assert "row 3 has no line end: if the file is cut off, Net '4'" in member(A[:-2]).err
    assert "line end" not in member(A).err


def test_in_the_evening_a_file_must_say_whether_it_has_the_days_trades(direct, member):
    direct.accepted()
    direct.at("20:00").print(12200)
    row = f"ABCFR,FDAX,{SEP},250"
    undated = member(f"{row}\n", "--send", "Firm,Product,Expiry,Net\n")
    assert (undated.code, f"give --as-of {TODAY} if it has" in undated.err) == (2, True)
    dated = member(f"{row},{TODAY}\n", "--send", "Firm,Product,Expiry,Net,Date\n")
    assert (dated.code, book(direct)) == (0, {("FDAX", SEP): 250})


def test_a_refusal_names_the_row_of_the_file(direct, member):
    result = member(f"ABCFR,FESX,2017-11,,,1\n{B}", "--send")
    assert "refused: row 2: FESX 2017-11 is not listed" in result.err


def test_the_right_file_withdraws_a_wrong_one_that_waits(direct, member, command):
    direct.set("participant", **FOUR_EYES)
    member(A, "--send")
    member("ABCFR,,,,,0\n", "--send --by ann")
    assert "which waits for a second person" in member(A, "--send --by ann").err
    assert (book(direct), command("pending --firm CLRFR").out) == (BOOK_A, "Nothing is pending.\n")


def test_the_second_person_sees_what_a_statement_would_change(direct, member, command):
    direct.set("participant", **FOUR_EYES)
    member(A, "--send")
    member(f"ABCFR,ODAX,{SEP},12000,P,40\n", "--send --by ann")
    assert command("pending --firm CLRFR").rows[-1][1:] == ["ABCFR", f"FDAX {SEP}", "-100", "0"]


@pytest.mark.parametrize(
    ("header", "cell"), [("Position Type", "Short"), ("Kauf/Verkauf", "V"), ("Sign", "-")]
)
def test_an_unknown_column_of_sides_stops_the_import(direct, member, header, cell):
    row, heads = f"ABCFR,FDAX,{SEP},10,{cell}\n", f"Firm,Product,Expiry,Net,{header}\n"
    assert (member(row, "--send", heads).code, book(direct)) == (2, {})
    member(row, f"--send --column '{header}=side'", heads)
    assert book(direct) == {("FDAX", SEP): -10}


@pytest.mark.parametrize(
    ("cell", "options", "code"),
    [("26.07.2017", "", 2), ("26.07.2017", "--column COB=-", 0), (YESTERDAY, "", 0), ("-", "", 0)],
)
def test_an_unknown_column_with_an_old_date_stops_the_import(member, cell, options, code):
    row, header = f"ABCFR,FDAX,{SEP},10,{cell}\n", "Firm,Product,Expiry,Net,COB\n"
    assert member(row, options, header).code == code


def test_on_an_ex_date_a_member_sees_the_adjusted_book(direct, member):
    header, row = "Firm,Product,Expiry,Strike,C/P,Version,Net\n", f"ABCFR,SIE,{SEP},115,C,0,10\n"
    member(row, "--send", header)
    direct.set("corporate_action", product="SIE", ex_date=MONDAY, r_factor="0.5")
    direct.at(f"{MONDAY} 10:00")
    assert "0 to add, 0 to change, 1 unchanged" in member(row, "", header).err
    adjusted = member(row.replace("115,C,0", "57.5,C,1"), "", header)
    assert (adjusted.code, "before today's corporate action" in adjusted.err) == (1, True)
