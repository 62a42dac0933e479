import datetime as dt
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.errors import GatewayError
from gateway.tools.files import cells
from gateway.tools.files.tables import CellError, Column, Dialect, read_table

COLUMNS = [
    Column("product", required=True),
    Column("price", "number", required=True, aliases=("Settlement Price",)),
    Column("date", "date"),
    Column("expiry", "date"),
    Column("quantity", "number"),
]
JULY_27 = dt.date(2017, 7, 27)


@pytest.fixture
def read(tmp_path):
    def read(content, **dialect):
        path = tmp_path / "table"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(str(path), COLUMNS, Dialect(**dialect))

    return read


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    "content",
    [
        "product,price,date\nFDAX,12200.5,2017-07-27\n",
        "\ufeffPRODUCT;Price;DATE\r\nFDAX;12.200,5;27.07.2017\r\n",
        "sep=;\nproduct;price;date;\nFDAX;12200,50;27.07.17;\n;;;\n",
        'Prices, July\nProduct\n\n Product , Settlement-Price ,Date\n\nFDAX,"12,200.50",7/27/2017',
        "date\tprice\tproduct\n27-Jul-17\t12'200.5\tFDAX\n".encode("utf-16"),
        "product|price|date|Börse\nFDAX|12\xa0200,5|27. Juli 2017|Zürich\n".encode("cp1252"),
        'product,price,date\n# checked\nproduct,price,date\n="FDAX",1.22005E+04,20170727\n',
        workbook(["Prices"], [], ["Product", "Price", "Date"], ["FDAX", 12200.5, JULY_27]),
    ],
)
def test_saved_forms_read_alike(read, content):
    rows = [(r.text("product"), r.number("price"), r.date("date")) for r in read(content).rows]
    assert rows == [("FDAX", Decimal("12200.5"), JULY_27)]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.005", "0.005"),
        ("0,005", "0.005"),
        ("1234.567", "1234.567"),
        ("1.234.567", "1234567"),
        ("1,234,567.25", "1234567.25"),
        ("\u22121,5", "-1.5"),
        ("(2.5)", "-2.5"),
        ("2.5-", "-2.5"),
        ("5E-05", "0.00005"),
        (".5", "0.5"),
    ],
)
def test_numbers(text, value):
    assert cells.parse_number(text, None) == Decimal(value)


@pytest.mark.parametrize("text", ["NaN", "1_000", "1,2,3", "12 34", "--1", "1e999", "\u0661", "8%"])
def test_what_is_not_a_number(text):
    with pytest.raises(CellError, match="not a number"):
        cells.parse_number(text, None)


@pytest.mark.slow
@given(st.text("0123456789.,-/ eE(Tjul:\u00b2", max_size=14) | st.text(max_size=12))
def test_any_text_gives_readings_and_no_exception(text):
    assert all(number.is_finite() for number in cells.number_readings(text).values())
    assert set(cells.likely_dates(text)) <= set(cells.date_readings(text))
    assert len(cells.parse_month(text) or "YYYY-MM") <= 7


def test_an_ambiguous_number_needs_the_option_or_other_cells(read):
    content = "product;price\nFGBL;1.250\n"
    with pytest.raises(CellError, match=r"1.25 with --decimal point and 1250 with --decimal comma"):
        read(content).rows[0].number("price")
    assert read(content, decimal="comma").rows[0].number("price") == 1250
    assert read(content + "FDAX;2,5").rows[0].number("price") == 1250
    assert read(content + "FDAX;2.5").rows[0].number("price") == Decimal("1.25")
    with pytest.raises(CellError, match="ambiguous"):
        read(content + "FDAX;2.5\nFESX;2,5").rows[0].number("price")


def test_other_cells_never_shrink_a_count_a_thousandfold(read):
    with pytest.raises(CellError, match="ambiguous"):
        read("product;price;quantity\nFDAX;2.5;1.000").rows[0].whole("quantity")
    assert read("product;price;quantity\nFDAX;2,5;1.000").rows[0].whole("quantity") == 1000


