"""Turns a kernel into a callable: from cached machine code if possible, else through Numba.

Importing Numba takes longer than compressing a bacterial genome, so a kernel's object code is
kept on disk and later processes load it without Numba. If anything about that fails, the kernel
runs as the ordinary Numba `cfunc` that it was compiled as.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from dnacodecs.errors import KernelError
from dnacodecs.jit import cache, objects

Entry = Callable[[bytes], int]
_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)

#: Called with no arguments before each compilation; the command line prints a notice from it.
compile_listeners: list[Callable[[], None]] = []

_entries: dict[Callable[..., Any], Entry] = {}
_compiled: list[Any] = []  # Numba frees a cfunc's code with the object.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def load(function: Callable[..., Any], kinds: list[Any]) -> Entry:
    """The native entry point of a kernel."""
    if function not in _entries:
        with _lock:
            if function not in _entries:
                _entries[function] = _ENTRY_TYPE(_address(function, kinds))
    return _entries[function]


def compiled_count() -> int:
    """How many kernels this process has had to compile."""
    return len(_compiled)


def _address(function: Callable[..., Any], kinds: list[Any]) -> int:
    if sys.byteorder != "little":
        raise RuntimeError("dnacodecs needs a little-endian CPU")
    name = cache.entry_name(function)
    if name and (code := cache.read(name)):
        try:
            return objects.link(code, name)
        except Exception:  # noqa: S110 - Compiling afresh is the remedy for any failure.
            pass
    for listener in compile_listeners:
        listener()
    try:
        from dnacodecs.jit.compiler import compile_kernel

        compiled = compile_kernel(function, kinds)
    except MemoryError:
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise KernelError(f"Numba cannot compile {function.__name__}: {reason}") from error
    _compiled.append(compiled)
    if name:
        try:
            code = objects.emit(compiled.inspect_llvm(), compiled.native_name, name)
            address = objects.link(code, name)
        except Exception:  # noqa: S110 - The cfunc below does the same work.
            pass
        else:
            cache.write(name, code)
            return address
    return int(compiled.address)
