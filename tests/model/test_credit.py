"""Over ten days no accept breaks a limit at the marks, and no good trade is refused.

Set MODEL_SEEDS=30 to search further.
"""

import os
import pickle
import subprocess
import sys
from collections import Counter

import pytest

from tests.model.credit.checker import Checker
from tests.model.credit.contracts import PRODUCTS, ms_at
from tests.model.credit.feed import GAPS
from tests.model.credit.runs import run
from tests.support import release

# Each seed, and its number of shards.
RUNS = [(seed, 3 if seed % 2 else 1) for seed in range(int(os.environ.get("MODEL_SEEDS", "4")))]
EACH_RUN = pytest.mark.parametrize(
    ("seed", "shards"),
    [RUNS[0], *(pytest.param(*each, marks=pytest.mark.slow) for each in RUNS[1:])],
)

# On one worker, so that the days are played only once.
pytestmark = pytest.mark.xdist_group("credit")


@EACH_RUN
def test_no_accept_breaks_a_limit_or_a_step_at_the_marks(seed, shards):
    assert run(seed, shards).checker.wrong_accepts == []


@EACH_RUN
def test_no_trade_is_refused_that_is_within_every_limit_and_has_its_inputs(seed, shards):
    assert run(seed, shards).checker.wrong_refusals == []


@EACH_RUN
def test_queries_show_the_checkers_positions_marks_and_figures(seed, shards):
    assert run(seed, shards).checker.differences == []


def lacking(floors, found, runs=1):
    return {key: found[key] for key, floor in floors.items() if found[key] < floor * runs}


HABITS = ("evening", "weekend", "morning", "late", "lines", "none")
IN_EVERY_RUN = {
    "business day": 10, "weekend": 2, "holiday": 1, "fall in percent": 10, "restore": 10,
    "accepted": 250, "refused": 80, "reversed": 5, "transferred": 5, "figures compared": 50,
    "at the edge of a limit": 20, "positions compared": 300,
    **{("gap", gap): 1 for gap in GAPS},
    **{("statement", when): 1 for when in HABITS},
    **{("accepted in", product): 5 for product in PRODUCTS},
}  # fmt: skip
ON_AVERAGE = {
    "accepted at confirmation": 5, "expired": 2, "transferred on a later day": 3,
    "transferred across the split": 0.5, "adjusted series": 3, "statement in parts": 3,
    "weekly under the monthly's ID": 3, "passed under close-only": 5, "release": 2,
    "passed in spite of a missing input": 2, "busted": 3, "busted after a give-up": 0.5,
    **{("accepted in", weekly): 0.5 for weekly in ("ODX1", "ODX2")},
    **{("accepted with", part): 2 for part in ("legs", "futures_leg", "share_leg")},
    **{("held to its close", product): 0.5 for product in PRODUCTS},
    **{("step by the market alone", step): 0.5 for step in ("close_only", "stop")},
    **{("passed over", figure): 2 for figure in ("max_margin", "max_loss")},
    ("passed within 2% of", "max_margin"): 3,
    **{
        ("refused only for", cause): 2
        for cause in ("max_margin", "max_loss", "max_net", "close_only", "missing input")
    },
    ("refused only for", "closed"): 1,
    # A firm at its stop is close-only too, so a stop is seldom the only cause.
    ("refused only for", "stop"): 1,
}  # fmt: skip
WITH_SHARDS = {"shard notice": 20, "passed with an excess elsewhere": 5}


def counts(runs):
    return sum((run(*each).played + run(*each).checker.seen for each in runs), Counter())


@EACH_RUN
def test_a_run_has_every_ingredient_and_many_accepts_and_refusals(seed, shards):
    assert lacking(IN_EVERY_RUN, counts([(seed, shards)])) == {}


@pytest.mark.slow
def test_the_runs_meet_every_rule_from_both_sides():
    assert lacking(ON_AVERAGE, counts(RUNS), len(RUNS)) == {}
    assert lacking(WITH_SHARDS, counts(RUNS[1::2]), len(RUNS[1::2])) == {}


@pytest.mark.slow
def test_the_checker_imports_nothing_of_the_gateway():
    program = "import sys; sys.modules['gateway'] = None; import tests.model.credit.checker"
    subprocess.run([sys.executable, "-c", program], cwd=release.ROOT, check=True)


@pytest.mark.slow
def test_the_checker_objects_to_release_1_1_0_on_both_counts():
    """It is not blamed for a message that it does not know, so the days end before the split."""
    days, checker = run(*RUNS[0]), Checker()
    records = [each for each in days.records if each[1] < ms_at(days.ex_date)]
    command = [release.python(release.COMMITS["1.1.0"]), "-m", "tests.model.replay"]
    said = subprocess.check_output(command, input=pickle.dumps(("t7", records)), cwd=release.ROOT)
    for record, bodies in zip(records, pickle.loads(said), strict=True):
        checker.read(*record[:3], [(0, body) for body in bodies])
    assert {each.kind for each in checker.wrong_accepts} >= {"max_margin", "max_net", "close_only"}
    assert {each.kind for each in checker.wrong_refusals} >= {
        "limit_exceeded",
        "no_reference_price",
    }
