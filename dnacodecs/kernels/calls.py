"""Kernel calls for paths where a microsecond counts."""

from dnacodecs.jit.calls import borrow, bound

__all__ = ["borrow", "bound"]
