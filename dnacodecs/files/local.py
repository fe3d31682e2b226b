"""Local outputs that take effect whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import functools
import io
import itertools
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from typing import IO, Any, Self

from dnacodecs.errors import OptionError, OutputExistsError
from dnacodecs.files import system
from dnacodecs.files.notices import Remark, remark
from dnacodecs.files.paths import Place, path_of, regular_status, temporary_beside

#: Given a file that is about to be added to, it raises or says how many of its bytes stay.
AppendCheck = Callable[[IO[bytes]], int]

_WORTH_RESERVING = 1 << 20
_COPY_SIZE = 1 << 22


class Output:
    """A file that someone else owns. As a context manager it commits, unless there is an error."""

    #: Whether committing may change a file that is there.
    replaces = False

    def __init__(self, file: IO[bytes]) -> None:
        if isinstance(file, io.TextIOBase):
            raise OptionError("the file is open in text mode: open it in binary mode")
        self.file = file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                self.commit()
        finally:
            self.release()

    def write(self, data: Any) -> None:
        view = memoryview(data)
        if not isinstance(self.file, io.RawIOBase):
            self.file.write(view if isinstance(self.file, io.IOBase) else bytes(view))
            return
        while len(view):
            count = self.file.write(view)
            if count is None:
                raise BlockingIOError("the output is non-blocking and is full")
            view = view[count:]

    def keep_from(self, mode: int, group: int | None) -> None:
        """Keep the output from those who may not read a file of this mode and group."""

    def take_attributes(self, mode: int | None, mtime: int | None) -> None:
        """Give the file this mode, less any set-id bit, and this time in nanoseconds."""

    def staged_path(self) -> str | None:
        """Where all that has been written can be read before it is committed, if anywhere."""
        return None

    def placer(self) -> Callable[[int, memoryview], None] | None:
        """A function that any thread may call to write at an offset, if this output has one."""
        return None

    def rereader(self) -> Callable[[int, int], bytes] | None:
        """A function that gives back so many bytes from an offset, if this output has one."""
        return None

    def commit(self) -> None:
        if hasattr(self.file, "flush"):
            self.file.flush()

    def release(self) -> None:
        """Let go of everything. Whatever was not committed is thrown away."""


class _Device(Output):
    """A pipe, a terminal or the like, which cannot be renamed into place."""

    def release(self) -> None:
        self.file.close()


@contextlib.contextmanager
def naming_errors(path: str) -> Iterator[None]:
    """Errors should name the file that the user knows, not the temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno is not None:
            error.filename = path
            del error.filename2  # None would be printed.
        raise


def _reserve(file: IO[bytes], offset: int, size: int) -> None:
    """Allocate part of a file in one go, which halves the time to write it on ext4.

    It is only a hint. `os.posix_fallocate` would write it twice where it is not supported.
    """
    if size >= _WORTH_RESERVING and sys.platform == "linux" and sys.maxsize > 1 << 32:
        _fallocate()(file.fileno(), 0, offset, size)


@functools.cache
def _fallocate() -> Callable[[int, int, int, int], int]:
    import ctypes

    function = ctypes.CDLL(None).fallocate
    function.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
    return function


class _Staged(Output):
    """Written under a temporary name beside the real one."""

    def __init__(
        self, path: str, overwrite: bool, like: os.stat_result | None, replace_link: bool = False
    ) -> None:
        self._shown, self._path = path, entry_of(path) if replace_link else os.path.realpath(path)
        self._overwrite, self._like = overwrite, like
        self._owner = os.getpid()
        self._temporary = temporary_beside(self._path)
        self._replaced = regular_status(self._path)
        self.replaces = self._replaced is not None
        self._mode: int | None = None
        self._mtime: int | None = None
        #: The mode and group of each kind of file that went in.
        self._sources: set[tuple[int, int | None]] = set()
        mode = 0o600 if like or self._replaced else 0o666

        def opener(name: str, flags: int) -> int:
            return os.open(name, flags, mode)

        with naming_errors(path):
            super().__init__(open(self._temporary, "xb+", buffering=0, opener=opener))  # noqa: SIM115

    def write(self, data: Any) -> None:
        _reserve(self.file, self.file.tell(), len(data))
        with naming_errors(self._shown):
            super().write(data)

    def keep_from(self, mode: int, group: int | None) -> None:
        if (mode, group) not in self._sources:
            self._sources.add((mode, group))
            self._set(os.chmod, self._allowed(os.fstat(self.file.fileno())))

    def take_attributes(self, mode: int | None, mtime: int | None) -> None:
        self._mode, self._mtime = mode, mtime

    def staged_path(self) -> str | None:
        return self._temporary

    def _allowed(self, status: os.stat_result, mode: int | None = None) -> int:
        """A file's mode, or this one, less the rights of those who may not read all the sources."""
        allowed = (status.st_mode if mode is None else mode) & 0o777
        for source, group in self._sources:
            if source & 0o044 != 0o044:
                allowed &= 0o770 if source & 0o040 and group == status.st_gid else 0o700
        return allowed

    def placer(self) -> Callable[[int, memoryview], None] | None:
        return self._write_at if hasattr(os, "pwrite") else None

    def rereader(self) -> Callable[[int, int], bytes] | None:
        return self._read_at if hasattr(os, "pread") else None

    def _read_at(self, offset: int, size: int) -> bytes:
        with naming_errors(self._shown):
            return os.pread(self.file.fileno(), size, offset)

    def _write_at(self, offset: int, data: memoryview) -> None:
        _reserve(self.file, offset, len(data))
        with naming_errors(self._shown):
            while len(data):
                count = os.pwrite(self.file.fileno(), data, offset)
                offset, data = offset + count, data[count:]

    def commit(self) -> None:
        with naming_errors(self._shown):
            self._copy_attributes()
            if self._replaced:  # A crash must not leave neither the old content nor the new.
                system.sync(self.file.fileno())
            self.file.close()
            if self._overwrite:
                self._take_name(system.replace)
            else:
                self._rename_unless_taken()

    def _take_name(self, give: Callable[[str, str], None]) -> None:
        """NFS may send a request twice, and report that the second failed."""
        ours = os.stat(self._temporary)
        try:
            give(self._temporary, self._path)
        except (FileExistsError, FileNotFoundError):
            if not (os.path.lexists(self._path) and os.path.samestat(ours, os.lstat(self._path))):
                raise

    def _copy_attributes(self) -> None:
        model, mode = self._like or self._replaced, self._mode
        if model and hasattr(os, "chown"):
            self._set(os.chown, -1, model.st_gid)
        if mode is not None or model:
            mode = model.st_mode if mode is None and model else mode
            self._set(os.chmod, self._allowed(os.fstat(self.file.fileno()), mode))
        if self._mtime is not None:
            self._set(os.utime, ns=(self._mtime, self._mtime))
        elif self._like:
            self._set(os.utime, ns=(self._like.st_atime_ns, self._like.st_mtime_ns))
        if model and hasattr(os, "chown"):  # Last, since the file is then no longer ours to change.
            self._set(os.chown, model.st_uid, -1)

    def _set(self, change: Callable[..., None], *values: int, **named: object) -> None:
        """Only root may give a file away, and some file systems have no modes."""
        target = self.file.fileno() if change in os.supports_fd else self._temporary
        with contextlib.suppress(OSError):
            change(target, *values, **named)

    def _rename_unless_taken(self) -> None:
        try:
            self._take_name(os.link)  # Unlike a rename, it fails if another came first.
        except OSError:
            if os.path.lexists(self._path):
                raise exists_error(self._shown) from None
            self._take_name(os.rename)
            return
        try:
            os.unlink(self._temporary)
        except FileNotFoundError:
            pass
        except PermissionError:
            with system.writable(self._path):  # The two names share their mode.
                system.remove(self._temporary)

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self.file.close()
        if os.getpid() == self._owner:
            with contextlib.suppress(FileNotFoundError):
                system.remove(self._temporary)


