"""An output that is compressed as it is written, for as long as that is done in order.

The real file is a hole of the right size. Any other use of it first fills in its text.
"""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Mapping
from typing import Any

import dnacodecs


class Staged:
    def __init__(self, place: str, archive: str, method: Mapping[str, Any]) -> None:
        self.place, self._archive, self._method = place, archive, method
        self._lock, self._size, self._is_plain = threading.Lock(), 0, False
        self._writer: Any = None

    def write(self, descriptor: int, data: bytes, offset: int) -> bool:
        """Whether it was taken. If not, it is for the real file."""
        with self._lock:
            if self._is_plain or not offset == self._size == os.fstat(descriptor).st_size:
                self._fill_in()
                return False
            if self._writer is None:
                self._writer = dnacodecs.open(self._archive, "wb", **self._method)
            self._writer.write(data)
            self._size += len(data)
            os.ftruncate(descriptor, self._size)
            return True

    def truncate(self, size: int) -> None:
        """Before the real file gets this size, or with 0, is removed."""
        with self._lock:
            if not size and self._writer is not None:
                self._writer.abort()
                self._writer, self._size = None, 0
            elif size != self._size:
                self._fill_in()

    def make_plain(self, for_good: bool = False) -> None:
        with self._lock:
            if for_good or self._writer is not None:
                self._fill_in()

    def finish(self) -> None:
        """The archive exists afterwards if it holds the output."""
        with self._lock:
            if self._writer is not None:
                if os.path.getsize(self.place) != self._size:
                    raise dnacodecs.DnzError("it was changed other than by the path that was given")
                self._writer.close()
                self._writer, self._is_plain = None, True

    def _fill_in(self) -> None:
        if self._writer is not None:
            self._writer.close()
            status, reference = os.stat(self.place), self._method.get("reference")
            os.chmod(self.place, 0o600)
            with (
                dnacodecs.open(self._archive, reference=reference) as text,
                open(self.place, "r+b") as file,
            ):
                shutil.copyfileobj(text, file, 1 << 20)
            os.chmod(self.place, status.st_mode)
            os.utime(self.place, ns=(status.st_atime_ns, status.st_mtime_ns))
            os.remove(self._archive)
        self._writer, self._is_plain = None, True
