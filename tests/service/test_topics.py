"""Topics that an administrator deletes or changes while the service runs."""

import pytest

from tests.service.day import delete_records, in_process, live, run_live, run_to_end, verdicts
from tests.support.kafka.venue import until
from tests.support.script import admit, control, trade

pytestmark = pytest.mark.apache


def test_firms_and_their_topics_can_go_while_the_service_runs(venue):
    live(venue)
    services = run_live(venue), run_live(venue)
    venue.init("TYPO", "TYPO2")
    venue.send([trade("T1"), trade("T2", "GHIPA")])
    venue.catch_up()

    venue.delete_topics(*venue.topics.of_firm("TYPO"), venue.topics.reports("DEFLO"))
    venue.send([trade("T3")])
    (aside,) = venue.records("undelivered", 1, timeout_s=10)
    assert dict(aside.headers)["topic"].decode() == venue.topics.reports("DEFLO")
    assert b'"id":"T3"' in aside.value

    assert "Deleted" in in_process(venue, "remove-firm", "TYPO2").stdout
    assert "Kept its topics" in in_process(venue, "remove-firm", "GHIPA").stdout
    assert "Deleted" in in_process(venue, "remove-firm", "GHIPA", "--delete-records").stdout
    assert "has no topics" in in_process(venue, "remove-firm", "GHIPA").stderr
    venue.init("DEFLO")
    venue.send([trade("T4"), trade("T5", seller="GHIPA")])
    venue.catch_up()
    assert [report["id"] for report in venue.read("reports.DEFLO")] == ["T4"]
    assert all(each.is_ready() and not each.events("shard_failed") for each in services)
    assert sum(len(each.events("shard_restored")) for each in services) == 1

    assert [each.stop() for each in services] == [0, 0]
    venue.init("GHIPA")
    venue.send([control("release", "R", "GHIPA", sender="OPERATOR"), trade("T6", "GHIPA")])
    run_to_end(venue)
    found = {id_: verdict for id_, verdict in verdicts(venue).items() if id_.startswith("T")}
    accepted = dict.fromkeys(("T1", "T2", "T3", "T4", "T6"), "accepted")
    assert found == {**accepted, "T5": "participant_stopped"}


def test_removing_a_clearing_member_stops_the_firms_that_it_still_clears(venue):
    live(venue)
    run_live(venue)
    venue.send([admit("GHIPA", "GHIPA"), admit("JKLAM", "GHIPA"), trade("T1")])
    venue.catch_up()
    assert "clears: ABCFR, DEFLO, MNOZH" in in_process(venue, "remove-firm", "CLRFR").stdout
    venue.send([trade("T2"), trade("T3", "GHIPA", "DEFLO"), trade("T4", "GHIPA", "JKLAM")])
    venue.catch_up()
    found = {id_: {*said.split()} for id_, said in verdicts(venue).items() if id_.startswith("T")}
    accepted, stopped = {"accepted"}, {"participant_stopped"}
    assert found == {"T1": accepted, "T2": stopped, "T3": stopped, "T4": accepted}

    # Its client is moved first, as the manual says, and an old record then moves it back.
    venue.send([admit("JKLAM", "JKLAM")])
    assert "clears: none now" in in_process(venue, "remove-firm", "GHIPA").stdout
    venue.send([admit("JKLAM", "GHIPA"), admit("ABCFR", "ABCFR")])
    venue.send([control("release", "R", "ABCFR", sender="OPERATOR")])
    venue.catch_up()
    venue.send([trade("T5", "ABCFR", "JKLAM")])
    venue.catch_up()
    assert verdicts(venue)["T5"] == "participant_stopped"


def test_a_firm_that_sent_before_the_last_restore_can_be_removed_and_come_back(venue):
    live(venue)
    venue.send([trade("T1", "GHIPA")])
    run_to_end(venue)
    service = run_live(venue)
    assert "Deleted" in in_process(venue, "remove-firm", "GHIPA", "--delete-records").stdout
    until(lambda: service.events("inputs_removed"), "the topics to be missed")
    venue.init("GHIPA")
    release = control("release", "R", "GHIPA", sender="OPERATOR")
    venue.send([release, trade("T2", "GHIPA"), trade("T3", "GHIPA")])
    venue.catch_up(30)
    assert [decision["id"] for decision in venue.read("accepted")] == ["T1", "T2", "T3"]


def test_retention_on_the_state_is_reported_at_once_and_mended(venue, monkeypatch):
    monkeypatch.setenv("RIGGED_SET", "service.process.SETTINGS_EVERY_S=1")
    live(venue)
    service = run_live(venue)
    venue.catch_up()
    assert "gateway_unsafe_topic_settings 0" in service.get("/metrics")
    venue.configure("state", {"retention.ms": "3600000"})
    until(lambda: "gateway_unsafe_topic_settings 1" in service.get("/metrics"), "the metric")
    assert "state would lose records" in service.events("unsafe_topic_setting")[0]["cause"]

    snapshots = len(service.events("snapshot"))
    delete_records(venue, "state")
    venue.send([trade("T1")])
    until(lambda: len(service.events("snapshot")) > snapshots, "a new snapshot")
    assert service.stop() == 0
    venue.send([trade("T2")])
    run_to_end(venue)
    assert verdicts(venue) == {"T1": "accepted", "T2": "accepted"}
