"""The file system's operations, as mfusepy calls them. Nothing here needs FUSE itself."""

from __future__ import annotations

import contextlib
import errno
import functools
import itertools
import os
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

from dnacodecs_integrations.mount.archives import Replaced
from dnacodecs_integrations.mount.attributes import (
    BLOCK_SIZE,
    attributes,
    real_attributes,
    set_times,
)
from dnacodecs_integrations.mount.files import GeneratedIndex, Read, Text, VirtualFile
from dnacodecs_integrations.mount.tree import TOP, Entry, Tree, VirtualFolder
from dnacodecs_integrations.paths import is_archive

Method = TypeVar("Method", bound=Callable[..., Any])
#: Takes a path in the view, and why it cannot be read, or None if a change to it was refused.
Report = Callable[[str, str | None], None]

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_TRUNC
#: The handles of real files are their descriptors, which are all below this.
_FIRST_HANDLE = 1 << 32
#: The kernel tells of a file's last close a moment after `close` has returned.
_RELEASE_SECONDS = 0.05
_DIRECT = getattr(os, "O_DIRECT", 0)


class _Handle(NamedTuple):
    path: str
    content: VirtualFile
    read: Read


def _fail(code: int) -> NoReturn:
    raise OSError(code, os.strerror(code))


def _is_stored_archive(path: str) -> bool:
    """An empty file is one that is about to be written."""
    return is_archive(path) and os.path.isfile(path) and os.path.getsize(path) > 0


def _operation(method: Method) -> Method:
    """The system's errors pass, and any other becomes EIO, with its reason reported."""

    @functools.wraps(method)
    def guarded(self: Operations, path: str, *arguments: Any) -> Any:
        try:
            for _ in range(8):
                with contextlib.suppress(Replaced):
                    return method(self, path, *arguments)
            raise OSError(errno.EIO, "it keeps changing")
        except Exception as error:
            code = getattr(error, "errno", None)
            is_ours = method.__name__ == "read" and arguments[-1].fh >= _FIRST_HANDLE
            if isinstance(error, OSError) and code and code != errno.EIO and not is_ours:
                raise
            self._report(path, getattr(error, "strerror", None) or str(error) or repr(error))
            _fail(errno.EIO)

    return cast(Method, guarded)


