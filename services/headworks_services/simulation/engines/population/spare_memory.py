"""Reuses the memory of tapes.

The system clears each page of a large new array as it is first written, which would add a third to
the time of a run.
"""

import mmap
import threading
import time
import weakref
from contextlib import suppress
from functools import cache

import numpy as np

from headworks_services.serving.arrays import Floats

# Below the first size the C library reuses memory itself. At most the second is kept idle.
_LEAST_BYTES, _MOST_IDLE_BYTES = 8 << 20, 420 << 20
_KEPT_S = 10
_idle: list[mmap.mmap] = []
_is_in_use = threading.Event()


def floats(count: int) -> Floats:
    """Return an array with any content. Its memory is reused once no view of it is left."""
    size = 8 * count
    if size < _LEAST_BYTES:
        return np.empty(count)
    _is_in_use.set()
    _start_releasing()
    array = np.frombuffer(block := _take(size), np.float64, count)
    weakref.finalize(array, _give_back, block).atexit = False
    return array


@cache
def _start_releasing() -> None:
    threading.Thread(target=_release_when_unused, name="spare memory", daemon=True).start()


def _release_when_unused() -> None:
    while True:
        _is_in_use.clear()
        time.sleep(_KEPT_S)
        if not _is_in_use.is_set():
            _idle.clear()


def _take(size: int) -> mmap.mmap:
    # No lock: a finalizer may run at any point of any thread, and each step here is atomic.
    for block in sorted(_idle, key=len):
        # A small tape that is kept for long must not pin a large block.
        if size <= len(block) <= 3 * size:
            try:
                _idle.remove(block)
                return block
            except ValueError:  # another thread was quicker
                continue
    if all(len(block) < size for block in list(_idle)):
        _idle.clear()
    # The slack lets a slightly larger tape use it too. Pages that are never written cost nothing.
    private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
    block = mmap.mmap(-1, size + size // 8, **private)
    if hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            block.madvise(mmap.MADV_HUGEPAGE)
    return block


def _give_back(block: mmap.mmap) -> None:
    if len(block) + sum(map(len, list(_idle))) <= _MOST_IDLE_BYTES:
        _idle.append(block)
