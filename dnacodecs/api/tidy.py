"""`dnacodecs.tidy`: FASTA or FASTQ for parsers that are stricter than `Archive`."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO, Any

from dnacodecs.files.sources import read_some
from dnacodecs.formats.cutter import Cutter
from dnacodecs.formats.tidy import Tidier
from dnacodecs.kernels import U8

#: A block of this size is still in the CPU's cache when its reader gets to it.
_BLOCK_SIZE = 1 << 20


def tidy(file: IO[bytes]) -> IO[bytes]:
    """A binary file that gives this one's text, less all that `Archive` overlooks in it.

    UTF-16 comes as UTF-8. Other formats and malformed records are passed on as they are.
    Closing it closes `file`.
    """
    return io.BufferedReader(_Tidying(file), 1 << 16)


class _Tidying(io.RawIOBase):
    mode = "rb"

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.name = file, getattr(file, "name", "")
        self._blocks, self._block = _tidy_blocks(file), memoryview(b"")
        self._failure: BaseException | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._failure:  # A failed generator would look like the end of the file.
            raise self._failure
        try:
            while not self._block and (block := next(self._blocks, None)) is not None:
                self._block = block.data
        except BaseException as error:
            self._failure = error
            raise
        size = min(len(buffer), len(self._block))
        buffer[:size], self._block = self._block[:size], self._block[size:]
        return size

    def close(self) -> None:
        super().close()
        self._file.close()


def _tidy_blocks(file: IO[bytes]) -> Iterator[U8]:
    cutter, tidier = Cutter(_BLOCK_SIZE, level=1), Tidier()
    while size := read_some(file, cutter.space()):
        yield from map(tidier.tidy, cutter.fill(size))
    yield from map(tidier.tidy, cutter.finish())
