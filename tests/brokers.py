"""Broker fixtures.

`broker` is shared by the session, and `venue` is a set of topics on it that one test has to itself:

    venue.init("ABCFR", "DEFLO", "CLRFR", simulation=True)
    service = venue.run()
    venue.send([{"type": "trade", "sender": "ABCFR", "time": "...", ...}])
    decisions = venue.wait_for("reports.ABCFR", 1)

Set TEST_BROKER=embedded to use that one although Java is there.
"""

import os

import pytest

from gateway.local.apache import ApacheKafka
from gateway.local.brokers import local_broker
from gateway.local.embedded import EmbeddedBroker
from gateway.local.maven import has_java_and_maven
from loadtest.venue import Venue

APACHE = bool(os.environ.get("CI")) or (
    has_java_and_maven() and os.environ.get("TEST_BROKER") != "embedded"
)
_WHICH = f"Kafka tests run on {ApacheKafka.name if APACHE else EmbeddedBroker.name}"


def pytest_report_header():
    return _WHICH


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(_WHICH)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "broker" in item.fixturenames or item.get_closest_marker("apache"):
            item.add_marker(pytest.mark.kafka)
        if item.get_closest_marker("apache") and not APACHE:
            item.add_marker(pytest.mark.skip(reason="needs Apache Kafka, so Java and Maven"))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    shared = local_broker("kafka" if APACHE else "embedded", tmp_path_factory.mktemp("broker"))
    shared.start()
    yield shared
    shared.kill()


@pytest.fixture
def venue(broker, tmp_path):
    with Venue(broker.bootstrap, tmp_path) as venue:
        yield venue
    # Every client reads the metadata of all topics, so old ones would slow later tests.
    Venue(broker.bootstrap, tmp_path, venue.topics.prefix).delete_topics()
