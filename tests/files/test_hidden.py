"""Rows, columns and sheets that a workbook holds and does not show."""

import io
import zipfile

import openpyxl
import pytest

from gateway.cli.main import main
from gateway.errors import GatewayError
from gateway.tools.files.tables import Column, Dialect, read_table

COLUMNS = [Column("product", required=True), Column("price", "number")]
# openpyxl does not write a size of 0.
ZERO = 99.25
ROWS = [["Product", "Price", "Remark"], *([name, 1, "x"] for name in "ABCD")]


def saved(tmp_path, change, rows=ROWS):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"%r"' % ZERO, b'"0"'))
    return str(path)


def products(path, **dialect):
    return "".join(
        row.text("product") for row in read_table(path, COLUMNS, Dialect(**dialect)).rows
    )


def hiding(*numbers, **how):
    def change(sheet):
        for number in numbers:
            for name, value in (how or {"hidden": True}).items():
                setattr(sheet.row_dimensions[number], name, value)

    return change


def filtered(sheet):
    sheet.auto_filter.ref = "A1:C5"
    sheet.auto_filter.add_filter_column(0, ["A", "D"])
    hiding(3, 4)(sheet)


@pytest.mark.parametrize(
    "change",
    [
        filtered,
        hiding(3, 4, height=ZERO),
        hiding(3, 4, height=0.75),
        lambda sheet: sheet.row_dimensions.group(3, 4, hidden=True),
    ],
)
def test_hidden_rows_are_named_and_an_option_says_which_to_take(tmp_path, change):
    path = saved(tmp_path, change)
    with pytest.raises(GatewayError, match=r"rows 3-4 are hidden.*--hidden-rows skip"):
        products(path)
    assert products(path, hidden_rows="skip") == "AD"
    assert products(path, hidden_rows="read") == "ABCD"
    notes = read_table(path, COLUMNS, Dialect(hidden_rows="skip")).notes
    assert "rows 3-4 are hidden, and left out" in notes


@pytest.mark.parametrize(
    "change",
    [
        hiding(1, 6, 900),
        hiding(2, height=6),
        lambda sheet: sheet.row_dimensions.group(3, 4, hidden=False),
        lambda sheet: sheet.column_dimensions.group("C", "Z", hidden=True),
        lambda sheet: setattr(sheet.parent.create_sheet("Lists"), "sheet_state", "hidden"),
    ],
)
def test_what_hides_nothing_that_is_read_is_no_obstacle(tmp_path, change):
    assert products(saved(tmp_path, change)) == "ABCD"


def test_a_table_with_no_row_in_sight_is_not_taken_for_an_empty_one(tmp_path):
    with pytest.raises(GatewayError, match="no rows that show"):
        products(saved(tmp_path, hiding(2, 3, 4, 5)), hidden_rows="skip")


def test_a_long_list_of_rows_is_cut(tmp_path):
    path = saved(tmp_path, hiding(*range(2, 102, 2)), ROWS[:1] + [["A", 1]] * 100)
    with pytest.raises(GatewayError, match=r"rows 2, 4, .*, 40 and 30 more are hidden"):
        products(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda sheet: setattr(sheet.column_dimensions["B"], "hidden", True),
        lambda sheet: setattr(sheet.column_dimensions["B"], "width", ZERO),
        lambda sheet: sheet.column_dimensions.group("B", "C", hidden=True),
    ],
)
def test_a_hidden_column_is_read_only_if_an_option_names_it(tmp_path, change):
    path = saved(tmp_path, change)
    with pytest.raises(GatewayError, match=r"hides the column Price\. Give --column 'Price=price'"):
        products(path, hidden_rows="read")
    for name, price in (("price", 1), ("-", None)):
        table = read_table(path, COLUMNS, Dialect(headers={"Price": name}))
        assert table.rows[0].number("price") == price


def test_a_column_in_the_middle_of_a_hidden_span(tmp_path):
    rows = [["Product", "Remark", "Price"], ["A", "x", 1]]
    path = saved(tmp_path, lambda sheet: sheet.column_dimensions.group("B", "D", hidden=True), rows)
    with pytest.raises(GatewayError, match="hides the column Price"):
        products(path)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_if_an_option_names_it(tmp_path, state):
    def change(sheet):
        sheet.parent.active = sheet.parent.create_sheet("Cover")
        sheet.title, sheet.sheet_state = "Old", state

    path = saved(tmp_path, change)
    with pytest.raises(GatewayError, match="hidden sheet Old"):
        products(path)
    assert products(path, sheet="old") == "ABCD"


BLOTTER = [
    ["id", "product", "expiry", "price", "quantity", "buyer", "seller"],
    *([name, "FDAX", "2017-09", 12200, 250, "ABCFR", "DEFLO"] for name in ("K1", "K2")),
]
LIMITS = [["participant", "max_quantity"], ["ABCFR", 10], ["DEFLO", 20]]
CROSSES = [
    ["time", "type", "participant", "product", "quantity"],
    *[["2017-07-28 10:15:00", "request", "ABCFR", "FDAX", 1]] * 2,
]


@pytest.mark.parametrize(
    ("command", "rows"),
    [
        ("submit --firm ABCFR --bootstrap 127.0.0.1:1 --file", BLOTTER),
        ("import limits", LIMITS),
        ("cross-requests", CROSSES),
    ],
)
def test_commands_stop_at_a_hidden_row(tmp_path, capsys, command, rows):
    assert main([*command.split(), saved(tmp_path, hiding(3), rows)]) == 2
    assert "row 3 is hidden" in capsys.readouterr().err


@pytest.mark.parametrize(("choice", "count"), [("skip", 1), ("read", 2)])
def test_an_import_takes_the_chosen_rows(tmp_path, capsys, choice, count):
    path = saved(tmp_path, hiding(3), LIMITS)
    assert main(["import", "limits", path, "--hidden-rows", choice, "--output", "-"]) == 0
    out = capsys.readouterr().out
    assert (len(out.splitlines()), "ABCFR" in out) == (count, True)
