"""A record and the topics that it is read from."""

import json

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from gateway.cli.main import main
from gateway.kafka.cluster import LATEST, Cluster
from gateway.tools.record import updating
from gateway.tools.record.file import data_folder
from gateway.tools.record.record import Record
from tests.cli.options import kafka
from tests.support.kafka.venue import complete
from tests.support.kit import message


@pytest.fixture
def run(venue, capsys):
    def run(*words):
        code = main([*map(str, words), "--firm", "CLRFR", "--json", *kafka(venue)])
        out, err = capsys.readouterr()
        return code, [*map(json.loads, out.splitlines())], err

    return run


def start(venue):
    venue.init("CLRFR", simulation=True)
    about = {"participant": "CLRFR", "clearing_member": "CLRFR", "time": "2017-07-24T06:00:00Z"}
    venue.send([message("participant", **about)])
    return venue.run()


def limit(venue, day, **figures):
    about = {"id": f"L{day}", "sender": "CLRFR", "time": f"2017-07-{day}T08:00:00Z"}
    venue.send([message("limit", participant="CLRFR", **about, **figures)])
    venue.catch_up()


async def expire(venue):
    partition = TopicPartition(venue.topics.reports("CLRFR"), 0)
    async with Cluster.open(venue.connection) as cluster:
        end = await cluster.offset(partition, LATEST)
    async with venue.connection.open(AIOKafkaAdminClient) as admin:
        await admin.delete_records({partition: RecordsToDelete(end)})


@pytest.mark.apache
def test_it_outlasts_the_topic_and_says_what_it_has_missed(venue, run, tmp_path):
    def history(*options):
        code, rows, err = run("history", *options)
        return code, [row["new"] for row in rows if row["control"] == "limit"], err

    start(venue)
    limit(venue, 24, max_long=1, max_net=9)
    assert history("--from", "2017-07-24")[:2] == (0, ["1; 9"])
    complete(expire(venue))
    limit(venue, 25, max_long=2)
    assert history("--from", "2017-07-24")[:2] == (0, ["1; 9", "2"])

    limit(venue, 26, max_short=3)
    complete(expire(venue))
    limit(venue, 27, max_long=4)
    limit(venue, 28, max_short=5)
    code, values, err = history("--from", "2017-07-24")
    assert (code, values) == (1, ["1; 9", "2", "4", "5"])
    assert "after 2017-07-25T08:00:00Z and before 2017-07-27T08:00:00Z" in err
    assert history("--from", "2017-07-28")[:2] == (0, ["5"])
    assert run("limits", "--as-of", "2017-07-26")[:2] == (2, [])
    # A record that begins only now has to ask the gateway for what was set before.
    for record in ((), ("--record", tmp_path / "late")):
        code, (row,), err = run("limits", "--as-of", "2017-07-27", *record)
        assert [each["value"] for each in row["limits"]] == ["4", "9", "3"]
        assert (code, "has a gap before" in err) == (1, True)


def test_topics_that_are_made_again_do_not_go_into_the_old_record(venue, run, tmp_path):
    service, own = start(venue), ("--record", tmp_path / "own")
    limit(venue, 24, max_long=1)
    assert [run("history", "--from", "2017-07-24", *each)[0] for each in ((), own)] == [0, 0]
    service.kill()
    venue.delete_topics()
    start(venue)
    for day in (25, 26):
        limit(venue, day, max_long=day)
    code, rows, err = run("history", "--from", "2017-07-24")
    assert (code, [row["new"] for row in rows]) == (0, ["25", "26"])
    assert "-2.sqlite begins" in err
    code, rows, err = run("history", "--from", "2017-07-24", *own)
    assert (code, rows, "created again" in err) == (2, [], True)

    async def fill(shown):
        async with Cluster.open(venue.connection) as cluster:
            with await updating.open_record(cluster, "CLRFR", tmp_path / "new") as record:
                await updating.update(record, cluster, lambda *pair: shown.append(pair))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(updating, "_MOST_MESSAGES", 1)
        complete(fill(shown := []))
    assert len(shown) > 2
    assert (shown, shown[-1][0]) == (sorted(shown), shown[-1][1])


def test_a_record_begun_on_another_cluster_does_not_displace_the_true_one(venue, run):
    start(venue)
    limit(venue, 24, max_long=1)
    assert run("history", "--from", "2017-07-24")[0] == 0
    (true,) = data_folder().glob(f"CLRFR-{venue.topics.prefix}-*.sqlite")
    with Record(true) as record:
        Record(true.with_stem(f"{true.stem}-2"), record.source).close()
    complete(expire(venue))
    limit(venue, 25, max_long=2)
    code, rows, _ = run("history", "--from", "2017-07-24")
    assert (code, [row["new"] for row in rows][-2:]) == (0, ["1", "2"])
