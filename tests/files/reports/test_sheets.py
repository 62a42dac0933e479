import csv
import zipfile
from decimal import Decimal

import openpyxl
import pytest

from gateway.tools.reports import sheets
from gateway.tools.reports.sheets import Sheet, write_csv, write_xlsx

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
