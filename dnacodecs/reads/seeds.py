"""An index of some of a source's k-mers, chosen alike on both strands.

A k-mer is a seed if the high bits of its middle bases have a pattern that is its own reverse
complement. That is tested for a word of k-mers at once, and does not depend on GC content.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.buckets import WAYS, add_entry, empty_buckets, ways_with
from dnacodecs.kernels.packing import LOW_BITS, reverse_complement
from dnacodecs.kernels.primitives import (
    popcount,
    prefetch,
    shift_right,
    stack_buffer,
    trailing_zeros,
)
from dnacodecs.kernels.words import first_bases, word_at

#: The most k-mers to look through in one call of `find_seeds`.
STRETCH = 256
#: One k-mer in 2**rarity is a seed.
DENSEST, RAREST = 2, 6
_MEAN_LOAD = 4
_PER_WORD = 27
_MULTIPLIER = 0x2545_F491_4F6C_DD1D
# An entry is `check << 41 | position + 1 << 1 | strand`.
_CHECK_SHIFT, _CHECK_MASK = 41, (1 << 22) - 1


class Index(Struct):
    table: I64
    k: int
    rarity: int
    #: How many places of one k-mer are kept. The first come first.
    copies: int


class Seeds(Struct):
    positions: I64
    #: A hash of the lesser of the k-mer and its reverse complement. The lowest bit says which.
    keys: I64
    count: int = 0


def index_memory(capacity: int, rarity: int) -> int:
    return 8 * WAYS * ((capacity >> rarity) // _MEAN_LOAD + 64)


def new_index(capacity: int, is_long: bool, level: int, memory: int) -> Index:
    """An empty index for so many bases. It is sparser, and at last too small, to fit in memory."""
    if is_long:
        k = 14 if capacity < 1 << 21 else 16 if capacity < 1 << 27 else 20
        rarity = DENSEST + (capacity >= 1 << 27)
    else:
        k = 16 if capacity < 1 << 20 else 20 if capacity < 1 << 24 else 24
        rarity = DENSEST + (capacity >= 1 << 21 or level < 4) + (capacity >= 1 << 23 and level < 5)
    while rarity < RAREST and index_memory(capacity, rarity) > memory:
        rarity += 1
    buckets = max(min(index_memory(capacity, rarity), memory) // (8 * WAYS), 64)
    return Index(empty_buckets(buckets), k, rarity, 2 if level < 4 and capacity < 1 << 21 else 4)


def new_seeds() -> Seeds:
    return Seeds(np.empty(STRETCH, np.int64), np.empty(STRETCH, np.int64))


@step
def _sites(word: int, rarity: int) -> int:
    """Bit 2i is set where the six bases from i on are the middle of a seed."""
    high = word >> 1
    sites = high >> 4 & ~(high >> 6)
    if rarity == 3:
        sites &= ~(high >> 2 ^ high >> 8)
    if rarity >= 4:
        sites &= high >> 2 & ~(high >> 8)
    if rarity == 5:
        sites &= high ^ high >> 10
    if rarity == 6:
        sites &= high & ~(high >> 10)
    return sites & LOW_BITS


@step
def bucket_of(index: Index, key: int) -> int:
    return (shift_right(key, 33) * (len(index.table) >> 3) >> 31) * WAYS


@routine
def find_seeds(index: Index, packed: U8, start: int, stop: int, seeds: Seeds) -> None:
    """List the seeds that start in a range, and begin to fetch their buckets."""
    k, count = index.k, 0
    for at in range(start, stop, _PER_WORD):
        sites = _sites(word_at(packed, at + (k >> 1) - 3), index.rarity)
        sites = first_bases(sites, min(_PER_WORD, stop - at))
        while sites:
            position = at + (trailing_zeros(sites) >> 1)
            sites &= sites - 1
            forward = first_bases(word_at(packed, position), k)
            reverse = reverse_complement(forward, k)
            key = min(forward, reverse) * _MULTIPLIER
            key = (key ^ shift_right(key, 32)) & -2 | (reverse < forward)
            prefetch(index.table, bucket_of(index, key))
            seeds.positions[count], seeds.keys[count] = position, key
            count += 1
    seeds.count = count


@step
def hits_of(index: Index, bucket: int, key: int) -> int:
    """A bit for each entry of the bucket that seems to be this seed's."""
    return ways_with(index.table, bucket, _CHECK_SHIFT, _check(key))


@step
def _check(key: int) -> int:
    return max(key >> 1 & _CHECK_MASK, 1)


@step
def place_of(index: Index, entry: int, key: int) -> int:
    """Where the seed starts, on the strand that reads as it does."""
    position = ((entry & (1 << _CHECK_SHIFT) - 1) >> 1) - 1
    return -position - index.k if (entry ^ key) & 1 else position


@routine
def add_range(index: Index, packed: U8, start: int, stop: int) -> None:
    seeds = Seeds(stack_buffer(np.int64, STRETCH), stack_buffer(np.int64, STRETCH))
    last = stop - index.k + 1
    for at in range(start, last, STRETCH):
        find_seeds(index, packed, at, min(at + STRETCH, last), seeds)
        for seed in range(seeds.count):
            key = seeds.keys[seed]
            bucket = bucket_of(index, key)
            if popcount(hits_of(index, bucket, key)) < index.copies:
                entry = _check(key) << _CHECK_SHIFT | seeds.positions[seed] + 1 << 1 | key & 1
                add_entry(index.table, bucket, entry)


@kernel
def add_ranges(index: Index, packed: U8, bounds: I64) -> None:
    for at in range(len(bounds) - 1):
        add_range(index, packed, bounds[at], bounds[at + 1])
