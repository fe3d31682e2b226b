"""Structs: pointers to the 8-byte slots that `Struct` lays out in Python."""

from __future__ import annotations

import functools
import inspect
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.core.typing import templates
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from dnacodecs.jit.compiler.buffers import BufferType, make_buffer
from dnacodecs.jit.compiler.common import BYTE_POINTER, INT64, in_region
from dnacodecs.jit.language import Struct


class StructType(types.Type):
    def __init__(self, declared: type[Struct]) -> None:
        self.declared = declared
        super().__init__(f"{declared.__module__}.{declared.__qualname__}")

    @property
    def key(self) -> Any:
        return self.declared


register_model(StructType)(models.OpaqueModel)


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, np.dtype):
        return BufferType(numba.from_dtype(kind))
    scalars = {int: types.int64, bool: types.boolean, float: types.float64}
    return scalars[kind] if kind in scalars else struct_type(kind)


def _slot(builder: Any, base: Any, offset: int, target: Any) -> Any:
    return builder.bitcast(builder.gep(base, [INT64(offset)]), target.as_pointer())


def _load_value(builder: Any, base: Any, offset: int, kind: Any, region: str) -> Any:
    def load(target: Any, extra: int = 0) -> Any:
        return in_region(builder.load(_slot(builder, base, offset + extra, target)), region)

    if isinstance(kind, BufferType):
        return make_buffer(builder, load(BYTE_POINTER), load(INT64, 8))
    if kind == types.boolean:
        return builder.icmp_unsigned("!=", load(INT64), INT64(0))
    return load({types.int64: INT64, types.float64: ir.DoubleType()}.get(kind, BYTE_POINTER))


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, owner: StructType, name: str) -> Any:
        field = owner.declared._fields.get(name)
        return field and _numba_type(field.kind)


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, owner: StructType, base: Any, name: str) -> Any:
    field = owner.declared._fields[name]
    return _load_value(builder, base, field.offset, _numba_type(field.kind), f"{owner}.{name}")


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    (owner, given), (base, value) = signature.args, values
    field = owner.declared._fields[name]
    kind = _numba_type(field.kind)
    value = context.cast(builder, value, given, kind)
    if isinstance(kind, BufferType):
        parts = [builder.extract_value(value, 0), builder.extract_value(value, 1)]
    else:
        parts = [builder.zext(value, INT64) if kind == types.boolean else value]
    for position, part in enumerate(parts):
        slot = _slot(builder, base, field.offset + 8 * position, part.type)
        in_region(builder.store(part, slot), f"{owner}.{name}")


@functools.cache
def struct_type(declared: type[Struct]) -> StructType:
    """The Numba type of a struct. The first call also lets kernels construct it."""
    owner = StructType(declared)

    def typer(*given: Any, **named: Any) -> StructType:
        return owner

    def construct(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slots = cgutils.alloca_once(builder, ir.ArrayType(INT64, declared._size // 8))
        base = builder.bitcast(slots, BYTE_POINTER)
        for position, (name, field) in enumerate(declared._fields.items()):
            if position < len(values):
                given, value = signature.args[position], values[position]
            elif name not in declared._defaults:
                raise errors.TypingError(f"{declared.__name__} needs a value for {name}")
            else:
                given = _numba_type(field.kind)
                value = context.get_constant(given, declared._defaults[name])
            _set_field(context, builder, types.none(owner, given), (base, value), name)
        return base

    parameter = inspect.Parameter
    typer.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            parameter(name, parameter.POSITIONAL_OR_KEYWORD, default=None)
            for name in declared._fields
        ]
    )
    type_callable(declared)(lambda context: typer)
    lower_builtin(declared, types.VarArg(types.Any))(construct)
    return owner


def argument_unpacker(kinds: list[Any]) -> Any:
    """An intrinsic that turns a pointer to packed arguments into a tuple of them."""
    members = [_numba_type(kind) for kind in kinds]
    result = types.Tuple(members)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded, offset = [], 0
        for member in members:
            loaded.append(_load_value(builder, values[0], offset, member, "arguments"))
            offset += 16 if isinstance(member, BufferType) else 8
        return context.make_tuple(builder, result, loaded)

    return intrinsic(lambda typing_context, pointer: (result(pointer), emit))
