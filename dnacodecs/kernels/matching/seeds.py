"""Seeds: a sample of k-mers that is the same on both strands, and tables of where they were seen.

A seed is one int64: the top 32 bits of its hash, its position, and its strand in the lowest bit.
A table entry is the low half of that, with some hash bits in the room that the position leaves.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, U32, Struct, kernel, routine, step
from dnacodecs.kernels.packing import reverse_complement
from dnacodecs.kernels.primitives import (
    choose,
    lane_bits,
    lane_numbers,
    prefetch,
    shift_right,
    splat,
    stack_buffer,
    trailing_zeros,
)
from dnacodecs.kernels.words import first_bases, word_at

_GROUP = 16
_BATCH = 256
#: Few enough that their buckets load while the next are sampled.
_HASHED_AT_ONCE = 8
#: Parts are told apart by this many bits of the hash, so that no bucket is in two.
_LEAST_BUCKET_BITS = 8


class Sampler(Struct):
    packed: U8
    length: int
    #: One k-mer in about `1 << sparseness` is a seed.
    sparseness: int


class SeedTable(Struct):
    entries: U32
    bucket_bits: int
    ways: int
    #: The bits of an entry that hold its position and strand.
    place_bits: int


def new_table(seeds: int, ways: int, count: int) -> SeedTable:
    bucket_bits = max((seeds // ways).bit_length(), _LEAST_BUCKET_BITS)
    entries = np.zeros(ways << bucket_bits, np.uint32)
    return SeedTable(entries, bucket_bits, ways, count.bit_length() + 1)


@step
def position_of(seed: int) -> int:
    """Where a seed's first base is."""
    return (seed & 0xFFFF_FFFF) >> 1


@step
def bucket_of(table: SeedTable, seed: int) -> int:
    return shift_right(seed, 64 - table.bucket_bits) * table.ways


@step
def entry_of(table: SeedTable, seed: int) -> int:
    return ((seed >> 32) << table.place_bits | seed) & 0xFFFF_FFFF


@step
def is_hit(table: SeedTable, entry: int, wanted: int) -> bool:
    """Whether two entries have the same bits of a hash."""
    return (entry ^ wanted) >> table.place_bits == 0


@step
def place_of(table: SeedTable, entry: int) -> int:
    """An entry's position and strand, as a seed has them."""
    return entry & ((1 << table.place_bits) - 1)


@step
def insert(table: SeedTable, bucket: int, seed: int) -> None:
    for way in range(table.ways - 1, 0, -1):
        table.entries[bucket + way] = table.entries[bucket + way - 1]
    table.entries[bucket] = entry_of(table, seed)


@step
def _sampled(sampler: Sampler, position: int) -> int:
    """Which of 16 positions start a seed, judged by the middle 16 bases of each k-mer at most."""
    core = min(sampler.length, 16)
    word = word_at(sampler.packed, position + ((sampler.length - core) >> 1))
    mirrored = reverse_complement(word, _GROUP - 1 + core)
    shifts = lane_numbers(np.uint32, _GROUP) << 1
    back = splat(np.uint32, _GROUP, 30) - shifts
    forward = splat(np.uint32, _GROUP, word) >> shifts
    forward |= (splat(np.uint32, _GROUP, word >> 32) << back) << 2
    reverse = splat(np.uint32, _GROUP, mirrored) >> back
    reverse |= (splat(np.uint32, _GROUP, mirrored >> 32) << shifts) << 2
    forward, reverse = forward << (32 - 2 * core), reverse << (32 - 2 * core)
    hashed = (choose(forward < reverse, forward, reverse) >> (32 - 2 * core)) * 0x9E37_79B1
    return lane_bits(hashed >> (32 - sampler.sparseness) == 0)


@step
def most_seeds(sampler: Sampler, bases: int) -> int:
    return min(bases, 4 * bases >> sampler.sparseness) + 64


@step
def _hash_seeds(sampler: Sampler, table: SeedTable, seeds: I64) -> None:
    """Turn positions into seeds."""
    for at in range(len(seeds)):
        forward = first_bases(word_at(sampler.packed, seeds[at]), sampler.length)
        reverse = reverse_complement(forward, sampler.length)
        hashed = (min(forward, reverse) + 1) * 0x2545_F491_4F6C_DD1D
        seeds[at] = (hashed >> 32) << 32 | seeds[at] << 1 | (reverse < forward)
        prefetch(table.entries, bucket_of(table, seeds[at]))


@routine
def find_seeds(sampler: Sampler, start: int, stop: int, table: SeedTable, seeds: I64) -> int:
    """List the seeds that start in a range, and start loading their buckets."""
    count = hashed = 0
    for block in range(start, stop, 64):
        chosen = 0
        for group in range(0, 64, _GROUP):
            chosen |= _sampled(sampler, block + group) << group
        # In a short tandem repeat, nearly every k-mer might be chosen.
        limit = most_seeds(sampler, block - start)
        while chosen and count < limit and block + trailing_zeros(chosen) < stop:
            seeds[count] = block + trailing_zeros(chosen)
            chosen &= chosen - 1
            count += 1
        if count - hashed >= _HASHED_AT_ONCE:
            _hash_seeds(sampler, table, seeds[hashed : hashed + _HASHED_AT_ONCE])
            hashed += _HASHED_AT_ONCE
    _hash_seeds(sampler, table, seeds[hashed:count])
    return count


@kernel
def insert_seeds(table: SeedTable, seeds: I64, part: int, parts: int) -> None:
    """Insert those that fall in one part of the table, so that threads can share the work."""
    ours = stack_buffer(np.int64, _BATCH)
    for first in range(0, len(seeds), _BATCH):
        count = 0
        for at in range(first, min(first + _BATCH, len(seeds))):
            ours[count] = seeds[at]
            count += (
                shift_right(seeds[at], 64 - _LEAST_BUCKET_BITS) * parts >> _LEAST_BUCKET_BITS
                == part
            )
        for at in range(count):
            prefetch(table.entries, bucket_of(table, ours[at]))
        for at in range(count):
            insert(table, bucket_of(table, ours[at]), ours[at])
