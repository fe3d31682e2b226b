"""The share of a run's CPU time that more threads could not spread. For Linux.

python benchmarks/serial_share.py FILE [LEVEL]     # an archive is decoded, anything else compressed

The profiling timer interrupts whichever thread is running. A sample is serial if that thread holds
the GIL, or is the one that hands out the work. So the result does not depend on the cores at hand.
"""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
from typing import Any, NamedTuple

import numba
import numpy as np

import dnacodecs

THREADS = 16
_LEAST_SAMPLES = 6000
_libc = ctypes.CDLL(None)
_libc.signal.argtypes = ctypes.c_int, ctypes.c_void_p


class Share(NamedTuple):
    samples: int
    with_gil: float
    #: In the main thread, without the GIL.
    in_main: float

    @property
    def serial(self) -> float:
        return self.with_gil + self.in_main


def _counter(counts: Any) -> Any:
    """A C signal handler that counts samples with the GIL, in the main thread, and elsewhere."""
    has_gil = ctypes.CFUNCTYPE(ctypes.c_int)(("PyGILState_Check", ctypes.pythonapi))
    thread = ctypes.CFUNCTYPE(ctypes.c_int64)(("pthread_self", _libc))
    add = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64)(("sem_post", _libc))
    main, address, stride = threading.get_ident(), counts.ctypes.data, counts.strides[0]

    @numba.cfunc("void(int32)")  # type: ignore[untyped-decorator, unused-ignore]
    def count(number: int) -> None:
        add(address + stride * (0 if has_gil() else 1 if thread() == main else 2))

    return count


def measure(source: str, level: int) -> Share:
    def work() -> None:
        with open(os.devnull, "wb", buffering=0) as nowhere:
            if source.endswith(".dnz"):
                dnacodecs.decompress_file(source, nowhere, THREADS)
            else:
                dnacodecs.compress_file(source, nowhere, level, threads=THREADS)

    def totals() -> list[int]:
        values = [ctypes.c_int() for _ in semaphores]
        for semaphore, value in zip(semaphores, values, strict=True):
            _libc.sem_getvalue(ctypes.c_void_p(semaphore.ctypes.data), ctypes.byref(value))
        return [value.value for value in values]

    # A semaphore is the one counter that a signal handler may use from any thread.
    semaphores = np.zeros((3, 8), np.int64)
    for semaphore in semaphores:
        _libc.sem_init(ctypes.c_void_p(semaphore.ctypes.data), 0, 0)
    handler = _counter(semaphores)
    # Imports are no part of the share: they do not grow with the job.
    dnacodecs.decompress(dnacodecs.compress(b">a\n" + b"ACGT" * 999, level))
    _libc.signal(signal.SIGPROF, handler.address)
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    try:
        while sum(totals()) < _LEAST_SAMPLES:
            work()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, signal.SIG_IGN)
    with_gil, in_main, _ = counts = totals()
    return Share(sum(counts), with_gil / sum(counts), in_main / sum(counts))


if __name__ == "__main__":
    print(measure(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 3))