class Operations:
    """`trees` has one under "", or several, each under the name of a folder at the top.

    `info` is libfuse's `fuse_file_info`. The kernel caches pages by path, so a path shows one
    version of its archive for as long as anyone has it open.
    """

    use_ns = True

    def __init__(self, trees: Mapping[str, Tree], report: Report) -> None:
        self._trees, self._report = trees, report
        self._changed = threading.Condition()
        self._numbers = itertools.count(_FIRST_HANDLE)
        self._handles: dict[int, _Handle] = {}
        self._pinned: dict[str, VirtualFile] = {}
        self._readers = Counter[str]()
        #: What the kernel's cached pages of each path are from.
        self._cached: dict[str, VirtualFile] = {}

    @_operation
    def getattr(self, path: str, info: Any = None) -> dict[str, int]:
        if info is None:
            return attributes(self._entry(path))
        if info.fh >= _FIRST_HANDLE:
            return attributes(self._handles[info.fh].content)
        return real_attributes(os.fstat(info.fh))

    @_operation
    def readdir(self, path: str, handle: int) -> list[str]:
        if path == "/" and "" not in self._trees:
            return [".", "..", *self._trees]
        tree, inner = self._tree(path)
        return [".", "..", *tree.names(inner)]

    @_operation
    def access(self, path: str, mode: int) -> None:
        entry = self._entry(path)
        if isinstance(entry, str):
            new_files = self._tree(path)[0].layout.new_files
            is_layered = new_files and os.path.isdir(entry) and not entry.startswith(new_files)
            if not os.access(entry, mode & ~os.W_OK if is_layered else mode):
                _fail(errno.EACCES)
        elif mode & os.W_OK and (
            isinstance(entry, Text) or not self._tree(path)[0].layout.new_files
        ):
            _fail(errno.EROFS)
        elif mode & os.X_OK and isinstance(entry, VirtualFile):
            _fail(errno.EACCES)

    @_operation
    def readlink(self, path: str) -> str:
        """A link that leaves the store must lead where it does from the store."""
        real = self._real(path)
        target = os.readlink(real)
        reached = os.path.normpath(os.path.join(os.path.dirname(self._tree(path)[1]), target))
        leaves = reached.split("/")[0] == ".." or self._tree(path)[0].layout.prefix
        return os.path.join(os.path.dirname(real), target) if leaves else target

    @_operation
    def open(self, path: str, info: Any) -> None:
        entry = self._entry(path)
        if isinstance(entry, Text) and info.flags & _WRITING == os.O_RDWR:
            _fail(errno.EROFS)  # Not reported, since the program may go on to open it for reading.
        if info.flags & _WRITING:
            entry = self._changeable(path)
        if isinstance(entry, VirtualFolder):
            _fail(errno.EISDIR)
        if isinstance(entry, str):
            self._cached.pop(path, None)
            info.fh = os.open(entry, info.flags & ~_DIRECT)
            return
        read = entry.open()
        with self._changed:
            if self._pinned.setdefault(path, entry) != entry:
                raise Replaced
            self._readers[path] += 1
            info.fh, info.keep_cache = next(self._numbers), self._cached.get(path) == entry
            self._handles[info.fh] = _Handle(path, entry, read)
            if not info.keep_cache:
                self._cached.pop(path, None)

    @_operation
    def create(self, path: str, mode: int, info: Any) -> None:
        self._cached.pop(path, None)
        info.fh = os.open(self._destination(path), info.flags & ~_DIRECT | os.O_CREAT, mode)

    @_operation
    def read(self, path: str, size: int, offset: int, info: Any) -> bytes:
        if info.fh < _FIRST_HANDLE:
            return os.pread(info.fh, size, offset)
        handle = self._handles[info.fh]
        self._cached[handle.path] = handle.content  # Only now has `open` emptied the cache.
        return handle.read(offset, offset + size)

    @_operation
    def write(self, path: str, data: bytes, offset: int, info: Any) -> int:
        return os.pwrite(info.fh, data, offset)

    @_operation
    def fsync(self, path: str, only_data: int, info: Any) -> None:
        if info.fh < _FIRST_HANDLE:
            os.fsync(info.fh)

    @_operation
    def flush(self, path: str, info: Any) -> None:
        if info.fh < _FIRST_HANDLE:
            os.close(os.dup(info.fh))  # NFS tells of a failed write at close.

    @_operation
    def release(self, path: str, info: Any) -> None:
        if info.fh < _FIRST_HANDLE:
            os.close(info.fh)
            return
        with self._changed:
            path = self._handles.pop(info.fh).path
            self._readers[path] -= 1
            if not self._readers[path]:
                del self._readers[path], self._pinned[path]
                self._changed.notify_all()

    @_operation
    def truncate(self, path: str, size: int, info: Any = None) -> None:
        is_open = info is not None and info.fh < _FIRST_HANDLE
        os.truncate(info.fh if is_open else self._changeable(path), size)

    @_operation
    def unlink(self, path: str) -> None:
        # A script may clear an index away before it writes its own.
        if not isinstance(self._find(path), GeneratedIndex) and not self._is_stand_in(path):
            os.unlink(self._changeable(path))

    @_operation
    def rename(self, path: str, new: str) -> None:
        if self._is_stand_in(path):
            _fail(errno.EXDEV)  # `mv` then copies it.
        os.rename(self._changeable(path), self._destination(new))

    @_operation
    def link(self, path: str, existing: str) -> None:
        if not isinstance(self._entry(existing), str):
            _fail(errno.EXDEV)  # Programs then copy it.
        os.link(self._real(existing), self._destination(path), follow_symlinks=False)

    @_operation
    def symlink(self, path: str, target: str) -> None:
        os.symlink(target, self._destination(path))

    @_operation
    def mknod(self, path: str, mode: int, device: int) -> None:
        os.mknod(self._destination(path), mode, device)

    @_operation
    def mkdir(self, path: str, mode: int) -> None:
        os.mkdir(self._destination(path), mode)

    @_operation
    def rmdir(self, path: str) -> None:
        os.rmdir(self._real(path))

    @_operation
    def chmod(self, path: str, mode: int) -> None:
        os.chmod(self._real(path), mode)

    @_operation
    def chown(self, path: str, user: int, group: int) -> None:
        os.chown(self._real(path), user, group, follow_symlinks=False)

    @_operation
    def utimens(self, path: str, times: tuple[int, int] | None = None) -> None:
        real = (
            self._changeable(path)
            if isinstance(self._find(path), GeneratedIndex)
            else self._real(path)
        )
        set_times(real, times)

    @_operation
    def statfs(self, path: str) -> dict[str, int]:
        place = next(iter(self._trees.values())).layout.new_files
        if place is None or not os.path.isdir(place):
            return {"f_bsize": BLOCK_SIZE, "f_namemax": 255}
        found = os.statvfs(place)
        return {name: getattr(found, name) for name in dir(found) if name.startswith("f_")}

    def _tree(self, path: str) -> tuple[Tree, str]:
        if "" in self._trees:
            return self._trees[""], path[1:]
        top, _, inner = path[1:].partition("/")
        return self._trees.get(top) or _fail(errno.ENOENT), inner

    def _find(self, path: str) -> Entry | None:
        if path == "/" and "" not in self._trees:
            return TOP
        tree, inner = self._tree(path)
        return tree.find(inner)

    def _entry(self, path: str) -> Entry:
        try:
            entry = self._find(path)
        except Exception:
            if path not in self._pinned:
                raise
            entry = None
        with self._changed:
            if self._pinned.get(path, entry) != entry and not isinstance(entry, str):
                self._changed.wait_for(lambda: path not in self._pinned, _RELEASE_SECONDS)
                entry = self._pinned.get(path) or self._find(path)
        return entry or _fail(errno.ENOENT)

    def _is_stand_in(self, path: str) -> bool:
        """Under `dnz run` a command may remove its input, as gzip does, and the archive stays."""
        return self._tree(path)[0].layout.is_for_run and isinstance(self._find(path), Text)

    def _real(self, path: str) -> str:
        entry = self._entry(path)
        return entry if isinstance(entry, str) else _fail(errno.EROFS)

    def _changeable(self, path: str) -> str:
        """The real file to change. An index that was made from an archive is first written out."""
        entry = self._entry(path)
        if isinstance(entry, str) and not _is_stored_archive(entry):
            return entry
        place = self._destination(path)
        if not isinstance(entry, GeneratedIndex):
            _fail(errno.EROFS)
        data = entry.open()(0, entry.size())
        with open(place, "wb") as file:
            file.write(data)
        return place

    def _destination(self, path: str) -> str:
        """The real path for something new."""
        entry = self._find(path)
        if isinstance(entry, Text) or (isinstance(entry, str) and _is_stored_archive(entry)):
            self._report(path, None)
            _fail(errno.EROFS)
        tree, inner = self._tree(path)
        return tree.place_for(inner)
