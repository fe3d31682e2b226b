"""The folder of compiled kernels: what an entry is keyed on, and how it is read and written."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import time
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import xxhash

from dnacodecs.jit.language import KERNELS, STEPS, Struct

_SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_BOUNDSCHECK", "NUMBA_OPT")
_CPU_FIELDS = (b"model name", b"flags", b"Features", b"CPU implementer", b"CPU part", b"isa")
#: Numba has its own code for these modules' functions.
_NUMBA_KNOWS = ("numpy", "math", "operator")
_DIGEST_SIZE = 16
_IMPORTED_AT = time.time_ns()


def entry_name(function: Callable[..., Any]) -> str | None:
    """A name that changes with the kernel's source, the compiler and the CPU; None if uncached."""
    if folder() is None or "<" in function.__qualname__:
        return None
    try:
        modules = _source_modules(function.__module__)
        key = _environment() + b"".join(map(_module_digest, modules))
        key += function.__qualname__.encode()
        if any(map(_has_changed, modules)):
            return None
    except (OSError, KeyError, AttributeError, TypeError):  # There is no source to key on.
        return None
    return f"{function.__name__.strip('_')}_{xxhash.xxh3_128_hexdigest(key)}"


def read(name: str) -> bytes | None:
    """An entry, unless it is absent or damaged."""
    if place := folder():
        with contextlib.suppress(OSError):
            stored = _contents(os.path.join(place, name))
            code = stored[_DIGEST_SIZE:]
            if stored[:_DIGEST_SIZE] == xxhash.xxh3_128_digest(name.encode() + code):
                return code
    return None


def write(name: str, code: bytes) -> None:
    """Store an entry if that is possible. Processes that race each write a whole one."""
    if place := folder():
        path = os.path.join(place, name)
        partial = f"{path}.{os.urandom(6).hex()}"
        try:
            with open(partial, "xb") as file:
                file.write(xxhash.xxh3_128_digest(name.encode() + code) + code)
            os.replace(partial, path)
        except OSError:
            with contextlib.suppress(OSError):
                os.unlink(partial)


def _contents(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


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
            if status.st_uid in (os.geteuid(), 0) and not status.st_mode & 0o022:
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


@functools.cache
def _environment() -> bytes:
    from importlib.util import find_spec

    here = os.path.dirname(__file__)
    compiler = os.path.join(here, "compiler")
    paths = [os.path.join(compiler, name) for name in sorted(os.listdir(compiler))]
    paths.append(os.path.join(here, "objects.py"))
    for package in ("numba", "llvmlite"):  # Their version files, since importing them is slow.
        origin = find_spec(package).origin  # type: ignore[union-attr]
        paths.append(os.path.join(os.path.dirname(str(origin)), "_version.py"))
    settings = repr([sys.platform, sys.version_info[:2], *map(os.environ.get, _SETTINGS)])
    files = b"".join(_contents(path) for path in paths if path.endswith(".py"))
    return xxhash.xxh3_128_digest(files + settings.encode() + _cpu())


def _cpu() -> bytes:
    """What tells one CPU from another, as machines in a cluster share their home folders."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", "rb") as file:
        first_core = file.read(8192).partition(b"\n\n")[0].splitlines()
        if lines := [line for line in first_core if line.startswith(_CPU_FIELDS)]:
            return b"".join(lines)
    import llvmlite.binding as llvm

    return f"{llvm.get_host_cpu_name()} {llvm.get_host_cpu_features().flatten()}".encode()


@functools.cache
def _source_modules(module_name: str) -> list[str]:
    """A module, and all that it takes steps, structs or constants from."""
    reached, waiting = {module_name}, [module_name]
    while waiting:
        for name in _kernel_imports(waiting.pop()) - reached:
            reached.add(name)
            waiting.append(name)
    return sorted(reached)


def _has_changed(module_name: str) -> bool:
    """After an upgrade or an edit under a running program, its code is not what the file says."""
    changed_at = os.stat(sys.modules[module_name].__file__).st_ctime_ns  # type: ignore[arg-type]
    return _IMPORTED_AT < changed_at <= time.time_ns()


@functools.cache
def _kernel_imports(module_name: str) -> set[str]:
    package = module_name.partition(".")[0]
    scope, names = vars(sys.modules[module_name]), set()
    compiled = [function for function in [*KERNELS, *STEPS] if function.__globals__ is scope]
    used = {name for function in compiled for name in function.__code__.co_names}
    for alias, value in scope.items():
        if isinstance(value, ModuleType):
            is_ours = value.__name__.startswith((f"{package}.", "dnacodecs.kernels."))
            if is_ours or (alias in used and value.__name__ not in _NUMBA_KNOWS):
                names.add(value.__name__)
        elif (isinstance(value, FunctionType) and value in STEPS) or (
            isinstance(value, type) and issubclass(value, Struct)
        ):
            names.add(value.__module__)
    return names - {"dnacodecs.jit.native"}  # What loads kernels is no part of them.


@functools.cache
def _module_digest(module_name: str) -> bytes:
    module = sys.modules[module_name]
    digest = xxhash.xxh3_128(_contents(module.__file__))  # type: ignore[arg-type]
    for name, value in vars(module).items():  # Numba freezes constants, wherever they came from.
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif _is_constant(value):
            digest.update(f"{name}={value!r}".encode())
    return digest.digest()


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | bytes | np.number)
