"""The only code that imports Numba: it teaches Numba the kernel language and compiles a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from dnacodecs.kernels import _declare
from dnacodecs.kernels._compiler import scalars, structs, vectors  # noqa: F401

# Without the runtime there is no reference counting, and an allocation does not compile.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_registered: set[Callable[..., Any]] = set()


def _register(function: Callable[..., Any], inline: bool) -> None:
    if function not in _registered:
        _registered.add(function)
        register_jitable(forceinline=inline, no_cfunc_wrapper=True, **_OPTIONS)(function)


def compile_kernel(function: Callable[..., Any], kinds: list[Any]) -> Any:
    """A Numba `cfunc` that takes a pointer to the kernel's packed arguments."""
    for helper, inline in list(_declare.STEPS.items()):
        _register(helper, inline)
    for declared in _declare.Struct.__subclasses__():
        structs.struct_type(declared)  # type: ignore[arg-type]
    _register(function, inline=False)
    unpack = structs.argument_unpacker(kinds)

    def entry(arguments: Any) -> Any:
        return function(*unpack(arguments))

    def entry_without_result(arguments: Any) -> int:
        function(*unpack(arguments))
        return 0

    has_result = function.__annotations__.get("return") not in (None, "None")
    signature = numba.int64(numba.types.voidptr)
    return numba.cfunc(signature, **_OPTIONS)(entry if has_result else entry_without_result)
