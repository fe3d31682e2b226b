"""Reads a tar as a stream, and tells its end from damage, which `tarfile` does not."""

from __future__ import annotations

import io
import tarfile
from collections.abc import Iterator
from typing import IO

from dnacodecs.errors import CorruptError
from dnacodecs.files.notices import Remark, remark

_TAR_RECORD, _LARGEST_TAR_BLOCK = 512, 1 << 15


def members(file: IO[bytes]) -> Iterator[tuple[str, tarfile.TarInfo, IO[bytes] | None]]:
    """Each one's name and header, and a regular file's bytes until the next is asked for."""
    stream = _Forward(io.BufferedReader(file, 1 << 16))  # type: ignore[arg-type, type-var]
    with tarfile.TarFile(fileobj=stream, encoding="utf-8") as bundle:  # type: ignore[arg-type]
        while listed := bundle.next():
            name = listed.pax_headers.get("GNU.sparse.name", listed.name)
            yield name, listed, bundle.extractfile(listed) if listed.isfile() else None
    _check_tar_end(stream, bundle.offset)


def _check_tar_end(stream: _Forward, offset: int) -> None:
    """tarfile takes a damaged header, or a cut between two files, for the end."""
    if stream.last + stream.read(_TAR_RECORD) != bytes(2 * _TAR_RECORD):
        raise CorruptError(f"the tar is cut short or damaged at byte {offset}")
    rest = stream.read(_LARGEST_TAR_BLOCK)
    is_padding = not rest.strip(b"\0")
    # POSIX leaves the rest of the last block undefined, but a header there starts another tar.
    is_undefined = not len(rest) % _TAR_RECORD and b"ustar" not in rest
    while (is_padding or is_undefined) and stream.read(1 << 20):
        is_padding, is_undefined = is_padding and not stream.last.strip(b"\0"), False
    if not (is_padding or is_undefined):
        raise CorruptError(f"other data follows the end of the tar at byte {offset}")
    if not is_padding:
        remark(Remark.UNUSED, f"the bytes after the end of the tar at byte {offset} went unused")


class _Forward:
    """A stream that seeks forward by reading."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position, self.last = file, 0, b""

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        if position < self._position:
            raise CorruptError(f"the tar is damaged before byte {self._position}")
        while self._position < position and self.read(min(position - self._position, 1 << 20)):
            pass

    def read(self, size: int) -> bytes:
        self.last = self._file.read(size)
        self._position += len(self.last)
        return self.last
