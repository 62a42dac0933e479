"""The short form of `make soak`."""

import pytest

from loadtest.faults import Faults
from loadtest.soak import cluster, soak
from loadtest.venue import Venue

pytestmark = [pytest.mark.apache, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("brokers"), 3) as started:
        yield started


def run(brokers, directory, choose):
    with Venue(brokers[0].bootstrap, directory) as venue:
        options = ("--session-timeout-ms", "2500")
        return soak(venue, lambda: Faults(venue, *brokers, 1, *options), choose, rate=400)


def test_every_promise_holds_through_every_fault(brokers, tmp_path):
    broken, done = run(brokers, tmp_path, lambda faults: faults.all)
    assert broken == []
    assert len(done["faults"]) == 10


def test_the_checker_fails_when_transactions_are_switched_off(brokers, tmp_path, monkeypatch):
    monkeypatch.setenv("RIGGED_NO_TRANSACTIONS", "1")
    broken, _ = run(brokers, tmp_path, lambda faults: [faults.kill_before_commit])
    assert "requests without exactly one decision" in str(broken)
    assert "trades that went to clearing twice" in str(broken)
