"""Shares each large read of a local file between threads.

Copying from the page cache would otherwise be a quarter of the work at level 1, all on one thread.
"""

from __future__ import annotations

import io
import os
import stat
from collections.abc import Callable, Iterable
from typing import IO, Any

#: Calls a function on each item, on any threads, and gives the results in order.
Map = Callable[[Callable[[int], int], Iterable[int]], list[int]]

#: Handing over a smaller one takes about as long as reading it.
_SMALLEST_SHARE = 1 << 20
#: With fewer, the others are too busy to help.
_LEAST_THREADS = 4


def spread(file: IO[bytes], map: Map, threads: int) -> IO[bytes]:
    """The file itself, unless it is an unbuffered regular one. The result does not own it."""
    if threads < _LEAST_THREADS or type(file) is not io.FileIO or not hasattr(os, "preadv"):
        return file
    is_regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    return _Spread(file, map, threads // 2) if is_regular else file  # type: ignore[return-value]


class _Spread(io.RawIOBase):
    def __init__(self, file: io.FileIO, map: Map, helpers: int) -> None:
        self._file, self._map, self._helpers, self.name = file, map, helpers, file.name

    def readable(self) -> bool:
        return True

    def passed_through(self) -> IO[bytes]:
        """For a reader that can do better, by reading whole blocks ahead."""
        return self._file

    def readinto(self, buffer: Any) -> int:
        view, descriptor = memoryview(buffer), self._file.fileno()
        share = max(-(-len(view) // self._helpers), _SMALLEST_SHARE)
        # Files such as those of /proc give no size, and may not take positions.
        if len(view) <= share or os.fstat(descriptor).st_size <= _SMALLEST_SHARE:
            return self._file.readinto(view)
        origin, total = self._file.tell(), 0

        def read(at: int) -> int:
            return os.preadv(descriptor, [view[at : at + share]], origin + at)

        for count in self._map(read, range(0, len(view), share)):
            total += count
            if count < share:  # What was read beyond a short share does not follow on from it.
                break
        self._file.seek(origin + total)
        return total
