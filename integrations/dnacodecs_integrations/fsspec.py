"""Makes "dnz" one of fsspec's compressions, which `compression="infer"` picks by suffix.

`fsspec.open` also learns to read all.dnz/NAME.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import io
import re
import sys
from importlib import import_module
from typing import IO, Any
from urllib.parse import unquote

import dnacodecs

__all__ = ["register"]

_BUFFER_SIZE = 1 << 20


def register() -> None:
    """It may be called again, and while `fsspec` itself is still being imported."""
    import_module("fsspec.compression").register_compression("dnz", _open, "dnz", force=True)


def adapt(name: str) -> None:
    open_file = sys.modules[name].OpenFile
    enter, leave = open_file.__enter__, open_file.__exit__
    if getattr(enter, "_reads_collections", False):
        return

    @functools.wraps(enter)
    def __enter__(self: Any) -> Any:
        """Only a path that is not a file of its own is looked for in a collection."""
        try:
            return enter(self)
        except (FileNotFoundError, NotADirectoryError):
            found = re.fullmatch(r"(?is)(.*\.dnz)/([^?]+)(.*)", str(self.path))
            if not (found and "r" in self.mode and self.fs.isfile(found[1] + found[3])):
                raise
        inside = copy.copy(self)
        inside.fs = _Inside(self.fs, found[1] + found[3], found[2])
        file = enter(inside)
        self.fobjects = inside.fobjects
        return file

    @functools.wraps(leave)
    def __exit__(self: Any, *error: Any) -> Any:
        """fsspec closes its files alike after an error, which would complete half an archive."""
        for file in self.fobjects if error[0] else ():
            if isinstance(file, _Writing):
                file.__exit__(*error)
        return leave(self, *error)

    __enter__._reads_collections = True  # type: ignore[attr-defined]
    open_file.__enter__, open_file.__exit__ = __enter__, __exit__


class _Inside:
    """As much of a file system as `OpenFile` uses."""

    def __init__(self, filesystem: Any, collection: str, name: str) -> None:
        self._filesystem, self._collection, self._name = filesystem, collection, name

    def open(self, path: str, mode: str) -> IO[bytes]:
        with contextlib.ExitStack() as opened:
            file = opened.enter_context(self._filesystem.open(self._collection, mode))
            name = unquote(self._name) if path.startswith(("http://", "https://")) else self._name
            archive = opened.enter_context(dnacodecs.Collection(file))[name]
            return io.BufferedReader(_Text(archive, opened.pop_all()), _BUFFER_SIZE)


class _Text(io.RawIOBase):
    def __init__(self, archive: dnacodecs.Archive, opened: contextlib.ExitStack) -> None:
        self._archive, self._opened, self._position = archive, opened, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._archive.size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        text = self._archive.read(self._position, self._position + len(buffer))
        buffer[: len(text)] = text
        self._position += len(text)
        return len(text)

    def readall(self) -> bytes:
        text = self._archive.read(self._position, max(self._archive.size, self._position))
        self._position += len(text)
        return text

    def close(self) -> None:
        self._opened.close()
        super().close()


def _open(file: IO[bytes], mode: str = "r", **options: Any) -> Any:
    archive = dnacodecs.open(file, mode[0] + "b", **options)
    return archive if mode[0] == "r" else _Writing(archive, file)


class _Writing(io.BufferedIOBase):
    """Closes the file under the archive too: that uploads it, and `fs.open` leaves it to us."""

    def __init__(self, archive: Any, file: IO[bytes]) -> None:
        self._archive, self._file = archive, file

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._archive.tell()

    def write(self, data: Any) -> int:
        return self._archive.write(data)

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        self._archive.__exit__(kind, *rest)
        self.close()

    def close(self) -> None:
        try:
            self._archive.close()
        finally:
            super().close()
            self._file.close()
