"""Lets threads share numbered tasks inside one kernel call each, with no step through Python.

A thread takes the next number, waits until enough tasks are done, and does its own. It waits only
for tasks that were taken earlier, so all get done however few of the threads ever start.
"""

from __future__ import annotations

import ctypes
import weakref
from typing import Any

import numpy as np

from dnacodecs.kernels import I64, Struct, routine, step
from dnacodecs.kernels.calls import call


def _from_python(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((f"PyThread_{name}_lock", ctypes.pythonapi))


# The interpreter's plain locks exist on every system, and need no GIL.
_allocate = _from_python("allocate", ctypes.c_void_p)
_acquire = _from_python("acquire", ctypes.c_int, ctypes.c_void_p, ctypes.c_int)
_release = _from_python("release", None, ctypes.c_void_p)
_free = _from_python("free", None, ctypes.c_void_p)


class Turns(Struct):
    acquire: int
    release: int
    #: The lock of all the other fields.
    guard: int
    #: For each thread: a lock that is released to wake it, and the count that it sleeps for, or 0.
    bells: I64
    awaited: I64
    taken: int = 0
    done: int = 0


def new_turns(threads: int) -> Turns:
    guard, *bells = locks = [_allocate() for _ in range(1 + threads)]
    if not all(locks):
        raise MemoryError("cannot make a lock")
    for bell in bells:
        _acquire(bell, 1)
    acquire, release = (ctypes.cast(f, ctypes.c_void_p).value or 0 for f in (_acquire, _release))
    turns = Turns(acquire, release, guard, np.array(bells, np.int64), np.zeros(threads, np.int64))
    weakref.finalize(turns, _free_all, guard, bells).atexit = False
    return turns


def _free_all(guard: int, bells: list[int]) -> None:
    for bell in bells:
        _release(bell)
        _free(bell)
    _free(guard)


@step
def _lock(turns: Turns, lock: int) -> None:
    call(turns.acquire, lock, 1, 0, 0)


@step
def _unlock(turns: Turns, lock: int) -> None:
    call(turns.release, lock, 0, 0, 0)


@routine
def take_turn(turns: Turns) -> int:
    """The number of the next task, which may be past the last."""
    _lock(turns, turns.guard)
    number = turns.taken
    turns.taken += 1
    _unlock(turns, turns.guard)
    return number


@routine
def await_done(turns: Turns, thread: int, count: int) -> None:
    """Sleep until so many tasks have ended. All that they wrote can then be read."""
    _lock(turns, turns.guard)
    must_sleep = turns.done < count
    turns.awaited[thread] = count * must_sleep
    _unlock(turns, turns.guard)
    if must_sleep:
        _lock(turns, turns.bells[thread])


@routine
def end_turn(turns: Turns) -> None:
    _lock(turns, turns.guard)
    turns.done += 1
    for thread in range(len(turns.awaited)):
        if turns.awaited[thread] == turns.done:
            turns.awaited[thread] = 0
            _unlock(turns, turns.bells[thread])
    _unlock(turns, turns.guard)
