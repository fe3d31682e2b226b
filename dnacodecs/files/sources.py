"""Where an archive's bytes come from, for reading in any order."""

from __future__ import annotations

import io
import os
import stat
from typing import IO, Any

from dnacodecs.errors import CorruptError, OptionError

#: Where to read from, and the buffer to fill.
Request = tuple[int, memoryview]


def read_some(file: IO[bytes], buffer: memoryview) -> int:
    """Fill part of a buffer from any binary file. 0 means the end of the file."""
    try:
        # A buffered `readinto` would go on waiting for a pipe after Ctrl-C.
        is_buffered = type(file) is io.BufferedReader
        count = (file.readinto1 if is_buffered else file.readinto)(buffer)  # type: ignore[attr-defined]
    except (AttributeError, NotImplementedError, io.UnsupportedOperation):
        data = file.read(len(buffer))
        if isinstance(data, str):
            raise OptionError("the file is open in text mode: open it in binary mode") from None
        count = None if data is None else len(data)
        if count:
            buffer[:count] = data
    if count is None:  # Taking this for the end would lose the rest.
        raise BlockingIOError("the file is non-blocking and has no data ready")
    return count


def regular_file(file: Any) -> IO[bytes] | None:
    """The file on disk that this one simply reads on from, if any thread may `pread` that."""
    while hasattr(file, "passed_through"):
        file = file.passed_through()
    raw = file.raw if type(file) is io.BufferedReader else file
    is_plain = type(raw) is io.FileIO and hasattr(os, "preadv")
    return file if is_plain and stat.S_ISREG(os.fstat(raw.fileno()).st_mode) else None


class Source:
    """An archive that can be read in any order, by one thread at a time."""

    size: int
    #: Whether a request costs a round trip, so that reading ahead is worth it.
    is_remote = False
    #: For messages.
    name: str | None = None
    # For `container.retry`: whether damage is mended, what does that, and whether it was told.
    may_mend, has_warned = True, False
    mender: Any = None

    def read(self, requests: list[Request]) -> None:
        """Fill every buffer, or raise."""
        for offset, buffer in requests:
            while len(buffer):
                count = self._read_some(offset, buffer)
                if not count:
                    raise CorruptError(f"the archive has shrunk: it now ends before byte {offset}")
                offset, buffer = offset + count, buffer[count:]

    def read_at(self, offset: int, size: int) -> bytes:
        buffer = bytearray(size)
        self.read([(offset, memoryview(buffer))])
        return bytes(buffer)

    def on_disk(self) -> tuple[int, int] | None:
        """A descriptor that any thread may `pread`, and where the archive starts in that file."""
        return None

    def close(self) -> None:
        """Release what this object itself opened."""

    def _read_some(self, offset: int, buffer: memoryview) -> int:
        raise NotImplementedError


class FileSource(Source):
    """An archive that runs from `start` to the end of a seekable file."""

    def __init__(self, file: IO[bytes], start: int, owned: bool) -> None:
        self._file, self._start, self._owned = file, start, owned
        self.size = file.seek(0, os.SEEK_END) - start
        if isinstance(name := getattr(file, "name", None), str):
            self.name = os.path.basename(name)
        # Processes share a file's offset after a fork, so real files are read without it.
        raw = getattr(file, "raw", file)
        self._is_positional = type(raw) is io.FileIO and hasattr(os, "preadv")

    def on_disk(self) -> tuple[int, int] | None:
        return (self._file.fileno(), self._start) if self._is_positional else None

    def take_file_of(self, other: FileSource) -> None:
        """Read on from another opening of the same file, which stays its owner's to close."""
        self._file, self._owned = other._file, False

    def close(self) -> None:
        if self._owned:
            self._file.close()

    def _read_some(self, offset: int, buffer: memoryview) -> int:
        if self._is_positional:
            return os.preadv(self._file.fileno(), [buffer], self._start + offset)
        self._file.seek(self._start + offset)
        return read_some(self._file, buffer)
