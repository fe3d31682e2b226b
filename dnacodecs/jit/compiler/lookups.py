"""The lookup in a table of 16 bytes, for which LLVM has no portable form that it reliably maps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from dnacodecs.jit import primitives, targets
from dnacodecs.jit.compiler.common import INT32, call_intrinsic, primitive
from dnacodecs.jit.compiler.vectors import VectorType

_WIDTH = 16
_BYTES = ir.VectorType(ir.IntType(8), _WIDTH)
Method = Callable[[Any, Any, Any], Any]


def _lanes(first: int, count: int) -> Any:
    return ir.VectorType(INT32, count)(list(range(first, first + count)))


def _by_selection(builder: Any, table: Any, indexes: Any) -> Any:
    """Vector steps that any CPU has. Each bit of the indexes halves the choices."""
    choices = [
        builder.shuffle_vector(table, table, ir.VectorType(INT32, _WIDTH)([at] * _WIDTH))
        for at in range(_WIDTH)
    ]
    for bit in (1, 2, 4, 8):
        masked = builder.and_(indexes, _BYTES([bit] * _WIDTH))
        is_set = builder.icmp_unsigned("!=", masked, _BYTES(None))
        pairs = zip(choices[::2], choices[1::2], strict=True)
        choices = [builder.select(is_set, high, low) for low, high in pairs]
    return choices[0]


def _instruction(name: str) -> Method:
    return lambda builder, table, indexes: call_intrinsic(builder, name, table.type, table, indexes)


def _method(lanes: int) -> tuple[Method, int]:
    """The best way, and how many lanes it takes. It wants the table repeated to that width."""
    architecture = llvm.get_process_triple().partition("-")[0]
    if architecture in ("aarch64", "arm64"):
        return _instruction("llvm.aarch64.neon.tbl1.v16i8"), _WIDTH
    if architecture != "x86_64" or not targets.compiles_for("x86-64-v2"):
        return _by_selection, _WIDTH
    if lanes > _WIDTH and numba.config.ENABLE_AVX and targets.compiles_for("x86-64-v3"):
        return _instruction("llvm.x86.avx2.pshuf.b"), 2 * _WIDTH
    return _instruction("llvm.x86.ssse3.pshuf.b.128"), _WIDTH


@primitive(primitives.look_up)
def _look_up(source: VectorType, places: VectorType) -> Any:
    def emit(builder: Any, table: Any, indexes: Any) -> Any:
        method, width = _method(places.lanes)
        repeats = ir.VectorType(INT32, width)([lane % _WIDTH for lane in range(width)])
        table = builder.shuffle_vector(table, table, repeats)
        parts = [
            method(builder, table, builder.shuffle_vector(indexes, indexes, _lanes(at, width)))
            for at in range(0, places.lanes, width)
        ]
        while len(parts) > 1:
            both = _lanes(0, 2 * parts[0].type.count)
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.shuffle_vector(low, high, both) for low, high in pairs]
        return parts[0]

    fits = (source.bits, source.lanes, places.bits) == (8, _WIDTH, 8)
    kind = VectorType(8, source.signed, places.lanes)
    return (kind, emit) if fits and places.lanes in (16, 32, 64) else None
