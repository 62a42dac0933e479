import socket
import subprocess

import pytest

from gateway.errors import GatewayError
from gateway.tools.local.brokers import local_broker
from gateway.tools.local.child import LOOPBACK, free_port
from tests.support.kafka.venue import GATEWAY, KafkaVenue, until


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@pytest.mark.kafka
@pytest.mark.parametrize(("ending", "code"), [("terminate", 0), ("kill", -9)])
def test_the_broker_serves_and_does_not_outlive_its_command(tmp_path, ending, code):
    port = free_port()
    command = [*GATEWAY, "broker", "--port", str(port), "--data", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert f"{LOOPBACK}:{port}" in process.stdout.readline()
            assert KafkaVenue(f"{LOOPBACK}:{port}", tmp_path).command("init").returncode == 0
        finally:
            getattr(process, ending)()
    assert process.returncode == code
    until(lambda: not listens(port), "the broker to end", 10)


def test_a_port_that_is_taken_is_one_line(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as taken:
        port = taken.getsockname()[1]
        result = KafkaVenue("", tmp_path).command("broker", "--port", port, "--data", tmp_path)
    assert result.returncode == 2 and f"cannot listen on port {port}" in result.stderr


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.tools.local.brokers.find_spec", lambda _: None)
    with pytest.raises(GatewayError, match=r"pip install 'pretrade-gateway\[local\]'"):
        local_broker("embedded", tmp_path)


def test_without_java_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(GatewayError, match="needs Java 17 or later and Maven"):
        local_broker("kafka", tmp_path).start()
