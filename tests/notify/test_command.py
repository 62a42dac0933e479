import asyncio
import os
import subprocess
from types import SimpleNamespace
from unittest.mock import AsyncMock

from gateway.cli.main import main
from gateway.cli.risk import notify
from gateway.tools.notify.webhook import Webhook
from tests.cli.options import kafka
from tests.notify.hook import SECRET
from tests.support.kafka.venue import GATEWAY, until


def test_no_stop_is_lost_when_the_command_is_killed(venue, hook, tmp_path):
    def stop(trader):
        fields = {"id": trader, "participant": "CLRFR", "trader": trader}
        venue.send([{"type": "stop", "sender": "CLRFR", **fields}])
        until(lambda: any(each.get("id") == trader for each in venue.read("events")), "the stop")

    def start():
        with (tmp_path / "log").open("a") as log:
            env = os.environ | {"GATEWAY_WEBHOOK": hook.url}
            return subprocess.Popen([*GATEWAY, *words], env=env, stdout=log, stderr=log)

    venue.init("CLRFR")
    venue.run()
    venue.send([{"type": "participant", "participant": "CLRFR", "clearing_member": "CLRFR"}])
    words = ["notify", "--firm", "CLRFR", "--record", str(tmp_path / "record"), *kafka(venue)]
    stop("OLD")
    assert main([*words, "--webhook", hook.url, "--once"]) == 0

    hook.status, process = 503, start()
    try:
        stop("FIRST")
        until(lambda: "503" in (tmp_path / "log").read_text(), "a failed post")
        process.kill()
        process.wait()
        stop("SECOND")
        hook.status, process = 200, start()
        until(lambda: len(hook.lines) == 3, "the posts that were due")
        stop("THIRD")
        until(lambda: len(hook.lines) == 4, "a live post")
        process.terminate()
        assert process.wait(20) == 0
    finally:
        process.kill()
    assert [line.split()[5] for line in hook.lines[1:]] == ["FIRST", "SECOND", "THIRD"]
    assert SECRET not in (tmp_path / "log").read_text()


async def test_the_channel_hears_once_that_kafka_is_gone_and_once_that_it_is_back(
    hook, monkeypatch
):
    monkeypatch.setattr(notify, "_POLL_S", 0)
    listener, turns = SimpleNamespace(firm="CLRFR", is_deaf=False), [True, True, False, False]

    def next_turn(**_):
        if not turns:
            raise asyncio.CancelledError
        listener.is_deaf = turns.pop(0)

    channel = SimpleNamespace(post_due=AsyncMock(side_effect=next_turn))
    target = Webhook(hook.url, str, allow_cleartext=False)
    await asyncio.wait([asyncio.create_task(notify._keep_posting(listener, channel, target))])
    assert hook.lines == [
        "The reports of CLRFR cannot be read, so alerts are delayed.",
        "The reports of CLRFR can be read again.",
    ]
