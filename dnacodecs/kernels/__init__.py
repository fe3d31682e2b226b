"""Shared Numba code, and the small language it is written in (docs/kernels.md).

Importing this package does not import Numba: a kernel is compiled at its first call and kept
as machine code.
"""

from dnacodecs.errors import KernelError
from dnacodecs.jit.calls import kernel
from dnacodecs.jit.language import (
    F64,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    Struct,
    routine,
    step,
)

__all__ = [
    "F64",
    "I8",
    "I16",
    "I32",
    "I64",
    "U8",
    "U16",
    "U32",
    "KernelError",
    "Struct",
    "kernel",
    "routine",
    "step",
]
