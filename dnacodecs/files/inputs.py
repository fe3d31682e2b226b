"""Opens a path, URL or file object for reading, in order or at random."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import IO, Any

from dnacodecs.errors import OptionError
from dnacodecs.files.paths import Place, is_url, path_of, regular_status
from dnacodecs.files.sources import FileSource, Source


def open_input(
    place: Place, storage_options: Mapping[str, Any] | None = None
) -> AbstractContextManager[IO[bytes]]:
    """A binary file to read from front to back. A caller's own file is left open."""
    path = path_of(place)
    if path is None:
        return contextlib.nullcontext(place)  # type: ignore[arg-type]
    if is_url(path):
        from dnacodecs.files import remote

        return remote.open_input(path, storage_options)
    return open(path, "rb", buffering=0)


def is_seekable(file: Any) -> bool:
    return bool(file.seekable()) if hasattr(file, "seekable") else hasattr(file, "seek")


def open_source(place: Place, storage_options: Mapping[str, Any] | None = None) -> Source:
    """An archive to read in any order. In a file object it starts at the current position."""
    path = path_of(place)
    if path is not None and is_url(path):
        from dnacodecs.files import remote

        return remote.open_source(path, storage_options)
    file: Any = place if path is None else open(path, "rb", buffering=0)  # noqa: SIM115
    if not is_seekable(file):
        if path is not None:
            file.close()
        raise OptionError("random access needs a seekable file, and this is a pipe or the like")
    return FileSource(file, file.tell(), owned=path is not None)


@contextlib.contextmanager
def seekable_copy(place: Place) -> Iterator[Place]:
    """The place itself, unless it is a pipe: then a temporary file with all that came through."""
    if is_url(path_of(place) or "") or regular_status(place):
        yield place
        return
    import shutil
    import tempfile

    with open_input(place) as file, tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy, 1 << 20)
        copy.seek(0)
        yield copy


class SourceFile(io.RawIOBase):
    """A source, up to `end`, as a file. It does not own the source."""

    def __init__(self, source: Source, end: int | None = None) -> None:
        self.source, self._end = source, source.size if end is None else end
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._end)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        size = max(min(len(buffer), self._end - self._position), 0)
        if size:
            self.source.read([(self._position, memoryview(buffer)[:size])])
        self._position += size
        return size

    def read_at(self, offset: int, size: int) -> bytes:
        buffer = bytearray(size)
        self.source.read([(offset, memoryview(buffer))])
        return bytes(buffer)
