"""Mounts a view and serves it, in this process or in one of its own."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import dnacodecs
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.storage import Storage
from dnacodecs_integrations.mount.tree import Layout, Report, Tree

if TYPE_CHECKING:
    from dnacodecs_integrations.mount.operations import Operations

#: With this, the kernel asks for a file's attributes before every read.
_AUTO_INVAL_DATA = 1 << 12
#: Each caller that waits for a lock takes one.
_MOST_THREADS = 10_000
_this_thread = threading.local()
_M_ARENA_MAX = -8
_FUSERMOUNT = "fusermount3"
_START = (
    "import json, sys; order = json.loads(sys.stdin.readline()); sys.path[:] = order.pop('path');"
    f"from {__name__} import serve_parent; serve_parent(order)"
)


class Mount(NamedTuple):
    point: str
    layouts: Mapping[str, Layout]
    #: Keywords for `Archive`.
    reading: Mapping[str, Any] | None = None
    storage_options: Mapping[str, Any] | None = None
    #: Where a server that outlives its parent logs. With none, it reports to its parent, and
    #: unmounts and removes the mount point when that ends.
    log: str | None = None


class NoFuse(dnacodecs.UnsupportedError):
    def __init__(self, problem: str) -> None:
        super().__init__(f"{problem}; or use dnz run, which needs no FUSE")


def check_fuse() -> None:
    """What can be told at once."""
    from importlib.util import find_spec

    if os.name != "posix" or find_spec("mfusepy") is None:
        raise NoFuse("mounting needs mfusepy and FUSE: pip install 'dnacodecs[mount]'")
    if sys.platform == "linux":
        if not shutil.which(_FUSERMOUNT):
            raise NoFuse("mounting needs FUSE: install your system's fuse3 package")
        if not os.access("/dev/fuse", os.R_OK | os.W_OK):
            raise NoFuse("mounting needs access to /dev/fuse (in Docker, --device /dev/fuse)")


def reap_children() -> None:
    """An ignored SIGCHLD is inherited, and every child would then seem to have succeeded."""
    if os.name == "posix" and signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)


def serve(mount: Mount, report: Report, when_ready: Callable[[Operations], None]) -> None:
    """It returns once the view is unmounted, which SIGTERM, SIGINT and SIGHUP also do."""
    if sys.platform == "linux":  # mfusepy would choose libfuse 2, which cannot drop cached pages.
        os.environ.setdefault("FUSE_LIBRARY_NAME", "fuse3")
    try:
        import mfusepy
    except (ImportError, OSError, AttributeError) as error:
        raise NoFuse(
            f"mounting needs FUSE ({error}): install your system's fuse3 package"
        ) from None
    from dnacodecs_integrations.mount.operations import Operations  # It needs POSIX.
    from dnacodecs_integrations.mount.read_ahead import ReadAhead

    # In glibc each of the many threads would keep the large buffers that it had freed.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
    reading = mount.reading or {}
    ahead = ReadAhead(reading.get("threads"))
    archives = ArchiveCache(Storage(mount.storage_options), reading, ahead)
    is_ready, here = threading.Event(), _current_folder()
    trees = {
        name: Tree(layout, archives, os.path.join(mount.point, name), mount.point)
        for name, layout in mount.layouts.items()
    }

    libfuse = mfusepy._libfuse  # mfusepy wraps neither of the two calls that locks need.

    class Mounted(Operations):
        if sys.platform != "linux":  # Elsewhere FUSE keeps locks to itself.
            lock = flock = getxattr = None

        def init_with_config(self, connection: Any, config: Any) -> None:
            if config is not None:
                connection.want &= ~_AUTO_INVAL_DATA
            with contextlib.suppress(OSError):
                os.fchdir(here)  # libfuse leaves it, and a reference's path may be relative.
            is_ready.set()
            when_ready(self)

        def is_interrupted(self) -> bool:
            return bool(libfuse.fuse_interrupted())

        def drop_pages(self, path: str) -> None:
            session = ctypes.c_void_p(libfuse.fuse_get_context().contents.fuse)
            libfuse.fuse_invalidate_path(session, os.fsencode(path))

    class Binding(mfusepy.FUSE):
        def fgetattr(self, *arguments: Any) -> int:
            _keep_thread_state()
            return super().fgetattr(*arguments)

        def read(self, *arguments: Any) -> int:
            _keep_thread_state()
            return super().read(*arguments)

        def rename_fuse_3(self, old: bytes, new: bytes, flags: int) -> int:
            """mfusepy drops the flags, which would turn an exchange into a replacement."""
            return -errno.EINVAL if flags else super().rename_fuse_3(old, new, flags)

        def truncate_fuse_3(self, path: bytes | None, size: int, info: Any) -> int:
            """mfusepy drops the open file, which may have no name left."""
            return self.ftruncate(path, size, info)

    for number in (signal.SIGTERM, signal.SIGHUP):  # libfuse takes only those that nobody has.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)
    # Every use of a path looks it up, which gives fresh attributes. They need only last that call.
    options: dict[str, Any] = {"attr_timeout": 0.005, "entry_timeout": 0, "subtype": "dnz"}
    # With a path, whoever waits for a lock would keep its holder from removing the file.
    options |= {"use_ino": True, "nopath": True, "fsname": "dnz", "foreground": True}
    version = mfusepy.fuse_version_major, mfusepy.fuse_version_minor
    if version >= (3, 2):
        options["max_idle_threads"] = _MOST_THREADS
    if version >= (3, 12):
        options["max_threads"] = _MOST_THREADS
    try:
        Binding(Mounted(trees, report), mount.point, True, sys.getfilesystemencoding(), **options)
    except RuntimeError:  # Also how it ends on a signal.
        if not is_ready.is_set():
            raise NoFuse("FUSE did not mount it") from None
    finally:
        ahead.pool.shutdown(wait=False, cancel_futures=True)


def _keep_thread_state() -> None:
    """Python otherwise makes and maps a new one for each call on a thread that libfuse started.

    It is never freed, so those threads must stay.
    """
    if not vars(_this_thread):
        _this_thread.state = ctypes.pythonapi.PyGILState_Ensure()


def _current_folder() -> int:
    try:
        return os.open(".", os.O_RDONLY)
    except OSError:  # As after `su`, in the other user's home.
        return os.open("/", os.O_RDONLY)


def unmount(point: str, lazily: bool = False) -> None:
    reap_children()
    helper = shutil.which(_FUSERMOUNT)
    command = [helper, "-uz" if lazily else "-u"] if helper else ["umount"]
    done = subprocess.run([*command, os.path.abspath(point)], capture_output=True, check=False)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition(": ")[2]
        if said == os.strerror(errno.EINVAL):
            said = "nothing is mounted there"
        raise dnacodecs.DnzError(f"{point}: it cannot be unmounted: {said}")


class Server:
    """A process that serves a view. It tells its parent things as lines of JSON."""

    def __init__(self, mount: Mount) -> None:
        """It returns once the view is ready."""
        check_fuse()
        self._point = mount.point
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"OPENBLAS_NUM_THREADS": "1"} | os.environ,
            start_new_session=True,  # The terminal's Ctrl-C is not for it.
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output, said = self._process.stdin, self._process.stdout, []
        self._input.write(json.dumps(mount._asdict() | {"path": sys.path}).encode() + b"\n")
        self._input.flush()
        for line in self._output:
            if line == b'"ready"\n':
                return
            said.append(line.decode(errors="replace").strip())
        self.close()
        self._process.wait()
        raise dnacodecs.UnsupportedError(": ".join(said[-2:]) or "the FUSE server did not start")

    def reports(self) -> Iterator[tuple[str, str | None]]:
        """As `Report` takes them, until the view is gone. `EOFError` means that the server died."""
        for line in self._output:
            if line == b'"gone"\n':
                return
            if line.startswith(b'["/'):
                path, problem = json.loads(line)
                yield path, problem
            elif line.startswith(b'{"warning"'):
                warnings.warn(json.loads(line)["warning"], dnacodecs.InputWarning, stacklevel=1)
        with contextlib.suppress(dnacodecs.DnzError, OSError):
            unmount(self._point, lazily=True)
            os.rmdir(self._point)
        raise EOFError

    def let_go(self, keeps_outputs: bool = False) -> None:
        """A server with no log then unmounts. One with a log stays."""
        with contextlib.suppress(BrokenPipeError), self._input:
            self._input.write(b"k" * keeps_outputs)

    def close(self) -> None:
        self._input.close()
        self._output.close()
        threading.Thread(target=self._process.wait, daemon=True).start()


def serve_parent(order: dict[str, Any]) -> None:
    order["layouts"] = {name: Layout(*layout) for name, layout in order["layouts"].items()}
    mount = Mount(**order)

    def tell(message: object) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(1, json.dumps(message).encode() + b"\n")

    def follow_parent() -> None:
        keeps_outputs = bool(os.read(0, 1))  # It ends when the parent lets go, or dies.
        with contextlib.suppress(dnacodecs.DnzError, OSError):
            unmount(mount.point, lazily=True)
        with contextlib.suppress(OSError):  # Only once, since the next run may take the name.
            os.rmdir(mount.point)
        served[0].finish(keeps_outputs)
        tell("gone")

    def when_ready(operations: Operations) -> None:
        served.append(operations)
        tell("ready")
        if log is None:
            follower.start()
        else:
            os.dup2(log, 1)
            os.dup2(log, 2)

    def show_warning(message: Warning | str, *place: Any) -> None:
        """Such as that an archive had to be mended."""
        if log is not None:
            logger(mount.point, 2)("", f"warning: {message}")
        elif isinstance(message, dnacodecs.InputWarning):
            tell({"warning": str(message)})

    warnings.showwarning = show_warning  # type: ignore[assignment]
    follower, served = threading.Thread(target=follow_parent), list["Operations"]()
    log = None if mount.log is None else open_log(mount.log)
    try:
        serve(mount, logger(mount.point, 2) if log else lambda *report: tell(report), when_ready)
    except dnacodecs.DnzError as error:
        sys.exit(str(error))
    if log is None:
        follower.join()


def open_log(path: str) -> int:
    os.makedirs(os.path.dirname(os.path.abspath(path)), exist_ok=True)
    return os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)


def logger(point: str, descriptor: int) -> Report:
    last = ""

    def log(path: str, problem: str | None) -> None:
        nonlocal last
        line = f"{point}{path}: {problem or 'an archive is read-only here'}"
        if line != last:  # The kernel tries a failed read again, a page at a time.
            last, line = line, "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
            with contextlib.suppress(OSError):
                os.write(descriptor, f"{time.strftime('%F %T')} dnz: {line}\n".encode())

    return log
