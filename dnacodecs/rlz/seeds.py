"""Seeds at several lengths, and the table of where each was first seen.

A seed is a run of anchors, named by the one in its middle. A long seed hits only a relative that
shares every variant in it, and a short one finds what is distant.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8, Struct, kernel, step
from dnacodecs.kernels.buckets import WAYS, add_entry, empty_buckets, ways_with
from dnacodecs.kernels.packing import reverse_complement
from dnacodecs.kernels.primitives import (
    lane_bits,
    load,
    prefetch,
    shift_right,
    trailing_zeros,
)
from dnacodecs.kernels.words import first_bases, word_at
from dnacodecs.rlz.anchors import WIDTH, Anchors, scramble

ABSENT = -1
#: The bases in the shortest seed, which is the middle of one anchor.
SHORTEST = 24
_PLACE_BITS = 40
_CHECK_BITS = 64 - _PLACE_BITS
#: The check is the bits of a key after these, so a table can double without its keys.
_LEAST_BITS = 12
_MOST_BITS = _LEAST_BITS + _CHECK_BITS - 8
_HIGHEST_RANK = 12
#: So many move to a larger index too soon to delay Ctrl-C.
_QUICK_SEEDS = 1 << 22
_AHEAD = 24


class SeedScales(Struct):
    """The lengths of seed, longest first."""

    #: How many anchors a seed takes in on each side of its own.
    sides: I64
    #: The least rank of the anchor in its middle.
    ranks: I64


def make_scales(rank_step: int, overlap: int, thinning: int) -> SeedScales:
    """With `thinning`, no length has more than one seed to 2**thinning anchors."""
    ranks = [rank for rank in range(_HIGHEST_RANK, 0, -rank_step) if rank >= thinning]
    sides = [(overlap << rank) // 4 for rank in ranks]
    return SeedScales(np.array([*sides, 0], np.int64), np.array([*ranks, thinning], np.int64))


@step
def next_seed(anchors: Anchors, at: int, stop: int, rank: int) -> int:
    """The first anchor of this rank from `at` on. There is none if it is `stop` or more."""
    while at < stop:
        found = lane_bits(load(anchors.ranks, at, 32) >= rank)
        if found:
            return at + trailing_zeros(found)
        at += 32
    return at


@step
def seed_at(packed: U8, anchors: Anchors, at: int, side: int) -> tuple[int, int]:
    """A seed's key, and its anchor's position times two, plus the strand that it was read on."""
    position = anchors.positions[at]
    width = WIDTH if side else SHORTEST
    word = first_bases(word_at(packed, position + ((WIDTH - width) >> 1)), width)
    other = reverse_complement(word, width)
    content = anchors.sums[at + side + 1] - anchors.sums[at - side] if side else 0
    return scramble(min(word, other) ^ scramble(content)), position << 1 | (other < word)


class SeedIndex(Struct):
    """An entry of its buckets is a check and a place plus 1."""

    entries: I64
    bits: int
    count: int = 0


def new_index(bits: int = _LEAST_BITS) -> SeedIndex:
    return SeedIndex(empty_buckets(1 << bits), bits)


def index_with_room(index: SeedIndex, more: int, memory: int) -> SeedIndex:
    """Past `memory` it does not grow, and seeds that find their bucket full are dropped."""
    bits = index.bits
    while 8 * (index.count + more) > 5 * (WAYS << bits) and bits < _MOST_BITS:
        if 8 * WAYS << bits + 1 > memory:
            break
        bits += 1
    if bits == index.bits:
        return index
    larger = new_index(bits)
    larger.count = index.count
    if index.count:
        interruptible(_spread, index, larger, is_long=index.count > _QUICK_SEEDS)
    return larger


@step
def _bucket(index: SeedIndex, key: int) -> int:
    return shift_right(key, 64 - index.bits) * WAYS


@step
def _check(key: int) -> int:
    return key << _LEAST_BITS >> _PLACE_BITS


@step
def expect(index: SeedIndex, key: int) -> None:
    prefetch(index.entries, _bucket(index, key))


@step
def look_up(index: SeedIndex, key: int) -> int:
    bucket = _bucket(index, key)
    same = ways_with(index.entries, bucket, _PLACE_BITS, _check(key))
    if same == 0:
        return ABSENT
    return (index.entries[bucket + trailing_zeros(same)] & (1 << _PLACE_BITS) - 1) - 1


@step
def insert_seeds(index: SeedIndex, seeds: I64, origin: int) -> None:
    """Add (key, place) pairs whose places count from `origin`. The first of a key stays."""
    for at in range(0, len(seeds), 2):
        expect(index, seeds[min(at + 2 * _AHEAD, len(seeds) - 2)])
        key, place = seeds[at], seeds[at + 1] + (origin << 1)
        if look_up(index, key) == ABSENT:
            entry = _check(key) << _PLACE_BITS | place + 1
            index.count += add_entry(index.entries, _bucket(index, key), entry)


@kernel
def add_seeds(index: SeedIndex, seeds: I64, origin: int) -> None:
    insert_seeds(index, seeds, origin)


@kernel
def _spread(index: SeedIndex, larger: SeedIndex) -> None:
    for at in range(len(index.entries)):
        entry = index.entries[at]
        if entry:
            leading = at // WAYS >> index.bits - _LEAST_BITS
            key = (leading << _CHECK_BITS | shift_right(entry, _PLACE_BITS)) << (
                _PLACE_BITS - _LEAST_BITS
            )
            add_entry(larger.entries, _bucket(larger, key), entry)
