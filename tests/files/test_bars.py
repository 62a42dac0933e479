"""`gateway bars`, on made-up rows in the dataset's format."""

import json

import pytest

from gateway.cli.main import main

HEADER = (
    "ISIN,MarketSegment,UnderlyingSymbol,UnderlyingISIN,Currency,SecurityType,MaturityDate,"
    "StrikePrice,PutOrCall,MLEG,ContractGenerationNumber,SecurityID,Date,Time,StartPrice,MaxPrice,"
    "MinPrice,EndPrice,NumberOfContracts,NumberOfTrades"
)


def row(prices="100,100,100,100", product="FDAX", kind="FUT", maturity="20170915", **more):
    cells = {"series": ",", "date": "2017-07-28", "time": "08:00", "contracts": 10} | more
    return (
        f'"X","{product}",,,"EUR","{kind}",{maturity},{cells["series"]},,,1,'
        f"{cells['date']},{cells['time']},{prices},{cells['contracts']},5"
    )


@pytest.fixture
def bars(tmp_path, capfd):
    def run(rows, *options, spelling=str):
        (tmp_path / "day.csv").write_text(spelling("\n".join([HEADER, *rows]) + "\n"))
        code = main(["bars", str(tmp_path), *options])
        out, err = capfd.readouterr()
        return code, [json.loads(line) for line in out.splitlines()], " ".join(err.split())

    return run


@pytest.mark.parametrize(
    ("prices", "contracts", "prints"),
    [
        ("100,100,100,100", 10, [("100", 10)]),
        ("100,103,99,102", 10, [("100", 3), ("99", 3), ("103", 2), ("102", 2)]),
        ("102,103,99,100", 4, [("102", 1), ("103", 1), ("99", 1), ("100", 1)]),
        ("100,101,100,101", 5, [("100", 3), ("101", 2)]),
        ("100,101,100,100", 2, [("100", 1), ("101", 1), ("100", 1)]),
        ("112.085,112.085,112.085,112.085", 0, [("112.085", 1)]),
    ],
)
def test_prints_retrace_the_bar(bars, prices, contracts, prints):
    code, messages, _ = bars([row(prices, contracts=contracts)])
    assert code == 0
    assert [(each["price"], each["quantity"]) for each in messages] == prints
    assert {(each["type"], each["expiry"], each["time"][:17]) for each in messages} == {
        ("market_trade", "2017-09", "2017-07-28T08:00:")
    }


def test_options_keep_their_series_and_weeklies_their_day(bars):
    rows = [
        row("5,5,5,5", "ODAX", "OPT", maturity, series='12000,"Put"')
        for maturity in ("20170818", "20170804")
    ]
    assert [(m["expiry"], m["strike"], m["put_call"]) for m in bars(rows)[1]] == [
        ("2017-08", "12000", "put"),
        ("2017-08-04", "12000", "put"),
    ]


def test_every_row_left_out_is_accounted_for(bars, tmp_path):
    (tmp_path / "night.csv").write_text(HEADER + "\n")
    (tmp_path / "void.csv").touch()
    rows = [row(), row("-2,-2,-2,-2", kind="MLEG", maturity=""), row(product="FNEW")]

    code, messages, report = bars(rows)

    assert (code, [each["product"] for each in messages]) == (0, ["FDAX"])
    assert "no rows: 2" in report and "no single contract: 1" in report
    assert "that the catalogue lacks: 1. FNEW" in report
    assert "Stand-in" not in report
    assert [each["product"] for each in bars(rows, "--keep-unknown")[1]] == ["FDAX", "FNEW"]
    _, messages, report = bars(rows, "--only", "fesx")
    assert not messages and "--only: 3" in report and "No bars were found for FESX" in report


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (row("100,99,98,99"), "between MinPrice and MaxPrice"),
        (row("100,NaN,98,99"), "MaxPrice"),
        (row(time="25:00"), "Time '25:00'"),
        (row(maturity=""), "MaturityDate is empty"),
        (row(kind="OPT"), "StrikePrice is empty"),
        (row(kind="BOND"), "SecurityType"),
        (row(contracts=-1), "NumberOfContracts"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_is_written(bars, bad, cause):
    code, messages, report = bars([row(), bad])
    assert (code, len(messages)) == (1, 1)
    assert "day.csv row 3" in report and cause in report


def test_stand_ins_come_first_each_day_and_say_what_they_are(bars):
    rows = [
        row("104,104,104,104", date="2017-07-31"),
        row("102,102,102,102", time="09:00"),
        row("100,101,100,101"),
        row("5,5,5,5", "ODAX", "OPT", series='12000,"Call"'),
    ]
    _, messages, report = bars(rows, "--stand-in-settlements", "--stand-in-margin", "8")

    assert [each["time"] for each in messages] == sorted(each["time"] for each in messages)
    stand_ins = [each for each in messages if each["type"] != "market_trade"]
    assert all(each["id"].startswith("stand-in.") for each in stand_ins)
    assert [(m["product"], m.get("date"), m.get("price") or m["value"]) for m in stand_ins] == [
        ("FDAX", "2017-07-27", "100"),
        ("FDAX", None, "8"),
        ("FDAX", "2017-07-28", "104"),
        ("FDAX", None, "8"),
    ]
    assert report.count("not the exchange's") == 2


def test_a_file_saved_by_a_german_spreadsheet_reads_the_same(bars):
    rows = [row("100.5,101,100,100")]
    german = bars(rows, spelling=lambda text: text.replace(",", ";").replace(".", ","))
    assert german == bars(rows)


def test_another_kind_of_file_is_one_line(tmp_path, capfd):
    (tmp_path / "xetra.csv").write_text("ISIN,Mnemonic,Date,Time\nX,Y,2017-07-28,08:00\n")
    assert main(["bars", str(tmp_path / "xetra.csv")]) == 2
    assert "MarketSegment" in capfd.readouterr().err
