from contextlib import nullcontext

import pytest

from gateway.cli import requests
from tests.cli.direct import client
from tests.support.kit import Venue


@pytest.fixture
def direct(monkeypatch):
    """The venue that a command's requests reach. Its log starts empty."""
    venue = Venue()
    venue.log.clear()
    monkeypatch.setattr(requests, "connect", lambda args: nullcontext(client(venue, args.firm)))
    return venue
