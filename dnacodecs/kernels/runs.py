"""Runs: bytes of a known count, kept as they are, as one repeated byte or by Zstandard.

A column of numbers is a run for each of their bytes.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, zstd
from dnacodecs.kernels.varint import Cursor, varint

_MAX_PLANES, _IS_DELTA = 7, 8
_PLANE_LEVEL = 1
#: No Zstandard frame of two different bytes is shorter.
_LEAST_FRAME = 7
_NUMBER_LIMIT = 10**16


def pack_run(run: U8, level: int) -> bytes:
    if len(run) == 0:
        return b""
    stored = run.tobytes()
    if stored == stored[:1] * len(stored):
        stored = stored[:1]
    elif len(stored) > _LEAST_FRAME:
        stored = min(stored, zstd.compress(stored, level), key=len)
    return varint(len(stored)) + stored


def unpack_run(cursor: Cursor, run: U8) -> None:
    if len(run) == 0:
        return
    stored = cursor.take(cursor.varint())
    if len(stored) in (1, len(run)):
        run[:] = np.frombuffer(stored, np.uint8)
    else:
        zstd.decompress_into(stored, run)


def pack_numbers(numbers: I64) -> bytes:
    if len(numbers) == 0:
        return b""
    least, before_first = int(numbers.min()), max(int(numbers[0]) - 1, 0)
    steps = numbers - np.concatenate([[before_first], numbers[:-1]])
    as_offsets = _pack_planes(0, least, numbers - least)
    as_deltas = _pack_planes(_IS_DELTA, before_first, (steps << 1) ^ (steps >> 63))
    return min(as_offsets, as_deltas, key=len)


def _pack_planes(mode: int, base: int, values: I64) -> bytes:
    count = (int(values.max()).bit_length() + 7) // 8
    planes = (pack_run((values >> 8 * n).astype(np.uint8), _PLANE_LEVEL) for n in range(count))
    return bytes([mode | count]) + varint(base) + b"".join(planes)


def unpack_numbers(cursor: Cursor, values: I64) -> None:
    """The values start as zeros."""
    if len(values) == 0:
        return
    mode, base = cursor.byte(), cursor.varint()
    if mode > _IS_DELTA | _MAX_PLANES or base >= _NUMBER_LIMIT:
        raise cursor.error("has a column of numbers in no known form")
    for plane in range(mode & _MAX_PLANES):
        unpack_run(cursor, values.view(np.uint8)[plane::8])
    if mode & _IS_DELTA:  # In place, since a few bytes can declare millions of numbers.
        signs = -(values.view(np.int8)[::8] & 1)
        values >>= 1
        values ^= signs
        np.cumsum(values, out=values)
    values += base
