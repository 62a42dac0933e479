import json
import subprocess

from tests.service.day import MORNING, at
from tests.support.kafka.venue import GATEWAY
from tests.support.script import control, market_trade, trade


def test_lines_go_to_their_senders_topic_and_their_products_partition(venue):
    venue.init("ABCFR", "CLRFR", shards=3, simulation=True)
    venue.widen("ABCFR")
    lines = [
        trade("future"),
        trade("option", product="ODAX"),
        trade("other", product="FGBL"),
        control("stop", "stop"),
        {**market_trade(1), "id": "print"},
        {**market_trade(1), "id": "forged print", "sender": "ABCFR"},
        {"type": "participant", "id": "admit"},
    ]
    assert venue.command("send", venue.write(at(MORNING, *lines))).returncode == 0
    names = ("entries.ABCFR", "control.CLRFR", "market", "control.OPERATOR")
    records = [(name, record) for name in names for record in venue.records(name)]
    assert {json.loads(r.value)["id"]: (name, r.partition) for name, r in records} == {
        "future": ("entries.ABCFR", 1),
        "option": ("entries.ABCFR", 1),
        "other": ("entries.ABCFR", 2),
        "stop": ("control.CLRFR", 0),
        "print": ("market", 1),
        "forged print": ("entries.ABCFR", 1),
        "admit": ("control.OPERATOR", 0),
    }
    assert {record.timestamp for _, record in records} == {1_501_228_800_000}


def test_a_line_that_cannot_be_sent_is_named_and_the_rest_are_sent(venue):
    venue.init("ABCFR")
    huge = trade("T3", note="x" * 1_000_000)
    lines = [trade("T1", "NOONE"), trade("T2", time="noon"), huge, trade("T4")]
    result = venue.command("send", venue.write(lines))
    assert (result.returncode, result.stdout) == (1, "Sent 1 of 4 records.\n")
    first, second, third = result.stderr.splitlines()
    assert "line 1 was not sent" in first and "entries.NOONE does not exist" in first
    assert "line 2 was not sent: `time` must be" in second
    assert "line 3 was not sent" in third and "too many for Kafka" in third
    assert [entry["id"] for entry in venue.read("entries.ABCFR")] == ["T4"]


def test_a_line_from_a_pipe_does_not_wait_for_the_next(venue):
    venue.init("ABCFR")
    command = [*GATEWAY, "send", "-"]
    with subprocess.Popen(command, env=venue.env, stdin=subprocess.PIPE, text=True) as sending:
        print(json.dumps(trade("T")), file=sending.stdin, flush=True)
        assert venue.wait_for("entries.ABCFR", 1)[0]["id"] == "T"
    assert sending.returncode == 0
