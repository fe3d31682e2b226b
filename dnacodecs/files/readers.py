"""Blocks of bytes as a binary file: in order, or seekable."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dnacodecs.errors import DnzError
from dnacodecs.files.sources import Source


class BlockReader(io.RawIOBase):
    """The blocks, which are any buffers of bytes, one after another."""

    mode = "rb"

    def __init__(self, blocks: Iterable[Any], on_close: Callable[[], object] = tuple) -> None:
        self._blocks, self._block, self._on_close = iter(blocks), np.empty(0, np.uint8), on_close
        self._failure: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._failure is not None:  # A failed generator would look like the end of the file.
            raise self._failure
        try:
            while not len(self._block) and (block := next(self._blocks, None)) is not None:
                self._block = np.frombuffer(block, np.uint8)
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else DnzError("was interrupted")
            raise
        size = min(len(buffer), len(self._block))
        np.frombuffer(buffer, np.uint8)[:size] = self._block[:size]  # NumPy lets other threads run.
        self._block = self._block[size:]
        return size

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._on_close()


class RangeReader(io.RawIOBase):
    """`read(start, stop)` gives those bytes, or the first of them, and none past the end."""

    mode = "rb"

    def __init__(self, read: Callable[[int, int], Any], size: int) -> None:
        self._read, self._size, self._position = read, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._take(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return self.take(1 << 62)

    def take(self, size: int) -> bytes:
        """So many bytes, unless the file ends first."""
        data = io.BytesIO()
        while data.tell() < size and data.write(self._take(size - data.tell())):
            pass
        return data.getvalue()

    def _take(self, most: int) -> Any:
        data = self._read(self._position, self._position + most)
        self._position += len(data)
        return data


class SourceFile(RangeReader):
    """A source, up to `end`, as a file. It does not own the source."""

    def __init__(self, source: Source, end: int | None = None) -> None:
        size = source.size if end is None else end

        def read(start: int, stop: int) -> memoryview:
            buffer = memoryview(bytearray(max(min(stop, size) - start, 0)))
            source.read([(start, buffer)])
            return buffer

        super().__init__(read, size)
        self.name = source.name

    def read_at(self, offset: int, size: int) -> bytes:
        return bytes(self._read(offset, offset + size))
