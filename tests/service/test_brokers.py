"""Brokers whose clocks step back, that come back elsewhere, or that hang."""

import asyncio
import shutil
import signal
import socket
import subprocess
import time
from dataclasses import replace
from unittest.mock import patch

import pytest
from aiokafka import TopicPartition

from gateway.client import Client
from gateway.kafka.rollcall import View, newest
from gateway.messages.control import Stop
from gateway.tools.local.apache import ApacheKafka
from gateway.tools.local.child import LOOPBACK
from tests.conftest import require
from tests.service.day import audited_today, live, run_live, verdicts
from tests.support.kafka.venue import KafkaVenue, until
from tests.support.script import admit, control, trade


@pytest.mark.apache
async def test_a_clock_that_steps_back_and_a_broker_that_returns_at_another_address(tmp_path):
    require(shutil.which("faketime"), "faketime")
    ask = ["faketime", "-m", "-f", "+0", "printenv", "LD_PRELOAD"]
    (offset := tmp_path / "offset").write_text("+0")
    faked = {
        "LD_PRELOAD": subprocess.run(ask, capture_output=True, text=True).stdout.strip(),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
    }
    first, second = ApacheKafka(tmp_path / "kafka"), ApacheKafka(tmp_path / "kafka")
    with KafkaVenue(f"{first.bootstrap},{second.bootstrap}", tmp_path) as venue:
        try:
            with patch.dict("os.environ", faked):
                first.start()
            live(venue)
            venue.send([admit("ABCFR") | {"max_messages_per_second": 2}, trade("T0")])
            service = run_live(venue, "--session-timeout-ms", "30000")
            venue.catch_up()

            service.signal(signal.SIGSTOP)
            stopped = control("stop", "S", "GHIPA"), trade("stopped", "GHIPA")
            venue.send([control("limit", "L", max_quantity=5), *stopped])
            offset.write_text("-20")
            time.sleep(2.1)
            venue.send([trade("big"), control("release", "R", "GHIPA")])
            service.signal(signal.SIGCONT)
            for number in range(3):
                time.sleep(1)
                venue.send([trade(f"slow{number}", quantity=5)])
            venue.catch_up()
            (limit, *_), (_, big, *_) = (
                venue.records("control.CLRFR"),
                venue.records("entries.ABCFR"),
            )
            assert big.timestamp < limit.timestamp and service.events("broker_clock_jumped")
            accepted = dict.fromkeys(("T0", "slow0", "slow1", "slow2"), "accepted")
            refused = dict.fromkeys(("big", "stopped"), "rate_limited")
            assert all("stepped back" in str(each["reasons"]) for each in venue.read("rejected"))
            assert verdicts(venue) == accepted | dict.fromkeys("LSR", "applied") | refused
        finally:
            first.stop()

        with second:
            venue.send([trade("elsewhere", quantity=5)])
            venue.wait_for("accepted", 5)
            until(service.is_ready, "the service to be ready")
            # Ten decisions, and the notice of the new rate.
            assert await audited_today(venue) == 11
            assert service.stop() == 0


async def test_an_address_that_hangs_is_not_waited_for(venue):
    """It would be for longer than this test waits."""
    live(venue)
    run_live(venue)
    with socket.create_server((LOOPBACK, 0)) as silent:
        addresses = [f"{LOOPBACK}:{silent.getsockname()[1]}"] * 9 + [venue.connection.bootstrap]
        connection = replace(venue.connection, bootstrap=",".join(addresses))
        for _ in range(3):
            async with asyncio.timeout(9), Client.connect(connection, "CLRFR") as client:
                assert (await client.stop(Stop(participant="ABCFR"))).status == "applied"


def test_the_brokers_that_know_the_latest_leaders_are_believed():
    control_, new = TopicPartition("control", 0), TopicPartition("new", 0)
    nodes = frozenset({0, 1, 2})
    views = {
        0: View(nodes, {control_: (0, 4), new: (1, 9)}),
        1: View(nodes, {control_: (1, 5)}),
        2: View(nodes, {control_: (1, 5), new: (1, 0)}),
    }
    assert newest(views) == {1, 2}
