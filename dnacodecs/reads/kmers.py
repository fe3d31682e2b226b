"""Cuts reads into their solid parts: those whose k-mers other reads have too.

So a draft gets no UMI, and no junction of an insert with its adapter or of two joined mates.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.buckets import empty_buckets
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.primitives import bit_length, prefetch, shift_right
from dnacodecs.kernels.words import first_bases, word_at
from dnacodecs.reads.cigar import Bases, Reads, append_range, bounds_of
from dnacodecs.reads.consensus import SHORTEST_CONTIG
from dnacodecs.reads.seeds import DENSEST, STRETCH, Index, Seeds, find_seeds, new_seeds

_K = 20
_MOST_COUNTED = 63
_MULTIPLIER = 0x2545_F491_4F6C_DD1D


class _Counter(Struct):
    index: Index
    seeds: Seeds
    counts: U8
    reads: Bases
    bounds: I64


class _Parts(Struct):
    bases: Bases
    sizes: I64
    count: int = 0


@routine
def _find_cells(counter: _Counter, start: int, stop: int) -> None:
    """List some seeds of a read, each with its cell of the counts in place of its key."""
    seeds = counter.seeds
    find_seeds(counter.index, counter.reads.packed, start, min(start + STRETCH, stop), seeds)
    for seed in range(seeds.count):
        seeds.keys[seed] = shift_right(seeds.keys[seed], 33) * len(counter.counts) >> 31
        prefetch(counter.counts, seeds.keys[seed])


@step
def _end_cell(counter: _Counter, at: int) -> int:
    """For the k-mer at either end of a read, which need not be a seed. Amplicons share those."""
    key = first_bases(word_at(counter.reads.packed, at), _K) * _MULTIPLIER
    return shift_right(key, 33) * len(counter.counts) >> 31


@step
def _add_one(counts: U8, cell: int) -> None:
    counts[cell] += counts[cell] < _MOST_COUNTED


@kernel
def _count(counter: _Counter) -> None:
    seeds, counts = counter.seeds, counter.counts
    for read in range(len(counter.bounds) - 1):
        first, last = counter.bounds[read], counter.bounds[read + 1] - _K + 1
        for at in range(first, last, STRETCH):
            _find_cells(counter, at, last)
            for seed in range(seeds.count):
                _add_one(counts, seeds.keys[seed])
        if first + 1 < last:
            _add_one(counts, _end_cell(counter, first))
            _add_one(counts, _end_cell(counter, last - 1))


@step
def _least_solid(counter: _Counter) -> int:
    """About a third of the seeds' geometric mean count, leaving out those that came once."""
    bits = repeated = 0
    for seed in range(counter.seeds.count):
        count = counter.counts[counter.seeds.keys[seed]]
        bits, repeated = bits + (count > 1) * bit_length(count), repeated + (count > 1)
    return max(1 << bits // max(repeated, 1) >> 2, 2)


@step
def _add_part(parts: _Parts, reads: Bases, start: int, stop: int) -> None:
    if stop - start >= SHORTEST_CONTIG:
        append_range(parts.bases, reads, start, stop - start)
        parts.sizes[parts.count] = stop - start
        parts.count += 1


@kernel
def _cut(counter: _Counter, parts: _Parts) -> None:
    seeds, counts = counter.seeds, counter.counts
    for read in range(len(counter.bounds) - 1):
        first = done = counter.bounds[read]
        last, start, stop, least = counter.bounds[read + 1] - _K + 1, 0, 0, 0
        for at in range(first, last, STRETCH):
            _find_cells(counter, at, last)
            least = _least_solid(counter)
            if at == first and counts[_end_cell(counter, first)] >= least:
                start, stop = first, first + _K
            for seed in range(seeds.count):
                if counts[seeds.keys[seed]] >= least:
                    start = start if stop else max(seeds.positions[seed], done)
                    stop = seeds.positions[seed] + _K
                elif stop:
                    _add_part(parts, counter.reads, start, stop)
                    done, start, stop = stop, 0, 0
        if stop and counts[_end_cell(counter, last - 1)] >= least:
            stop = last - 1 + _K
        _add_part(parts, counter.reads, start, stop)


class KmerCounts:
    """A count for each of so many cells, which the seeds of reads share by their hashes."""

    def __init__(self, cells: int) -> None:
        self._counts = np.zeros(min(cells, 1 << 31), np.uint8)

    def add(self, reads: Reads) -> None:
        _count(self._counter(reads))

    def solid_parts(self, reads: Reads) -> Reads:
        size = reads.counts.sum().item()
        parts = _Parts(Bases(empty_packed(size), 0), np.empty(size // SHORTEST_CONTIG, np.int64))
        _cut(self._counter(reads), parts)
        return Reads(parts.bases.packed, parts.sizes[: parts.count])

    def _counter(self, reads: Reads) -> _Counter:
        bounds, index = bounds_of(reads.counts), Index(empty_buckets(1), _K, DENSEST, 0)
        bases = Bases(reads.packed, bounds.item(-1))
        return _Counter(index, new_seeds(), self._counts, bases, bounds)
