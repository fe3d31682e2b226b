"""The file system's operations, as mfusepy calls them. Nothing here needs FUSE itself."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import re
import stat
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar, cast

from dnacodecs.paths import without_secrets
from dnacodecs_integrations.mount.archives import Replaced
from dnacodecs_integrations.mount.attributes import (
    BLOCK_SIZE,
    attributes,
    real_attributes,
    set_times,
)
from dnacodecs_integrations.mount.files import GeneratedIndex, Neighbour, Text, VirtualFile
from dnacodecs_integrations.mount.handles import Handle, Handles, identity
from dnacodecs_integrations.mount.locks import Locks
from dnacodecs_integrations.mount.tree import TOP, Report, Tree, VirtualFolder
from dnacodecs_integrations.mount.view import View, fail

Method = TypeVar("Method", bound=Callable[..., Any])

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_TRUNC
_DIRECT = getattr(os, "O_DIRECT", 0)
#: libfuse gives such a name to a file that is removed or replaced while it is open.
_UNLINKED = re.compile(r"/\.fuse_hidden[0-9a-f]{16}$")
#: In a listing. Zero would mean that there is no file.
_UNKNOWN_INODE = 0xFFFFFFFF
_BY_HANDLE = ("read", "write")


def _give_mode(new: str | int, mode: int) -> None:
    """The kernel has applied the caller's umask, and ours must not count."""
    with contextlib.suppress(OSError):  # Not every store has modes.
        os.chmod(new, stat.S_IMODE(os.stat(new).st_mode) | mode & 0o777)


def _operation(method: Method) -> Method:
    """The system's errors pass, and any other becomes EIO, with its reason reported."""

    @functools.wraps(method)
    def guarded(self: Operations, path: str, *arguments: Any) -> Any:
        try:
            for _ in range(8):
                try:
                    return method(self, path, *arguments)
                except Replaced:
                    continue
            raise OSError(errno.EIO, "it keeps changing")
        except Exception as error:
            code = getattr(error, "errno", None)
            handle = self._handles[arguments[-1].fh] if method.__name__ in _BY_HANDLE else None
            is_decoding = handle and (handle.read or handle.staged)
            if isinstance(error, OSError) and code and code != errno.EIO and not is_decoding:
                raise
            problem = getattr(error, "strerror", None) or str(error) or repr(error)
            self._report(handle.path if handle else path or "/", without_secrets(problem))
            fail(errno.EIO)

    return cast(Method, guarded)