def test_an_ambiguous_date_needs_the_option_or_other_cells(read):
    content = "product,price,date\nFDAX,1,03/04/2017\n"
    with pytest.raises(CellError, match="2017-04-03 with --date-order dmy and 2017-03-04 with"):
        read(content).rows[0].date("date")
    assert read(content, date_order="mdy").rows[0].date("date") == dt.date(2017, 3, 4)
    assert read(content + "FESX,1,13/04/2017").rows[0].date("date") == dt.date(2017, 4, 3)


@pytest.mark.parametrize("text", ["2017-09", "201709", "09/2017", "Sep-17", "September 2017"])
def test_months(read, text):
    assert read(f"product,price,expiry\nFDAX,1,{text}").rows[0].expiry("expiry") == "2017-09"


def test_a_month_that_a_spreadsheet_made_a_day(read):
    book = workbook(["product", "price", "expiry"], ["FDAX", 1, dt.date(2017, 9, 1)])
    with pytest.raises(CellError, match="write 2017-09 or 2017-09-01"):
        read(book).rows[0].expiry("expiry")
    book.active["C2"].number_format = "mmm-yy"
    assert read(book).rows[0].expiry("expiry") == "2017-09"


def test_workbook_cells(read):
    prices = [1.255, 0.1 + 0.2, 0.08, "=1+1", "#REF!"]
    book = workbook(["product", "price"], *(["FDAX", price] for price in prices))
    book.active["B4"].number_format = "0%"
    book.active.merge_cells("A2:A3")
    exact, noisy, share, formula, error = read(book).rows
    assert exact.number("price") == Decimal("1.255")
    assert (noisy.text("product"), noisy.number("price")) == ("FDAX", Decimal("0.3"))
    assert share.percent("price") == 8
    with pytest.raises(CellError, match="formula without a saved result"):
        formula.number("price")
    with pytest.raises(CellError, match="#REF!"):
        error.number("price")


def test_sheets(read):
    book = workbook(["Read me"])
    for title, price in (("Old", 1), ("New", 2)):
        sheet = book.create_sheet(title)
        sheet.append(["product", "price"])
        sheet.append(["FDAX", price])
    with pytest.raises(GatewayError, match="sheets New, Old; choose with --sheet"):
        read(book)
    assert read(book, sheet="new").rows[0].number("price") == 2


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("FDAX,12200,5,x", "4 cells under 3 headers"),
        ("FDAX,12200,5,", "4 cells under 3 headers"),
        ('FDAX,1,"open\nFESX,2,x', "quote is not closed"),
        ("FDAX,,x", "price is empty"),
    ],
)
def test_a_damaged_row_is_not_misread(read, row, complaint):
    bad = read(f"product,price,remark\nFGBL,1,x\nFGBM,1,x\n\n{row}\n").rows[2]
    assert bad.line == 5
    with pytest.raises(CellError, match=complaint):
        bad.number("price")


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "no header row with the column price, product"),
        ("product,cost\nFDAX,1", "no header row with the column price;"),
        ("product,price,Settlement Price\n", "two columns for price"),
        ("product,price,quantiy\n", "is the column quantiy meant as quantity"),
        (b"PK\x03\x04 cut off", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", r"save it as \.xlsx"),
    ],
)
def test_unusable_files(read, content, complaint):
    with pytest.raises(GatewayError, match=complaint):
        read(content)


def test_renamed_ignored_and_default_columns(read):
    table = read(
        "Kurs,price,quantiy,desk\n5,6,7,x",
        headers={"kurs": "price", "quantiy": "-"},
        defaults={"product": "FDAX"},
    )
    (row,) = table.rows
    assert (row.text("product"), row.number("price"), row.whole("quantity")) == ("FDAX", 5, None)
    assert table.notes == ["columns not used: price, desk"]
