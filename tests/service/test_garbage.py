"""Cycles that have grown old are collected before midnight, if they are many."""

import gc
import sys
import weakref

from gateway.service.memory import Growth


class Cycle:
    def __init__(self):
        self.itself = self


def test_old_garbage_stays_until_the_objects_have_doubled(monkeypatch):
    blocks = [1000]
    monkeypatch.setattr(sys, "getallocatedblocks", lambda: blocks[0])
    growth = Growth()
    gc.disable()
    try:
        for count, is_collected in [(4, False), (6, True), (12, False), (13, True)]:
            garbage, blocks[0] = weakref.ref(Cycle()), count * 10**6
            growth.check()
            assert (garbage() is None) == is_collected
    finally:
        gc.enable()
