"""`limits --output`, and `import limits` of that file, with and without `--replace`."""

import csv
import json
from contextlib import nullcontext

import pytest

from gateway.cli.operator import importing
from gateway.cli.risk import export
from tests.cli.direct import client
from tests.support.kit import OPERATOR

NOON = "2017-07-28T10:00:00Z"
FIRM = "--firm CLRFR"


@pytest.fixture
def venue(direct, monkeypatch):
    """CLRFR clears ABCFR and GHIPA, and has a limit of every shape on them."""
    for module in (importing, export):
        monkeypatch.setattr(module, "connect", lambda args: nullcontext(client(direct, args.firm)))
    direct.set("participant", participant="GHIPA", clearing_member="CLRFR")
    abc = {"participant": "ABCFR"}
    for sender, fields in [
        (OPERATOR, {"max_quantity": 9000}),
        (OPERATOR, abc | {"max_quantity": 8000}),
        ("ABCFR", abc | {"max_quantity": 50, "trader": "own"}),
        ("CLRFR", {"clearing_member": "CLRFR", "max_quantity": 700, "max_net": 40}),
        ("CLRFR", {"participant": "CLRFR", "max_long": 0}),
        ("CLRFR", abc | {"max_quantity": 500, "max_long": 900, "warn_percent": 80}),
        ("CLRFR", abc | {"max_quantity": 600, "until": NOON}),
        ("CLRFR", abc | {"max_margin": 2_000_000, "currency": "EUR", "stop_percent": 120}),
        ("CLRFR", abc | {"max_margin": 3_000_000, "currency": "CHF", "until": NOON}),
        ("CLRFR", abc | {"max_loss": 70_000, "currency": "USD", "shard_percents": [100]}),
        ("CLRFR", abc | {"max_notional": 5_000_000}),
        ("CLRFR", abc | {"max_value": "1.234", "trader": "-007", "product": "SIE"}),
        ("CLRFR", abc | {"max_quantity": 5, "account": "P1", "asset_class": "stock"}),
        ("CLRFR", {"participant": "GHIPA", "max_quantity": 800, "until": NOON}),
    ]:
        direct.control(sender, "limit", **fields)
    return direct


def limits(venue):
    asked = (venue.control(OPERATOR, "query", participant=f) for f in ("ABCFR", "GHIPA", "CLRFR"))
    return [each["standing"]["limits"] for each in asked]


def own(listed):
    return [[each for each in firm if each["level"] == "clearing_member"] for firm in listed]


def edit(path, change):
    rows = list(csv.DictReader(path.open()))
    with path.open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(filter(None, map(change, rows)))


@pytest.mark.parametrize("name", ["limits.csv", "limits.xlsx"])
def test_an_export_reads_back_unchanged(venue, command, tmp_path, name):
    assert command(f"limits {FIRM} --output {tmp_path / name}").code == 0
    before = limits(venue)
    done = command(f"import limits {tmp_path / name} {FIRM} --replace --send")
    assert (done.code, done.out) == (0, "")
    assert "0 to add, 0 to change, 9 unchanged, 0 repeated, 0 unusable" in done.err
    assert "set at a level that is not CLRFR's: 3" in done.err
    assert "Sent 0." in done.err
    assert limits(venue) == before


@pytest.mark.parametrize("time", ["11:00", "13:00"])
def test_an_export_brings_back_what_was_changed_since(venue, command, tmp_path, time):
    """At 13:00 its raises have ended, and the figures beneath them hold."""
    command(f"limits {FIRM} --output {tmp_path}/then.csv")
    then = limits(venue)
    venue.wait(time)
    wanted = limits(venue)
    assert (wanted == then) == (time == "11:00")
    for fields in (
        {"participant": "ABCFR", "max_quantity": 1, "max_margin": None, "max_short": 3},
        {"participant": "GHIPA", "product": "FDAX", "max_long": 1},
        {"participant": "GHIPA", "max_quantity": 2},
        {"clearing_member": "CLRFR", "max_net": None},
    ):
        venue.control("CLRFR", "limit", **fields)
    done = command(f"import limits {tmp_path}/then.csv {FIRM} --replace --send")
    assert done.code == 0, done.err
    assert limits(venue) == wanted


