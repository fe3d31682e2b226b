"""Makes "dnz" one of fsspec's compressions, which `compression="infer"` picks by suffix."""

from __future__ import annotations

import io
from importlib import import_module
from typing import IO, Any

import dnacodecs

__all__ = ["register"]


def register() -> None:
    """It may be called again, and while `fsspec` itself is still being imported."""
    import_module("fsspec.compression").register_compression("dnz", _open, "dnz", force=True)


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

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:  # What was written must not pass for the whole.
            self._archive.abort()
        self.close()

    def close(self) -> None:
        try:
            self._archive.close()
        finally:
            super().close()
            self._file.close()
