"""Anchors: one 32-mer in sixteen, picked by its own bases, and the same on either strand."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.packing import LOW_BITS, reverse_complement
from dnacodecs.kernels.primitives import choose, popcount, read_as, shift_right, trailing_zeros
from dnacodecs.kernels.words import word_at

WIDTH = 32
_MULTIPLIER = 0x2545_F491_4F6C_DD1D
_SLACK = 128
#: Hashes are this short so that the sum of a block's does not overflow.
_HASH_BITS = 38


class Anchors(Struct):
    positions: I32
    #: Entry i is the sum of the first i anchors' hashes, so a run of them is hashed in one step.
    sums: I64
    #: One anchor in 2**r has a rank of r or more.
    ranks: U8
    count: int = 0


def anchors_of(packed: U8, size: int) -> Anchors:
    room = size // 8 + _SLACK
    sums, positions, ranks = np.split(spare(13 * room), [8 * room, 12 * room])
    found = Anchors(positions.view(np.int32), sums.view(np.int64), ranks)
    _place(packed, size, found)
    _hash(packed, found)
    return found


@step
def scramble(word: int) -> int:
    word *= _MULTIPLIER
    return (word ^ shift_right(word, 29)) * _MULTIPLIER


@step
def pair_differences(low: int, high: int, first: int) -> int:
    """For each of 32 32-mers, its base `first` XOR the one as far from its other end."""
    near, far = first << 1, (WIDTH - 1 - first) << 1
    return (shift_right(low, near) | high << 64 - near) ^ (shift_right(low, far) | high << 64 - far)


@step
def anchor_bits(low: int, high: int) -> int:
    """Bit 2i is set if an anchor starts at base i of the low word.

    One pair is complementary and the other is not, which keeps the density level in AT-rich
    genomes, and leaves out runs of one or two bases.
    """
    outer, inner = pair_differences(low, high, 12), pair_differences(low, high, 14)
    return outer & outer >> 1 & inner & ~inner >> 1 & LOW_BITS


@kernel
def _place(packed: U8, size: int, anchors: Anchors) -> None:
    positions, count, most = anchors.positions, 0, len(anchors.positions) - _SLACK + 32
    for start in range(0, size - WIDTH + 1, 32):
        at = start >> 2
        bits = anchor_bits(read_as(np.int64, packed, at), read_as(np.int64, packed, at + 8))
        found = popcount(bits)
        for slot in range(4):  # Seldom are there more, and a fixed count is not mispredicted.
            positions[count + slot] = start + (trailing_zeros(bits) >> 1)
            bits &= bits - 1
        for slot in range(4, found):
            positions[count + slot] = start + (trailing_zeros(bits) >> 1)
            bits &= bits - 1
        count += choose(count + found < most, found, 0)
    while count and positions[count - 1] > size - WIDTH:
        count -= 1
    anchors.count = count


@kernel
def _hash(packed: U8, anchors: Anchors) -> None:
    positions, sums, ranks = anchors.positions, anchors.sums, anchors.ranks
    total = sums[0] = 0
    for at in range(anchors.count):
        word = word_at(packed, positions[at])
        hashed = scramble(min(word, reverse_complement(word, WIDTH)))
        total += shift_right(hashed, 64 - _HASH_BITS)
        sums[at + 1] = total
        ranks[at] = trailing_zeros(shift_right(hashed, 12) | 1 << 14)


@step
def first_anchor_from(anchors: Anchors, first: int, position: int) -> int:
    """The first anchor from `first` on that starts at or after a position. Near ones are quick."""
    positions, stride = anchors.positions, 1
    while first + stride <= anchors.count and positions[first + stride - 1] < position:
        first, stride = first + stride, stride << 1
    while stride > 1:
        stride >>= 1
        if first + stride <= anchors.count and positions[first + stride - 1] < position:
            first += stride
    return first
