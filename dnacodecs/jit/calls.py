"""Kernels as Python calls them."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable
from typing import Any, cast

from dnacodecs.jit import native
from dnacodecs.jit.interrupts import abandoned, end_if_abandoned
from dnacodecs.jit.language import KERNELS, Function, Struct, annotated_kinds, slot_format, slots_of


def kernel(function: Function) -> Function:
    """Declare a function that Python calls and that runs compiled, without the GIL.

    Its parameters are annotated as `int`, `bool`, `float`, a buffer type or a `Struct`, and it
    returns an `int`, a `bool` or nothing.
    """
    return cast(Function, Kernel(function))


class Kernel:
    """A kernel as Python sees it: its arguments are packed and passed as one pointer."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__doc__ = function.__doc__
        self.kinds = list(annotated_kinds(function).values())
        KERNELS.append(function)
        self._pack = slot_format(self.kinds).pack
        self._entry: Callable[[bytes], int] = self._load_and_call

    def __call__(self, *arguments: Any) -> int:
        if abandoned:
            end_if_abandoned()
        try:
            packed = self._pack(*slots_of(self.kinds, arguments))
        except (TypeError, ValueError, struct.error) as error:
            raise TypeError(self._misfit(arguments) or str(error)) from None
        return self._entry(packed)

    def _misfit(self, arguments: tuple[Any, ...]) -> str | None:
        """Which argument is wrong, and how."""
        title, names = self.function.__name__, list(annotated_kinds(self.function))
        if len(arguments) != len(names):
            return f"{title} takes ({', '.join(names)}), and was given {len(arguments)} arguments"
        for name, kind, argument in zip(names, self.kinds, arguments, strict=True):
            try:
                slot_format([kind]).pack(*slots_of([kind], (argument,)))
            except (TypeError, ValueError, struct.error) as error:
                return f"argument {name} of {title}: {error}"
        return None

    def _load_and_call(self, packed: bytes) -> int:
        self._entry = native.load(self.function, self.kinds)
        return self._entry(packed)


def bound(function: Callable[..., Any], state: Struct) -> Callable[..., int]:
    """A kernel of a struct and integers, with the struct filled in: the cheapest call there is."""
    assert isinstance(function, Kernel)
    pack = function._pack
    return lambda *numbers: function._entry(pack(state._address, *numbers))


def borrow(state: Struct, field: str, buffer: Any) -> None:
    """Set a field without keeping the buffer alive. The caller holds it during each kernel call."""
    setattr(state, field, buffer)
    del state._references[field]


def keep_alive(state: Struct, others: object) -> None:
    """For as long as the struct, which holds only their addresses."""
    state._references[""] = others


def entry_address(function: Callable[..., Any]) -> int:
    """For `call` in another kernel, with the address of the arguments laid out as in a struct."""
    assert isinstance(function, Kernel)
    entry: Any = native.load(function.function, function.kinds)
    return ctypes.cast(entry, ctypes.c_void_p).value or 0


def struct_address(state: Struct) -> int:
    """For `struct_at` in a kernel."""
    return state._address
