"""Sets attributes of a class that is written in C, which CPython allows once a flag is cleared."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Callable, Iterator
from typing import Any

_IMMUTABLE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
_NEW_SLOT = 65  # Py_tp_new
#: In a type object, tp_flags follows the object's header and this many words.
_WORDS_BEFORE_FLAGS = 19
#: How many words after tp_flags come tp_new and tp_vectorcall.
_NEW_WORD, _VECTORCALL_WORD = 18, 29


def c_constructor(kind: type) -> Callable[[type, tuple[Any, ...], dict[str, Any]], Any]:
    """The C function behind `kind.__new__`, which stays callable when that is replaced."""
    get_slot = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_int)
    address = get_slot(("PyType_GetSlot", ctypes.pythonapi))(kind, _NEW_SLOT)
    if not address:
        raise TypeError(f"{kind.__name__} has no constructor")
    words = ctypes.cast(ctypes.addressof(_flags_of(kind)), ctypes.POINTER(ctypes.c_void_p))
    if words[_NEW_WORD] != address:
        raise TypeError("this Python lays out its types in an unknown way")
    words[_VECTORCALL_WORD] = None  # Cython sets this short cut, which would pass `__new__` by.
    return ctypes.PYFUNCTYPE(*[ctypes.py_object] * 4)(address)


@contextlib.contextmanager
def unlocked(kind: type) -> Iterator[None]:
    # Nothing is written unless the flags are where we expect them, in types with different ones.
    if any(_flags_of(known).value != known.__flags__ for known in (int, dict, kind)):
        raise TypeError("this Python lays out its types in an unknown way")
    flags = _flags_of(kind)
    lock = flags.value & _IMMUTABLE
    flags.value &= ~_IMMUTABLE
    try:
        yield
    finally:
        flags.value |= lock


def _flags_of(kind: type) -> ctypes.c_ulong:
    offset = object.__basicsize__ + _WORDS_BEFORE_FLAGS * ctypes.sizeof(ctypes.c_void_p)
    return ctypes.c_ulong.from_address(id(kind) + offset)
