"""Fixed-point arithmetic. Even the tables are built with integers alone.

*Shares* are four 16-bit numbers in one word, A in the lowest bits, in proportion to how likely
each base is thought to be.
"""

from __future__ import annotations

import math

import numpy as np

from dnacodecs.kernels import I16, I32, step
from dnacodecs.kernels.primitives import (
    Vector,
    bit_length,
    choose,
    convert,
    lane_bit_lengths,
    reinterpret,
    splat,
    total,
)

#: A logarithm is to base 2, in units of 1/256.
LOG_ONE = 256
#: Shares with 1 for each base.
EACH_BASE = 0x0001_0001_0001_0001
_LOG_TABLE_BITS = 11


def _logarithms() -> I16:
    """Each squaring of the mantissa yields one more bit."""
    values = np.maximum(np.arange(1 << _LOG_TABLE_BITS, dtype=np.int64), 1)
    logs = sum((values >> bit > 0).astype(np.int64) for bit in range(1, _LOG_TABLE_BITS))
    mantissas = (values << 30) >> logs
    for _ in range(9):
        mantissas = (mantissas * mantissas) >> 30
        logs = 2 * logs + (mantissas >> 31)
        mantissas >>= mantissas >> 31
    return np.asarray((logs + 1) >> 1, np.int16)


def _halvings() -> I32:
    """2 ** (30 - i / 256), by eight square roots."""
    powers = [1 << (30 * LOG_ONE - fraction) for fraction in range(LOG_ONE)]
    for _ in range(8):
        powers = [math.isqrt(power) for power in powers]
    return np.array(powers, np.int32)


SMALL_LOGS = _logarithms()
_HALVINGS = _halvings()


@step
def log2(value: int) -> int:
    """The logarithm of a value that is not negative. Zero is taken as one."""
    excess = max(bit_length(value) - _LOG_TABLE_BITS, 0)
    return SMALL_LOGS[value >> excess] + excess * LOG_ONE


@step
def lane_logs(values: Vector) -> Vector:
    """`log2` plus one, within 0.01, of 32-bit lanes that hold 16-bit values."""
    lengths = lane_bit_lengths(values)
    fractions = ((values << 13) >> lengths) & 4095
    bulge = (fractions * (fractions ^ 4095) * 89) >> 20
    return (lengths << 8) + ((fractions + bulge) >> 4)


@step
def halved(times: int) -> int:
    """2 ** 30, halved `times / 256` times, and at least 1. `times` is not negative."""
    return _HALVINGS[times & 255] >> min(times >> 8, 29)


@step
def at_most(values: Vector, limit: int) -> Vector:
    return choose(values > limit, limit, values)


@step
def within(values: Vector, limit: int) -> Vector:
    return choose(values < -limit, -limit, at_most(values, limit))


@step
def share_of(shares: int, base: int) -> int:
    return (shares >> 16 * base) & 0xFFFF


@step
def shrunk(shares: int, bits: int) -> int:
    """Each share shifted right, which leaves room to add to it."""
    return (shares >> bits) & ((0xFFFF >> bits) * EACH_BASE)


@step
def sum_of(shares: int) -> int:
    """The sum of shares, if it is under 65536."""
    return ((shares * EACH_BASE) >> 48) & 0xFFFF


@step
def favourite(shares: int) -> int:
    """The base with the largest share."""
    low = max(share_of(shares, 0) * 4, share_of(shares, 1) * 4 + 1)
    return max(low, max(share_of(shares, 2) * 4 + 2, share_of(shares, 3) * 4 + 3)) & 3


@step
def moved_towards(shares: int, base: int, rate: int) -> int:
    """Probabilities out of 65536, moved `rate / 32768` of the way to being sure of a base."""
    now = convert(np.int32, reinterpret(np.uint16, splat(np.int64, 1, shares)))
    goal = convert(np.int32, reinterpret(np.uint16, splat(np.int64, 1, 0xFFFF << 16 * base)))
    now += ((goal - now) * rate + (1 << 14)) >> 15
    return total(reinterpret(np.int64, convert(np.uint16, now)))
