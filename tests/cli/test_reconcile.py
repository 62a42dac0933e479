"""Blotters against the record of an engine's day."""

import csv
import json
import uuid

import openpyxl
import pytest

from gateway.cli.main import main
from tests.cli.options import kafka
from tests.files.reports import days
from tests.files.reports.recording import add, lose, new_record
from tests.support.kafka.venue import until
from tests.support.kit import (
    EVERY_KIND,
    MONDAY,
    MULTILATERAL,
    STRATEGY,
    TODAY,
    VOLATILITY_STRATEGY,
    Venue,
    ms,
    named,
    side,
)

# As `submit --file` reads it, and as a back office exports it.
ENTRIES = "id,product,expiry,price,quantity,buyer,seller,account"
EXPORT = "Symbol,Contract Month,Strike,P/C,B/S,Lots,Price"
BUST = {"reason": "a bad print", "by": "anna"}


def entry(id, quantity=250, price=12200, account="A1"):
    return f"{id},FDAX,2017-09,{price},{quantity},ABCFR,DEFLO,{account}"


class Office:
    def __init__(self, folder, capsys):
        self.venue, self.folder, self.capsys = Venue(), folder, capsys

    def record(self, firm, is_over=True):
        reports = [each.reports[firm] for each in self.venue.log if firm in each.reports]
        later = [{"type": "decision", "request": "check", "time": "2017-08-31T08:00:00Z"}]
        return new_record(self.folder / str(uuid.uuid4()), firm, reports + later * is_over)

    def run(self, file, *words, firm="ABCFR", date=TODAY, record=None):
        with record or self.record(firm) as record:
            source = ["--firm", firm, "--date", date, "--record", str(record.path)]
        code = main(["reconcile", str(file), *source, *map(str, words)])
        self.out, self.err = self.capsys.readouterr()
        return code

    def file(self, *lines):
        (path := self.folder / "blotter.csv").write_text("\n".join(lines) + "\n")
        return path

    def breaks(self, *lines, words=(), **source):
        """Each as its kind, row and ID."""
        code = self.run(self.file(*lines), "--json", *words, **source)
        self.found = [json.loads(line) for line in self.out.splitlines()]
        assert code == bool(self.found), self.err
        return [
            (each["kind"], each["row"], each["trade_ref"] and each["trade_ref"].split(":")[-1])
            for each in self.found
        ]

    def give_up(self, ref):
        self.venue.ask("ABCFR", "give_up", trade_ref=ref, to="GHIPA")
        self.venue.ask("GHIPA", "take_up", trade_ref=ref, trader="G", account="A7")
        self.venue.ask("CLRFR", "approve_give_up", trade_ref=ref)
        assert self.venue.ask("CLRPA", "approve_give_up", trade_ref=ref).status == "transferred"

    def reverse(self, ref):
        self.venue.ask("ABCFR", "cancel", trade_ref=ref)
        assert self.venue.ask("DEFLO", "cancel", trade_ref=ref).status == "reversed"


@pytest.fixture
def office(tmp_path, capsys):
    return Office(tmp_path, capsys)


def test_each_kind_of_break(office):
    venue = office.venue
    refs = {n: venue.accepted(id=f"T{n}", quantity=250 + n).ref for n in range(1, 7)}
    office.reverse(refs[3])
    office.give_up(refs[4])
    venue.attempt(id="T7", quantity=257)
    venue.enter(id="T8", quantity=258, price=20000)
    venue.pending(id="T9", quantity=259)
    venue.at("11:00").pending(id="T10", quantity=260)
    rows = [entry(f"T{n}", 250 + n) for n in (1, 3, 4, 6, 6, 7, 8, 9, 10)]
    rows += [entry("T2", 252, 12201, "A2"), entry("T11", 999, 12100), entry("T12", "many")]
    assert office.breaks(ENTRIES, *rows) == [
        ("reversed", 3, "T3"),
        ("given_up", 4, "T4"),
        ("doubled", 6, "T6"),
        ("cancelled", 7, "T7"),
        ("rejected", 8, "T8"),
        ("expired", 9, "T9"),
        ("pending", 10, "T10"),
        ("differs", 11, "T2"),
        ("not_in_record", 12, None),
        ("unreadable", 13, None),
        ("not_in_blotter", None, "T5"),
    ]
    assert office.found[7]["detail"] == (
        "price: 12201 in the blotter, 12200 in the record; "
        "account: A2 in the blotter, A1 in the record"
    )
    assert office.breaks(ENTRIES, firm="GHIPA") == [("not_in_blotter", None, "T4")]
    assert office.found[0]["detail"].startswith("taken up at")


