"""The paths that a command sees, which depend on its archives alone, since tools record them.

/data/ref.fa.dnz is /tmp/dnz-UID/data+ref~fa/ref.fa. That folder is a link, for as long as the run
lasts, to the run's own. A run that finds it taken gets a /tmp/dnz-UID of its own, if Linux allows.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from urllib.parse import quote, unquote_to_bytes

from dnacodecs.paths import SUFFIX, holds_text, is_url, shown, split_inside

#: Not under $TMPDIR, which a cluster sets anew for each job. It holds only links.
_PARENT = "/tmp"
_LONGEST_KEY = 230
_AGAIN = "++"
_CLONE_NEWNS, _CLONE_NEWUSER = 0x20000, 0x10000000
_MS_BIND, _MS_REC, _MS_SLAVE = 0x1000, 0x4000, 0x80000


def root() -> str:
    return os.path.join(_PARENT, f"dnz-{os.getuid()}")


def key_of(archive: str) -> str:
    """One word, with nothing in it that a tool would split at or take for a suffix."""
    if is_url(archive):
        path = shown(archive)
    else:
        holder, inside = split_inside(archive)
        folder, name = os.path.split(holder)
        path = os.path.join(os.path.realpath(folder), name, *filter(None, [inside]))
    key = quote(os.fsencode(path.removesuffix(SUFFIX).lstrip("/"))).replace("~", "%7E")
    key = key.replace("/", "+").replace(".", "~")
    if len(key) > _LONGEST_KEY:
        return hashlib.sha256(key.encode()).hexdigest()[:32] + key[32 - _LONGEST_KEY :]
    return key


def archive_at(path: str) -> tuple[str, str] | None:
    """The key in a path that an earlier run gave, and the local archive that it stood for."""
    folder, key = os.path.split(os.path.dirname(path))
    if os.name != "posix" or folder != root():
        return None
    spelled = re.sub(re.escape(_AGAIN) + r"\d+$", "", key).replace("+", "/").replace("~", ".")
    bare = "/" + os.fsdecode(unquote_to_bytes(spelled))
    archive = bare if holds_text(bare) else bare + SUFFIX
    return (key, archive) if os.path.isfile(split_inside(archive)[0]) else None


class StablePaths:
    """A run keeps its links in a hidden folder, which it holds a lock on while it lives."""

    def __init__(self) -> None:
        self._lock: int | None = None
        #: To be called in the command's process before it starts, if anything is.
        self.enter: Callable[[], None] | None = None

    def publish(self, folders: list[tuple[str, str]], may_isolate: bool) -> list[str | None]:
        """Takes keys and folders. Gives where the command finds each folder, if not at its own."""
        with _locked_root() as top:
            if top is None:
                return [None] * len(folders)
            taken, own = _live_links(top), tempfile.mkdtemp(prefix=".", dir=top)
            self._lock = _take_lock(own)
            if may_isolate and any(key in taken for key, _ in folders):
                self.enter = _isolation(own, top)
            paths: list[str | None] = []
            for key, folder in folders:
                names = (f"{key}{_AGAIN}{n}" if n > 1 else key for n in itertools.count(1))
                unused = (one for one in names if not os.path.lexists(f"{own}/{one}"))
                name = next(one for one in unused if self.enter or one not in taken)
                os.symlink(folder, f"{own}/{name}")
                if not self.enter:
                    os.symlink(f"{own}/{name}", f"{top}/{name}")
                paths.append(f"{top}/{name}")
            for name in taken if self.enter else ():  # A run around this one may have passed them.
                with contextlib.suppress(OSError):
                    link = os.readlink(f"{top}/{name}")
                    os.symlink(os.readlink(link) if link.startswith(top) else link, f"{own}/{name}")
            return paths

    def withdraw(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None
        with _locked_root() as top:
            if top:
                _live_links(top)


def _live_links(top: str) -> set[str]:
    """Those of runs that have ended, in whatever way, are removed."""
    names, live = os.listdir(top), set()
    for folder in (f"{top}/{name}" for name in names if name.startswith(".")):
        with contextlib.suppress(OSError):
            os.close(_take_lock(folder))
            shutil.rmtree(folder)
    for name in (name for name in names if not name.startswith(".")):
        live.add(name)
        with contextlib.suppress(OSError):
            link = os.readlink(f"{top}/{name}")
            if link.startswith(top) and not os.path.lexists(link):
                os.remove(f"{top}/{name}")
                live.remove(name)
    return live


def _take_lock(folder: str) -> int:
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


@contextlib.contextmanager
def _locked_root() -> Iterator[str | None]:
    """None unless it is the user's own, and closed to all others."""
    with contextlib.ExitStack() as stack:
        top = None
        if os.name == "posix":
            import fcntl

            with contextlib.suppress(OSError):
                os.makedirs(root(), 0o700, exist_ok=True)
                descriptor = os.open(root(), os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
                stack.callback(os.close, descriptor)
                status = os.fstat(descriptor)
                if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
                    top = root() if os.access(root(), os.W_OK) else None
        yield top


def _isolation(own: str, top: str) -> Callable[[], None] | None:
    """What puts a process in a mount namespace where `own` is at `top`, if that is allowed."""
    if sys.platform != "linux":
        return None
    libc, user, group = ctypes.CDLL(None), os.geteuid(), os.getegid()
    maps = {"setgroups": "deny", "uid_map": f"{user} {user} 1", "gid_map": f"{group} {group} 1"}

    def enter() -> None:
        if libc.unshare(_CLONE_NEWNS | _CLONE_NEWUSER * bool(user)):
            raise OSError("unshare")
        for name, line in maps.items() if user else ():
            with open(f"/proc/self/{name}", "w") as file:
                file.write(line)
        if libc.mount(None, b"/", None, _MS_REC | _MS_SLAVE, None):
            raise OSError("mount")
        if libc.mount(os.fsencode(own), os.fsencode(top), None, _MS_BIND, None):
            raise OSError("mount")

    with contextlib.suppress(subprocess.SubprocessError, OSError):
        subprocess.run(["true"], preexec_fn=enter, check=True)
        return enter
    return None
