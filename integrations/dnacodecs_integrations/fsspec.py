"""Makes "dnz" one of fsspec's compressions, which `compression="infer"` picks by suffix.

`fsspec.open` also learns to read all.dnz/NAME.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import io
from importlib import import_module
from typing import IO, Any, NamedTuple

import dnacodecs
from dnacodecs.paths import is_url, split_inside

__all__ = ["register"]

_BUFFER_SIZE = 1 << 20


def register(_: object = None) -> None:
    """It may be called again, and while `fsspec` itself is still being imported."""
    import_module("fsspec.compression").register_compression("dnz", _open, "dnz", force=True)


def adapt(core: Any) -> None:
    open_file = core.OpenFile
    enter, leave = open_file.__enter__, open_file.__exit__
    if getattr(enter, "_reads_collections", False):
        return

    @functools.wraps(enter)
    def __enter__(self: Any) -> Any:
        """Only a path that is not a file of its own is looked for in a collection."""
        try:
            return enter(self)
        except (FileNotFoundError, NotADirectoryError):
            store = "" if is_url(str(self.path)) else "store:///"  # fsspec has cut that off.
            place, name = split_inside(f"{store}{self.path}")
            place = place.removeprefix(store)
            if not (name and "r" in self.mode and self.fs.isfile(place)):
                raise
        with contextlib.ExitStack() as unless_opened:
            collection = unless_opened.enter_context(self.fs.open(place, "rb"))
            inside = copy.copy(self)
            inside.fs = _Inside(collection, name)
            file = enter(inside)
            unless_opened.pop_all()
        self.fobjects = [collection, *inside.fobjects]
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


class _Inside(NamedTuple):
    """As much of a file system as `OpenFile` uses."""

    collection: IO[bytes]
    name: str

    def open(self, path: str, mode: str) -> IO[bytes]:
        archive = dnacodecs.Collection(self.collection)[self.name]
        return io.BufferedReader(archive.as_file(), _BUFFER_SIZE)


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
