"""`gateway sandbox` as a process, and the commands that the manual runs against it."""

import json
import re
import signal
import time

import pytest

from gateway.cli.main import main
from gateway.errors import GatewayError
from gateway.kafka.cluster import Cluster
from gateway.kafka.connection import Connection
from gateway.service.setup import init
from gateway.tools.local.brokers import EmbeddedBroker
from gateway.tools.local.sandbox.running import trim
from gateway.tools.local.sandbox.stage import stage
from tests.guide import examples
from tests.sandbox import Sandbox
from tests.support.kafka.venue import complete, until

TRADE = "--product FDAX --expiry 2039-12 --price 12200 --quantity 250 --buyer ABCFR:T:A1:open"


@pytest.fixture
def run(capsys):
    def run(sandbox, line):
        main([*line.split(), "--bootstrap", sandbox.bootstrap])
        return "".join(capsys.readouterr())

    return run


def statuses(run, sandbox, trade_ref):
    reports = map(json.loads, run(sandbox, "tail --no-follow --json").splitlines())
    return [each["status"] for each in reports if each.get("trade_ref") == trade_ref]


@pytest.mark.parametrize("page", ["README.md", "docs/firms.md"])
def test_a_session_in_the_manual_gives_what_it_shows(sandbox, page):
    """In what is shown, three dots stand for anything."""
    text = "".join(examples(page, "console")).replace("127.0.0.1:9092", sandbox.bootstrap)
    steps = re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)
    script = "".join(f"{command} || true\necho @@\n" for command, _ in steps)
    outputs = sandbox.shell(script).split("@@\n")[:-1]
    for (command, shown), output in zip(steps, outputs, strict=True):
        assert shown or command.startswith("export "), f"{command} shows nothing to check"
        for line in shown.splitlines():
            pattern = " +".join(map(re.escape, line.split())).replace(r"\.\.\.", ".*")
            assert re.search(f"^{pattern}$", output, re.MULTILINE), (command, line, output)


def test_the_commands_that_it_prints(sandbox, run):
    commands = re.findall(r"^  gateway ([^#\n]*)", sandbox.said, re.MULTILINE)
    outputs = [run(sandbox, command) for command in commands]
    at_once, confirmed, waiting = (re.search(r"Trade +(\S+)", each)[1] for each in outputs[:3])
    assert waiting in outputs[3]
    until(lambda: statuses(run, sandbox, confirmed) == ["pending", "accepted"], "GHIPA")
    assert statuses(run, sandbox, at_once) == ["accepted"]
    assert "cancelled" in run(sandbox, f"cancel --firm DEFLO --decline {waiting}")
    assert sandbox.consoles.keys() == {"ABCFR", "DEFLO", "CLRFR", "CLRLO", "OPERATOR"}


def test_its_own_firms_trade_both_ways(sandbox, run):
    def buyers():
        lines = run(sandbox, "tail --no-follow --json --status accepted").splitlines()
        return {json.loads(line)["trade"]["buyer"]["participant"] for line in lines}

    until(lambda: {"GHIPA", "JKLZH"} <= buyers(), "the routine trades", pause_s=0.5)


def test_ghipa_takes_up(sandbox, run):
    entry = run(sandbox, f"submit --firm ABCFR {TRADE} --seller JKLZH:T:A1:open --json")
    ref = json.loads(entry)["trade_ref"]
    run(sandbox, f"give-up --firm ABCFR {ref} --to GHIPA")
    run(sandbox, f"approve-give-up --firm CLRFR {ref}")
    until(lambda: "transferred" in statuses(run, sandbox, ref), "the take-up")


def test_a_variable_does_not_narrow_a_stop_unnoticed(sandbox, run, monkeypatch):
    monkeypatch.setenv("GATEWAY_PRODUCT", "OESX")
    said = run(sandbox, "stop --firm CLRLO --participant DEFLO")
    assert "this stop has --product OESX from GATEWAY_PRODUCT" in said
    assert "Stop      DEFLO in OESX\n" in said
    assert "--product OESX is from GATEWAY_PRODUCT" in run(sandbox, "positions --firm DEFLO")
    assert "Warning" not in run(sandbox, "release --firm CLRLO --participant DEFLO --product OESX")


def test_send_says_how_its_records_were_decided(sandbox, run, tmp_path):
    limit = {"type": "limit", "sender": "CLRLO", "product": "OESX", "max_quantity": 9000}
    lines = [
        limit | {"id": "SEND1", "participant": "DEFLO"},
        limit | {"id": "SEND2", "participant": "ABCFR"},
        {"type": "underlying_price", "product": "FDAX", "price": 0},
    ]
    (tmp_path / "lines").write_text("\n".join(map(json.dumps, lines)))
    said = run(sandbox, f"send {tmp_path / 'lines'} --wait 30")
    assert "Decided: 2 rejected, 1 applied.\n" in said
    assert "not_authorized" in said and "malformed" in said


@pytest.mark.kafka
def test_data_keeps_it_and_old_records_can_go(tmp_path, run):
    async def trim_all(bootstrap):
        async with Cluster.open(Connection(bootstrap)) as cluster:
            await trim(cluster, before_ms)

    options = "--no-consoles", "--data", tmp_path / "data"
    first = Sandbox(tmp_path / "first.log", *options)
    try:
        run(first, "limit --firm CLRFR --participant ABCFR --product FDAX --max-quantity 77")
        before_ms = time.time_ns() // 1_000_000 + 1
        assert "applied" in run(first, "stop --firm CLRFR --participant ABCFR --id KEPT")
        complete(trim_all(first.bootstrap))
        assert "another sandbox" in first.shell(f"gateway sandbox --data {options[2]} 2>&1", 2)
        first.process.send_signal(signal.SIGINT)
        assert first.process.wait(60) == 0
    finally:
        first.kill()
    assert first.log.read_text() == first.said
    second = Sandbox(tmp_path / "second.log", *options)
    try:
        clients = run(second, "limits --firm CLRFR")
        assert re.search("ABCFR +CLRFR +stopped", clients) and re.search(
            "max_quantity +77 ", clients
        )
        reports = run(second, "tail --firm ABCFR --no-follow")
        assert "KEPT" in reports and "limit" not in reports
    finally:
        second.kill()


@pytest.mark.kafka
def test_it_keeps_away_from_topics_that_it_did_not_make(tmp_path):
    with EmbeddedBroker(tmp_path) as broker:
        complete(init(Connection(broker.bootstrap)))
        options = {"kind": "", "port": 0, "http": "", "data": None, "attach": broker.bootstrap}
        with pytest.raises(GatewayError, match="no sandbox made"), stage(**options):
            pass