def test_a_bust_counts_once_it_is_approved(office):
    venue, rows = office.venue, (entry("T1"), entry("T2", 260))
    first, second = venue.accepted(id="T1").ref, venue.accepted(id="T2", quantity=260).ref
    venue.ask("OPERATOR", "bust", trade_ref=first, **BUST)
    venue.set("settings", four_eyes=True)
    assert venue.ask("OPERATOR", "bust", id="B", trade_ref=second, **BUST).status == "pending"
    assert office.breaks(ENTRIES, *rows) == [("busted", 2, "T1")]
    assert office.found[0]["detail"].endswith(": a bad print")
    venue.ask("OPERATOR", "approve", request="B", by="ben")
    assert office.breaks(ENTRIES, *rows) == [("busted", 2, "T1"), ("busted", 3, "T2")]
    assert office.breaks(ENTRIES) == []


def test_equal_trades_are_counted(office):
    for id in ("T1", "T2"):
        office.venue.accepted(id=id)
    row = "FDAX,Sep 2017,0,F,B,250,12200.0"
    assert office.breaks(EXPORT, row, row) == []
    assert office.breaks(EXPORT, row) == [("not_in_blotter", None, "T2")]
    assert office.breaks(EXPORT, row, row, row) == [("doubled", 4, "T1")]
    twice = office.breaks(ENTRIES, entry("T1"), entry("T1"))
    assert twice == [("doubled", 3, "T1"), ("not_in_blotter", None, "T2")]


def test_a_reversed_trade_does_not_hide_behind_its_twin(office):
    office.reverse(office.venue.accepted(id="T1").ref)
    office.venue.accepted(id="T2")
    assert office.breaks(ENTRIES, entry("T2")) == []
    assert office.breaks(ENTRIES, entry("T1"), entry("T2"), entry("T1", -250)) == []
    both = office.breaks(ENTRIES, entry("T1"))
    assert both == [("reversed", 2, "T1"), ("not_in_blotter", None, "T2")]


def test_a_german_export_of_several_days_with_ids_of_its_own(office):
    office.venue.accepted(quantity=1250, price="12200.5")
    lines = [
        "Trade ID;Trade Date;Symbol;Maturity;Qty;Price;Cpty;Status;Book",
        "77;27.07.2017;FDAX;15.09.2017;-300;12.100,0;ABCFR;Done;X",
        "78;28.07.2017;FDAX;15.09.2017;-300;12.100,0;ABCFR;Cancelled;X",
        "79;28.07.2017;FDAX;15.09.2017;-1250;12.200,5;ABCFR;Done;X",
    ]
    assert office.breaks(*lines, firm="DEFLO") == []
    assert "rows not compared, of other dates: 1" in office.err
    assert "rows not compared, marked as not standing: 1" in office.err
    lines[-1] = lines[-1].replace("ABCFR", "GHIPA")
    assert [kind for kind, *_ in office.breaks(*lines, firm="DEFLO")] == ["differs"]


def test_a_strategy_is_listed_whole_or_by_legs_that_add_up(office):
    office.venue.accepted(STRATEGY, id="S")
    bought, sold = "ODAX,2017-09,12200,C,B,500,250", "ODAX,2017-09,12400,C,S,500,160"
    assert office.breaks(EXPORT, "ODAX,,,,B,500,90") == []
    assert office.breaks(EXPORT, bought, sold) == []
    assert office.breaks(EXPORT, bought, sold.replace("160", "161")) == [("differs", 2, "S")]
    assert office.found[0]["detail"] == "net price: 89 in the blotter, 90 in the record"
    assert office.breaks(EXPORT, bought) == [("not_in_blotter", None, "S")]


def test_a_futures_leg_is_a_position_too(office):
    office.venue.accepted(VOLATILITY_STRATEGY, id="V")
    option, future = "ODAX,2017-09,12200,C,B,500,250", "FDAX,2017-09,,,S,50,12200"
    assert office.breaks(EXPORT, option, future) == []
    assert office.breaks(EXPORT, option, future.replace("50", "51")) == [("differs", 3, "V")]
    assert office.breaks(EXPORT, option) == []
    assert "futures legs that are not compared" in office.err


def test_a_firm_has_its_own_share_of_a_multilateral_trade(office):
    office.venue.accepted(MULTILATERAL, id="M")
    assert office.breaks(EXPORT, "FDAX,2017-09,,,S,350,12200", firm="DEFLO") == []
    assert office.breaks(EXPORT, "FDAX,2017-09,,,S,600,12200", firm="DEFLO") == [
        ("differs", 2, "M")
    ]


def test_a_clearing_member_covers_its_clients_or_one_of_them(office):
    office.venue.accepted(id="T1")
    office.venue.accepted(id="T2", by="CLRFR", buyer=side("CLRFR"), seller=named("GHIPA"))
    assert office.breaks(ENTRIES, entry("T1"), firm="CLRFR") == [("not_in_blotter", None, "T2")]
    assert office.breaks(ENTRIES, entry("T1"), firm="CLRFR", words=["--participant=ABCFR"]) == []


