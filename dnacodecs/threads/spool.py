"""Somewhere to keep what a second pass needs: in memory at first, then in a temporary file."""

from __future__ import annotations

import contextlib
import errno
import functools
import io
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import xxhash

Item = TypeVar("Item")

_IN_MEMORY = 1 << 24


class Kept(Generic[Item]):
    """An item in a spool. Any thread may `get` it."""

    def __init__(self, get: Callable[[], Item]) -> None:
        self.get = get


class Spool:
    _file: io.FileIO | None = None

    def __init__(self) -> None:
        self._held = 0
        self._lock = threading.Lock()
        #: Why the file takes no more. Later items are held in memory, so the caller should stop.
        self.failure: OSError | None = None

    def __del__(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()

    def keep(self, item: Item, size: int) -> Kept[Item]:
        """`size` is about how many bytes the item takes."""
        if self._held + size > _IN_MEMORY and self.failure is None:
            try:
                return self._write(item)
            except OSError as error:
                self.failure = error
        self._held += size
        return Kept(lambda: item)

    def _write(self, item: Item) -> Kept[Item]:
        import tempfile

        arrays: list[pickle.PickleBuffer] = []  # They are written from where they are.
        parts = [memoryview(pickle.dumps(item, 5, buffer_callback=arrays.append))]
        parts += [array.raw() for array in arrays]
        with self._lock:
            # Unbuffered, so that a failed write leaves nothing pending to spoil later reads.
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            offset = self._file.seek(0, os.SEEK_END)
            for unwritten in parts:
                while len(unwritten):
                    unwritten = unwritten[self._file.write(unwritten) :]
        return Kept(functools.partial(self._read, offset, list(map(len, parts)), _digest(parts)))

    def _read(self, offset: int, sizes: list[int], digest: bytes) -> Any:
        assert self._file is not None
        parts = [memoryview(bytearray(size)) for size in sizes]
        with self._lock:
            self._file.seek(offset)
            for unread in parts:
                while len(unread) and (count := self._file.readinto(unread)):
                    unread = unread[count:]
        # Nothing later would notice a wrong byte, since the text has been hashed already.
        if _digest(parts) != digest:
            raise OSError(errno.EIO, "a temporary file gave back other bytes than it was given")
        return pickle.loads(parts[0], buffers=parts[1:])


def _digest(parts: list[memoryview]) -> bytes:
    hasher = xxhash.xxh3_64()
    for part in parts:
        hasher.update(part)
    return hasher.digest()
