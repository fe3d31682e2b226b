"""Seeds: a sample of k-mers that is the same on both strands, and tables of where they were seen.

A seed is one int64: the top 32 bits of its hash, its position, and its strand in the lowest bit.
A table entry is the low half of that, with some hash bits in the room that the position leaves.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, U32, Struct, routine, step
from dnacodecs.kernels.buffers import zeroed
from dnacodecs.kernels.packing import reverse_complement
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    convert,
    lane_numbers,
    load,
    popcount,
    prefetch,
    reinterpret,
    shift_right,
    shuffle,
    splat,
    stack_buffer,
    trailing_zeros,
)
from dnacodecs.kernels.words import first_bases, word_at

#: Whether a k-mer is a seed depends on its middle bases, up to this many.
_GROUP = 16
_SPAN, _SPAN_BYTES, _SPAN_GROUPS = 128, 32, 8
_USUAL_CHOSEN = 4
_BATCH = 256
#: Few enough that their buckets load while the next are sampled.
_HASHED_AT_ONCE = 16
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
    entries = zeroed(4 * ways << bucket_bits).view(np.uint32)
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
def _groups_at(packed: U8, position: int) -> Vector:
    """`_SPAN` bases, `_GROUP` to a lane."""
    at, shift = position >> 2, (position & 3) << 1
    low, high = load(packed, at, _SPAN_BYTES), load(packed, at + 1, _SPAN_BYTES)
    return reinterpret(np.uint32, low) >> shift | reinterpret(np.uint32, high) << 8 - shift


@step
def _mirrored(groups: Vector) -> Vector:
    """The reverse complement of each lane."""
    backwards = shuffle(reinterpret(np.uint8, groups), lane_numbers(np.uint8, _SPAN_BYTES) ^ 3)
    groups = reinterpret(np.uint32, backwards) ^ -1
    groups = groups >> 4 & 0x0F0F_0F0F | (groups & 0x0F0F_0F0F) << 4
    return groups >> 2 & 0x3333_3333 | (groups & 0x3333_3333) << 2


@step
def _is_sampled(forward: Vector, reverse: Vector, mask: int, sparseness: int) -> Vector:
    forward, reverse = forward & mask, reverse & mask
    hashed = choose(forward < reverse, forward, reverse) * 0x9E37_79B1
    return convert(np.uint32, hashed >> (32 - sparseness) == 0)


@step
def _sampled(sampler: Sampler, position: int, core: int) -> Vector:
    """A bit for each of `_SPAN` positions: whether the `core` of the k-mer there makes a seed."""
    position += (sampler.length - core) >> 1
    low, high = _groups_at(sampler.packed, position), _groups_at(sampler.packed, position + _GROUP)
    near, far, mask = _mirrored(low), _mirrored(high), (1 << 2 * core) - 1
    if core < _GROUP:
        near, far = near >> 2 * (_GROUP - core), far >> 2 * (_GROUP - core) | near << 2 * core
    chosen = splat(np.uint32, _SPAN_GROUPS, 0)
    for _ in range(0, _GROUP, 4):  # By fours, so that every shift is a constant.
        four = _is_sampled(low, near, mask, sampler.sparseness)
        for at in range(1, 4):
            forward = low >> 2 * at | high << 32 - 2 * at
            reverse = near << 2 * at | far >> 32 - 2 * at
            four |= _is_sampled(forward, reverse, mask, sampler.sparseness) << at
        chosen = chosen >> 4 | four << _GROUP - 4
        low, high, near, far = low >> 8 | high << 24, high >> 8, near << 8 | far >> 24, far << 8
    return reinterpret(np.int64, convert(np.uint16, chosen))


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


@step
def _list_chosen(chosen: int, first: int, seeds: I64, count: int, limit: int) -> int:
    """Add the positions of the set bits, as far as the limit, and give the new count."""
    found = min(count + popcount(chosen), max(limit, count))
    if count + _USUAL_CHOSEN <= limit:  # Seldom are there more, and this is not mispredicted.
        for at in range(_USUAL_CHOSEN):
            seeds[count + at], chosen = first + trailing_zeros(chosen), chosen & chosen - 1
        count += _USUAL_CHOSEN
    while count < found:
        seeds[count], chosen = first + trailing_zeros(chosen), chosen & chosen - 1
        count += 1
    return found


@routine
def find_seeds(sampler: Sampler, start: int, stop: int, table: SeedTable, seeds: I64) -> int:
    """List the seeds that start in a range, and start loading their buckets."""
    count = hashed = 0
    for span in range(start, stop, _SPAN):
        if sampler.length >= _GROUP:
            words = _sampled(sampler, span, _GROUP)
        else:
            words = _sampled(sampler, span, sampler.length)
        for word in range(_SPAN // 64):
            first = span + 64 * word
            if first < stop:
                chosen = words[word] & shift_right(-1, max(first + 64 - stop, 0))
                # In a short tandem repeat, nearly every k-mer might be chosen.
                limit = most_seeds(sampler, first - start)
                count = _list_chosen(chosen, first, seeds, count, limit)
        if count - hashed >= _HASHED_AT_ONCE:
            _hash_seeds(sampler, table, seeds[hashed : hashed + _HASHED_AT_ONCE])
            hashed += _HASHED_AT_ONCE
    _hash_seeds(sampler, table, seeds[hashed:count])
    return count


@routine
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
