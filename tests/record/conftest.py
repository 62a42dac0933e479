import json
import re
import shlex
from itertools import count
from types import SimpleNamespace

import pytest

from gateway.cli.main import main
from tests.files.reports.recording import add, lose, new_record
from tests.support.kit import Venue

# So that a record which is read as it is reaches beyond every moment that a test asks about.
_LAST = {"type": "limit_probe", "time": "2018-01-01T00:00:00Z"}


class Desk:
    """A venue, and the commands of a firm that reads a record of it."""

    def __init__(self, folder, capsys):
        self.venue, self._folder, self._capsys, self._numbers = Venue(), folder, capsys, count()
        # The outputs that Kafka has deleted.
        self.lost = range(0)

    def limit(self, sender="CLRFR", participant="ABCFR", **fields):
        return self.venue.ask(sender, "limit", participant=participant, **fields)

    def four_eyes(self):
        self.venue.set("participant", participant="CLRFR", clearing_member="CLRFR", four_eyes=True)

    def record(self, firm):
        path = self._folder / f"{next(self._numbers)}.sqlite"
        with new_record(path, firm) as record:
            for number, each in enumerate(self.venue.log):
                if number in self.lost[:1]:
                    lose(record, 2**42)
                if number not in self.lost and (firm in each.reports or firm == "OPERATOR"):
                    add(record, dict(each) if firm == "OPERATOR" else each.reports[firm])
            add(record, _LAST)
        return path

    def run(self, line, firm="CLRFR", record=None):
        words = [*shlex.split(line), "--firm", firm, "--record", str(record or self.record(firm))]
        code, (out, err) = main(words), self._capsys.readouterr()
        read = json.loads if "--json" in words else lambda text: re.split(r"  +", text)
        return SimpleNamespace(code=code, out=out, err=err, rows=[*map(read, out.splitlines())])


@pytest.fixture
def desk(tmp_path, capsys):
    return Desk(tmp_path, capsys)
