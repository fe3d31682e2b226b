"""Looks at the next bytes of any binary file before taking them."""

from __future__ import annotations

import io
from typing import IO, Any

from dnacodecs.files.sources import read_some

_READ_SIZE = 1 << 18


class Lookahead(io.RawIOBase):
    """It does not own the file. What `peek` gave is never overwritten, so threads may keep it."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.name = file, getattr(file, "name", None)
        #: How many bytes have been taken.
        self.offset = 0
        self._buffer, self._start, self._stop = memoryview(b""), 0, 0
        self._has_ended = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := min(len(buffer), self._stop - self._start):
            buffer[:size] = self.take(size)
        elif not self._has_ended:
            size = read_some(self.file, buffer)
            self.offset += size
        return size

    def passed_through(self) -> IO[bytes] | None:
        """The file, if nothing of it is held here. Reading from it does not count in `offset`."""
        return self.file if self._start == self._stop and not self._has_ended else None

    def peek(self, size: int) -> memoryview:
        """The next bytes: this many, unless the file ends first."""
        if self._stop - self._start < size and not self._has_ended:
            self._fill(size)
        return self._buffer[self._start : min(self._start + size, self._stop)]

    def peek_some(self, most: int) -> memoryview:
        """At least one byte, unless the file has ended."""
        return self.peek(min(max(self._stop - self._start, 1), most))

    def take(self, size: int) -> memoryview:
        data = self.peek(size)
        self._start += len(data)
        self.offset += len(data)
        return data

    def _fill(self, size: int) -> None:
        if self._start + size > len(self._buffer):
            held = self._buffer[self._start : self._stop]
            # A first look reads no more than it needs, since that might wait on a pipe.
            self._buffer = memoryview(bytearray(size + (_READ_SIZE if self._buffer else 0)))
            self._buffer[: len(held)] = held
            self._start, self._stop = 0, len(held)
        while self._stop - self._start < size and not self._has_ended:
            count = read_some(self.file, self._buffer[self._stop :])
            self._stop, self._has_ended = self._stop + count, not count
