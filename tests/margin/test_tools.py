"""Positions and margin in the commands and the reports."""

import csv
import json
from types import SimpleNamespace

import msgspec
import pytest

from gateway.cli.main import main
from gateway.cli.risk.standing import position_sections
from gateway.messages.codec import encode
from gateway.messages.outputs import Standing
from gateway.messages.records import Record
from gateway.tools.audit.what_if import WhatIf
from gateway.tools.audit.what_if_engine import Assumptions
from gateway.tools.local.simulated_day import simulated_day
from gateway.web import metrics
from tests.audit.hearing import heard
from tests.margin.desk import DAX, Desk
from tests.support.kit import BLOCK, DEC, SEP, message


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
    assert ["DAX", "EUR", str(350 * DAX), str(350 * DAX), "0", "0", "0"] in rows
    assert ["FDAX", SEP, "350", "100", "250"] in rows
    facts = heard(desk, "ABCFR", message("trade", id="T", **BLOCK))[2]["limits"]
    assert f"ABCFR holds 350 FDAX {SEP}" in facts
    assert any(fact.startswith(f"ABCFR in DAX: {350 * DAX} EUR") for fact in facts)


def test_the_overview_has_each_limited_firm():
    desk = Desk()
    desk.limit(100 * DAX, close_only_percent=90)
    desk.hold(95)
    overview = desk.engine.overview()
    ((clearer, firm, margin),) = map(msgspec.structs.astuple, overview.margins)
    assert (clearer, firm, margin.steps) == ("CLRFR", "ABCFR", ["warning", "close_only"])
    assert ([stop.close_only for stop in overview.stops], overview.stopped_participants) == (
        [True],
        [],
    )


def test_the_metrics_show_the_fullest_allowance_and_the_families():
    desk, monitor = Desk(), SimpleNamespace()
    desk.limit(100 * DAX, close_only_percent=90)
    desk.hold(95)
    monitor.surveys = lambda: {0: desk.engine.overview()}
    samples = {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in metrics._margin(monitor)
        for sample in family.samples
    }
    assert samples["gateway_margin_usage_ratio", "CLRFR", "0"] == 0.95
    assert samples["gateway_margin_amount", "CLRFR", "EUR", "DAX", "0"] == 95 * DAX
    states = [
        samples["gateway_margin_participants", "CLRFR", "0", s] for s in ("close_only", "stop")
    ]
    assert states == [1, 0]


def test_what_if_assumes_a_margin_limit():
    limit = message("limit", id="W", participant="MNOAM", max_margin=10**9, currency="EUR")
    what_if = WhatIf(Assumptions.read([Record("CLRLO", 0, encode(limit))]), None)
    what_if.run_records([simulated_day().records()], "t7")
    changes = [(c.before["trade"]["quantity"], c.after["status"]) for c in what_if.changes()]
    assert changes == [(600, "accepted"), (1000, "accepted")]
    assert "max_margin 25000000 EUR" in what_if.notes()[0]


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
