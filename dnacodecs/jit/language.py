"""How steps and their state are declared, and how values are laid out for native code."""

from __future__ import annotations

import ctypes
import struct
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, dataclass_transform

import numpy as np

from dnacodecs.errors import KernelError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    U8 = NDArray[np.uint8]
    I8 = NDArray[np.int8]
    U16 = NDArray[np.uint16]
    I16 = NDArray[np.int16]
    U32 = NDArray[np.uint32]
    I32 = NDArray[np.int32]
    I64 = NDArray[np.int64]
    F64 = NDArray[np.float64]
else:
    U8, I8, U16, I16, U32, I32, I64, F64 = map(np.dtype, "BbHhIiqd")

Function = TypeVar("Function", bound=Callable[..., Any])

#: Every step declared so far, and whether it is always inlined.
STEPS: dict[Callable[..., Any], bool] = {}
#: The function of every kernel declared so far.
KERNELS: list[Callable[..., Any]] = []


def step(function: Function) -> Function:
    """Declare a helper that kernels may call. It is always inlined."""
    STEPS[function] = True
    return function


def routine(function: Function) -> Function:
    """Declare a helper that is large or cold, so that inlining is left to LLVM."""
    STEPS[function] = False
    return function


def annotated_kinds(owner: Any) -> dict[str, Any]:
    """The types that a kernel's parameters, or a struct's fields, are annotated with."""
    scope = getattr(owner, "__globals__", None) or vars(sys.modules[owner.__module__])
    given, code = owner.__annotations__, getattr(owner, "__code__", None)
    kinds = {}
    for name in code.co_varnames[: code.co_argcount] if code else given:
        kind = given.get(name)
        kinds[name] = kind = _named(kind, scope) if isinstance(kind, str) else kind
        is_struct = isinstance(kind, type) and issubclass(kind, Struct)
        if not (is_struct or isinstance(kind, np.dtype) or kind in _SCALARS.values()):
            raise KernelError(
                f"{name} of {owner.__module__}.{owner.__qualname__} must be annotated as int, "
                "bool, float, a buffer type such as U8, or a Struct"
            )
    return kinds


def _named(dotted: str, scope: dict[str, Any]) -> Any:
    first, *attributes = dotted.split(".")
    found = scope.get(first, _SCALARS.get(first))
    for attribute in attributes:
        found = getattr(found, attribute, None)
    return found


_SCALARS = {"int": int, "bool": bool, "float": float}


def slot_format(kinds: list[Any]) -> struct.Struct:
    """Each value takes 8 bytes in memory, and a buffer 16: its address and its length."""
    codes = ("qq" if isinstance(k, np.dtype) else "d" if k is float else "q" for k in kinds)
    return struct.Struct("=" + "".join(codes))


def slots_of(kinds: list[Any], values: Iterable[Any]) -> list[Any]:
    slots: list[Any] = []
    for kind, value in zip(kinds, values, strict=True):
        if kind is int or kind is bool or kind is float:
            slots.append(value)
        elif type(value) is _Array and value.dtype is kind and value.ndim == 1:
            if not (length := len(value)) or value.strides[0] == value.itemsize:
                slots += _pointer_at(id(value) + _DATA_OFFSET).value, length
            else:
                slots += _address_and_length(value, kind)
        elif not isinstance(kind, type):  # A dtype.
            slots += _address_and_length(value, kind)
        elif isinstance(value, kind):
            slots.append(value._address)  # type: ignore[attr-defined]
        else:
            raise TypeError(f"expected a {kind.__name__}, found {type(value).__name__}")
    return slots


_Array = np.ndarray
#: NumPy's C interface puts an array's address first. Reading it there is the quickest way by far.
_DATA_OFFSET, _pointer_at = object.__basicsize__, ctypes.c_void_p.from_address


def _address_and_length(buffer: Any, dtype: np.dtype[Any]) -> tuple[int, int]:
    array = buffer if isinstance(buffer, np.ndarray) else np.frombuffer(buffer, np.uint8)
    flags, length = array.flags, array.size
    if array.dtype != dtype or array.ndim != 1 or not flags.c_contiguous:
        shape = f"{array.ndim}-D" if array.ndim != 1 else "flat" if flags.contiguous else "strided"
        raise TypeError(
            f"expected a flat, contiguous array of {dtype}, found a {shape} array of {array.dtype}"
        )
    return _pointer_at(id(array) + _DATA_OFFSET).value or 0, length


class _Field:
    """Python's view of one field. Buffers and nested structs are kept alive by the instance."""

    def __init__(self, name: str, kind: Any, offset: int) -> None:
        self.name, self.kind, self.offset = name, kind, offset
        self.layout = slot_format([kind])
        self.is_scalar = isinstance(kind, type) and not issubclass(kind, Struct)

    def __get__(self, instance: Struct, owner: type) -> Any:
        if self.kind is int:
            return instance._memory[self.offset >> 3]
        if self.is_scalar:
            return self.kind(self.layout.unpack_from(instance._memory, self.offset)[0])
        return instance._references[self.name]

    def __set__(self, instance: Struct, value: Any) -> None:
        self.layout.pack_into(instance._memory, self.offset, *slots_of([self.kind], (value,)))
        instance._references[self.name] = value


_UNSET = object()


@dataclass_transform()
class Struct:
    """Named, mutable state, declared like a dataclass and passed by reference.

    Built in Python it lasts across kernel calls. Built in a kernel it lives on the stack of the
    function that built it, which therefore may pass it down but not return it.
    """

    _fields: ClassVar[dict[str, _Field]]
    _defaults: ClassVar[dict[str, Any]]
    #: Every field in order, with its default; and how many values by position leave none unset.
    _template: ClassVar[dict[str, Any]]
    _least: ClassVar[int]
    _size: ClassVar[int]
    _kinds: ClassVar[list[Any]]
    _layout: ClassVar[struct.Struct]
    _new_memory: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls._fields, cls._defaults, cls._size = {}, {}, 0
        for name, kind in annotated_kinds(cls).items():
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
            cls._fields[name] = field = _Field(name, kind, cls._size)
            cls._size += field.layout.size
            setattr(cls, name, field)
        cls._template = {name: cls._defaults.get(name, _UNSET) for name in cls._fields}
        required = (at for at, name in enumerate(cls._fields, 1) if name not in cls._defaults)
        cls._least = max(required, default=0)
        cls._kinds = [field.kind for field in cls._fields.values()]
        cls._layout = slot_format(cls._kinds)
        cls._new_memory = ctypes.c_int64 * (cls._size // 8)

    def __init__(self, *values: Any, **named: Any) -> None:
        self._memory = self._new_memory()
        self._address = ctypes.addressof(self._memory)
        given = self._template.copy()
        given.update(zip(self._fields, values, strict=False), **named)
        is_incomplete = len(values) < self._least and id(_UNSET) in map(id, given.values())
        if is_incomplete or max(len(values), len(given)) > len(self._fields):
            raise TypeError(f"{type(self).__name__} takes {', '.join(self._fields)}")
        self._references = given
        self._layout.pack_into(self._memory, 0, *slots_of(self._kinds, given.values()))
