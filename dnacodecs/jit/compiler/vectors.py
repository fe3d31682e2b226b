"""Integer vectors as LLVM's own vector types, which it maps to whatever the CPU has."""

from __future__ import annotations

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from dnacodecs.jit import primitives
from dnacodecs.jit.compiler import buffers
from dnacodecs.jit.compiler.common import (
    BIT,
    INT32,
    INT64,
    call_intrinsic,
    is_integer,
    primitive,
    resize,
)


class VectorType(types.Type):
    """Lanes of `bits` bits each. A comparison gives lanes of one bit."""

    def __init__(self, bits: int, signed: bool, lanes: int) -> None:
        self.bits, self.signed, self.lanes = bits, signed, lanes
        self.llvm = ir.VectorType(ir.IntType(bits), lanes)
        super().__init__(f"vector({'i' if signed else 'u'}{bits} x {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


def _vector_of(element: Any, lanes: int) -> VectorType:
    return VectorType(element.bitwidth, element.signed, lanes)


def _spread(builder: Any, kind: VectorType, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    lane = resize(builder, value, False, kind.llvm.element)
    single = builder.insert_element(kind.llvm(ir.Undefined), lane, INT32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(INT32, kind.lanes)(None))


def _define_arithmetic(symbol: Any, signed_name: str, unsigned_name: str) -> None:
    def rule(kind: VectorType, other: Any) -> Any:
        def emit(builder: Any, left: Any, right: Any) -> Any:
            instruction = getattr(builder, signed_name if kind.signed else unsigned_name)
            return instruction(left, _spread(builder, kind, right))

        return (kind, emit) if other == kind or is_integer(other) else None

    primitive(symbol, VectorType)(rule)


def _define_comparison(symbol: Any, sign: str) -> None:
    def rule(kind: VectorType, other: Any) -> Any:
        def emit(builder: Any, left: Any, right: Any) -> Any:
            compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            return compare(sign, left, _spread(builder, kind, right))

        fits = other == kind or is_integer(other)
        return (VectorType(1, False, kind.lanes), emit) if fits else None

    primitive(symbol, VectorType)(rule)


for _name, _signed, _unsigned in [
    ("add", "add", "add"),
    ("sub", "sub", "sub"),
    ("mul", "mul", "mul"),
    ("and", "and_", "and_"),
    ("or", "or_", "or_"),
    ("xor", "xor", "xor"),
    ("lshift", "shl", "shl"),
    ("rshift", "ashr", "lshr"),
]:
    _define_arithmetic(getattr(operator, f"__{_name}__"), _signed, _unsigned)
    _define_arithmetic(getattr(operator, f"i{_name}"), _signed, _unsigned)

for _name, _sign in {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define_comparison(getattr(operator, _name), _sign)


@primitive(operator.getitem, VectorType)
def _get_lane(kind: VectorType, index: Any) -> Any:
    def emit(builder: Any, vector: Any, index: Any) -> Any:
        return resize(builder, builder.extract_element(vector, index), kind.signed, INT64)

    return types.int64, emit


@primitive(primitives.choose)
def _choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    kind = next((k for k in (if_true, if_false) if isinstance(k, VectorType)), None)

    def emit(builder: Any, test: Any, *choices: Any) -> Any:
        if kind is not None:
            choices = tuple(_spread(builder, kind, choice) for choice in choices)
        if is_integer(condition):
            test = builder.icmp_unsigned("!=", test, INT64(0))
        selection = builder.select(test, *choices)
        # Without this, LLVM may turn the selection back into a branch.
        selection.set_metadata("unpredictable", builder.module.add_metadata([]))
        return selection

    if kind is None:
        return (types.int64, emit) if all(map(is_integer, (condition, if_true, if_false))) else None
    return kind, emit


@primitive(primitives.load)
def _load(source: buffers.BufferType, index: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = _vector_of(source.element, lanes.literal_value)
    return kind, lambda builder, buffer, at, _: buffers.read(builder, source, buffer, at, kind.llvm)


@primitive(primitives.store)
def _store(target: buffers.BufferType, index: Any, kind: VectorType) -> Any:
    if kind.bits != target.element.bitwidth:
        return None
    return types.none, lambda builder, *values: buffers.write(builder, target, *values)


@primitive(primitives.splat)
def _splat(dtype: Any, lanes: Any, value: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = _vector_of(dtype.instance_type, lanes.literal_value)
    return kind, lambda builder, _dtype, _lanes, value: _spread(builder, kind, value)


@primitive(primitives.lane_numbers)
def _lane_numbers(dtype: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = _vector_of(dtype.instance_type, lanes.literal_value)
    return kind, lambda *_: kind.llvm(list(range(kind.lanes)))


@primitive(primitives.convert)
def _convert(dtype: Any, source: VectorType) -> Any:
    kind = _vector_of(dtype.instance_type, source.lanes)
    return kind, lambda builder, _, vector: resize(builder, vector, source.signed, kind.llvm)


@primitive(primitives.reinterpret)
def _reinterpret(dtype: Any, source: VectorType) -> Any:
    element = dtype.instance_type
    kind = _vector_of(element, source.lanes * source.bits // element.bitwidth)
    return kind, lambda builder, _, vector: builder.bitcast(vector, kind.llvm)


@primitive(primitives.lane_bits)
def _lane_bits(kind: VectorType) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        return resize(builder, builder.bitcast(vector, ir.IntType(kind.lanes)), False, INT64)

    return (types.int64, emit) if kind.bits == 1 and kind.lanes <= 64 else None


def _reduction(kind: VectorType, operation: str) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        name = f"llvm.vector.reduce.{operation}.v{kind.lanes}i{kind.bits}"
        reduced = call_intrinsic(builder, name, kind.llvm.element, vector)
        return resize(builder, reduced, kind.signed, INT64)

    return types.int64, emit


@primitive(primitives.total)
def _total(kind: VectorType) -> Any:
    return _reduction(kind, "add")


@primitive(primitives.highest)
def _highest(kind: VectorType) -> Any:
    return _reduction(kind, "smax" if kind.signed else "umax")


@primitive(primitives.lane_popcounts)
def _lane_popcounts(kind: VectorType) -> Any:
    name = f"llvm.ctpop.v{kind.lanes}i{kind.bits}"
    return kind, lambda builder, vector: call_intrinsic(builder, name, kind.llvm, vector)


@primitive(primitives.lane_bit_lengths)
def _lane_bit_lengths(kind: VectorType) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        name = f"llvm.ctlz.v{kind.lanes}i{kind.bits}"
        zeros = call_intrinsic(builder, name, kind.llvm, vector, BIT(0))
        return builder.sub(_spread(builder, kind, INT64(kind.bits)), zeros)

    return kind, emit


def _lane_by_lane(builder: Any, kind: VectorType, places: VectorType, at: Any, fetch: Any) -> Any:
    result = kind.llvm(ir.Undefined)
    for lane in map(INT32, range(kind.lanes)):
        index = resize(builder, builder.extract_element(at, lane), places.signed, INT64)
        result = builder.insert_element(result, fetch(index), lane)
    return result


@primitive(primitives.gather)
def _gather(dtype: Any, source: buffers.BufferType, places: VectorType) -> Any:
    kind = _vector_of(dtype.instance_type, places.lanes)

    def emit(builder: Any, _: Any, buffer: Any, indexes: Any) -> Any:
        def fetch(index: Any) -> Any:
            return buffers.read(builder, source, buffer, index, kind.llvm.element)

        if kind.bits == places.bits == 32 and places.signed and not numba.config.BOUNDSCHECK:
            return _gather_words(builder, kind, source, buffer, indexes)
        return _lane_by_lane(builder, kind, places, indexes, fetch)

    return kind, emit


def _gather_words(builder: Any, kind: VectorType, source: Any, buffer: Any, indexes: Any) -> Any:
    """One instruction where the CPU has it."""
    element = ir.IntType(source.element.bitwidth)
    first = builder.bitcast(builder.extract_value(buffer, 0), element.as_pointer())
    pointers = builder.gep(first, [INT32(0)])  # llvmlite takes only scalar indexes here.
    pointers.indices, pointers.type = [indexes], ir.VectorType(first.type, kind.lanes)
    every_lane = ir.VectorType(BIT, kind.lanes)([1] * kind.lanes)
    name = f"llvm.masked.gather.v{kind.lanes}i32.v{kind.lanes}p0"
    pointers = builder.bitcast(pointers, ir.VectorType(INT32.as_pointer(), kind.lanes))
    return call_intrinsic(builder, name, kind.llvm, pointers, INT32(1), every_lane, kind.llvm(None))


@primitive(primitives.shuffle)
def _shuffle(source: VectorType, places: VectorType) -> Any:
    kind = VectorType(source.bits, source.signed, places.lanes)

    def emit(builder: Any, vector: Any, indexes: Any) -> Any:
        # Only with the indexes wrapped as a whole does LLVM find the CPU's own instruction.
        wrapped = builder.and_(indexes, _spread(builder, places, INT64(source.lanes - 1)))
        return _lane_by_lane(
            builder, kind, places, wrapped, lambda at: builder.extract_element(vector, at)
        )

    return kind, emit
