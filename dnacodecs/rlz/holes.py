"""Puts back among a block's bases the places of its other residues, such as runs of N."""

from __future__ import annotations

from dnacodecs.kernels import I32, U8, kernel
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import FORWARD, xor_range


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
