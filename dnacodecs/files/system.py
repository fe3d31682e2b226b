"""Syncing, removing and locking files, whatever the platform and the file system."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import time
from collections.abc import Iterator
from typing import IO

#: Seconds to wait for a lock file whose holder shows no sign of life.
_PATIENCE = 30.0
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL, errno.ENOSYS)


def sync(descriptor: int) -> None:
    """On macOS, `fsync` leaves the data in the drive's own cache."""
    try:
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]
        return
    except (ImportError, AttributeError):
        pass
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    os.fsync(descriptor)


@contextlib.contextmanager
def writable(path: str) -> Iterator[None]:
    """Windows does not remove, replace or sync a read-only file. If it stays, so does its mode."""
    before = os.lstat(path)
    is_read_only = stat.S_ISREG(before.st_mode) and not before.st_mode & stat.S_IWUSR
    if is_read_only:
        os.chmod(path, stat.S_IMODE(before.st_mode) | stat.S_IWUSR)
    try:
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            if is_read_only and os.path.samestat(before, os.lstat(path)):
                os.chmod(path, stat.S_IMODE(before.st_mode))


def remove(path: str) -> None:
    try:
        os.unlink(path)
    except PermissionError:
        with writable(path):
            os.unlink(path)


def replace(source: str, target: str) -> None:
    try:
        os.replace(source, target)
    except PermissionError:
        if not os.path.lexists(target):
            raise
        with writable(target):
            os.replace(source, target)


@contextlib.contextmanager
def turn_at(file: IO[bytes], path: str) -> Iterator[None]:
    """Wait until no other is at an open file. The turn may last until the file is closed."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)
        is_locked = True
    except (ImportError, AttributeError, OSError):  # Windows; Lustre or NFS without locking.
        is_locked = False
    with contextlib.nullcontext() if is_locked else _lock_file(os.path.realpath(path)):
        yield


@contextlib.contextmanager
def _lock_file(path: str) -> Iterator[None]:
    """One that was left behind is never broken, since its holder may only be slow."""
    folder, name = os.path.split(path)
    lock = os.path.join(folder, f".{os.fsdecode(os.fsencode(name)[:200])}.lock")
    size, deadline = -1, 0.0
    while not _create(lock):
        if size != (size := os.path.getsize(path)):
            deadline = time.monotonic() + _PATIENCE
        if time.monotonic() > deadline:
            problem = f"another append holds it; if none is running, delete {lock}"
            raise OSError(errno.EBUSY, problem, path)
        time.sleep(0.02)
    try:
        yield
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(lock)


def _create(path: str) -> bool:
    try:
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
    except FileExistsError:
        return False
    return True
