"""`submit` and `check` with a blotter, against an engine in place of the topics."""

import datetime as dt
import json

import openpyxl
import pytest

from gateway.cli.main import main
from gateway.client import OutcomeUnknown
from tests.support.kit import BLOCK, MONDAY, TODAY, side

HEADER = "Id;Product;Expiry;Strike;Put/Call;Price;Qty;Buyer;Seller;Account;Reference\n"
FUTURE = "B1;fdax;Sep-17;;;12.200,5;250;ABCFR;DEFLO;G1;desk 7\n"
OPTION = "B2;ODAX;15.09.2017;12200;C;250;500;ABCFR;GHIPA;P1;\n"
OWN = ("--set", "trader=ABCFR-1", "--set", "open_close=O")


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, content, *options):
        path = tmp_path / "blotter"
        if isinstance(content, str):
            path.write_text(content)
        else:
            content.save(path)
        asker = ["--firm", "ABCFR", "--bootstrap=127.0.0.1:1"]
        return main([command, "--file", str(path), *asker, *options]), "".join(capsys.readouterr())

    return run


def test_check_then_submit_then_submit_again(direct, run):
    for command, summary in (
        ("check", "2 checked (pending)."),
        ("submit", "2 pending."),
        ("submit", "2 duplicate (pending)."),
    ):
        code, text = run(command, HEADER + FUTURE + OPTION, *OWN)
        assert (code, text.splitlines()[-1]) == (0, summary)
    future, option = (each["trade"] for each in direct.log if each.status == "pending")
    buyer = side("ABCFR", account="G1", reference="desk 7")
    assert future == BLOCK | {"type": "trade", "id": "B1", "price": "12200.5", "buyer": buyer}
    assert (option["expiry"], option["put_call"]) == ("2017-09", "call")


def test_a_workbook_with_a_row_that_is_rejected(direct, run):
    book = openpyxl.Workbook()
    book.active.append(["id", "product", "expiry", "price", "quantity", "buyer", "seller"])
    for number, quantity in enumerate((1, 250)):
        book.active.append(
            [number, "FDAX", dt.date(2017, 9, 15), 12200, quantity, "ABCFR", "DEFLO"]
        )
    code, text = run("submit", book, *OWN, "--set", "account=A1", "--json")
    assert [json.loads(line)["status"] for line in text.splitlines()[:2]] == ["rejected", "pending"]
    assert code == 1


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (HEADER + FUTURE + OPTION.replace("500", "x"), OWN, "row 3: Qty 'x' is not a number"),
        (HEADER + FUTURE + FUTURE, OWN, "also that of row 2"),
        (HEADER + FUTURE, (), "needs trader, open_close"),
        (HEADER.replace("Reference", "Direction") + FUTURE, OWN, "the column Direction"),
        (HEADER + FUTURE, (*OWN, "--price", "1"), "--price is for one trade"),
        (HEADER + FUTURE, ("--set", "dealer=X"), "no column dealer"),
    ],
)
def test_nothing_is_sent_unless_every_row_can_be(direct, run, content, options, complaint):
    code, text = run("submit", content, *options)
    assert (code, direct.log) == (2, [])
    assert complaint in text


def test_it_stops_at_a_row_without_an_answer(direct, run, monkeypatch):
    async def silent(self, request, first_sent):
        raise OutcomeUnknown(request, direct.time_ms, "no decision")

    monkeypatch.setattr("gateway.client.Client.request", silent)
    code, text = run("submit", HEADER + FUTURE + OPTION, *OWN)
    assert (code, "row 2:" in text, "--first-sent=2017-07-28T08:00:00Z" in text) == (2, True, True)


def test_one_trade_as_json_takes_notes_and_other_spellings(direct, run):
    assert run("submit", json.dumps(BLOCK), "--reference", "R1")[0] == 0
    assert direct.log[-1]["trade"]["buyer"]["reference"] == "R1"
    assert run("submit", json.dumps(BLOCK | {"quantity": "250", "facility": "BLOCK"}))[0] == 0


def dated(*dates):
    rows = (FUTURE.replace("B1", f"B{n}").replace("\n", f";{d}\n") for n, d in enumerate(dates))
    return HEADER.replace("\n", ";Trade Date\n") + "".join(rows)


@pytest.mark.parametrize(
    ("content", "options"),
    [(dated("28.07.2017"), ()), (HEADER + FUTURE, ("--business-date", TODAY))],
)
def test_a_dated_blotter_books_nothing_on_the_next_morning(direct, run, content, options):
    assert run("submit", content, *OWN, *options)[1].splitlines()[-1] == "1 pending."
    direct.confirm(direct.log[-1].ref)
    direct.open_day(f"{MONDAY} 10:00", TODAY)
    code, text = run("submit", content, *OWN, *options)
    assert (code, text.splitlines()[-1]) == (0, "1 duplicate (pending, now accepted).")
    assert ("no business_date" in text, direct.usage("ABCFR")) == (False, (0, 0))


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (dated(TODAY, ""), (), "row 3: it has no business_date"),
        (dated("N/A"), (), "Trade Date 'N/A' says nothing"),
        (dated(TODAY), ("--business-date", MONDAY), f"it is for {TODAY}"),
        (dated("n/a").replace("Trade Date", "Facility"), (), "Facility 'n/a' says nothing"),
        (dated("EFP").replace("Trade Date", "Facility"), (), "give it as JSON"),
    ],
)
def test_a_row_whose_day_or_facility_is_in_doubt(direct, run, content, options, complaint):
    code, text = run("submit", content, *OWN, *options)
    assert (code, complaint in text, direct.log) == (2, True, [])


@pytest.mark.parametrize(
    ("content", "options"), [(HEADER + FUTURE, OWN), (json.dumps(BLOCK | {"id": "B1"}), ())]
)
def test_fridays_file_without_dates_is_not_sent_on_monday(direct, run, content, options):
    assert run("submit", content, *options)[0] == 0
    direct.open_day(f"{MONDAY} 10:00", TODAY)
    code, text = run("submit", content, *options)
    assert (code, f"was entered on {TODAY}" in text, direct.usage("ABCFR")) == (2, True, (0, 0))
    assert run("submit", content.replace("250", "300"), *options)[0] == 0
    assert direct.usage("ABCFR") == (300, 0)


def test_a_reference_can_begin_as_a_comment_does(direct, run):
    rows = "# saved on Friday;;\n# 7;" + FUTURE.replace(";desk 7", "")
    code, _ = run("submit", "Reference;" + HEADER.replace(";Reference", "") + rows, *OWN)
    assert (code, direct.log[-1]["trade"]["buyer"]["reference"]) == (0, "# 7")
    assert "begin with # are not read: 2" in run("check", f"{HEADER}# {FUTURE}{OPTION}", *OWN)[1]