def test_a_give_up_counts_on_the_day_that_it_completes(office):
    ref = office.venue.accepted(id="T1").ref
    office.venue.open_day(f"{MONDAY} 10:00", TODAY)
    office.give_up(ref)
    row = "FDAX,2017-09,,,B,250,12200"
    assert office.breaks(EXPORT, row) == office.breaks(EXPORT, firm="GHIPA") == []
    assert office.breaks(EXPORT, firm="GHIPA", date=MONDAY) == [("not_in_blotter", None, "T1")]
    assert office.breaks(EXPORT, row, firm="GHIPA", date=MONDAY) == []


@pytest.mark.parametrize("firm", ["ABCFR", "DEFLO", "CLRFR", "GHIPA"])
def test_the_days_own_report_has_no_breaks(office, firm):
    refs = [office.venue.accepted(terms).ref for terms in EVERY_KIND.values()]
    office.reverse(refs[0])
    for ref in refs[1:4]:
        office.give_up(ref)
    for ref in refs[3:6]:
        assert office.venue.ask("OPERATOR", "bust", trade_ref=ref, **BUST).status == "reversed"
    with office.record(firm) as record:
        source = ["--firm", firm, "--date", TODAY, "--record", str(record.path)]
    assert main(["report", *source, "--output", str(office.folder)]) == 0
    book = office.folder / f"{TODAY}-{firm}.xlsx"
    assert office.run(book, "--sheet", "trades", firm=firm) == 0, office.out + office.err


@pytest.mark.parametrize("trouble", ["gap", "early end", "unreadable"])
def test_a_record_that_may_lack_something_is_a_break(office, trouble):
    office.venue.accepted(id="T1")
    record = office.record("ABCFR", is_over=False)
    monday = {"type": "decision", "request": "check", "time": f"{MONDAY}T08:00:00Z"}
    if trouble == "gap":
        lose(record, ms(f"{MONDAY} 12:00"))
    if trouble == "unreadable":
        add(record, {"type": "", "time": f"{TODAY}T12:00:00Z"})
    if trouble != "early end":
        add(record, monday)
    assert office.run(office.file(ENTRIES, entry("T1")), record=record) == 1
    assert office.out.splitlines()[1].startswith("incomplete")
    assert "No breaks" not in office.out


def test_the_breaks_as_a_file_in_which_text_stays_text(office):
    blotter = office.file(ENTRIES, entry("T1").replace("ABCFR", "=1+1").replace("DEFLO", "@X"))
    for name in ("out.csv", "out.xlsx"):
        assert office.run(blotter, "--output", office.folder / name) == 1
    (row,) = csv.DictReader((office.folder / "out.csv").read_text().splitlines())
    assert (row["kind"], row["row"], row["terms"][:5]) == ("not_in_record", "2", "'=1+1")
    cell = openpyxl.load_workbook(office.folder / "out.xlsx")["breaks"]["D2"]
    assert (cell.data_type, cell.value[:4]) == ("s", "=1+1")
    assert office.run(blotter, "--output", blotter) == 2
    assert blotter.read_text().startswith(ENTRIES)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["product,expiry,price,quantity", "FDAX,2017-09,1,1"], "does not say who buys"),
        (["product,expiry,quantity,side"], "no header row with the column price"),
    ],
)
def test_a_file_that_is_no_blotter(office, lines, cause):
    assert office.run(office.file(*lines)) == 2
    assert cause in office.err


def test_the_record_is_first_brought_up_to_date(venue, tmp_path, capsys):
    venue.init(*days.FIRMS, simulation=True)
    venue.send(days.inputs())
    venue.run()
    until(lambda: any(each.get("id") == "R1" for each in venue.read("events")), "the day's end")
    (blotter := tmp_path / "blotter.csv").write_text(f"{EXPORT}\nFDAX,2017-09,,,B,260,12200\n")
    words = ["reconcile", str(blotter), "--firm", "GHIPA", "--date", days.FRIDAY, *kafka(venue)]
    assert main(words) == 0
    assert capsys.readouterr().out == f"No breaks on {days.FRIDAY}. Sides that agree: 1.\n"


def test_a_slip_in_the_participant_does_not_pass_for_agreement(office):
    office.venue.accepted()
    file = office.file(ENTRIES, entry("T1"))
    assert office.run(file, "--participant", "ABCFX", firm="CLRFR") == 2
    assert "anything on ABCFX" in office.err


def test_nor_does_a_slip_in_the_year(office):
    assert office.run(office.file(ENTRIES, entry("T1")), "--date", "2170-07-28") == 2
    assert "has yet to come" in office.err
