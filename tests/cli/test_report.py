import csv
import json
import re
import uuid
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import openpyxl
import pytest
from aiokafka import TopicPartition

from gateway.cli.main import main
from gateway.kafka.cluster import LATEST, Cluster
from gateway.messages.clock import local_date
from tests.cli.options import kafka
from tests.files.reports.days import FIRMS, FRIDAY, THURSDAY, inputs
from tests.files.reports.recording import new_record
from tests.support.kafka.venue import complete, until


@pytest.fixture
def replay(tmp_path, capfd):
    def replay(*options):
        source, outputs = tmp_path / "inputs.jsonl", tmp_path / f"{uuid.uuid4()}.jsonl"
        source.write_text("".join(json.dumps(line) + "\n" for line in inputs()))
        capfd.readouterr()
        assert main(["replay", str(source), *options]) == 0
        outputs.write_text(capfd.readouterr().out)
        return outputs

    return replay


@pytest.fixture
def report(tmp_path):
    def report(*words):
        folder = tmp_path / str(uuid.uuid4())
        assert main(["report", *map(str, words), "--output", str(folder), "--format", "csv"]) == 0
        return {
            path.stem.rpartition("-")[2]: list(csv.DictReader(path.read_text().splitlines()))
            for path in folder.iterdir()
        }

    return report


def cells(rows, names):
    return [" ".join(row[name] or "." for name in names.split()) for row in rows]


def test_confirmations(replay, report):
    trades = report(replay())["trades"]
    assert {row["mark"] for row in trades} == {"OTC-TRADE"}
    assert cells(trades, "event participant account side quantity counterparty") == [
        "accepted ABCFR A1 buy 250 DEFLO",
        "accepted DEFLO M1 sell 250 ABCFR",
        "accepted DEFLO M1 buy 400 ABCFR",
        "accepted ABCFR A1 sell 400 DEFLO",
        "accepted ABCFR P1 buy 300 GHIPA",
        "accepted GHIPA P3 sell 300 ABCFR",
        "reversed ABCFR P1 buy -300 GHIPA",
        "reversed GHIPA P3 sell -300 ABCFR",
        "accepted DEFLO P1 buy 250 ABCFR",
        "accepted CLRFR P1 buy 300 ABCFR",
        "accepted ABCFR P2 sell 550 DEFLO CLRFR",
        "accepted DEFLO A5 buy 500 CLRFR",
        "accepted CLRFR M1 sell 500 DEFLO",
        "accepted DEFLO P1 buy 100 CLRFR",
        "accepted CLRFR P1 sell 100 DEFLO",
        "given_up ABCFR A2 buy -260 DEFLO",
        "taken_up GHIPA A7 buy 260 DEFLO",
    ]


def test_confirmations_have_what_clearing_books_by(replay, report):
    trades = report(replay())["trades"]
    assert all(row["clearing_member"] == FIRMS[row["participant"]] for row in trades)
    assert "".join(row["sequence"] for row in trades) == "11223344555667788"
    (priced,) = {row["leg_prices"] for row in trades} - {""}
    legs = r"buyer buys 1 x 2017-09 12200 call at (.+); buyer sells 2 x 2017-09 12400 call at (.+)"
    bought, sold = map(Decimal, re.fullmatch(legs, priced).groups())
    assert bought - 2 * sold == -5


def test_positions_are_gross_except_on_m_accounts(replay, report):
    names = "participant account product strike long short net sold_to_close"
    assert cells(report(replay())["positions"], names) == [
        "ABCFR A1 FDAX . 250 400 -150 400",
        "ABCFR A2 FDAX . -260 0 -260 0",
        "ABCFR P1 FDAX . 0 0 0 0",
        "ABCFR P2 FDAX . 0 550 -550 0",
        "CLRFR M1 FDAX . 20 0 20 .",
        "CLRFR M1 ODAX 12200 0 500 -500 .",
        "CLRFR M1 ODAX 12400 1000 0 1000 .",
        "CLRFR P1 FDAX . 300 0 300 0",
        "CLRFR P1 FXXP . 0 100 -100 0",
        "DEFLO A5 FDAX . 0 20 -20 0",
        "DEFLO A5 ODAX 12200 500 0 500 0",
        "DEFLO A5 ODAX 12400 0 1000 -1000 0",
        "DEFLO M1 FDAX . 150 0 150 .",
        "DEFLO P1 FDAX . 250 0 250 0",
        "DEFLO P1 FXXP . 100 0 100 0",
        "GHIPA A7 FDAX . 260 0 260 0",
        "GHIPA P3 FDAX . 0 0 0 0",
    ]


