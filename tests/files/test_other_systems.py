"""Logs, times and workbooks as other programs write them."""

import datetime as dt
import io
import json
import zipfile

import openpyxl
import pytest

from gateway.tools.closing.files import read_crosses
from gateway.tools.files.jsonl import read_records
from gateway.tools.files.tables import CellError, Column, Dialect, read_table
from gateway.tools.reports.sheets import Sheet, write_xlsx
from tests.messages.fix_samples import ENTRY, framed
from tests.support.kit import ms

HEAD = "49=ABCFR|52=20170728-08:00:00|"
MESSAGE = framed(
    ENTRY.replace("571=", f"{HEAD}571=").encode().replace(b"|", b"\x01") + b"58=a|b\x01"
)


def records(tmp_path, *lines):
    (tmp_path / "log").write_text("\n".join(lines))
    return list(read_records(str(tmp_path / "log")))


@pytest.mark.parametrize("separator", ["\x01", "|", "^A", "<SOH>", " | "])
@pytest.mark.parametrize("line", ["%s", "20170728-08:00:00.123 : %s", "<in> (%s) 3 ms"])
def test_a_fix_log(tmp_path, separator, line):
    written = [framed(f"35=0|{HEAD}"), MESSAGE, MESSAGE[:-1]]
    found = records(
        tmp_path, *(line % each.decode().replace("\x01", separator) for each in written)
    )
    assert [(r.offset, r.sender, r.time_ms, r.value) for r in found] == [
        (number, "ABCFR", ms("10:00"), MESSAGE) for number in (2, 3)
    ]


def test_a_second_message_in_a_line_is_not_dropped(tmp_path):
    (record,) = records(tmp_path, MESSAGE.decode() * 2)
    assert record.value == MESSAGE * 2


def test_sender_and_time_within_a_connect_envelope(tmp_path):
    payload = {"type": "stop", "sender": "CLRFR", "time": "2017-07-28T08:00:00Z"}
    (record,) = records(tmp_path, json.dumps({"schema": None, "payload": payload}))
    assert (record.sender, record.time_ms) == ("CLRFR", ms("10:00"))


@pytest.mark.parametrize(
    "time",
    [
        "28.07.2017 15:00:00",
        "7/28/2017 3:00:00 PM",
        "20170728-13:00:00Z",
        "2017-07-28T14:00:00,0+01:00",
    ],
)
def test_the_time_of_a_cross_request(tmp_path, time):
    path = tmp_path / "crosses.csv"
    path.write_text(f"time;type;participant;product;quantity\n{time};request;ABCFR;FDAX;5")
    assert [entry.time_ms for entry in read_crosses(str(path), Dialect())] == [ms("15:00")]


def test_a_time_in_a_workbook_is_a_time(tmp_path):
    path = tmp_path / "report.xlsx"
    write_xlsx([Sheet.of("t", ["time"], [("2017-07-28T08:00:00.250Z",)])], path, lambda: None)
    assert openpyxl.load_workbook(path)["t"]["A2"].value == dt.datetime.fromisoformat(
        "2017-07-28 08:00:00.250"
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<fill><patternFill /></fill>", b"<fill/>"),
        (b'<color theme="1" />', b'<color rgb="#FF0000"/>'),
        (b'<family val="2" />', b'<family val="34"/>'),
        (b"<sheetPr>", b'<sheetPr><tabColor rgb="red"/>'),
    ],
)
def test_odd_styles_cost_no_meaning(tmp_path, old, new):
    book, saved, path = openpyxl.Workbook(), io.BytesIO(), tmp_path / "odd.xlsx"
    book.active.append(["date", "value", "price"])
    book.active.append([dt.date(2017, 7, 27), 0.08, "#REF!"])
    book.active["B2"].number_format = "0%"
    book.save(saved)
    with zipfile.ZipFile(saved) as good, zipfile.ZipFile(path, "w") as odd:
        for name in good.namelist():
            # The writer leaves a space before `/>` unless lxml is installed.
            part = good.read(name).replace(b" />", b"/>")
            odd.writestr(name, part.replace(old.replace(b" />", b"/>"), new))
    with pytest.raises((TypeError, ValueError)):
        openpyxl.load_workbook(path)
    (row,) = read_table(str(path), [Column("date"), Column("value"), Column("price")]).rows
    assert (row.date("date"), row.percent("value")) == (dt.date(2017, 7, 27), 8)
    with pytest.raises(CellError, match="#REF!"):
        row.number("price")
