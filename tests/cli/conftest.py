import re
import shlex
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from gateway.cli import requests
from gateway.cli.firm import overview
from gateway.cli.main import main
from gateway.cli.operator import positions_file
from gateway.cli.risk import standing
from tests.cli.direct import client
from tests.support.kit import Venue


@pytest.fixture
def direct(monkeypatch):
    """The venue that a command's requests reach. Its log starts empty."""
    venue = Venue()
    venue.log.clear()
    for module in (requests, overview, standing, positions_file):
        monkeypatch.setattr(module, "connect", lambda args: nullcontext(client(venue, args.firm)))
    return venue


@pytest.fixture
def command(direct, capsys):
    """Runs a command line against `direct`. `rows` are its output's lines, cut into cells."""

    def run(line):
        code = main([*shlex.split(line), "--bootstrap", "unused"])
        out, err = capsys.readouterr()
        rows = [re.split(r"  +", each) for each in out.splitlines()]
        return SimpleNamespace(code=code, out=out, err=err, rows=rows)

    return run
