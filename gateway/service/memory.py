"""When garbage is collected and, with glibc, when freed memory goes back to the system."""

import ctypes
import gc
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_MIB = 1024 * 1024
# A venue has about so many once its caches are full, and to walk them takes 0.3 s.
_USUAL_BLOCKS = 2_500_000


def collect_in_moments() -> None:
    """Deciding makes almost no cycles, and a stop waits for every object that is walked.

    So only young objects are, a few milliseconds' worth at a time. The rest wait for midnight,
    or for `Growth`.
    """
    gc.freeze()
    gc.set_threshold(2000, 2, 1_000_000)


class Growth:
    """Bounds old garbage, whatever makes it: all objects are walked once they have doubled."""

    def __init__(self) -> None:
        self._blocks = sys.getallocatedblocks()

    def check(self) -> None:
        if sys.getallocatedblocks() > 2 * max(self._blocks, _USUAL_BLOCKS):
            gc.collect()
            self._blocks = sys.getallocatedblocks()


def reuse_buffers() -> None:
    """Otherwise each batch's buffer is fresh from the system, at a page fault for every 4 kB."""
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 4 * _MIB)
        mallopt(_TRIM_THRESHOLD, 32 * _MIB)


def trim() -> None:
    """glibc keeps the buffers of a backlog or a restore for ever."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
