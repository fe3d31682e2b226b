"""Large buffers that are used again, since touching fresh memory costs more than the work."""

from __future__ import annotations

import contextlib
import ctypes
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnacodecs.kernels import U8

_SMALLEST = 1 << 18
_LARGEST = 1 << 26
_PAGE = 4096


class Recycling:
    """Buffers are kept for as long as any of these exists."""

    def __init__(self) -> None:
        self.idle: deque[U8] = deque()
        self.most_idle = 0


def _none() -> Recycling | None:
    return None


_current: Any = _none


def recycling(threads: int = 1) -> Recycling:
    """Hold the result to have buffers used again."""
    global _current
    pool: Recycling = _current() or Recycling()
    pool.most_idle = max(pool.most_idle, 6 + 3 * threads)
    _current = weakref.ref(pool)
    return pool


def _give_back(memory: U8) -> None:
    if pool := _current():
        pool.idle.append(memory)
        if len(pool.idle) > pool.most_idle:
            with contextlib.suppress(IndexError):  # Other threads may have taken them all.
                pool.idle.popleft()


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
    # Some AMD CPUs read a file several times more slowly into memory that starts just past a
    # page's start, as malloc's does.
    memory = np.empty(size + size // 8 + _PAGE, np.uint8)
    return memory[(_PAGE // 2 - memory.ctypes.data) % _PAGE :]


def _size(parts: Sequence[Any]) -> int:
    return sum(memoryview(part).nbytes for part in parts)


def _fill(whole: U8, parts: Sequence[Any]) -> None:
    address = whole.ctypes.data
    for part in parts:
        array = np.frombuffer(part, np.uint8)
        ctypes.memmove(address, array.ctypes.data, len(array))
        address += len(array)


def joined(parts: Sequence[Any]) -> bytes:
    """As `b"".join`, which for arrays would hold the GIL."""
    if (size := _size(parts)) < _SMALLEST:
        return b"".join(parts)
    whole = bytes(size)  # Nobody else has seen it, so it may still be written to.
    _fill(np.frombuffer(whole, np.uint8), parts)
    return whole


def concatenated(parts: Sequence[bytes]) -> U8:
    """As `joined`, in a spare buffer."""
    if (size := _size(parts)) < _SMALLEST:
        return np.frombuffer(b"".join(parts), np.uint8)
    whole, at = spare(size), 0
    for part in parts:
        if len(part) < _SMALLEST:
            whole.data[at : at + len(part)] = part
        else:
            _fill(whole[at:], [part])
        at += len(part)
    return whole
