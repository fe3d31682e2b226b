"""The file system's operations, as mfusepy calls them. Nothing here needs FUSE itself."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import functools
import itertools
import os
import posixpath
import re
import stat
import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn, TypeVar, cast

from dnacodecs.paths import is_archive, is_url, without_secrets
from dnacodecs_integrations.mount import locks
from dnacodecs_integrations.mount.archives import Replaced
from dnacodecs_integrations.mount.attributes import (
    BLOCK_SIZE,
    attributes,
    real_attributes,
    set_times,
)
from dnacodecs_integrations.mount.files import GeneratedIndex, Neighbour, Read, Text, VirtualFile
from dnacodecs_integrations.mount.staged import Staged
from dnacodecs_integrations.mount.tree import TOP, Entry, Report, Tree, VirtualFolder

Method = TypeVar("Method", bound=Callable[..., Any])

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_TRUNC
_DIRECT = getattr(os, "O_DIRECT", 0)
#: libfuse gives such a name to a file that is removed or replaced while it is open.
_UNLINKED = re.compile(r"/\.fuse_hidden[0-9a-f]{16}$")
#: SQLite shares memory by mapping such a file, which the view and the store would not share.
_SHARED_MEMORY = "-shm"
#: In a listing. Zero would mean that there is no file.
_UNKNOWN_INODE = 0xFFFFFFFF
_BY_HANDLE = ("read", "write")


@dataclass
class _Handle:
    path: str
    #: A virtual file, or a real one's device and inode.
    file: Hashable
    #: A virtual file has `read`, and gets a descriptor only to hold its locks.
    descriptor: int | None = None
    read: Read | None = None
    #: The path and version of the text that it is, or is an index of.
    text: tuple[str, Text] | None = None
    staged: Staged | None = None


def _fail(code: int) -> NoReturn:
    raise OSError(code, os.strerror(code))


def _is_stored_archive(path: str) -> bool:
    """An empty file is one that is about to be written."""
    return is_archive(path) and os.path.isfile(path) and os.path.getsize(path) > 0


def _identity(entry: Entry | int | None) -> Hashable:
    if not isinstance(entry, str | int):
        return entry
    found = os.lstat(entry) if isinstance(entry, str) else os.fstat(entry)
    return found.st_dev, found.st_ino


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
                with contextlib.suppress(Replaced):
                    return method(self, path, *arguments)
            raise OSError(errno.EIO, "it keeps changing")
        except Exception as error:
            code = getattr(error, "errno", None)
            handle = self._handles[arguments[-1].fh] if method.__name__ in _BY_HANDLE else None
            is_decoding = handle and (handle.read or handle.staged)
            if isinstance(error, OSError) and code and code != errno.EIO and not is_decoding:
                raise
            problem = getattr(error, "strerror", None) or str(error) or repr(error)
            self._report(handle.path if handle else path or "/", without_secrets(problem))
            _fail(errno.EIO)

    return cast(Method, guarded)


class Operations:
    """`trees` has one under "", or several, each under the name of a folder at the top.

    `info` is libfuse's `fuse_file_info`, and an operation on an open file gets no path. The kernel
    caches pages by path, so a path stands for one file for as long as anyone has it open: an
    archive keeps its old text, and any other file that has been replaced cannot be opened.
    """

    use_ns = True

    def __init__(self, trees: Mapping[str, Tree], report: Report) -> None:
        self._trees, self._report = trees, report
        self._changed = threading.Condition()
        self._numbers = itertools.count(1)
        self._handles: dict[int, _Handle] = {}
        #: What the kernel's cached pages of each path are from.
        self._cached: dict[str, Hashable] = {}
        self._record_locks = locks.RecordLocks()
        #: Empty files that hold the locks that are only the view's own.
        self._lock_files: dict[Hashable, int] = {}
        self._staged: dict[str, Staged] = {}
        for top, tree in trees.items():
            tree.open_text = functools.partial(self._open_text, top)
            for inner, (archive, method) in (tree.layout.staged or {}).items():
                place = os.path.join(tree.layout.folder or "", inner)
                self._staged[posixpath.join("/", top, inner)] = Staged(place, archive, method)

    def finish(self, keeps: bool) -> None:
        """Complete the outputs that are compressed as they are written, or drop them."""
        for path, staged in self._staged.items():
            try:
                staged.finish() if keeps else staged.truncate(0)
            except Exception as error:
                self._report(path, getattr(error, "strerror", None) or str(error) or repr(error))

    def is_interrupted(self) -> bool:
        """Whether the caller that this thread serves has had a signal."""
        return False

    def drop_pages(self, path: str) -> None:
        """Have the kernel forget what it has read of a file."""

    @_operation
    def getattr(self, path: str, info: Any = None) -> dict[str, int]:
        handle = self._handles.get(info.fh) if info else None
        if handle is None:
            entry = self._find(path)
            handle = self._other_file_at(path, entry)  # `fstat` comes with no handle.
            if handle is None:
                return attributes(entry or self._missing(path))
        if handle.read or handle.descriptor is None:
            return attributes(cast(VirtualFile, handle.file))
        return real_attributes(os.fstat(handle.descriptor))

    @_operation
    def opendir(self, path: str) -> int:
        self._handles[number := next(self._numbers)] = _Handle(path, None)
        return number

    @_operation
    def readdir(self, _: None, number: int) -> list[tuple[str, dict[str, int], int]]:
        path, names = self._handles[number].path, list(self._trees)
        if path != "/" or "" in self._trees:
            tree, inner = self._tree(path)
            names = tree.names(inner)
        return [(name, {"st_ino": _UNKNOWN_INODE}, 0) for name in [".", "..", *names]]

    @_operation
    def releasedir(self, _: None, number: int) -> None:
        del self._handles[number]

    @_operation
    def access(self, path: str, mode: int) -> None:
        entry = self._entry(path)
        new_files = None if entry is TOP else self._tree(path)[0].layout.new_files
        if isinstance(entry, str):
            is_layered = new_files and os.path.isdir(entry) and not entry.startswith(new_files)
            if not os.access(entry, mode & ~os.W_OK if is_layered else mode):
                _fail(errno.EACCES)
        elif mode & os.W_OK and (isinstance(entry, Text) or not new_files):
            _fail(errno.EROFS)
        elif mode & os.X_OK and isinstance(entry, VirtualFile):
            _fail(errno.EACCES)

    @_operation
    def readlink(self, path: str) -> str:
        """A link that leaves the store must lead where it does from the store."""
        real, (tree, inner) = self._real(path), self._tree(path)
        target = os.readlink(real)
        reached = os.path.normpath(os.path.join(os.path.dirname(inner), target))
        leaves = reached.split("/")[0] == ".." or tree.layout.prefix
        return os.path.join(os.path.dirname(real), target) if leaves else target

    @_operation
    def open(self, path: str, info: Any) -> None:
        if self._other_file_at(path, entry := self._find(path)):
            _fail(errno.ESTALE)
        if isinstance(entry, Text) and info.flags & _WRITING == os.O_RDWR:
            _fail(errno.EROFS)  # Not reported, since the program may go on to open it for reading.
        if isinstance(entry, Neighbour) and info.flags & os.O_TRUNC:  # No need to write it out.
            self.create(path, attributes(entry)["st_mode"], info)
            return
        entry = self._changeable(path) if info.flags & _WRITING else entry or _fail(errno.ENOENT)
        if isinstance(entry, VirtualFolder):
            _fail(errno.EISDIR)
        if isinstance(entry, str):
            if info.flags & os.O_TRUNC and path in self._staged:
                self._staged[path].truncate(0)
            descriptor = os.open(entry, info.flags & ~_DIRECT)
            self._add(_Handle(path, _identity(descriptor), descriptor), info)
        else:
            self._add(_Handle(path, entry, read=entry.open()), info)

    @_operation
    def create(self, path: str, mode: int, info: Any) -> None:
        place, flags = self._destination(path), info.flags & ~_DIRECT
        try:
            _give_mode(descriptor := os.open(place, flags | os.O_CREAT | os.O_EXCL, mode), mode)
        except FileExistsError:  # Someone has just made it in the store.
            descriptor = os.open(place, flags | os.O_CREAT, mode)
        self._add(_Handle(path, _identity(descriptor), descriptor), info)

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
        self._record_locks.release(info.fh)
        with self._changed:
            handle = self._handles.pop(info.fh)
            self._changed.notify_all()
            if all(other.file != handle.file for other in list(self._handles.values())):
                self._record_locks.release(handle.file)
                if handle.file in self._lock_files:
                    os.close(self._lock_files.pop(handle.file))
        if handle.descriptor is not None:
            os.close(handle.descriptor)

    @_operation
    def flock(self, _: None, info: Any, operation: int) -> None:
        attempt = functools.partial(fcntl.flock, self._lockable(info), operation | fcntl.LOCK_NB)
        locks.acquire(attempt, not operation & fcntl.LOCK_NB, self.is_interrupted)
        if not operation & fcntl.LOCK_UN:
            self._read_anew(info)

    @_operation
    def lock(self, _: None, info: Any, command: int, pointer: Any) -> None:
        handle, lock, held = self._handles[info.fh], pointer.contents, self._record_locks
        if lock.l_type == fcntl.F_UNLCK:
            held.unlock((handle.file, info.lock_owner), lock)
            return
        is_shared = handle.path.endswith(_SHARED_MEMORY)
        real = self._lockable(info)
        file = self._lock_file(handle.file) if is_shared else real
        request = (handle.file, info.lock_owner), info.fh, file, lock

        def attempt() -> None:
            if is_shared:  # So the view locks all of it, and users of the store wait their turn.
                held.lock(handle.file, handle.file, real, type(lock)(l_type=fcntl.F_WRLCK))
            held.lock(*request)

        if command == fcntl.F_GETLK:
            held.test(*request)
        else:
            locks.acquire(attempt, command == fcntl.F_SETLKW, self.is_interrupted)
            self._read_anew(info)

    @_operation
    def truncate(self, path: str, size: int, info: Any = None) -> None:
        if staged := self._handles[info.fh].staged if info else self._staged.get(path):
            staged.truncate(size)
        os.truncate(self._descriptor(info) if info else self._changeable(path), size)

    @_operation
    def unlink(self, path: str) -> None:
        tree, inner = self._tree(path)
        if _UNLINKED.search(path) and not tree.real(inner):
            return
        entry = self._entry(path)
        if isinstance(entry, Text) and tree.layout.is_for_run:
            tree.removed.add(inner)  # A command may remove its input, as gzip does.
        elif isinstance(entry, GeneratedIndex):  # A script may clear it away to write its own.
            self._destination(path)
        else:
            self._unstage(path)
            os.unlink(self._changeable(path))
            tree.stop_generating(inner)

    @_operation
    def rename(self, path: str, new: str) -> None:
        if _UNLINKED.search(new):
            self.unlink(path)  # Its handles are all that is left of it.
        elif self._tree(path)[0].layout.is_for_run and isinstance(self._find(path), Text):
            _fail(errno.EXDEV)  # `mv` then copies it.
        else:
            self._unstage(path, new)
            os.rename(self._changeable(path), self._destination(new))
            tree, inner = self._tree(path)
            tree.stop_generating(inner)
        for handle in list(self._handles.values()):
            if f"{handle.path}/".startswith(f"{path}/"):
                handle.path = new + handle.path[len(path) :]

    @_operation
    def link(self, path: str, existing: str) -> None:
        if not isinstance(self._entry(existing), str):
            _fail(errno.EXDEV)  # Programs then copy it.
        self._unstage(existing)
        os.link(self._real(existing), self._destination(path), follow_symlinks=False)

    @_operation
    def symlink(self, path: str, target: str) -> None:
        os.symlink(target, self._destination(path))

    @_operation
    def mknod(self, path: str, mode: int, device: int) -> None:
        os.mknod(place := self._destination(path), mode, device)
        _give_mode(place, mode)

    @_operation
    def mkdir(self, path: str, mode: int) -> None:
        os.mkdir(place := self._destination(path), mode)
        _give_mode(place, mode)

    @_operation
    def rmdir(self, path: str) -> None:
        real, (tree, inner) = self._real(path), self._tree(path)
        if tree.names(inner):  # The files of a collection are not in the real folder.
            _fail(errno.ENOTEMPTY)
        os.rmdir(real)

    @_operation
    def chmod(self, path: str | None, mode: int) -> None:
        if path is not None:  # Otherwise it is part of an `ftruncate`, which has seen to it.
            os.chmod(self._real_or_open(path), mode)

    @_operation
    def chown(self, path: str, user: int, group: int) -> None:
        file = self._real_or_open(path)
        os.chown(file, user, group, follow_symlinks=isinstance(file, int))

    @_operation
    def utimens(self, path: str | None, times: tuple[int, int] | None = None) -> None:
        if path is not None:  # As for `chmod`.
            set_times(self._real_or_open(path), times)

    @_operation
    def statfs(self, path: str) -> dict[str, int]:
        place = next(iter(self._trees.values())).layout.new_files
        if place is None or not os.path.isdir(place):
            return {"f_bsize": BLOCK_SIZE, "f_namemax": 255}
        found = os.statvfs(place)
        return {name: getattr(found, name) for name in dir(found) if name.startswith("f_")}

    def _unstage(self, *paths: str) -> None:
        """Before a name, or a folder above it, comes to stand for another file."""
        for name, staged in self._staged.items():
            if f"{name}/".startswith(tuple(f"{path}/" for path in paths)):
                staged.make_plain(for_good=True)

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
        return self._find(path) or _fail(errno.ENOENT)

    def _missing(self, path: str) -> NoReturn:
        tree, inner = self._tree(path)
        if not tree.layout.is_for_run and (doubt := tree.doubt_about(inner)):
            self._report(path, f"it is hidden, since {doubt}")
        _fail(errno.ENOENT)

    def _add(self, handle: _Handle, info: Any) -> None:
        tree, inner = self._tree(handle.path)
        handle.staged = self._staged.get(handle.path)
        if isinstance(handle.file, Neighbour):
            pass
        elif isinstance(handle.file, Text):
            handle.text = handle.path, handle.file
        elif isinstance(handle.file, GeneratedIndex) and (indexed := tree.indexed_text(inner)):
            path = handle.path.removesuffix(inner) + indexed[0]
            handle.text = path, replace(indexed[1], source=handle.file.source)
        with self._changed:
            if handle.read and any(
                (other.path == handle.path and other.file != handle.file)
                or (handle.text and _has_other_text(other, *handle.text))
                for other in list(self._handles.values())
            ):
                raise Replaced
            info.fh = next(self._numbers)
            self._handles[info.fh] = handle
            info.keep_cache = self._cached.get(handle.path) == handle.file
            if not info.keep_cache:
                self._cached.pop(handle.path, None)

    def _still_open(self, is_wanted: Callable[[_Handle], bool]) -> _Handle | None:
        """Such a handle, unless it goes in the moment that the kernel takes to tell of a close."""

        def first() -> _Handle | None:
            return next(filter(is_wanted, list(self._handles.values())), None)

        with self._changed:
            self._changed.wait_for(lambda: first() is None, locks.RELEASE_SECONDS)
            return first()

    def _other_file_at(self, path: str, entry: Entry | None) -> _Handle | None:
        file = _identity(entry)
        return self._still_open(lambda other: other.path == path and other.file not in (None, file))

    def _open_text(self, top: str, inner: str, text: object) -> Text | None:
        path = posixpath.join("/", top, inner)
        handle = self._still_open(lambda other: _has_other_text(other, path, text))
        return handle.text[1] if handle and handle.text else None

    def _descriptor(self, info: Any) -> int:
        handle = self._handles[info.fh]
        return _fail(errno.EROFS) if handle.read or handle.descriptor is None else handle.descriptor

    def _lockable(self, info: Any) -> int:
        """The descriptor that holds a handle's locks. Those of a text are on its archive."""
        handle = self._handles[info.fh]
        file = handle.file
        with self._changed:
            if handle.descriptor is not None:
                return handle.descriptor
            if isinstance(file, Text) and not is_url(file.source.place):
                handle.descriptor = os.open(file.source.place, os.O_RDONLY)
            else:
                handle.descriptor = locks.reopen(self._lock_file(file))
            return handle.descriptor

    def _lock_file(self, file: Hashable) -> int:
        with self._changed:
            if file not in self._lock_files:
                self._lock_files[file] = os.memfd_create("locks")
            return self._lock_files[file]

    def _read_anew(self, info: Any) -> None:
        """As on NFS, whoever gets a lock sees what was written in the store under the last one."""
        handle = self._handles[info.fh]
        if handle.read is None and not handle.path.endswith(_SHARED_MEMORY):
            self.drop_pages(handle.path)

    def _real(self, path: str) -> str:
        """An index that was made from an archive is first written out."""
        entry = self._entry(path)
        if not isinstance(entry, GeneratedIndex):
            return entry if isinstance(entry, str) else _fail(errno.EROFS)
        data, mode = entry.pieces(), attributes(entry)["st_mode"]
        place = self._destination(path)
        with open(os.open(place, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.writelines(data)
        for handle in list(self._handles.values()):
            if handle.path == path and handle.read:
                handle.descriptor, handle.file = os.open(place, os.O_RDONLY), _identity(place)
                handle.read = None
        return place

    def _real_or_open(self, path: str) -> str | int:
        """`fchmod` and its like come with a path, which their file may have lost."""
        handle = self._other_file_at(path, self._find(path))
        if handle and not handle.read and handle.descriptor is not None:
            return handle.descriptor
        return self._real(path)

    def _changeable(self, path: str) -> str:
        self._refuse_archive(path)
        return self._real(path)

    def _destination(self, path: str) -> str:
        """The real path for something new."""
        self._refuse_archive(path)
        tree, inner = self._tree(path)
        return tree.place_for(inner)

    def _refuse_archive(self, path: str) -> None:
        (tree, inner), entry = self._tree(path), self._find(path)
        is_text = isinstance(entry, Text) or inner in tree.removed
        if is_text or (isinstance(entry, str) and _is_stored_archive(entry)):
            self._report(path, None)
            _fail(errno.EROFS)


def _has_other_text(handle: _Handle, path: str, text: object) -> bool:
    return handle.text is not None and handle.text[0] == path and handle.text[1] != text
