"""The primitives on addresses, by which a kernel reaches what is only known at run time."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.datamodel import default_manager

from dnacodecs.jit import primitives
from dnacodecs.jit.compiler.buffers import BufferType, make_buffer
from dnacodecs.jit.compiler.common import BYTE_POINTER, INT64, primitive
from dnacodecs.jit.compiler.structs import StructType, struct_type


@primitive(primitives.as_buffer)
def _as_buffer(kind: Any) -> Any:
    def emit(builder: Any, array: Any) -> Any:
        model = default_manager.lookup(kind)
        data = builder.bitcast(model.get(builder, array, "data"), BYTE_POINTER)
        return make_buffer(builder, data, model.get(builder, array, "nitems"))

    return (BufferType(kind.dtype), emit) if kind.ndim == 1 and kind.layout == "C" else None


@primitive(primitives.address_of)
def _address_of(kind: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        is_buffer = isinstance(kind, BufferType)
        return builder.ptrtoint(builder.extract_value(value, 0) if is_buffer else value, INT64)

    return (types.int64, emit) if isinstance(kind, BufferType | StructType) else None


@primitive(primitives.struct_at)
def _struct_at(declared: Any, address: Any) -> Any:
    kind = struct_type(declared.typing_key)
    return kind, lambda builder, _, address: builder.inttoptr(address, BYTE_POINTER)


@primitive(primitives.call)
def _call(address: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def emit(builder: Any, address: Any, *arguments: Any) -> Any:
        function = ir.FunctionType(INT64, [INT64] * len(arguments))
        return builder.call(builder.inttoptr(address, function.as_pointer()), arguments)

    return types.int64, emit
