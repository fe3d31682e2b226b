"""Syncing, removing and locking files, whatever the platform and the file system."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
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


def sync_to_disk(path: str) -> None:
    """Put a file and its name on the disk, and drop it from memory so that the disk is read."""
    path = os.path.realpath(path)
    with (
        contextlib.nullcontext() if os.name == "posix" else writable(path),
        open(path, "rb" if os.name == "posix" else "rb+") as file,
    ):
        sync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if os.name == "posix":
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def locked(path: str) -> Iterator[IO[bytes]]:
    """The file, open for appending, once no other process has it so.

    The lock is a file beside it, since on clusters `flock` often binds only one node. It is opened
    after that, which makes NFS show what the last holder wrote.
    """
    import filelock

    folder, name = os.path.split(os.path.realpath(path))
    name = os.path.join(folder, f".{os.fsdecode(os.fsencode(name)[:200])}.lock")
    lock, size = filelock.SoftFileLock(name, timeout=_PATIENCE), _size(path)
    while not lock.is_locked:
        try:
            lock.acquire()
        except filelock.Timeout:
            if size == (size := _size(path)):
                problem = f"another append holds it; if none is running, delete {name}"
                raise OSError(errno.EBUSY, problem, path) from None
    try:
        with open(path, "ab+", buffering=0) as file:
            with contextlib.suppress(ImportError, OSError):  # A hard link has another lock file.
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX)
            yield file
    finally:
        lock.release()


def _size(path: str) -> int:
    return os.path.getsize(path) if os.path.exists(path) else 0
