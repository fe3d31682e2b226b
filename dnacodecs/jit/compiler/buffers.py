"""Buffers: an address and a length. Unlike NumPy arrays in Numba, they have no negative
indexes and no reference counts, and every integer element is read as an int64."""

from __future__ import annotations

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from dnacodecs.jit import primitives
from dnacodecs.jit.compiler.common import (
    BIT,
    BYTE_POINTER,
    INT32,
    INT64,
    call_intrinsic,
    in_region,
    is_integer,
    primitive,
    resize,
)

BUFFER = ir.LiteralStructType([BYTE_POINTER, INT64])


class BufferType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.item_size = element.bitwidth // 8
        super().__init__(f"buffer({element})")


@register_model(BufferType)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, kind: BufferType) -> None:
        super().__init__(manager, kind, [("data", types.voidptr), ("length", types.int64)])


def make_buffer(builder: Any, address: Any, length: Any) -> Any:
    return builder.insert_value(builder.insert_value(BUFFER(ir.Undefined), address, 0), length, 1)


def _address(builder: Any, kind: BufferType, buffer: Any, index: Any) -> Any:
    first = builder.extract_value(buffer, 0)
    elements = builder.bitcast(first, ir.IntType(kind.element.bitwidth).as_pointer())
    return builder.bitcast(builder.gep(elements, [index]), BYTE_POINTER)


def checked_address(builder: Any, kind: BufferType, buffer: Any, index: Any, count: Any) -> Any:
    """The address of `count` elements. With bounds checks on, a bad one stops the process."""
    if numba.config.BOUNDSCHECK:
        length = builder.extract_value(buffer, 1)
        starts_outside = builder.icmp_unsigned(">", index, length)
        ends_outside = builder.icmp_unsigned(">", count, builder.sub(length, index))
        with cgutils.if_unlikely(builder, builder.or_(starts_outside, ends_outside)):
            call_intrinsic(builder, "llvm.trap", ir.VoidType())
    return _address(builder, kind, buffer, index)


def _pointer(builder: Any, kind: BufferType, buffer: Any, index: Any, target: Any) -> Any:
    lane = getattr(target, "element", target)
    bits = getattr(lane, "width", 64) * getattr(target, "count", 1)
    count = INT64(-(-bits // kind.element.bitwidth))
    address = checked_address(builder, kind, buffer, index, count)
    return builder.bitcast(address, target.as_pointer())


def read(builder: Any, kind: BufferType, buffer: Any, index: Any, target: Any) -> Any:
    pointer = _pointer(builder, kind, buffer, index, target)
    return in_region(builder.load(pointer, align=1), "buffers")


def write(builder: Any, kind: BufferType, buffer: Any, index: Any, value: Any) -> None:
    pointer = _pointer(builder, kind, buffer, index, value.type)
    in_region(builder.store(value, pointer, align=1), "buffers")


def _reader(element: Any, kind: BufferType) -> Any:
    def emit(builder: Any, buffer: Any, index: Any) -> Any:
        if element == types.float64:
            return read(builder, kind, buffer, index, ir.DoubleType())
        value = read(builder, kind, buffer, index, ir.IntType(element.bitwidth))
        return resize(builder, value, element.signed, INT64)

    return emit


def _writer(element: Any, kind: BufferType) -> Any:
    def emit(builder: Any, buffer: Any, index: Any, value: Any) -> None:
        if element != types.float64:
            value = resize(builder, value, False, ir.IntType(element.bitwidth))
        write(builder, kind, buffer, index, value)

    return emit


@primitive(len, BufferType)
def _length(kind: BufferType) -> Any:
    return types.int64, lambda builder, buffer: builder.extract_value(buffer, 1)


@primitive(operator.getitem, BufferType)
def _get_item(kind: BufferType, index: Any) -> Any:
    def emit_slice(builder: Any, buffer: Any, bounds: Any) -> Any:
        start, stop = (builder.extract_value(bounds, field) for field in (0, 1))
        is_open = builder.icmp_signed("==", stop, INT64(2**63 - 1))
        count = builder.sub(builder.select(is_open, builder.extract_value(buffer, 1), stop), start)
        return make_buffer(builder, checked_address(builder, kind, buffer, start, count), count)

    if isinstance(index, types.SliceType) and not index.has_step:
        return kind, emit_slice
    result = types.float64 if kind.element == types.float64 else types.int64
    return (result, _reader(kind.element, kind)) if is_integer(index) else None


@primitive(operator.setitem, BufferType)
def _set_item(kind: BufferType, index: Any, value: Any) -> Any:
    fits = value == types.float64 if kind.element == types.float64 else is_integer(value)
    return (types.none, _writer(kind.element, kind)) if fits and is_integer(index) else None


@primitive(primitives.read_as)
def _read_as(dtype: Any, kind: BufferType, index: Any) -> Any:
    emit = _reader(dtype.instance_type, kind)
    return types.int64, lambda builder, _, *values: emit(builder, *values)


@primitive(primitives.write_as)
def _write_as(dtype: Any, kind: BufferType, index: Any, value: Any) -> Any:
    emit = _writer(dtype.instance_type, kind)
    return types.none, lambda builder, _, *values: emit(builder, *values)


@primitive(primitives.prefetch)
def _prefetch(kind: BufferType, index: Any) -> Any:
    def emit(builder: Any, buffer: Any, index: Any) -> None:
        for_reading, keep_close, is_data = INT32(0), INT32(3), INT32(1)
        arguments = _address(builder, kind, buffer, index), for_reading, keep_close, is_data
        call_intrinsic(builder, "llvm.prefetch.p0", ir.VoidType(), *arguments)

    return types.none, emit


@primitive(primitives.copy)
def _copy(kind: BufferType, to: Any, source_kind: BufferType, start: Any, count: Any) -> Any:
    def emit(builder: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> None:
        arguments = (
            checked_address(builder, kind, target, to, count),
            checked_address(builder, kind, source, start, count),
            builder.mul(count, INT64(kind.item_size)),
        )
        call_intrinsic(builder, "llvm.memmove.p0.p0.i64", ir.VoidType(), *arguments, BIT(0))

    return (types.none, emit) if kind == source_kind else None


@primitive(primitives.stack_buffer)
def _stack_buffer(dtype: Any, size: Any) -> Any:
    kind = BufferType(dtype.instance_type)

    def emit(builder: Any, *_: Any) -> Any:
        storage = ir.ArrayType(ir.IntType(8), size.literal_value * kind.item_size)
        with builder.goto_entry_block():
            slot = builder.alloca(storage)
        slot.align = 64
        return make_buffer(builder, builder.bitcast(slot, BYTE_POINTER), INT64(size.literal_value))

    return (kind, emit) if isinstance(size, types.IntegerLiteral) else None
