"""A Clearing Member's day with its record, under its own login and the printed ACLs alone."""

import csv
import json
import re
import sqlite3
from contextlib import closing

import pytest

from gateway.cli.main import main
from tests.kafka.access.conftest import ADMIN
from tests.kafka.access.test_acls import bindings, granted
from tests.notify.hook import serving
from tests.support.kafka import noon
from tests.support.kafka.rigged import RIGGED
from tests.support.kafka.venue import KafkaVenue
from tests.support.people import Signer
from tests.support.script import EXPIRY, admit, reference_data, trade

PREFIX = ("--prefix", "desk")
# CLR clears ABC, and ABCD clears itself.
FIRMS = ("CLR", "ABC", "ABCD")
ANNA, BEN = Signer("anna"), Signer("ben")


@pytest.fixture
def guarded(secured):
    assert main(["init", *secured.login(ADMIN), *PREFIX, "--firm", *FIRMS]) == 0
    with granted(secured, bindings("firm", "CLR", *PREFIX)):
        yield secured


@pytest.mark.apache
def test_a_clearing_member_needs_no_other_right(guarded, tmp_path, capfd, monkeypatch):
    def command(*words, firm="CLR", code=0):
        done = main([*map(str, words), "--firm", firm, *guarded.login("CLR"), *PREFIX])
        out, err = capfd.readouterr()
        assert done == code, out + err
        return out + err * bool(code)

    def rows(*words):
        return [*map(json.loads, command(*words, "--json").splitlines())]

    def sign(person):
        return "--by", person.name, "--key", person.write(tmp_path)

    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    with (
        KafkaVenue(guarded.kafka.bootstrap, tmp_path, "desk") as venue,
        noon.around_noon(),
        serving() as hook,
    ):
        today, master = noon.today(), tmp_path / "master.csv"
        venue.run(program=RIGGED)
        people = {"type": "people", "participant": "CLR", "people": [ANNA.listed, BEN.listed]}
        firms = (
            admit("CLR", "CLR") | {"four_eyes": True},
            admit("ABC", "CLR"),
            admit("ABCD", "ABCD"),
        )
        venue.send([*reference_data(today), *firms, people])
        venue.catch_up()
        command("notify", "--webhook", hook.url, "--once")
        (first,) = rows("limit", "--participant", "ABC", "--max-quantity", 20, "--max-long", 900)
        command("limit", "--participant", "ABC", "--product", "FDAX", "--max-short", 5)
        private = {
            "type": "limit",
            "id": "L",
            "sender": "ABCD",
            "participant": "ABCD",
            "max_long": 7777,
        }
        entry = trade("T1", "ABC", "ABCD")
        entry["seller"] |= {"trader": "HIDDEN"}
        venue.send(
            [private, entry, trade("T2", "ABC", "ABCD", quantity=30), trade("T3", "ABCD", "ABCD")]
        )
        venue.catch_up()

        command("limits", "--output", master)
        assert command("import", "limits", master, "--replace") == ""
        head, firm_wide, _ = master.read_text().splitlines()
        master.write_text(f"{head}\n{firm_wide.replace(',20,', ',40,')}\n")
        preview = command("import", "limits", master, "--replace", "--send", *sign(ANNA))
        assert "max_short 5 -> none" in preview
        command("notify", "--webhook", hook.url, "--once")
        assert any("anna" in line and "40" in line for line in hook.lines)
        batch = re.search(r"--batch=\S+ --digest=\w+", command("pending"))[0].split()
        command("approve", *batch, "--by", "ben", code=1)
        command("approve", *batch, *sign(BEN))

        names = "status", "field", "old", "new", "asked_by", "approved_by", "approved_verified"
        period = "--participant", "ABC", "--from", today, "--to", today
        found = [tuple(row[name] for name in names) for row in rows("history", *period)]
        assert found[-2:] == [
            ("applied", "max_quantity", "20", "40", "anna", "ben", True),
            ("applied", "max_short", "5", "none", "anna", "ben", True),
        ]
        assert [row["request"] for row in rows("history", *period, "--refusals")] == [
            "trade",
            "approve",
        ]
        command("history", *period, "--trades", "--output", tmp_path / "trades.xlsx")
        for when, values in ((first["time"], ["900", "20"]), (today, ["900", "40"])):
            (row,) = rows("limits", "--participant", "ABC", "--as-of", when)
            assert [limit["value"] for limit in row["limits"]] == values
        assert [firm["participant"] for firm in rows("limits")[0]["clients"]] == ["ABC"]
        blotter = tmp_path / "blotter.csv"
        for quantity, code in ((10, 0), (11, 1)):
            blotter.write_text(
                f"product,expiry,price,quantity,side\nFDAX,{EXPIRY},1000,{quantity},buy"
            )
            command("reconcile", blotter, "--date", today, code=code)
        command("report", "--output", tmp_path / "out", "--format", "csv")
        (booked,) = csv.DictReader((tmp_path / "out" / f"{today}-CLR-trades.csv").open())
        assert (booked["participant"], booked["quantity"]) == ("ABC", "10")

        for other in ("ABC", "ABCD", "OPERATOR"):
            command("history", "--from", today, firm=other, code=2)
        reports = [each.value.decode() for each in venue.records("reports.CLR")]

    (path,) = (tmp_path / "pretrade-gateway").glob("CLR-*.sqlite")
    with closing(sqlite3.connect(path)) as db:
        kept = [body for (body,) in db.execute("SELECT body FROM reports")]
        assert len(kept) > 10
        assert [report for report in reports if report in kept] == kept
        for (limits,) in db.execute("SELECT limits FROM snapshots"):
            assert any(limits in report for report in reports)
    held = b"".join(each.read_bytes() for each in path.parent.iterdir())
    assert [secret for secret in (b"HIDDEN", b'"7777"', b":T3") if secret in held] == []
