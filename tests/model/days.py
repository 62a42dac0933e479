"""Seeded days in which mishaps and obstacles come between the ordinary random acts."""

from functools import cache
from itertools import pairwise
from random import Random

from tests.model.desk import Desk
from tests.model.mishaps import MISHAPS
from tests.model.obstacles import OBSTACLES
from tests.support.random_day import DAYS


class _Days(Desk):
    def acts(self):
        return super().acts() | {self.episode: 5}

    def episode(self):
        self.tidy()
        self.deal(*MISHAPS, *OBSTACLES * 3)(self)


@cache
def eventful_days(seed):
    days = _Days(Random(seed), "otc-2009" if seed % 3 == 2 else "t7")
    for previous, day in pairwise(DAYS):
        days.run(previous, day)
    return days
