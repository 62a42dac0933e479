import pytest
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from gateway.cli.main import main
from gateway.kafka.cluster import Cluster
from gateway.tools.local.child import free_port
from tests.service.day import in_process, refusal


async def settings(venue, name):
    resource = ConfigResource(ConfigResourceType.TOPIC, f"{venue.topics.prefix}.{name}")
    async with venue.connection.open(AIOKafkaAdminClient) as admin:
        (response,) = await admin.describe_configs([resource])
    return {key: value for key, value, *_ in response.resources[0][4]}


async def test_init_can_be_repeated_and_adds_a_firm(venue):
    assert in_process(venue, "init", "--firm", "ABCFR", "--shards", 3).returncode == 0
    again = in_process(venue, "init", "--firm", "ABCFR", "DEFLO").stdout.splitlines()
    kinds = ("control", "reports", "acks", "entries")
    created = [f"Created {venue.topics.prefix}.{kind}.DEFLO" for kind in kinds]
    assert again == [*created, "Ready: live, 3 shards."]
    async with Cluster.open(venue.connection) as cluster:
        counts = [cluster.partition_count(name) for name in venue.topics.of_firm("DEFLO")]
        assert cluster.partition_count(venue.topics.home("accepted")) == 3
    assert counts == [1, 1, 1, 1]


def test_init_says_how_far_it_is(venue, monkeypatch):
    monkeypatch.setattr("gateway.service.setup._TOPICS_PER_WAIT", 3)
    venue.init()
    result = in_process(venue, "init", "--firm", "ABCFR", "DEFLO")
    assert result.stderr.splitlines() == [f"{n} more topics to create" for n in (5, 2)]


@pytest.mark.apache
@pytest.mark.parametrize(
    ("options", "stamp", "retention_ms"),
    [
        ((), "LogAppendTime", "-1"),
        (("--retention-days", 2), "LogAppendTime", "172800000"),
        (("--retention-days", 2, "--simulation"), "CreateTime", "-1"),
    ],
)
async def test_topic_settings(venue, options, stamp, retention_ms):
    in_process(venue, "init", *options)
    market = await settings(venue, "market")
    assert (market["message.timestamp.type"], market["retention.ms"]) == (stamp, retention_ms)
    assert (await settings(venue, "state"))["retention.ms"] == "-1"


@pytest.mark.apache
async def test_a_setting_for_one_kind_of_topic_goes_before_one_for_all(venue):
    given = "state:segment.ms=7200000", "segment.ms=3600000", "state:segment.bytes="
    assert in_process(venue, "init", "--topic-setting", *given).returncode == 0
    state, intervals = await settings(venue, "state"), await settings(venue, "intervals")
    assert (state["segment.ms"], intervals["segment.ms"]) == ("7200000", "3600000")
    # The broker's default, and no less than hosted brokers allow.
    assert int(state["segment.bytes"]) == 2**30 and int(intervals["segment.bytes"]) >= 50 * 2**20


@pytest.mark.apache
async def test_init_does_without_a_setting_that_older_brokers_do_not_know(venue, monkeypatch):
    for module in ("setup", "topic_settings"):
        monkeypatch.setattr(f"gateway.service.{module}.ANY_TIME", "a.later.setting")
    venue.init()
    assert (await settings(venue, "journal"))["message.timestamp.type"] == "CreateTime"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--shards", 2), "change it with `gateway reshard`"),
        (("--simulation",), "these topics are live"),
        (("--firm", "abc.fr"), "'abc.fr' is not a participant ID"),
        (("--topic-setting", "stat:segment.ms=1"), "'stat' is not a kind of topic"),
        (("--topic-setting", "cleanup.policy=compact"), "the guarantees rest on it"),
        (("--prefix", "new", "--topic-setting", "retention.bytes=9"), "would lose records"),
        (("--prefix", "a b"), "the prefix 'a b' must be"),
        # aiokafka returns this error instead of raising it.
        pytest.param(
            ("--firm", "X", "--replication-factor", 3), "cannot create", marks=pytest.mark.apache
        ),
    ],
)
def test_what_init_refuses(venue, options, words):
    venue.init()
    result = in_process(venue, "init", *options)
    assert result.returncode == 2
    assert words in result.stderr and result.stderr.count("\n") == 1


@pytest.mark.parametrize("command", [["init"], ["reshard", "--shards", "2"], ["send", __file__]])
def test_a_broker_that_is_down_is_one_line(command, capsys):
    assert main([*command, "--bootstrap", f"127.0.0.1:{free_port()}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot reach Kafka" in line and "gateway broker" in line


def test_run_without_a_broker_or_without_topics_is_one_line(venue):
    assert "cannot reach Kafka" in refusal(venue, "--bootstrap", f"127.0.0.1:{free_port()}")
    assert "create it with `gateway init`" in refusal(venue)
    assert [len(service.log.read_text().splitlines()) for service in venue.services] == [1, 1]


def test_run_refuses_topics_that_are_not_on_append_time(venue):
    venue.init("ABCFR", simulation=True)
    venue.simulation = False
    assert "is not on append time" in refusal(venue)


def test_run_refuses_to_simulate_on_live_topics(venue):
    venue.init("ABCFR")
    assert "these are live" in refusal(venue, "--simulation")
