import pytest

from gateway.tools.notify import webhook
from tests.notify.hook import serving


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setattr(webhook, "PAUSE_S", 0.001)
    with serving() as hook:
        yield hook
