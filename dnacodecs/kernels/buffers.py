"""Large buffers that are used again, since touching fresh memory costs more than the work."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import weakref
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnacodecs.kernels import U8, kernel

_SMALLEST = 1 << 18
_LARGEST = 1 << 26
_PAGE, _HUGE = 4096, 1 << 22
#: Unlike `bytes(size)`, it does not clear them with the GIL held.
_new_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)


class Recycling:
    """Buffers are kept for as long as any of these exists."""

    def __init__(self) -> None:
        self.idle: deque[U8] = deque()
        self.most_idle = 0


def _none() -> Recycling | None:
    return None


_current: Any = _none
#: The memory that is in use, with a weak reference to the array that it was lent as.
_lent: dict[int, tuple[Any, U8]] = {}


def recycling(threads: int = 1) -> Recycling:
    """Hold the result to have buffers used again."""
    global _current
    pool: Recycling = _current() or Recycling()
    pool.most_idle = max(pool.most_idle, 6 + 3 * threads)
    _current = weakref.ref(pool)
    return pool


def _give_back(watcher: weakref.ref[U8]) -> None:
    _, memory = _lent.pop(id(watcher))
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
    watcher = weakref.ref(lent, _give_back)
    _lent[id(watcher)] = watcher, memory
    return lent


def mapped(size: int) -> U8:
    """Room for the worst case, of which only the small pages that are used take memory."""
    if size < _HUGE:
        return np.empty(size, np.uint8)
    private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
    try:
        return np.frombuffer(mmap.mmap(-1, size, **private), np.uint8)
    except OSError as error:
        raise MemoryError(f"cannot map {size} bytes: {error.strerror}") from error


def zeroed(size: int) -> U8:
    """As `spare`, but all zero."""
    if _current() is None or not _SMALLEST <= size <= _LARGEST:
        return np.zeros(size, np.uint8)
    memory = spare(size)
    _clear(memory)
    return memory


@kernel
def _clear(memory: U8) -> None:
    for at in range(len(memory)):
        memory[at] = 0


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


def _ask_for_huge_pages(memory: U8) -> None:
    """As NumPy does for its own arrays. It is only a hint."""
    if len(memory) >= _HUGE and hasattr(mmap, "MADV_HUGEPAGE"):
        start = memory.ctypes.data
        pages = ctypes.c_void_p(start - start % mmap.PAGESIZE), ctypes.c_size_t(len(memory))
        ctypes.CDLL(None).madvise(*pages, mmap.MADV_HUGEPAGE)


def joined(parts: Sequence[Any]) -> bytes:
    """As `b"".join`, which for arrays would hold the GIL."""
    if (size := _size(parts)) < _SMALLEST:
        return b"".join(parts)
    whole: bytes = _new_bytes(None, size)  # Nobody else has seen it, so it may be written to.
    _ask_for_huge_pages(view := np.frombuffer(whole, np.uint8))
    _fill(view, parts)
    return whole


def concatenated(parts: Sequence[Any]) -> U8:
    """As `joined`, in a spare buffer."""
    if (size := _size(parts)) < _SMALLEST:
        return np.frombuffer(b"".join(parts), np.uint8)
    whole, at = spare(size), 0
    for part in parts:
        if len(part) < _SMALLEST:
            whole.data[at : at + len(part)] = memoryview(part)
        else:
            _fill(whole[at:], [part])
        at += len(part)
    return whole
