"""The only code that imports Numba: it teaches Numba the kernel language and compiles a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from dnacodecs.jit import language, primitives
from dnacodecs.jit.compiler import addresses, lookups, scalars, steps, structs, vectors  # noqa: F401


def compile_kernel(function: Callable[..., Any], kinds: list[Any]) -> Any:
    """A Numba `cfunc` that takes a pointer to the kernel's packed arguments."""
    for helper, inline in list(language.STEPS.items()):
        steps.register(helper, inline)
    for declared in language.Struct.__subclasses__():
        structs.struct_type(declared)  # type: ignore[arg-type]
    steps.register(function, False)
    unpack = structs.argument_unpacker(kinds)

    def entry(arguments: Any) -> Any:
        return function(*unpack(arguments))

    def entry_without_result(arguments: Any) -> int:
        function(*unpack(arguments))
        return 0

    has_result = function.__annotations__.get("return") not in (None, "None")
    signature = numba.int64(numba.types.voidptr)
    return numba.cfunc(signature, _nrt=False, error_model="numpy")(
        entry if has_result else entry_without_result
    )


class _Sample(language.Struct):
    total: int = 0


def _sample(data: language.U8) -> int:
    sample = _Sample()
    for at in range(len(data[1:])):
        sample.total += data[at] + primitives.total(primitives.load(data, at, 2))
    return sample.total


def compile_sample() -> None:
    """A kernel that is known to be right and uses a little of everything, to test Numba with."""
    compile_kernel(_sample, [np.dtype(np.uint8)])
