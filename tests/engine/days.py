"""The random days that the engine's tests share."""

import os

from tests.support.random_day import random_days

SEEDS = range(int(os.environ.get("SEEDS", "4")))


def rulebook_of(seed):
    return "otc-2009" if seed % 3 == 2 else "t7"


def days(seed):
    return random_days(seed, rulebook_of(seed))
