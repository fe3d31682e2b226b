"""XORs long ranges of packed bases a vector at a time, on either strand."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, routine, step
from dnacodecs.kernels.primitives import Vector, lane_numbers, load, reinterpret, shuffle, store
from dnacodecs.kernels.words import FORWARD, xor_range

_VECTOR_BASES = 256


@step
def _bases_at(source: U8, position: int) -> Vector:
    at, shift = position >> 2, (position & 3) << 1
    low = reinterpret(np.uint64, load(source, at, 64))
    high = reinterpret(np.uint64, load(source, at + 1, 64))
    return reinterpret(np.uint8, low >> shift | high << 8 - shift)


@step
def _other_strand(bases: Vector) -> Vector:
    quads = reinterpret(np.uint32, bases ^ 0xFF)
    quads = quads >> 4 & 0x0F0F_0F0F | (quads & 0x0F0F_0F0F) << 4
    quads = quads >> 2 & 0x3333_3333 | (quads & 0x3333_3333) << 2
    return shuffle(reinterpret(np.uint8, quads), lane_numbers(np.uint8, 64) ^ 63)


@routine
def xor_long(target: U8, start: int, stop: int, source: U8, origin: int, strand: int) -> None:
    """As `xor_range`."""
    if stop - start >= _VECTOR_BASES + 32:
        head = -start & 31
        xor_range(target, start, start + head, source, origin, strand)
        start, origin = start + head, origin + strand * head
        while stop - start >= _VECTOR_BASES:
            if strand == FORWARD:
                bases = _bases_at(source, origin)
            else:
                bases = _other_strand(_bases_at(source, origin - _VECTOR_BASES + 1))
            store(target, start >> 2, load(target, start >> 2, 64) ^ bases)
            start, origin = start + _VECTOR_BASES, origin + strand * _VECTOR_BASES
    xor_range(target, start, stop, source, origin, strand)