def test_only_replace_removes_and_it_shows_that_first(venue, command, tmp_path):
    path, before = tmp_path / "master.csv", limits(venue)
    command(f"limits {FIRM} --output {path}")
    edit(path, lambda row: None if row["account"] else row | {"max_long": ""} | {"max_net": ""})
    edit(path, lambda row: None if row["participant"] == "CLRFR" else row)
    assert "Sent 0." in command(f"import limits {path} {FIRM} --send").err
    preview = command(f"import limits {path} {FIRM} --replace")
    assert sorted(row[1:] for row in preview.rows[1:]) == [
        ["remove", "ABCFR", "max_long 900 -> none"],
        ["remove", "ABCFR P1 stock", "max_quantity 5 -> none"],
        ["remove", "CLRFR", "max_long 0 -> none"],
        ["remove", "clients of CLRFR", "max_net 40 -> none"],
    ]
    assert limits(venue) == before
    assert command(f"import limits {path} {FIRM} --replace --send").code == 0

    def stays(limit):
        return limit["figure"] not in ("max_long", "max_net") and "account" not in limit

    assert limits(venue) == [[*filter(stays, firm)] for firm in before]


def test_only_narrows_what_is_replaced(venue, command, tmp_path):
    path, before = tmp_path / "one.csv", limits(venue)
    path.write_text("participant,max_long\nGHIPA,7\n")
    assert (
        command(f"import limits {path} {FIRM} --replace --only participant=ghipa --send").code == 0
    )
    abc, ghi, clearer = limits(venue)
    assert (abc, clearer) == (before[0], before[2])
    named = [each for each in own([ghi])[0] if "clearing_member" not in each]
    assert named == [{"level": "clearing_member", "figure": "max_long", "value": "7"}]


@pytest.mark.parametrize(
    ("rows", "options", "code", "words"),
    [
        ("", "", 2, "has no rows"),
        ("ABCFR,many\nGHIPA,5\n", "", 1, "Nothing is changed (row 2"),
        ("DEFLO,5\n", "", 1, "not the Clearing Member of DEFLO"),
        ("ABCFR,5\n", "--skip-bad-rows", 2, "would remove"),
        ("ABCFR,5\n", "--only max_long=5", 2, "cannot choose by max_long"),
    ],
)
def test_a_doubtful_file_removes_nothing(venue, command, tmp_path, rows, options, code, words):
    path, before = tmp_path / "bad.csv", limits(venue)
    path.write_text(f"participant,max_long\n{rows}")
    done = command(f"import limits {path} {FIRM} --replace --send {options}")
    assert done.code == code
    assert words in done.err
    assert limits(venue) == before


def test_settings_for_other_commands_remove_and_write_nothing(
    venue, command, monkeypatch, tmp_path
):
    monkeypatch.setenv("GATEWAY_REPLACE", "true")
    monkeypatch.setenv("GATEWAY_OUTPUT", str(tmp_path / "reports"))
    assert "must be typed" in command(f"import limits x.csv {FIRM}").err
    done = command(f"limits {FIRM}")
    assert (done.code, "max_margin" in done.out, [*tmp_path.iterdir()]) == (0, True, [])


def test_the_operators_export_keeps_its_default_apart(venue, command, run, tmp_path):
    command(f"limits --firm OPERATOR --output {tmp_path}/all.csv")
    state = tmp_path / "state.jsonl"
    state.write_text('{"type":"participant","participant":"ABCFR","clearing_member":"ABCFR"}\n')
    done = run("limits", tmp_path / "all.csv", "--after", state)
    assert done.messages == [
        {"type": "limit", "max_quantity": 9000},
        {"type": "limit", "participant": "ABCFR", "max_quantity": 8000},
    ]


def test_json_gives_a_clearing_member_all_its_clients_limits(venue, command):
    for number in range(210):
        venue.control("CLRFR", "limit", participant="GHIPA", trader=f"T{number}", max_quantity=1)
    abc, ghi, clearer = limits(venue)
    answer = json.loads(command(f"limits {FIRM} --json").out)
    assert answer["standing"]["limits"] == clearer
    assert {f["participant"]: f["limits"] for f in answer["clients"]} == {
        "ABCFR": abc,
        "GHIPA": ghi,
    }
    assert "clients" not in json.loads(command("limits --firm ABCFR --json").out)
    assert len(json.loads(command("limits --firm OPERATOR --json").out)["clients"]) == 6
