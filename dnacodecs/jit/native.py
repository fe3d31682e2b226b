"""Turns a kernel into a callable: from cached machine code if possible, else through Numba.

Importing Numba takes longer than compressing a bacterial genome, so a kernel's object code is
kept on disk and later processes load it without Numba. If anything about that fails, the kernel
runs as the ordinary Numba `cfunc` that it was compiled as.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import functools
import mmap
import os
import sys
from collections.abc import Callable
from typing import Any

from dnacodecs.errors import KernelError
from dnacodecs.jit import cache, elf, forks, keys, objects, targets

Entry = Callable[[bytes], int]
_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)

#: Called with no arguments before each compilation; the command line prints a notice from it.
compile_listeners: list[Callable[[], None]] = []

_entries: dict[Callable[..., Any], Entry] = {}
_compiled: list[Any] = []  # Numba frees a cfunc's code with the object.


@atexit.register
def _await_compiler() -> None:
    """An abandoned thread must not be in LLVM while the process ends."""
    with forks.loading:
        pass


def load(function: Callable[..., Any], kinds: list[Any]) -> Entry:
    """The native entry point of a kernel."""
    if function not in _entries:
        with forks.loading:
            if function not in _entries:
                _entries[function] = _ENTRY_TYPE(_address(function, kinds))
    return _entries[function]


def compiled_count() -> int:
    """How many kernels this process has had to compile."""
    return len(_compiled)


def object_code(function: Callable[..., Any], kinds: list[Any], name: str) -> bytes:
    """Compile a kernel for the chosen CPU, which need not be one that can run it here."""
    _check_machine()
    return _emit(_compile(function, kinds), name)


@functools.cache
def _check_machine() -> None:
    if sys.byteorder != "little":
        raise KernelError("dnacodecs needs a little-endian CPU")
    if os.name == "posix":  # LLVM does not notice a refusal, and the first call would crash.
        with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
            try:
                elf.make_executable(page)
            except OSError as error:
                raise KernelError(
                    f"this process may not make memory executable ({error.strerror}), which "
                    "compiled kernels need: allow it in the security policy, such as SELinux's "
                    "execmem or systemd's MemoryDenyWriteExecute"
                ) from error


def _compile(function: Callable[..., Any], kinds: list[Any]) -> Any:
    from dnacodecs.jit import diagnosis

    forks.guard_before_logging()
    diagnosis.FAILURES.clear()
    try:
        from dnacodecs.jit.compiler import compile_kernel

        return compile_kernel(function, kinds)
    except MemoryError:
        raise
    except Exception as error:
        reason = diagnosis.explain(function, error)
        if not _is_compiler_sound():
            reason = diagnosis.blame_numba(function, error)
        raise KernelError(reason) from error


def _is_compiler_sound() -> bool:
    try:
        from dnacodecs.jit.compiler import compile_sample

        compile_sample()
    except Exception:
        return False
    return True


def _emit(compiled: Any, name: str) -> bytes:
    return objects.emit(compiled.inspect_llvm(), compiled.native_name, name)


def _address(function: Callable[..., Any], kinds: list[Any]) -> int:
    _check_machine()
    name = keys.entry_name(function)
    if name:
        for code in cache.candidates(name):
            with contextlib.suppress(Exception):  # Compiling afresh is the remedy for any failure.
                return objects.link(code, name)
    for listener in compile_listeners:
        listener()
    compiled = _compile(function, kinds)
    _compiled.append(compiled)
    if name and (folder := cache.folder()):
        with contextlib.suppress(Exception):  # The cfunc below does the same work.
            code = _emit(compiled, name)
            address = objects.link(code, name)
            with contextlib.suppress(OSError):
                cache.write(folder, name, targets.host_label(), code)
            return address
    return int(compiled.address)
