"""`gateway bust`, and what the other commands then tell, on three shards."""

import csv
import json

import pytest

from gateway.client import Client
from tests.client.conftest import OPENING, open_day
from tests.service.day import in_process
from tests.support.kafka.venue import complete
from tests.support.kit import BLOCK, TODAY, message, side

pytestmark = pytest.mark.kafka

FIRST, SECOND = (f"20170728:FDAX:ABCFR:{name}" for name in ("T1", "T2"))


def test_a_bust_by_command_and_one_under_four_eyes_are_explained_audited_and_reported(
    venue, tmp_path
):
    def gateway(*words, code=0):
        done = in_process(venue, *words)
        assert done.returncode == code, done.stdout + done.stderr
        return " ".join(done.stdout.split())

    open_day(venue, shards=3)
    trade = message("trade", sender="ABCFR", **BLOCK | {"seller": side("DEFLO")})
    moved = {"id": "G", "trade_ref": FIRST}
    lines = [
        message("participant", participant="DEFLO", clearing_member="CLRLO", auto_approve="*"),
        *(trade | {"id": name} for name in ("T1", "T2")),
        message("give_up", sender="ABCFR", to="CLRFR", **moved),
        message("take_up", sender="CLRFR", trader="T", account="A1", **moved),
    ]
    venue.send(each | {"time": OPENING} for each in lines)
    venue.run()
    venue.catch_up()
    why = "--firm", "OPERATOR", "--reason", "a bad print", "--by", "anna"
    assert "Status reversed" in gateway("bust", FIRST, *why)
    assert "is reversed, not accepted" in gateway("bust", FIRST, *why, code=1)

    async def with_two_people():
        async with Client.connect(venue.connection, "OPERATOR") as client:
            asked = await client.bust(SECOND, reason="the same print", by="anna")
            return asked.status, (await client.approve(asked.id, by="bert")).status

    venue.send([message("settings", four_eyes=True, time=OPENING)])
    assert complete(with_two_people()) == ("pending", "reversed")
    venue.catch_up()

    told = gateway("explain", FIRST)
    for words in ("OPERATOR busts the trade", "given: a bad print", "Refunds: ABCFR 187.50 EUR"):
        assert words in told
    assert "anna asked for the bust, and bert approved" in gateway("explain", SECOND)
    assert "All equal the record" in gateway("audit", "--date", TODAY)
    assert [each["sequence"] for each in venue.read("accepted")] == [1, 2, 3, 4, 5]

    days = "--from", TODAY, "--to", TODAY, "--record", tmp_path / "history.db", "--json"
    history = in_process(venue, "history", "--firm", "CLRLO", "--participant", "DEFLO", *days)
    lines = [
        each for each in map(json.loads, history.stdout.splitlines()) if each["control"] == "bust"
    ]
    assert [(e["trade_ref"], e["asked_by"], e.get("approved_by")) for e in lines] == [
        (FIRST, "anna", None),
        (SECOND, "anna", "bert"),
    ]

    for firm in ("ABCFR", "CLRFR", None):
        folder = tmp_path / str(firm)
        who = ["--firm", firm] if firm else []
        gateway("report", "--date", TODAY, "--output", folder, "--record", f"{folder}.db", *who)
        with open(next(folder.glob("*fee_totals*.csv")), encoding="utf-8-sig") as file:
            totals = {row["participant"]: row["total"] for row in csv.DictReader(file)}
        assert totals == dict.fromkeys(["ABCFR"] if firm else ["ABCFR", "DEFLO"], "0.00")
