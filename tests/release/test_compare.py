"""The tool behind `make compare` finds a difference, and finds none where there is none."""

import pytest

from gateway.engine import Engine
from loadtest.compare.__main__ import Difference, compare
from tests.support import release

pytestmark = pytest.mark.slow


def test_another_process_gives_the_same_bytes_and_one_wrong_byte_is_shown(monkeypatch):
    if release.git("status", "--porcelain", "gateway"):
        pytest.skip("compares with HEAD, and the package has changes that are not committed")
    head = release.git("rev-parse", "--short", "HEAD").decode().strip()
    assert compare(head, 0, [])["output", "accepted"] > 100

    process = Engine.process

    def misspelling(engine, records):
        outputs = process(engine, records)
        for output in outputs:
            output.reports = [(f, r.replace(b"pending", b"pendinG")) for f, r in output.reports]
        return outputs

    monkeypatch.setattr(Engine, "process", misspelling)
    shown = r"(?s)seed 0 .*differs in \['reports'\].*that commit:.*this tree:.*pendinG"
    with pytest.raises(Difference, match=shown):
        compare(head, 0, [])
