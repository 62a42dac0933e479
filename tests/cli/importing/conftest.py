import json
import re
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from gateway.cli.main import main
from tests.cli.importing.listings import (
    SIEMENS,
    BeforeListing,
    content,
    dax,
    future,
    load,
)


@pytest.fixture
def run(tmp_path, capsys):
    """Runs `gateway import --output` on a file, which is given as its path or its content."""
    numbers = count()

    def run(kind, source, *options):
        output = tmp_path / f"{next(numbers)}.jsonl"
        if not isinstance(source, Path):
            content, source = source, output.with_suffix(".csv")
            source.write_bytes(content if isinstance(content, bytes) else content.encode())
        code = main(["import", kind, *map(str, (source, "--output", output, *options))])
        out, err = capsys.readouterr()
        lines = output.read_bytes().splitlines() if output.exists() else []
        return SimpleNamespace(
            code=code,
            out=out,
            err=err,
            path=output,
            lines=lines,
            messages=list(map(json.loads, lines)),
            bad={int(row): text for row, text in re.findall(r", row (\d+): (.*)", err)},
        )

    return run


@pytest.fixture
def listed(run):
    """A venue that has read a listing, and has been restarted since."""
    venue = BeforeListing()
    load(venue, run("listing", content(future(), dax(), SIEMENS, dax("ODX1", "17;8;17;8;4"))))
    venue.restart()
    return venue
