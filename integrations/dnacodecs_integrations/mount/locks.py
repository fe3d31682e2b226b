"""A view's locks, which are held on real files so that they bind the store's users too."""

from __future__ import annotations

import ctypes
import errno
import fcntl
import functools
import itertools
import os
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any

from dnacodecs.paths import is_url
from dnacodecs_integrations.mount.files import Text
from dnacodecs_integrations.mount.handles import RELEASE_SECONDS, Handle, Handles

_POLL_SECONDS = 0.01
#: SQLite shares memory by mapping such a file, which the view and the store would not share.
_SHARED_MEMORY = "-shm"


class Locks:
    """An open file is given by its handle's number."""

    def __init__(
        self,
        handles: Handles,
        is_interrupted: Callable[[], bool],
        drop_pages: Callable[[str], None],
    ) -> None:
        self._handles, self._is_interrupted, self._drop_pages = handles, is_interrupted, drop_pages
        self._records = RecordLocks()
        #: Empty files that hold the locks that are only the view's own.
        self._lock_files: dict[Hashable, int] = {}

    def flock(self, number: int, operation: int) -> None:
        handle = self._handles[number]
        attempt = functools.partial(fcntl.flock, self._lockable(handle), operation | fcntl.LOCK_NB)
        acquire(attempt, not operation & fcntl.LOCK_NB, self._is_interrupted)
        if not operation & fcntl.LOCK_UN:
            self._read_anew(handle)

    def lock(self, number: int, owner: int, command: int, lock: Any) -> None:
        handle, held = self._handles[number], self._records
        if lock.l_type == fcntl.F_UNLCK:
            held.unlock((handle.file, owner), lock)
            return
        is_shared = handle.path.endswith(_SHARED_MEMORY)
        real = self._lockable(handle)
        file = self._lock_file(handle.file) if is_shared else real
        request = (handle.file, owner), number, file, lock

        def attempt() -> None:
            if is_shared:  # So the view locks all of it, and users of the store wait their turn.
                held.lock(handle.file, handle.file, real, type(lock)(l_type=fcntl.F_WRLCK))
            held.lock(*request)

        if command == fcntl.F_GETLK:
            held.test(*request)
        else:
            acquire(attempt, command == fcntl.F_SETLKW, self._is_interrupted)
            self._read_anew(handle)

    def release(self, number: int, handle: Handle) -> None:
        """Once the handle has been removed, and before another is added."""
        self._records.release(number)
        if all(other.file != handle.file for other in self._handles.all()):
            self._records.release(handle.file)
            if handle.file in self._lock_files:
                os.close(self._lock_files.pop(handle.file))

    def _lockable(self, handle: Handle) -> int:
        """The descriptor that holds a handle's locks. Those of a text are on its archive."""
        file = handle.file
        with self._handles.changed:
            if handle.descriptor is not None:
                return handle.descriptor
            if isinstance(file, Text) and not is_url(file.source.place):
                handle.descriptor = os.open(file.source.place, os.O_RDONLY)
            else:
                handle.descriptor = reopen(self._lock_file(file))
            return handle.descriptor

    def _lock_file(self, file: Hashable) -> int:
        with self._handles.changed:
            if file not in self._lock_files:
                self._lock_files[file] = os.memfd_create("locks")
            return self._lock_files[file]

    def _read_anew(self, handle: Handle) -> None:
        """As on NFS, whoever gets a lock sees what was written in the store under the last one."""
        if handle.read is None and not handle.path.endswith(_SHARED_MEMORY):
            self._drop_pages(handle.path)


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
