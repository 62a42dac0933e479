import json

import pytest

from gateway.cli.main import main

TIMES = "--traded 2017-07-28T10:00:00Z --applied 2017-07-28T10:20:00Z"
CROSSES = """\
Time;Type;Participant;Product;Expiry;Quantity;Side
2017-07-28 10:00:00;cross request;ABCFR;FGBL;2017-09;10;
2017-07-28T08:01:05Z;order;ABCFR;FGBL;2017-09;10;buy
2017-07-28 10:01:05.001;order;ABCFR;FGBL;2017-09;10;sell
"""


@pytest.fixture
def run(capsys, tmp_path):
    def run(command, file=""):
        path = tmp_path / "input.csv"
        path.write_text(file)
        code = main([str(path) if word == "FILE" else word for word in command.split()])
        captured = capsys.readouterr()
        return code, captured.out + captured.err

    return run


def test_euribor(run):
    code, text = run("final-settlement euribor --rate 1.2235")
    assert (code, text.split()[-2:]) == (0, ["price", "98.777"])
    assert "100.329" in run("final-settlement euribor --rate -0.3295")[1]


def test_secured_funding_from_a_german_file(run):
    command = "final-settlement secured-funding FILE --first 2017-07-27 --last 2017-07-30 --json"
    code, text = run(command, "Datum;Rate\n27.07.2017;3,6%\n28.07.2017;7,2%\n")
    assert (code, json.loads(text)["rate"], json.loads(text)["price"]) == (0, "6.30054", "93.700")


def test_eonia_takes_the_calendar_month(run):
    # Only 28 February earns interest: 2.8 / 28.
    rates = "".join(f"2017-02-{day:02},{2.8 if day == 28 else 0}\n" for day in range(1, 29))
    code, text = run("final-settlement eonia FILE --month 2017-02 --json", f"date,rate\n{rates}")
    assert (code, json.loads(text)["price"]) == (0, "99.900")


def test_a_mistrade_prints_the_message_to_send(run):
    command = f"mistrade --product ODAX --print-id 77 --price 90 --reference 100 --range 4% {TIMES}"
    bust = {"type": "market_bust", "product": "ODAX", "print_id": "77"}
    code, text = run(command)
    assert code == 0 and json.dumps(bust) in text
    corrected = json.loads(run(f"{command} --correct --json")[1])
    assert corrected["message"] == bust | {"type": "market_correction", "price": "96"}
    code, text = run(f"{command} --fast-market --strategy three --json")
    assert (code, json.loads(text)["message"]) == (1, None)


def test_cross_requests(run):
    code, text = run("cross-requests FILE --json", CROSSES)
    rows = [json.loads(line) for line in text.splitlines()]
    assert code == 1
    assert [(r["row"], r["verdict"], r["waited_seconds"]) for r in rows] == [
        (3, "ok", "65"),
        (4, "too_late", "65.001"),
    ]
    code, text = run("cross-requests FILE", CROSSES.replace("05.001", "04"))
    assert code == 0 and "Orders checked: 2" in text


@pytest.mark.parametrize(
    ("command", "file", "cause"),
    [
        ("final-settlement euribor", "", "--rate"),
        ("final-settlement eonia FILE", "", "--month"),
        ("final-settlement eonia FILE --month 2017-02", "date,rate\n", "no rows"),
        ("final-settlement eonia FILE --month 2017-02", "date,rate\n2017-02-01,x\n", "row 2"),
        ("final-settlement eonia FILE --month 2017-02", "date,rate\n2017-02-01,1\n", "2017-02-02"),
        (
            "final-settlement eonia FILE --month 2017-02",
            "date,rate\n2017-02-01,1\n2017-02-01,2\n",
            "already has",
        ),
        (f"mistrade --product XYZ --price 9 --reference 1 --range 1 {TIMES}", "", "--kind"),
        ("cross-requests FILE", CROSSES.replace("FGBL", "XYZ"), "row 2: XYZ is not in the"),
        ("cross-requests FILE", CROSSES.replace("10:00:00", "10:00"), "with seconds"),
        ("cross-requests FILE", CROSSES.replace("sell", "short"), "row 4"),
    ],
)
def test_bad_input_gets_one_line_with_the_cause(run, command, file, cause):
    code, text = run(command, file)
    assert (code, text.count("\n")) == (2, 1) and cause in text
