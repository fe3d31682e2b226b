"""Kernel calls for paths where a microsecond counts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dnacodecs.kernels import _native
from dnacodecs.kernels._declare import Kernel, Struct


def bound(function: Callable[..., Any], state: Struct) -> Callable[..., int]:
    """A kernel of a struct and integers, with the struct filled in: the cheapest call there is."""
    assert isinstance(function, Kernel)
    pack, entry = function._pack, _native.load(function.function, function.kinds)
    return lambda *numbers: entry(pack(state._address, *numbers))


def borrow(state: Struct, field: str, buffer: Any) -> None:
    """Set a field without keeping the buffer alive. The caller holds it during each kernel call."""
    setattr(state, field, buffer)
    del state._references[field]
