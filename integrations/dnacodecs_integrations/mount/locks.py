"""A view's locks, which are held on real files so that they bind the store's users too."""

from __future__ import annotations

import ctypes
import errno
import fcntl
import itertools
import os
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any

#: The kernel tells of a file's last close, which frees its locks, after `close` has returned.
RELEASE_SECONDS = 0.05
_POLL_SECONDS = 0.01


def acquire(attempt: Callable[[], object], waits: bool, is_interrupted: Callable[[], bool]) -> None:
    """It polls, since a caller cannot even be killed until it has its answer."""
    for tries in itertools.count():
        try:
            attempt()
            return
        except BlockingIOError:
            if not waits and tries * _POLL_SECONDS >= RELEASE_SECONDS:
                raise
        if waits and is_interrupted():
            raise InterruptedError(errno.EINTR, os.strerror(errno.EINTR))
        time.sleep(_POLL_SECONDS)


def reopen(descriptor: int) -> int:
    """The same file, even if it has lost its name, with locks of its own."""
    path = f"/proc/self/fd/{descriptor}"
    try:
        return os.open(path, os.O_RDWR)
    except OSError:
        return os.open(path, fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE)


class RecordLocks:
    """Each owner's are locks of an open file description, since all here are one process's.

    A `lock` is a `struct flock`, `file` is a descriptor of the file to lock, and an owner's locks
    go when the `handle` that it first used is released.
    """

    def __init__(self) -> None:
        self._mutex = threading.Lock()
        self._owners: dict[Hashable, tuple[Hashable, int]] = {}

    def lock(self, owner: Hashable, handle: Hashable, file: int, lock: Any) -> None:
        """It does not wait."""
        with self._mutex:
            fcntl.fcntl(self._descriptor(owner, handle, file), fcntl.F_OFD_SETLK, _request(lock))

    def test(self, owner: Hashable, handle: Hashable, file: int, lock: Any) -> None:
        """Fill `lock` with the one that is in its way."""
        with self._mutex:
            descriptor = self._descriptor(owner, handle, file)
            answer = fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, _request(lock))
        ctypes.memmove(ctypes.addressof(lock), answer, len(answer))
        lock.l_pid = max(lock.l_pid, 0)

    def unlock(self, owner: Hashable, lock: Any) -> None:
        with self._mutex:
            if owner in self._owners and (lock.l_start or lock.l_len):
                fcntl.fcntl(self._owners[owner][1], fcntl.F_OFD_SETLK, _request(lock))
            elif owner in self._owners:
                os.close(self._owners.pop(owner)[1])

    def release(self, handle: Hashable) -> None:
        with self._mutex:
            for owner in [owner for owner, held in self._owners.items() if held[0] == handle]:
                os.close(self._owners.pop(owner)[1])

    def _descriptor(self, owner: Hashable, handle: Hashable, file: int) -> int:
        if owner not in self._owners:
            self._owners[owner] = handle, reopen(file)
        return self._owners[owner][1]


def _request(lock: Any) -> bytes:
    request = type(lock).from_buffer_copy(lock)
    request.l_pid = 0
    return bytes(request)
