"""Large buffers that are used again, since touching fresh memory costs more than the work."""

from __future__ import annotations

import ctypes
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnacodecs.kernels import U8

_SMALLEST = 1 << 18
_LARGEST = 1 << 26
_MOST_IDLE = 12


class Recycling:
    """Buffers are kept for as long as any of these exists."""

    def __init__(self) -> None:
        self.idle: deque[U8] = deque(maxlen=_MOST_IDLE)


def _none() -> Recycling | None:
    return None


_current: Any = _none


def recycling() -> Recycling:
    """Hold the result to have buffers used again."""
    global _current
    pool: Recycling = _current() or Recycling()
    _current = weakref.ref(pool)
    return pool


def _give_back(memory: U8) -> None:
    if pool := _current():
        pool.idle.append(memory)


def spare(size: int) -> U8:
    """Uninitialised bytes. They are free for another use once no view of them is left."""
    pool = _current()
    if pool is None or not _SMALLEST <= size <= _LARGEST:
        return np.empty(size, np.uint8)
    memory = _take(pool.idle, size)
    # Views keep alive the first array that is not itself a view of an array, which is this one.
    lent = np.frombuffer(memory.data, np.uint8, size)
    weakref.finalize(lent, _give_back, memory).atexit = False
    return lent


def _take(idle: deque[U8], size: int) -> U8:
    for _ in range(len(idle)):
        try:
            memory = idle.pop()
        except IndexError:
            break
        if size <= len(memory) <= size + size // 2:
            return memory
        idle.appendleft(memory)
    return np.empty(size + size // 8, np.uint8)


def joined(parts: Sequence[Any]) -> bytes:
    """As `b"".join`, which for arrays would hold the GIL."""
    arrays = [np.frombuffer(part, np.uint8) for part in parts]
    size = sum(map(len, arrays))
    if size < _SMALLEST:
        return b"".join(parts)
    whole = bytes(size)  # Nobody else has seen it, so it may still be written to.
    address = np.frombuffer(whole, np.uint8).ctypes.data
    for array in arrays:
        ctypes.memmove(address, array.ctypes.data, len(array))
        address += len(array)
    return whole
