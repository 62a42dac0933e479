from types import SimpleNamespace

import pytest

from gateway.service.monitor import shards, valuations


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Stands still until a test moves it. Overviews are fresh until `bounded()`."""
    clock = SimpleNamespace(now_s=1000.0, cpu_s=0.0, every_s=shards._SURVEY_EVERY_S)
    clock.monotonic, clock.thread_time = lambda: clock.now_s, lambda: clock.cpu_s
    clock.bounded = lambda: monkeypatch.setattr(shards, "_SURVEY_EVERY_S", clock.every_s)
    monkeypatch.setattr(shards, "time", clock)
    monkeypatch.setattr(valuations, "time", clock)
    monkeypatch.setattr(shards, "_SURVEY_EVERY_S", 0)
    return clock
