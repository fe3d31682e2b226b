"""What compiled code is known by: a digest of all that it was made from, but for the CPU."""

from __future__ import annotations

import functools
import os
import sys
import time
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import xxhash

from dnacodecs.jit.cache import contents
from dnacodecs.jit.language import KERNELS, STEPS, Struct

_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT")
#: Numba has its own code for these modules' functions.
_NUMBA_KNOWS = ("numpy", "math", "operator")
#: What loads kernels is no part of them.
_LOADERS = {"dnacodecs.jit.native", "dnacodecs.jit.cache", __name__}
_IMPORTED_AT = time.time_ns()


def entry_name(function: Callable[..., Any]) -> str | None:
    """A name that changes with the kernel's source and the compiler; None if it cannot be kept."""
    if "<" in function.__qualname__:
        return None
    try:
        modules = _source_modules(function.__module__)
        key = _compiler_digest() + b"".join(map(_module_digest, modules))
        key += function.__qualname__.encode()
        if any(map(_has_changed, modules)):
            return None
    except (OSError, KeyError, AttributeError, TypeError):  # There is no source to key on.
        return None
    return f"{function.__name__.strip('_')}_{xxhash.xxh3_128_hexdigest(key)}"


@functools.cache
def _compiler_digest() -> bytes:
    from importlib.util import find_spec

    here = os.path.dirname(__file__)
    compiler = os.path.join(here, "compiler")
    paths = [os.path.join(compiler, name) for name in sorted(os.listdir(compiler))]
    paths.append(os.path.join(here, "objects.py"))
    for package in ("numba", "llvmlite"):  # Their version files, since importing them is slow.
        origin = find_spec(package).origin  # type: ignore[union-attr]
        paths.append(os.path.join(os.path.dirname(str(origin)), "_version.py"))
    settings = repr([sys.platform, sys.version_info[:2], *map(os.environ.get, _SETTINGS)])
    files = b"".join(contents(path) for path in paths if path.endswith(".py"))
    return xxhash.xxh3_128_digest(files + settings.encode())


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
    return names - _LOADERS


@functools.cache
def _module_digest(module_name: str) -> bytes:
    module = sys.modules[module_name]
    digest = xxhash.xxh3_128(contents(module.__file__))  # type: ignore[arg-type]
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