class Operations:
    """`info` is libfuse's `fuse_file_info`, and an operation on an open file gets no path.

    The kernel caches pages by path, so while a path is open an archive keeps its old text, and any
    other file that has been replaced cannot be opened.
    """

    use_ns = True

    def __init__(self, trees: Mapping[str, Tree], report: Report) -> None:
        self._report, self._handles = report, Handles()
        self._view = View(trees, self._handles, report)
        self._locks = Locks(self._handles, self.is_interrupted, self.drop_pages)
        #: What the kernel's cached pages of each path are from.
        self._cached: dict[str, Hashable] = {}

    def finish(self, keeps: bool) -> None:
        """Complete the outputs that are compressed as they are written, or drop them."""
        for path, staged in self._view.staged.items():
            try:
                staged.finish() if keeps else staged.truncate(0)
            except Exception as error:
                self._report(path, getattr(error, "strerror", None) or str(error) or repr(error))

    def is_interrupted(self) -> bool:
        """Whether the caller that this thread serves has had a signal."""
        return False

    def drop_pages(self, path: str) -> None:
        """Have the kernel forget what it has read of a file, and its attributes."""

    @_operation
    def getattr(self, path: str, info: Any = None) -> dict[str, int]:
        handle = self._handles.get(info.fh) if info else None
        if handle is None:
            entry = self._view.find(path)
            handle = self._handles.other_file_at(path, entry)  # `fstat` comes with no handle.
            if handle is None:
                return attributes(entry or self._view.missing(path))
        if handle.read or handle.descriptor is None:
            return attributes(cast(VirtualFile, handle.file))
        return real_attributes(os.fstat(handle.descriptor))

    def getxattr(self, path: str, name: str) -> bytes:
        """There are none. Told so, `ls -l` stops looking up each path again for its ACL.

        ENOSYS would hide that from it, but stops the kernel from asking before every write.
        """
        fail(errno.ENOSYS if name == "security.capability" else errno.EOPNOTSUPP)

    @_operation
    def opendir(self, path: str) -> int:
        return self._handles.add(Handle(path, None))

    @_operation
    def readdir(self, _: None, number: int) -> list[tuple[str, dict[str, int], int]]:
        names = self._view.names(self._handles[number].path)
        return [(name, {"st_ino": _UNKNOWN_INODE}, 0) for name in [".", "..", *names]]

    @_operation
    def releasedir(self, _: None, number: int) -> None:
        self._handles.remove(number)

    @_operation
    def access(self, path: str, mode: int) -> None:
        entry = self._view.entry(path)
        new_files = None if entry is TOP else self._view.tree(path)[0].layout.new_files
        if isinstance(entry, str):
            is_layered = new_files and os.path.isdir(entry) and not entry.startswith(new_files)
            if not os.access(entry, mode & ~os.W_OK if is_layered else mode):
                fail(errno.EACCES)
        elif mode & os.W_OK and (isinstance(entry, Text) or not new_files):
            fail(errno.EROFS)
        elif mode & os.X_OK and isinstance(entry, VirtualFile):
            fail(errno.EACCES)

    @_operation
    def readlink(self, path: str) -> str:
        """A link that leaves the store must lead where it does from the store."""
        real, (tree, inner) = self._view.real(path), self._view.tree(path)
        target = os.readlink(real)
        reached = os.path.normpath(os.path.join(os.path.dirname(inner), target))
        leaves = reached.split("/")[0] == ".." or tree.layout.prefix
        return os.path.join(os.path.dirname(real), target) if leaves else target

    @_operation
    def open(self, path: str, info: Any) -> None:
        if self._handles.other_file_at(path, entry := self._view.find(path)):
            fail(errno.ESTALE)
        if isinstance(entry, Text) and info.flags & _WRITING == os.O_RDWR:
            fail(errno.EROFS)  # Not reported, since the program may go on to open it for reading.
        if isinstance(entry, Neighbour) and info.flags & os.O_TRUNC:  # No need to write it out.
            self.create(path, attributes(entry)["st_mode"], info)
            return
        if info.flags & _WRITING:
            entry = self._view.changeable(path)
        if entry is None:
            fail(errno.ENOENT)
        if isinstance(entry, VirtualFolder):
            fail(errno.EISDIR)
        if isinstance(entry, str):
            if info.flags & os.O_TRUNC and path in self._view.staged:
                self._view.staged[path].truncate(0)
            descriptor = os.open(entry, info.flags & ~_DIRECT)
            self._add(Handle(path, identity(descriptor), descriptor), info)
        else:
            self._add(Handle(path, entry, read=entry.open()), info)
        if not info.keep_cache:  # It may have been replaced since the kernel was told its size.
            self.drop_pages(path)

    @_operation
    def create(self, path: str, mode: int, info: Any) -> None:
        place, flags = self._view.destination(path), info.flags & ~_DIRECT
        try:
            _give_mode(descriptor := os.open(place, flags | os.O_CREAT | os.O_EXCL, mode), mode)
        except FileExistsError:  # Someone has just made it in the store.
            descriptor = os.open(place, flags | os.O_CREAT, mode)
        self._add(Handle(path, identity(descriptor), descriptor), info)

    @_operation
    def read(self, _: None, size: int, offset: int, info: Any) -> bytes:
        handle = self._handles[info.fh]
        if handle.staged:
            handle.staged.make_plain()
        if handle.read is None:
            return os.pread(self._descriptor(info), size, offset)
        self._cached[handle.path] = handle.file  # Only now has `open` emptied the cache.
        return handle.read(offset, offset + size)

    @_operation
    def write(self, _: None, data: bytes, offset: int, info: Any) -> int:
        staged, descriptor = self._handles[info.fh].staged, self._descriptor(info)
        if staged and staged.write(descriptor, data, offset):
            return len(data)
        return os.pwrite(descriptor, data, offset)

    @_operation
    def fsync(self, _: None, only_data: int, info: Any) -> None:
        if self._handles[info.fh].read is None:
            os.fsync(self._descriptor(info))

    @_operation
    def flush(self, _: None, info: Any) -> None:
        if self._handles[info.fh].read is None:
            os.close(os.dup(self._descriptor(info)))  # NFS tells of a failed write at close.

    @_operation
    def release(self, _: None, info: Any) -> None:
        with self._handles.changed:
            self._locks.release(info.fh, handle := self._handles.remove(info.fh))
        if handle.descriptor is not None:
            os.close(handle.descriptor)

    @_operation
    def flock(self, _: None, info: Any, operation: int) -> None:
        self._locks.flock(info.fh, operation)

    @_operation
    def lock(self, _: None, info: Any, command: int, pointer: Any) -> None:
        self._locks.lock(info.fh, info.lock_owner, command, pointer.contents)

    @_operation
    def truncate(self, path: str, size: int, info: Any = None) -> None:
        if staged := self._handles[info.fh].staged if info else self._view.staged.get(path):
            staged.truncate(size)
        os.truncate(self._descriptor(info) if info else self._view.changeable(path), size)

    @_operation
    def unlink(self, path: str) -> None:
        tree, inner = self._view.tree(path)
        if _UNLINKED.search(path) and not tree.real(inner):
            return
        entry = self._view.entry(path)
        if isinstance(entry, Text) and tree.layout.is_for_run:
            tree.removed.add(inner)  # A command may remove its input, as gzip does.
        elif isinstance(entry, GeneratedIndex):  # A script may clear it away to write its own.
            self._view.destination(path)
        else:
            self._view.unstage(path)
            os.unlink(self._view.changeable(path))
            tree.stop_generating(inner)

    @_operation
    def rename(self, path: str, new: str) -> None:
        if _UNLINKED.search(new):
            self.unlink(path)  # Its handles are all that is left of it.
        elif self._view.tree(path)[0].layout.is_for_run and isinstance(self._view.find(path), Text):
            fail(errno.EXDEV)  # `mv` then copies it.
        else:
            self._view.unstage(path, new)
            os.rename(self._view.changeable(path), self._view.destination(new))
            tree, inner = self._view.tree(path)
            tree.stop_generating(inner)
        self._handles.rename(path, new)

    @_operation
    def link(self, path: str, existing: str) -> None:
        if not isinstance(self._view.entry(existing), str):
            fail(errno.EXDEV)  # Programs then copy it.
        self._view.unstage(existing)
        os.link(self._view.real(existing), self._view.destination(path), follow_symlinks=False)

    @_operation
    def symlink(self, path: str, target: str) -> None:
        os.symlink(target, self._view.destination(path))

    @_operation
    def mknod(self, path: str, mode: int, device: int) -> None:
        os.mknod(place := self._view.destination(path), mode, device)
        _give_mode(place, mode)

    @_operation
    def mkdir(self, path: str, mode: int) -> None:
        os.mkdir(place := self._view.destination(path), mode)
        _give_mode(place, mode)

    @_operation
    def rmdir(self, path: str) -> None:
        real, (tree, inner) = self._view.real(path), self._view.tree(path)
        if tree.names(inner):  # The files of a collection are not in the real folder.
            fail(errno.ENOTEMPTY)
        os.rmdir(real)

    @_operation
    def chmod(self, path: str | None, mode: int) -> None:
        if path is not None:  # Otherwise it is part of an `ftruncate`, which has seen to it.
            os.chmod(self._view.real_or_open(path), mode)

    @_operation
    def chown(self, path: str, user: int, group: int) -> None:
        file = self._view.real_or_open(path)
        os.chown(file, user, group, follow_symlinks=isinstance(file, int))

    @_operation
    def utimens(self, path: str | None, times: tuple[int, int] | None = None) -> None:
        if path is not None:  # As for `chmod`.
            set_times(self._view.real_or_open(path), times)

    @_operation
    def statfs(self, path: str) -> dict[str, int]:
        place = self._view.new_files
        if place is None or not os.path.isdir(place):
            return {"f_bsize": BLOCK_SIZE, "f_namemax": 255}
        found = os.statvfs(place)
        return {name: getattr(found, name) for name in dir(found) if name.startswith("f_")}

    def _add(self, handle: Handle, info: Any) -> None:
        handle.staged = self._view.staged.get(handle.path)
        handle.text = self._view.text_of(handle.path, handle.file)
        with self._handles.changed:
            info.fh = self._handles.add(handle)
            info.keep_cache = self._cached.get(handle.path) == handle.file
            if not info.keep_cache:
                self._cached.pop(handle.path, None)

    def _descriptor(self, info: Any) -> int:
        handle = self._handles[info.fh]
        return fail(errno.EROFS) if handle.read or handle.descriptor is None else handle.descriptor
