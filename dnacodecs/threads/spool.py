"""Somewhere to keep what a second pass needs: in memory at first, then in a temporary file."""

from __future__ import annotations

import contextlib
import errno
import pickle
import tempfile
import threading
from typing import IO, Any, Generic, TypeVar

import xxhash

Item = TypeVar("Item")

_IN_MEMORY = 1 << 24


class Kept(Generic[Item]):
    """An item in a spool. Any thread may `get` it."""

    def __init__(self, spool: Spool, item: Item | None, offset: int = 0, size: int = 0) -> None:
        self._spool, self._item, self._offset, self._size = spool, item, offset, size

    def get(self) -> Item:
        if self._item is not None:
            return self._item
        return self._spool.read(self._offset, self._size)


class Spool:
    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._held = self._written = 0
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
                return self._write(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
            except OSError as error:
                self.failure = error
        self._held += size
        return Kept(self, item)

    def read(self, offset: int, size: int) -> Any:
        assert self._file is not None
        parts = []
        with self._lock:
            self._file.seek(offset)
            while size and (part := self._file.read(size)):
                parts.append(part)
                size -= len(part)
        data = b"".join(parts)
        # Nothing later would notice a wrong byte, since the text has been hashed already.
        if size or xxhash.xxh3_64_digest(memoryview(data)[:-8]) != data[-8:]:
            raise OSError(errno.EIO, "a temporary file gave back other bytes than it was given")
        return pickle.loads(data)

    def _write(self, data: bytes) -> Kept[Any]:
        data += xxhash.xxh3_64_digest(data)
        with self._lock:
            # Unbuffered, so that a failed write leaves nothing pending to spoil later reads.
            self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            offset, unwritten = self._file.seek(self._written), memoryview(data)
            while len(unwritten):
                unwritten = unwritten[self._file.write(unwritten) :]
            self._written += len(data)
        return Kept(self, None, offset, len(data))
