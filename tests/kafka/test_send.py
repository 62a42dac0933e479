import json
import subprocess

from aiokafka import AIOKafkaProducer

from tests.service.day import DAY, MORNING, at, in_process, replayed
from tests.support.kafka.venue import GATEWAY, complete
from tests.support.script import control, market_trade, reference_data, trade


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


def test_an_earlier_days_trade_without_a_date_is_not_sent_again(venue):
    async def report(decision):
        async with venue.connection.open(AIOKafkaProducer) as producer:
            topic = venue.topics.reports("ABCFR")
            await producer.send_and_wait(topic, json.dumps(decision).encode())

    venue.init("ABCFR")
    (accepted,) = replayed(venue, at(MORNING, *reference_data(DAY), trade("T1")))
    complete(report(accepted))
    others = [trade("T1", quantity=11), trade("T1", business_date="2017-07-31"), trade("T2")]
    result = in_process(venue, "send", "--wait", 0, venue.write([trade("T1"), *others]))
    assert (result.returncode, result.stdout) == (1, "Sent 3 of 4 records.\n")
    assert (
        f"line 1 was not sent: it has no business_date, and was entered on {DAY}" in result.stderr
    )
    assert venue.read("entries.ABCFR") == others


def test_without_the_firms_reports_it_warns_once_of_undated_trades(venue):
    venue.init("ABCFR")
    # As for a login that may only write.
    venue.delete_topics(venue.topics.reports("ABCFR"))
    dated = venue.write([trade("T1", business_date="2017-07-31")])
    assert in_process(venue, "send", "--wait", 0, dated).stderr == ""
    result = in_process(venue, "send", "--wait", 0, venue.write([trade("T2"), trade("T3")]))
    assert (result.returncode, result.stdout) == (0, "Sent 2 of 2 records.\n")
    assert result.stderr.count("Give each trade its business_date") == 1


def test_a_line_from_a_pipe_does_not_wait_for_the_next(venue):
    venue.init("ABCFR")
    command = [*GATEWAY, "send", "-"]
    with subprocess.Popen(command, env=venue.env, stdin=subprocess.PIPE, text=True) as sending:
        print(json.dumps(trade("T")), file=sending.stdin, flush=True)
        assert venue.wait_for("entries.ABCFR", 1)[0]["id"] == "T"
    assert sending.returncode == 0
