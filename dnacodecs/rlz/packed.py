"""Copies packed bases: long ranges a vector at a time, and around the runs of other residues."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, kernel, routine, step
from dnacodecs.kernels.packing import empty_packed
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
def xor_long(out: U8, start: int, stop: int, source: U8, origin: int, strand: int) -> None:
    """As `xor_range`."""
    if stop - start >= _VECTOR_BASES + 32:
        head = -start & 31
        xor_range(out, start, start + head, source, origin, strand)
        start, origin = start + head, origin + strand * head
        while stop - start >= _VECTOR_BASES:
            if strand == FORWARD:
                bases = _bases_at(source, origin)
            else:
                bases = _other_strand(_bases_at(source, origin - _VECTOR_BASES + 1))
            store(out, start >> 2, load(out, start >> 2, 64) ^ bases)
            start, origin = start + _VECTOR_BASES, origin + strand * _VECTOR_BASES
    xor_range(out, start, stop, source, origin, strand)


def with_holes(bases: U8, origin: int, size: int, hole_starts: I32, hole_stops: I32) -> U8:
    """`size` residues, packed: an A in each hole, and elsewhere the bases from `origin` on."""
    packed = empty_packed(size)
    _spread(bases, origin, packed, size, hole_starts, hole_stops)
    return packed


@kernel
def _spread(bases: U8, used: int, packed: U8, size: int, starts: I32, stops: I32) -> None:
    at = 0
    for hole in range(len(starts)):
        xor_range(packed, at, starts[hole], bases, used, FORWARD)
        at, used = stops[hole], used + starts[hole] - at
    xor_range(packed, at, size, bases, used, FORWARD)