def test_fees(replay, report):
    # FDAX costs 0.75, and FXXP has no fee. The strategy has 20 FDAX, and 1,500 options at 0.75 on
    # A and 0.20 on M.
    names = "participant currency trade refund cancellation total without_amount"
    assert cells(report(replay())["fee_totals"], names) == [
        "ABCFR EUR 1125.00 -225.00 500.00 1400.00 .",
        "CLRFR EUR 540.00 0.00 0.00 540.00 .",
        "DEFLO EUR 1815.00 0.00 0.00 1815.00 .",
        "GHIPA EUR 225.00 -225.00 500.00 500.00 .",
        "CLRFR . . . . . 1",
        "DEFLO . . . . . 1",
    ]


def test_the_log_and_the_risk_report(replay, report):
    found = report(replay())
    assert cells(found["log"], "id status")[2:8] == [
        "T1 duplicate",
        "'-A1 rejected",
        "T3 pending",
        "confirm-T3 accepted",
        "cancel-T3 pending",
        "cancel-T3 reversed",
    ]
    assert cells(found["log"], "status trade_ref")[-1] == "expired 20170728:FDAX:DEFLO:T7"
    assert "x;'=1+1" in found["log"][-2]["detail"]
    assert cells(found["risk"], "event status participant sender") == [
        "limit applied ABCFR CLRFR",
        "limit_exceeded rejected ABCFR DEFLO",
        "stop applied ABCFR CLRFR",
        "participant_stopped rejected ABCFR ABCFR",
        "release applied ABCFR CLRFR",
    ]


def test_a_firm_sees_nothing_of_the_other_side(replay, report):
    found = report(replay(), "--firm", "DEFLO")
    for name in ("trades", "positions", "fees", "fee_totals"):
        assert {row["participant"] for row in found[name]} == {"DEFLO"}
    assert found["risk"] == []
    assert "'-A1 counterparty_refused" in cells(found["log"], "id codes")
    for secret in ("T-ABCFR", "T-CLRFR", "600", "stop", "ABCFR:T3", "ABCFR:T0"):
        assert secret not in json.dumps(found)


@pytest.mark.parametrize("firm", ["ABCFR", "DEFLO", "GHIPA"])
def test_narrowing_the_full_output_gives_what_the_firms_topic_gives(replay, report, firm):
    assert report(replay(), "--firm", firm) == report(replay("--reports", firm))


def test_a_clearing_members_topic_covers_its_clients(replay, report):
    trades = report(replay("--reports", "CLRFR"))["trades"]
    assert {row["participant"] for row in trades} == {"ABCFR", "CLRFR"}


def test_each_day_has_its_own_report(replay, report, capfd):
    assert cells(report(replay(), "--date", THURSDAY)["trades"], "account") == ["A2", "P1"]
    assert report(replay(), "--date", "2017-07-26")["trades"] == []
    assert "nothing was decided on 2017-07-26" in capfd.readouterr().err


def test_a_give_up_whose_trade_is_not_in_the_files_is_pointed_out(replay, tmp_path, capfd):
    outputs = replay()
    outputs.write_text("".join(x for x in outputs.read_text().splitlines(True)[1:]))
    assert main(["report", str(outputs), "--output", str(tmp_path)]) == 1
    assert f"lack {THURSDAY}, so its give-ups show only the taker" in capfd.readouterr().err


def test_the_workbook_holds_what_the_csv_files_do(replay, report, tmp_path):
    outputs = replay()
    assert main(["report", str(outputs), "--output", str(tmp_path)]) == 0
    book = openpyxl.load_workbook(tmp_path / f"{FRIDAY}-all.xlsx")
    lengths = {name: len(rows) + 1 for name, rows in report(outputs).items()}
    assert {page.title: page.max_row for page in book} == lengths
    assert list(book["fee_totals"].values)[1] == ("ABCFR", "EUR", 1125, -225, 500, 1400, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"type":"trade"}', "line 1 is an input"),
        ("\n{", "line 2 is not an output"),
        ('{"type":"decision","status":"pending","time":"noon"}', "line 1 is not an output"),
        ("", "give --date"),
    ],
)
def test_a_bad_file_writes_nothing(tmp_path, capfd, text, cause):
    (tmp_path / "bad").write_text(text)
    assert main(["report", str(tmp_path / "bad"), "--output", str(tmp_path / "out")]) == 2
    assert cause in capfd.readouterr().err
    assert not (tmp_path / "out").exists()