class _Appended(_Staged):
    """A new member, which is added to the archive only once it is complete."""

    def __init__(self, path: str, check: AppendCheck) -> None:
        self._check = check
        if regular_status(path):
            with system.locked(path) as archive:
                self._check(archive)
        super().__init__(path, overwrite=False, like=None)

    def commit(self) -> None:
        # A first member is linked into place, since a failed copy would leave a partial file.
        if not os.path.lexists(self._path):
            with naming_errors(self._shown):
                system.sync(self.file.fileno())
            with contextlib.suppress(OSError):  # Another came first, or there are no links here.
                self._take_name(os.link)
                return
        with naming_errors(self._shown), system.locked(self._path) as archive:
            size, status = self._check(archive), os.fstat(archive.fileno())
            if (allowed := self._allowed(status)) != status.st_mode & 0o777:
                _make_private(self._path, allowed)
            if size < status.st_size:
                self._set_aside(archive, size)
            self.file.seek(0)
            try:
                archive.truncate(size)
                _copy(self.file, Output(archive))
                system.sync(archive.fileno())
            except BaseException:
                archive.truncate(size)
                raise

    def _set_aside(self, archive: IO[bytes], start: int) -> None:
        """What looks like a killed append may be the end of a copy that was cut short."""
        names = (f"{self._shown}.cut{number or ''}" for number in itertools.count())
        name = next(name for name in names if not os.path.lexists(name))
        archive.seek(start)
        with _Staged(name, overwrite=False, like=os.fstat(archive.fileno())) as output:
            _copy(archive, output)
        system.sync_to_disk(name)
        remark(
            Remark.NOTICE,
            f"the unfinished end of {self._shown} was moved to {name}. It belongs after the first "
            f"{start} bytes: dnz recover saves what is whole in the two, joined",
        )


def _copy(file: IO[bytes], output: Output) -> None:
    while data := file.read(_COPY_SIZE):
        output.write(data)


def _make_private(path: str, mode: int) -> None:
    try:
        os.chmod(path, mode)
    except PermissionError:
        problem = "more users can read it than the new files, and only its owner can change that"
        raise PermissionError(errno.EPERM, problem, path) from None


def entry_of(path: str) -> str:
    """The full path of a name in its folder, which may itself be a symbolic link."""
    folder, name = os.path.split(path)
    return os.path.join(os.path.realpath(folder), name)


def exists_error(path: str) -> OutputExistsError:
    return OutputExistsError(errno.EEXIST, "it already exists, and was not overwritten", path)


def open_local(
    path: str,
    overwrite: bool,
    like: Place | None = None,
    append: AppendCheck | None = None,
    replace_link: bool = False,
) -> Output:
    replace_link = replace_link and overwrite and _is_users_link(path)
    if not replace_link and _is_device(path):
        return _Device(open(path, "ab", buffering=0))
    if append:
        return _Appended(path, append)
    if not overwrite and os.path.lexists(path):
        raise exists_error(path)
    model = regular_status(like) if like and path_of(like) else None
    return _Staged(path, overwrite, model, replace_link)


def _is_users_link(path: str) -> bool:
    """The system's own, such as /dev/stdout, are ways to name a device."""
    return os.path.islink(path) and not re.match(r"/proc/|/dev/(?!shm/)", entry_of(path))


def _is_device(path: str) -> bool:
    if os.path.abspath(path).startswith(
        ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
    ):
        return True
    try:
        return not stat.S_ISREG(os.stat(path).st_mode)
    except OSError:
        return False
