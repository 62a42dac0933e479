"""The tool behind `make compare` finds a difference, and finds none where there is none."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.release import ROOT, git

pytestmark = pytest.mark.slow

MISSPELLING = """
def _misspelling(engine, records, process=Engine.process):
    outputs = process(engine, records)
    for output in outputs:
        output.reports = [(f, r.replace(b"pending", b"pendinG")) for f, r in output.reports]
    return outputs

Engine.process = _misspelling
"""


def compare(tree):
    """One seed, with the `gateway` in that folder."""
    command = [sys.executable, "-m", "loadtest.compare", "--records", "1"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(command, cwd=tree, env=env, capture_output=True, text=True, timeout=240)


def test_another_process_gives_the_same_bytes_and_one_wrong_byte_is_shown(tmp_path):
    if git("status", "--porcelain", "gateway"):
        pytest.skip("compares with HEAD, and the package has changes that are not committed")
    same = compare(ROOT)
    assert same.returncode == 0, same.stdout + same.stderr
    # A change to the gateway can leave the days refused throughout, and equal for that reason.
    for what, least in (("accepted", 500), ("margin refusal", 30)):
        assert int(re.search(rf" {what} (\d+)", same.stdout)[1]) > least

    shutil.copytree(ROOT / "gateway", tmp_path / "gateway")
    with open(tmp_path / "gateway/engine/__init__.py", "a") as module:
        module.write(MISSPELLING)
    other = compare(tmp_path)
    assert other.returncode == 1
    shown = r"(?s)seed 0 .*differs in \['reports'\].*that commit:.*this tree:.*pendinG"
    assert re.search(shown, other.stdout), other.stdout + other.stderr
