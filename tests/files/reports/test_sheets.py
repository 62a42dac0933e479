import csv
import datetime as dt
import zipfile
from decimal import Decimal

import openpyxl
import pytest

from gateway.errors import GatewayError
from gateway.tools.reports import sheets
from gateway.tools.reports.sheets import Sheet, write_csv, write_table, write_xlsx

HOSTILE = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=A1", "a\r\n=A1", 'a;"=A1', "#N/A", "\x00"]


def nothing():
    pass


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_csv_cell_is_a_formula_whatever_the_readers_separator(tmp_path, delimiter):
    path = tmp_path / "t.csv"
    write_csv(Sheet.of("t", ["a", "b"], [(text, text) for text in HOSTILE]), path, nothing)
    with path.open(newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    assert len(rows) == len(HOSTILE) + 1
    assert [c for row in rows for c in row if c.lstrip(' "').startswith(tuple("=+-@"))] == []


def test_csv_numbers_stay_numbers(tmp_path):
    row = (Decimal("-1.50"), Decimal("1E-8"), -3, None, "a-b")
    write_csv(Sheet.of("t", "abcde", [row]), tmp_path / "t.csv", nothing)
    assert (tmp_path / "t.csv").read_text().splitlines()[1] == "-1.50,0.00000001,-3,,a-b"


def test_xlsx_text_stays_text_and_long_numbers_lose_no_digit(tmp_path):
    path = tmp_path / "t.xlsx"
    rows = [(text, Decimal("-1.5"), Decimal("123456789012.12345678")) for text in HOSTILE]
    write_xlsx([Sheet.of("t", "abc", rows)], path, nothing)
    cells = list(openpyxl.load_workbook(path)["t"].iter_rows(min_row=2))
    assert {row[0].data_type for row in cells} == {"s"}
    assert [cell.value for cell in cells[0]] == ["=1+1", -1.5, "123456789012.12345678"]
    assert b"<f>" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")


def test_a_long_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "XLSX_MAX_ROWS", 3)
    long, empty = Sheet.of("t", "a", [(1,), (2,), (3,)]), Sheet.of("empty", "a", [])
    write_xlsx([long, empty], tmp_path / "t.xlsx", nothing)
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert {page.title: [row[0] for row in page.values] for page in book} == {
        "t": ["a", 1, 2],
        "t 2": ["a", 3],
        "empty": ["a"],
    }


def test_a_failure_leaves_the_last_report_in_place(tmp_path):
    def rows():
        yield (1,)
        raise OSError("disk full")

    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_csv(Sheet("t", "a", 2, rows), tmp_path / "t.csv", nothing)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_workbook_is_read_back_as_it_was_given(tmp_path):
    texts = ["<a> & 'b'", " padded ", "_x0041_", "100%s #1", "Zürich €", "007"]
    header = ["time", *(f"c{n}" for n in range(27))]
    rows = [
        ("2017-07-28T23:59:59.999Z", *texts, *range(19), None, Decimal("0.00000001")),
        (None, *[""] * 26, "last"),
    ]
    write_table(Sheet.of("a & b", header, rows), tmp_path / "t.XLSX")
    page = openpyxl.load_workbook(tmp_path / "t.XLSX")["a & b"]
    assert list(page.values) == [
        tuple(header),
        (dt.datetime.fromisoformat("2017-07-28T23:59:59.999"), *texts, *range(19), None, 1e-8),
        (*[None] * 27, "last"),
    ]
    assert (page["AB3"].value, page.freeze_panes) == ("last", "A2")


def test_csv_keeps_quotes_commas_and_the_places_of_equal_numbers(tmp_path):
    rows = [('a,"b"', 250, Decimal("250.00")), ("250", Decimal("250.0"), None)]
    write_table(Sheet.of("t", "abc", rows), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file))[1:] == [['a,"b"', "250", "250.00"], ["250", "250.0", ""]]


def test_a_name_of_another_format_is_refused(tmp_path):
    with pytest.raises(GatewayError, match=r"must end with \.csv or \.xlsx"):
        write_table(Sheet.of("t", "a", []), tmp_path / "t.xls")
