"""Seeded days in which mishaps and obstacles come between the ordinary random acts."""

from functools import cache

from tests.model.desk import Desk
from tests.model.mishaps import MISHAPS
from tests.model.obstacles import OBSTACLES
from tests.support.random_day import DAYS, rulebook_of


class _Days(Desk):
    def acts(self):
        return super().acts() | {self.episode: 5}

    def episode(self):
        self.tidy()
        self.one_of(*MISHAPS, *OBSTACLES * 3)(self)


@cache
def eventful_days(seed):
    return _Days(seed, rulebook_of(seed)).through(DAYS)
