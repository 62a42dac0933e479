"""Positions and margin in the commands and the reports."""

import csv
import json

import msgspec
import pytest

from gateway.cli.main import main
from gateway.cli.render.positions import position_sections
from gateway.messages.codec import encode
from gateway.messages.outputs import Standing
from gateway.messages.records import Record
from gateway.tools.audit.what_if import WhatIf
from gateway.tools.audit.what_if_engine import Assumptions
from tests.audit.hearing import heard
from tests.margin.desk import DAX, Desk
from tests.support.kit import (
    BLOCK,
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
    side,
)


def test_imported_positions_and_limits_are_taken_by_the_engine(tmp_path):
    tables = {
        "limits": "Firm,max_margin,CCY,close_only_percent\nABCFR,13000000,EUR,90\n",
        "positions": "Firm,Product,Expiry,Strike,C/P,Net\n"
        "ABCFR,FDAX,2017-12,,,-100\nABCFR,ODAX,2017-09,12000,P,40\n",
    }
    desk = Desk()
    for kind, text in tables.items():
        source, lines = tmp_path / f"{kind}.csv", tmp_path / f"{kind}.jsonl"
        source.write_text(text)
        assert main(["import", kind, str(source), "--firm", "CLRFR", "--output", str(lines)]) == 0
        for line in lines.read_bytes().splitlines():
            assert desk.send("CLRFR", line)[0].status == "applied"
    assert desk.positions() == {("FDAX", DEC): -100, ("ODAX", SEP): 40}
    assert desk.standing()["margin"]["limits"][0]["limit"] == "13000000"


@pytest.mark.parametrize(
    ("header", "rows", "quantity"),
    [
        ("Side,Quantity", ["Short,5"], -5),
        ("B/S,Quantity", ["S,-5"], -5),
        ("Side,Quantity", ["Long,-5"], None),
        ("Account,Net", ["A1,5", "P1,5", "P2,-3"], 7),
        ("Account,Net", ["A1,5", "a1,5"], None),
        ("Desk,Net", ["north,5", "south,5"], None),
    ],
)
def test_an_import_loses_neither_a_side_nor_an_account(tmp_path, header, rows, quantity):
    source, lines = tmp_path / "positions.csv", tmp_path / "positions.jsonl"
    table = [f"Firm,Product,Expiry,{header}", *(f"ABCFR,FDAX,{SEP},{row}" for row in rows)]
    source.write_text("\n".join(table))
    failed = main(["import", "positions", str(source), "--output", str(lines)])
    assert (None if failed else json.loads(lines.read_text())["quantity"]) == quantity


def test_limits_and_explain_show_the_families():
    desk = Desk()
    desk.limit(13_000_000)
    desk.hold(100)
    desk.buy(250)
    shown = "\n".join(position_sections([msgspec.convert(desk.standing(), Standing)]))
    rows = [line.split() for line in shown.splitlines()]
    assert ["DAX", "EUR", str(350 * DAX), str(350 * DAX), "0", "0", "0", "0"] in rows
    assert ["FDAX", SEP, "350", "100", "250", "12200"] in rows
    facts = heard(desk, "ABCFR", message("trade", id="T", **BLOCK))[2]["limits"]
    assert f"ABCFR holds 350 FDAX {SEP}, marked at 12200" in facts
    assert any(fact.startswith(f"ABCFR: margin {350 * DAX} and day's loss 0") for fact in facts)
    assert any(fact.startswith(f"ABCFR in DAX: {350 * DAX} EUR") for fact in facts)


def test_the_survey_has_a_steps_stop():
    desk = Desk()
    desk.limit(100 * DAX, close_only_percent=90)
    desk.hold(95)
    desk.wait("10:01")
    survey = desk.engine.overview()
    assert ([stop.close_only for stop in survey.stops], survey.stopped_participants) == ([True], [])


def two_days(*on_monday):
    """ABCFR buys 250 FDAX on Friday. On Monday FDAX falls by 200, which costs it 1,250,000."""
    trade = message("trade", **BLOCK | {"seller": side("DEFLO")})
    approves = {"participant": "DEFLO", "clearing_member": "CLRLO", "auto_approve": "*"}
    fall = message("market_trade", product="FDAX", expiry=SEP, price=12000, quantity=1)
    friday = [*REFERENCE_DATA, message("participant", **approves), *market_data()]
    lines = [
        *((OPERATOR, "10:00", line) for line in friday),
        ("ABCFR", "10:01", trade | {"id": "FRIDAY"}),
        *((OPERATOR, f"{MONDAY} 10:00", line) for line in (*market_data(TODAY)[:2], fall)),
        *((sender, f"{MONDAY} 10:01", line) for sender, line in on_monday),
        ("ABCFR", f"{MONDAY} 10:02", trade | {"id": "MONDAY", "price": "12000"}),
    ]
    return [Record(sender, ms(time), encode(line)) for sender, time, line in lines]


