"""This tree has every command, option and public Python name of each release."""

import json
import subprocess
import sys

import pytest

from tests.support import release

pytestmark = pytest.mark.slow

# If these are not found, the surface was not read.
FACTS = {
    "gateway run --rulebook otc-2009",
    "gateway.client.Client.confirm(trader=)",
    "gateway.client.Decision.trade_ref",
    "gateway.engine.Engine.process(records in place 1)",
}


def surface(python, commit):
    """Of the names that were public at that commit."""
    page = release.git("show", f"{commit}:docs/python.md")
    command = [python, "-m", "tests.release.surface"]
    printed = subprocess.check_output(command, input=page, cwd=release.ROOT)
    return (set(facts) for facts in json.loads(printed).values())


def test_all_that_the_release_offered_is_kept_and_nothing_more_is_demanded(commit):
    offered, demanded = surface(release.python(commit), commit)
    offers, demands = surface(sys.executable, commit)
    assert offered > FACTS
    assert sorted(offered - offers) == []
    # A new command may demand what it likes.
    old = [each for each in demands - demanded if " ".join(each.split()[:2]) in offered]
    assert old + [each for each in demands - demanded if "(" in each] == []
