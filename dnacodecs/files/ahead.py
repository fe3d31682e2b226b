"""Runs an iterator that reads a file on a thread of its own, a bounded way ahead of its user."""

from __future__ import annotations

import io
import threading
from collections import deque
from collections.abc import Iterator
from typing import IO, Any, Generic, TypeVar

from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.paths import regular_status
from dnacodecs.files.sources import read_some

Item = TypeVar("Item")

_RELAY_READ, _MOST_RELAYED = 1 << 18, 1 << 21


class _Closed(Exception):
    """Unwinds the thread."""


class Ahead(Generic[Item]):
    """The items of `items`, which reads `source`. An error comes in its turn. It must be closed.

    Only a regular file is read by the thread. A read of anything else may never return, and only
    the user's thread can be interrupted, so that one reads and passes the bytes on.
    """

    def __init__(self, items: Iterator[Item], source: Lookahead, depth: int) -> None:
        self._changed = threading.Condition()
        self._ready: deque[Item] = deque()
        self._depth, self._is_closed = depth, False
        self._outcome: BaseException | None = None
        self._relayed = bytearray()
        self._unread: IO[bytes] | None = None
        raw = getattr(source.file, "raw", source.file)
        if not isinstance(raw, io.FileIO) or regular_status(raw) is None:
            self._unread, source.file = source.file, self  # type: ignore[assignment]
        self._thread = threading.Thread(None, self._work, "dnz-input", (items,), daemon=True)
        self._thread.start()

    def __iter__(self) -> Ahead[Item]:
        return self

    def __next__(self) -> Item:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._ready or self._outcome or self._wants_input())
                if self._outcome and not self._ready:
                    raise self._outcome
                if not self._wants_input():
                    self._changed.notify_all()
                    return self._ready.popleft()
            self._relay()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def readinto(self, buffer: Any) -> int:
        """For the thread: the bytes that were passed on."""
        with self._changed:
            self._changed.wait_for(lambda: self._relayed or self._unread is None or self._is_closed)
            if self._is_closed:
                raise _Closed
            size = min(len(buffer), len(self._relayed))
            buffer[:size] = self._relayed[:size]
            del self._relayed[:size]
            self._changed.notify_all()
        return size

    def _wants_input(self) -> bool:
        is_wanted = len(self._relayed) < _MOST_RELAYED and len(self._ready) < self._depth
        return is_wanted and self._unread is not None and not self._outcome

    def _relay(self) -> None:
        assert self._unread is not None
        data = memoryview(bytearray(_RELAY_READ))
        size = read_some(self._unread, data)
        with self._changed:
            self._relayed += data[:size]
            if not size:
                self._unread = None
            self._changed.notify_all()

    def _work(self, items: Iterator[Item]) -> None:
        try:
            while not self._is_closed:
                item = next(items)
                with self._changed:
                    self._ready.append(item)
                    self._changed.notify_all()
                    self._changed.wait_for(
                        lambda: len(self._ready) < self._depth or self._is_closed
                    )
            raise _Closed
        except BaseException as error:  # StopIteration too.
            with self._changed:
                self._outcome = error
                self._changed.notify_all()