def cleared_totals(decisions):
    """Contracts bought and fees due by firm, straight from the topic's JSON."""
    bought, due = Counter(), Counter()
    for decision in decisions:
        trade, fees = decision["trade"], decision.get("fees", {})
        if transfer := decision.get("transfer"):
            bought.update(
                {transfer["giver"]: -trade["quantity"], transfer["taker"]: trade["quantity"]}
            )
            continue
        sign = {"accepted": 1, "reversed": -1}[decision["status"]]
        for role in ("buyer", "seller"):
            sides = trade.get(f"{role}s") or [trade[role]]
            for side, fee in zip(sides, fees.get(f"{role}s") or [fees.get(role)], strict=True):
                if role == "buyer":
                    bought[side["participant"]] += sign * side.get("quantity", trade["quantity"])
                due[side["participant"]] += sign * Decimal(fee["amount"]) if fee else 0
            if fee := fees.get(f"{role}_futures_leg"):
                due[trade[role]["participant"]] += sign * Decimal(fee["amount"])
        for firm, fee in decision.get("cancellation_fees", {}).items():
            due[firm] += Decimal(fee["amount"])
    return dict(bought), dict(due)


def test_totals_equal_those_of_the_accepted_topic(venue, replay, report, monkeypatch):
    venue.init(*FIRMS, shards=2, simulation=True)
    venue.send(inputs())
    venue.run()

    def has_ended():
        statuses = {(d.get("status"), d.get("id")) for d in venue.read("events")}
        return {("expired", None), ("applied", "R1")} <= statuses

    until(has_ended, "the day's last decisions")
    accepted = [d for d in venue.wait_for("accepted", 9) if d["time"].startswith(FRIDAY)]

    found = report(*kafka(venue), "--date", FRIDAY)
    bought = Counter()
    for row in found["trades"]:
        bought[row["participant"]] += int(row["quantity"]) * (row["side"] == "buy")
    due = {row["participant"]: Decimal(row["total"]) for row in found["fee_totals"] if row["total"]}
    assert len(accepted) == 8
    assert (dict(bought), due) == cleared_totals(accepted)

    assert report(*kafka(venue)) == found
    replayed = report(replay())
    for name in ("positions", "fee_totals", "risk"):
        assert found[name] == replayed[name]
    # As in a container, there is no data folder.
    monkeypatch.setenv("XDG_DATA_HOME", "/dev/null")
    own = report(*kafka(venue), "--date", FRIDAY, "--firm", "CLRFR")
    assert own["positions"] == report(replay("--reports", "CLRFR"))["positions"]


@pytest.mark.apache
def test_a_live_day_is_found_by_time_and_a_cut_topic_is_pointed_out(venue, report, capfd):
    venue.init("CLRFR")
    venue.run()
    venue.send([{"type": "trade", "sender": "CLRFR", "id": "T1"}])
    today = local_date(venue.records("rejected", 1)[0].timestamp)
    assert cells(report(*kafka(venue), "--date", today)["log"], "id codes") == ["T1 malformed"]
    assert report(*kafka(venue), "--date", "2199-01-01")["log"] == []

    async def cut():
        async with Cluster.open(venue.connection) as cluster:
            partition = TopicPartition(venue.topics.home("rejected"), 0)
            await cluster.delete_before(partition, await cluster.offset(partition, LATEST))

    yesterday = ["--date", str(today - timedelta(1)), "--output", str(venue.directory)]
    assert main(["report", *kafka(venue), *yesterday]) == 0
    complete(cut())
    # The record outlasts the topic, and one that begins now knows what it lacks.
    assert cells(report(*kafka(venue), "--date", today)["log"], "id codes") == ["T1 malformed"]
    late = ["--record", str(venue.directory / "late.sqlite")]
    assert main(["report", *kafka(venue), *yesterday, *late]) == 1
    assert "Kafka had deleted" in capfd.readouterr().err


def test_a_record_is_read_as_it_is_and_says_if_it_ends_within_the_day(replay, report, tmp_path):
    outputs, path = replay("--reports", "CLRFR"), tmp_path / "record"
    new_record(path, "CLRFR", outputs.read_bytes().splitlines()).close()
    source = ["--record", str(path), "--firm", "CLRFR"]
    assert report(*source, "--date", THURSDAY) == report(outputs, "--date", THURSDAY)
    assert main(["report", *source, "--date", FRIDAY, "--output", str(tmp_path)]) == 1
    given_up = list(csv.DictReader((tmp_path / f"{FRIDAY}-CLRFR-trades.csv").open()))[-1:]
    assert cells(given_up, "event account quantity") == ["given_up A2 -260"]
