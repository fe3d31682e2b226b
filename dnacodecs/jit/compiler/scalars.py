"""The primitives on 64-bit integers."""

from __future__ import annotations

from typing import Any

from numba import types

from dnacodecs.jit import primitives
from dnacodecs.jit.compiler.common import BIT, INT32, INT64, primitive


@primitive(primitives.popcount)
def _popcount(value: Any) -> Any:
    return types.int64, lambda builder, value: builder.ctpop(value)


@primitive(primitives.trailing_zeros)
def _trailing_zeros(value: Any) -> Any:
    return types.int64, lambda builder, value: builder.cttz(value, BIT(0))


@primitive(primitives.bit_length)
def _bit_length(value: Any) -> Any:
    return types.int64, lambda builder, value: builder.sub(INT64(64), builder.ctlz(value, BIT(0)))


@primitive(primitives.shift_right)
def _shift_right(value: Any, bits: Any) -> Any:
    return types.int64, lambda builder, value, bits: builder.lshr(value, bits)


@primitive(primitives.swap_bytes)
def _swap_bytes(value: Any) -> Any:
    return types.int64, lambda builder, value: builder.bswap(value)


@primitive(primitives.divide)
def _divide(dividend: Any, divisor: Any) -> Any:
    return types.int64, lambda builder, dividend, divisor: builder.udiv(dividend, divisor)


@primitive(primitives.divide32)
def _divide32(dividend: Any, divisor: Any) -> Any:
    def emit(builder: Any, *operands: Any) -> Any:
        return builder.zext(builder.udiv(*(builder.trunc(x, INT32) for x in operands)), INT64)

    return types.int64, emit
