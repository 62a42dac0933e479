"""Logins that expire, and rights that are taken away, under a running service."""

import time

import pytest
from confluent_kafka import admin

from tests.kafka.access.conftest import ADMIN, SESSION_S
from tests.service.day import live, run_live, verdicts
from tests.support.kafka.venue import KafkaVenue, until
from tests.support.script import trade

pytestmark = pytest.mark.apache


@pytest.fixture
def venue(secured, tmp_path):
    with KafkaVenue(secured.kafka.bootstrap, tmp_path) as venue:
        live(venue)
        yield venue


def test_sessions_that_expire_cause_no_restore_and_no_flap(secured, venue):
    login = f"--tls-ca @ca.crt --sasl scram-sha-256 --sasl-user {ADMIN} --sasl-secret-file @secret"
    service = run_live(venue, *secured.options("LOGIN", login))
    sent, end_s = 0, time.monotonic() + 3 * SESSION_S
    while time.monotonic() < end_s:
        venue.send([trade(f"T{(sent := sent + 1)}")])
        assert service.is_ready()
        time.sleep(0.1)
    venue.catch_up()
    assert len(verdicts(venue)) == sent and len(service.events("shard_restored")) == 1
    assert [e for e in service.events() if e["level"] != "info" and e["event"] != "library"] == []


def test_reports_that_may_not_be_written_are_set_aside(secured, venue):
    def acl(resource, name, operation, permission):
        kind = admin.ResourcePatternType.PREFIXED
        return admin.AclBinding(resource, name, kind, "User:otc-feed", "*", operation, permission)

    def grant(*acls):
        for created in client.create_acls(list(acls)).values():
            created.result()

    def set_aside():
        venue.send([trade(f"T{len(verdicts(venue))}")])
        venue.catch_up(timeout_s=10)
        return venue.records("undelivered")

    client = admin.AdminClient({"bootstrap.servers": secured.kafka.bootstrap})
    kinds, rights, answers = admin.ResourceType, admin.AclOperation, admin.AclPermissionType
    everything = kinds.TOPIC, kinds.GROUP, kinds.TRANSACTIONAL_ID
    grant(*(acl(kind, venue.topics.prefix, rights.ALL, answers.ALLOW) for kind in everything))
    service = run_live(venue, *secured.login("otc-feed"))
    assert not set_aside()
    grant(acl(kinds.TOPIC, topic := venue.topics.reports("DEFLO"), rights.WRITE, answers.DENY))
    (aside,) = until(set_aside, "the ACL to take effect")
    assert dict(aside.headers) == {"topic": topic.encode(), "cause": b"refused", "part": b"1/1"}
    assert len(venue.read("reports.ABCFR")) == len(venue.read("reports.DEFLO")) + 1
    assert not service.events("shard_failed")
