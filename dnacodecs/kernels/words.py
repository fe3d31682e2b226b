"""Packed bases handled 32 at a time, on either strand."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, kernel, routine, step
from dnacodecs.kernels.packing import reverse_complement
from dnacodecs.kernels.primitives import load, read_as, reinterpret, shift_right, store, write_as

FORWARD, REVERSE = 1, -1


@step
def word_at(packed: U8, position: int) -> int:
    """The 32 bases from this position on."""
    at, shift = position >> 2, (position & 3) << 1
    return shift_right(read_as(np.int64, packed, at), shift) | (packed[at + 8] << 1) << (63 - shift)


@step
def first_bases(word: int, count: int) -> int:
    """The first `count` (1-32) bases of a word."""
    return word & shift_right(-1, 64 - (count << 1))


@step
def xor_word(packed: U8, position: int, word: int) -> None:
    """XOR in bases that do not cross a multiple of 32. Threads may share an array by words."""
    at = (position >> 5) << 3
    write_as(np.int64, packed, at, read_as(np.int64, packed, at) ^ word << ((position & 31) << 1))


@step
def _xor_vectors(target: U8, source: U8, origin: int, count: int) -> None:
    """Into the start of the target, for a multiple of 128 bases."""
    source, shift = source[origin >> 2 :], (origin & 3) << 1
    for at in range(0, count >> 2, 32):
        low = reinterpret(np.uint64, load(source, at, 32))
        high = reinterpret(np.uint64, load(source, at + 1, 32))
        moved = reinterpret(np.uint8, low >> shift | high << (8 - shift))
        store(target, at, load(target, at, 32) ^ moved)


@routine
def xor_range(target: U8, start: int, stop: int, source: U8, origin: int, strand: int) -> None:
    """XOR bases into `start` to `stop`, read up from `origin`, or down from it and complemented."""
    while start < stop:
        count = min(32 - (start & 31), stop - start)
        if strand == FORWARD and count == 32 and stop - start >= 128:
            count = (stop - start) & -128
            _xor_vectors(target[start >> 2 :], source, origin, count)
            start, origin = start + count, origin + count
            continue
        if strand == FORWARD:
            word = first_bases(word_at(source, origin), count)
        else:
            word = reverse_complement(word_at(source, origin - count + 1), count)
        xor_word(target, start, word)
        start += count
        origin += strand * count


@kernel
def copy_bases(target: U8, start: int, stop: int, source: U8, origin: int) -> None:
    """Fill `start` to `stop`, which is still zero, from `origin` on."""
    xor_range(target, start, stop, source, origin, FORWARD)


@step
def complement_range(target: U8, start: int, stop: int) -> None:
    while start < stop:
        count = min(32 - (start & 31), stop - start)
        xor_word(target, start, first_bases(-1, count))
        start += count
