"""Where compiled kernels are kept: a user's own folder, and one installed for every user."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Iterator

import xxhash

from dnacodecs.jit import targets

_DIGEST_SIZE = 16
_OTHERS_WRITE = 0o022


def candidates(name: str) -> Iterator[bytes]:
    """A kernel's stored code that this CPU can run, best first."""
    if (own := folder()) and (code := read(own, name, targets.host_label())):
        yield code
    if installed := _trusted_installed_folder():
        yield from filter(None, (read(installed, name, level) for level in targets.fitting()))


def read(place: str, name: str, target: str) -> bytes | None:
    """An entry, unless it is absent or damaged."""
    with contextlib.suppress(OSError):
        stored = contents(os.path.join(place, f"{name}.{target}"))
        code = stored[_DIGEST_SIZE:]
        if stored[:_DIGEST_SIZE] == _digest(name, target, code):
            return code
    return None


def write(place: str, name: str, target: str, code: bytes) -> None:
    """Store an entry, for all who may open its folder. Processes that race write whole ones."""
    path = os.path.join(place, f"{name}.{target}")
    partial = f"{path}.{os.urandom(6).hex()}"
    try:
        with open(partial, "xb") as file:
            file.write(_digest(name, target, code) + code)
        with contextlib.suppress(OSError):  # Some file systems have no modes.
            os.chmod(partial, 0o644)
        os.replace(partial, path)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)


def _digest(name: str, target: str, code: bytes) -> bytes:
    return xxhash.xxh3_128_digest(f"{name}.{target}".encode() + code)


def contents(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def installed_folder() -> str:
    """Where `dnz warmup --install` puts kernels."""
    return os.path.join(sys.prefix, "lib", "dnacodecs-kernels")


@functools.cache
def _trusted_installed_folder() -> str | None:
    """Its files are run as code, so only those who could change this very file may change them."""
    if os.environ.get("DNACODECS_CACHE") == "off":
        return None
    with contextlib.suppress(OSError):
        path = installed_folder()
        status, source = os.stat(path), os.stat(__file__)
        if not hasattr(os, "geteuid"):
            return path
        is_owned = status.st_uid in (os.geteuid(), 0, source.st_uid, os.stat(sys.prefix).st_uid)
        if is_owned and not status.st_mode & ~source.st_mode & _OTHERS_WRITE:
            return path
    return None


@functools.cache
def folder() -> str | None:
    """The first candidate that nobody else can write to: its files are run as code."""
    if os.environ.get("DNACODECS_CACHE") == "off":
        return None
    for candidate in (_chosen_folder, _temporary_folder):
        with contextlib.suppress(OSError):
            path = candidate()
            if not os.path.isabs(path):  # There is no home folder.
                continue
            os.makedirs(path, mode=0o700, exist_ok=True)
            status = os.stat(path)
            if not hasattr(os, "geteuid"):
                return path
            if status.st_uid in (os.geteuid(), 0) and not status.st_mode & _OTHERS_WRITE:
                is_usable = os.access(path, os.W_OK) or os.listdir(path)
                if is_usable:
                    return path
    return None


def _chosen_folder() -> str:
    if chosen := os.environ.get("DNACODECS_CACHE"):
        return os.path.abspath(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return os.path.join(caches or os.path.expanduser("~/.cache"), "dnacodecs")


def _temporary_folder() -> str:
    import tempfile

    user = os.geteuid() if hasattr(os, "geteuid") else "cache"
    path = os.path.join(tempfile.gettempdir(), f"dnacodecs-{user}")
    if os.path.islink(path):  # Whoever planted it could point it elsewhere after our checks.
        raise PermissionError(path)
    return path
