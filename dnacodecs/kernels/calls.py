"""Kernel calls for paths where a microsecond counts, and calls that a kernel makes by address."""

from dnacodecs.jit.calls import borrow, bound, entry_address, keep_alive, struct_address
from dnacodecs.jit.primitives import address_of, call, struct_at

__all__ = [
    "address_of",
    "borrow",
    "bound",
    "call",
    "entry_address",
    "keep_alive",
    "struct_address",
    "struct_at",
]
