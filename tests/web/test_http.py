import socket
from contextlib import asynccontextmanager

import aiohttp
import pytest
from aiohttp import web

from gateway.engine import Engine
from gateway.errors import GatewayError
from gateway.service.monitor.monitor import Monitor
from gateway.web.http import serve_http

PAGE = ["/", "/page.js", "/page.json"]
PROBES = ["/metrics", "/healthz"]


@asynccontextmanager
async def client(monitor, *names):
    async with (
        serve_http(monitor, "127.0.0.1", 0, names) as port,
        aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session,
    ):
        yield session


async def statuses(session, paths, method="GET", **headers):
    found = set()
    for path in paths:
        async with session.request(method, path, headers=headers) as response:
            found.add(response.status)
    return found


async def test_ready_only_when_joined_restored_and_in_touch_with_kafka():
    monitor = Monitor()
    steps = [
        (lambda: monitor.shard_assigned(0), "not ready: joining the group"),
        (monitor.group_joined, "not ready: restoring"),
        (lambda: monitor.shard_restored(0, Engine(), 1), "ready"),
        (lambda: monitor.kafka_reachable(False, 0), "not ready: cut off from Kafka"),
        (lambda: monitor.kafka_reachable(True), "not ready: cut off from Kafka"),
        (lambda: monitor.shard_released(0), "ready"),
        (lambda: monitor.kafka_reachable(False), "not ready: cut off from Kafka"),
    ]
    async with client(monitor) as session:
        for step, text in steps:
            step()
            response = await session.get("/readyz")
            assert await response.text() == f"{text}\n"
            assert response.status == (200 if text == "ready" else 503)
            assert await statuses(session, PROBES) == {200}


async def test_the_page_is_off_unless_asked_for():
    async with client(Monitor(["FDAX"])) as session:
        assert await statuses(session, PAGE) == {404}
        assert "--live-page" in await (await session.get("/")).text()


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
async def test_nothing_can_be_changed(method):
    async with client(Monitor(live_page=True)) as session:
        assert await statuses(session, [*PAGE, *PROBES, "/readyz"], method) == {405}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("127.0.0.1:9400", 200),
        ("LocalHost:9400", 200),
        ("localhost", 200),
        ("[::1]:9400", 200),
        ("192.0.2.7:9400", 200),
        ("Gateway.example:9400", 200),
        ("example.com", 403),
        ("localhost.example.com:9400", 403),
        ("127.0.0.1.example.com", 403),
        ("[", 403),
    ],
)
async def test_the_page_refuses_foreign_names(host, status, monkeypatch):
    # As in a container, which binds to every interface. The socket itself stays on loopback.
    real = web.AppRunner.addresses.fget
    everywhere = property(lambda runner: [("0.0.0.0", port) for _, port in real(runner)])
    monkeypatch.setattr(web.AppRunner, "addresses", everywhere)
    async with client(Monitor(live_page=True), "gateway.example") as session:
        assert await statuses(session, PAGE, Host=host) == {status}
        assert await statuses(session, PROBES, Host=host) == {200}


async def test_the_policy_allows_nothing_inline_or_foreign():
    async with client(Monitor(live_page=True)) as session:
        policy = (await session.get("/")).headers["Content-Security-Policy"]
    directives = dict(part.split(" ", 1) for part in policy.split("; "))
    assert directives["default-src"] == directives["frame-ancestors"] == "'none'"
    assert set(directives.values()) <= {"'none'", "'self'", "'script'", "data:"}


async def test_a_port_in_use_is_a_plain_error():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(GatewayError, match="choose another with --http"),
    ):
        async with serve_http(Monitor(), *taken.getsockname()):
            pass