OWN_LIMIT = message("limit", id="L", participant="ABCFR", max_loss=10**9, currency="EUR")
FLAT = message("positions", id="S", participant="ABCFR", as_of=TODAY, positions=[])


@pytest.mark.parametrize(
    ("figures", "on_monday", "code"),
    [
        ({"max_loss": 1_250_000}, [], None),
        ({"max_loss": 1_249_999}, [], "limit_exceeded"),
        ({"max_loss": 1_249_999}, [("CLRFR", OWN_LIMIT)], "limit_exceeded"),
        ({"max_loss": 1_249_999}, [("CLRFR", FLAT)], None),
        ({"max_loss": 2_000_000, "stop_percent": 60}, [("CLRFR", FLAT)], "participant_stopped"),
        ({"max_margin": 500 * DAX + 1_250_000}, [], None),
        ({"max_margin": 500 * DAX + 1_249_999}, [], "limit_exceeded"),
    ],
)
def test_what_if_holds_a_carried_book_to_an_assumed_limit(figures, on_monday, code):
    limit = message("limit", id="W", participant="ABCFR", currency="EUR", **figures)
    what_if = WhatIf(Assumptions.read([Record("CLRFR", 0, encode(limit))]), None)
    what_if.run_records([two_days(*on_monday)], "t7")
    changes = [(c.before["id"], c.after["reasons"][0]["code"]) for c in what_if.changes()]
    assert changes == ([("MONDAY", code)] if code else [])
    assert len(what_if.notes()) == (("CLRFR", OWN_LIMIT) in on_monday)


def test_the_reports_show_loss_net_warnings_statements_and_corporate_actions(tmp_path):
    desk = Desk()
    desk.limit(max_loss=1_500_000, currency="EUR", max_net=300)
    line = {"product": "FDAX", "expiry": SEP, "quantity": 250}
    desk.control("CLRFR", "positions", participant="ABCFR", as_of=YESTERDAY, positions=[line])
    desk.control(OPERATOR, "corporate_action", product="SIE", ex_date=MONDAY, r_factor="0.5")
    desk.print(12000)
    desk.standing(shock=-6)
    (day := tmp_path / "day.jsonl").write_text("".join(json.dumps(e) + "\n" for e in desk.log))

    def report(name, *options):
        assert main(["report", str(day), "--format=csv", f"--output={tmp_path}", *options]) == 0
        path = tmp_path / f"{TODAY}-{options[-1] if options else 'all'}-{name}.csv"
        return list(csv.DictReader(path.read_text().splitlines()))

    (row,) = report("margin")
    assert [row[name] for name in ("occasion", "result", "loss", "loss_currency")] == [
        *("warning reached", "-1250000", "1250000", "EUR")
    ]
    details = {row["event"]: row["detail"] for row in report("risk")}
    assert details["statement"] == f"as of {YESTERDAY} (shard 0): FDAX {SEP}: 0 -> 250"
    assert details["limit_warning"] == "250 of 300 net long (clearing_member limit)"
    assert details["margin_step"].endswith("of 1500000 EUR; figure: max_loss; loss: 1250000")
    assert "r_factor: 0.5" in details["corporate_action"]
    assert "statement" in {row["event"] for row in report("risk", "--firm", "ABCFR")}
    assert report("risk", "--firm", "DEFLO") == []


def test_the_reports_show_steps_and_families_to_the_firm_alone(tmp_path):
    desk = Desk()
    desk.limit(300 * DAX)
    desk.buy(250)
    (day := tmp_path / "day.jsonl").write_text("".join(json.dumps(e) + "\n" for e in desk.log))
    for firm in ("ABCFR", "DEFLO"):
        assert (
            main(["report", str(day), "--firm", firm, "--format=csv", f"--output={tmp_path}"]) == 0
        )
    (path,) = tmp_path.glob("*margin.csv")
    (row,) = csv.DictReader(path.read_text().splitlines())
    assert (row["participant"], row["family"], row["margin"]) == ("ABCFR", "DAX", str(250 * DAX))
    told = [p.name for p in tmp_path.glob("*risk.csv") if "margin_step" in p.read_text()]
    assert told == ["2017-07-28-ABCFR-risk.csv"]
