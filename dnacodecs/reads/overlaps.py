"""Tells from a sample of their k-mers whether reads overlap, at a fraction of a draft's cost."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.buckets import empty_buckets
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.seeds import RAREST, STRETCH, Index, Seeds, find_seeds, new_seeds

#: So long that none comes twice by chance.
_K = 24
_MOST_KEYS = 1 << 19
#: Reads overlap if one k-mer in so many has come before. Errors spoil most k-mers of long reads.
#: Both are well below the depth at which a consensus starts to pay.
_ONE_IN_SHORT, _ONE_IN_LONG = 100, 4000
#: The bits of a key from here up choose the sample.
_SAMPLED_BIT = 24


@kernel
def _sample(index: Index, seeds: Seeds, packed: U8, counts: I64, mask: int, keys: I64) -> int:
    """List the reads' seeds that have no bit of the mask, alike for both strands. Count them."""
    start = found = 0
    for read in range(len(counts)):
        last = start + counts[read] - index.k + 1
        for at in range(start, last, STRETCH):
            find_seeds(index, packed, at, min(at + STRETCH, last), seeds)
            for seed in range(seeds.count):
                if seeds.keys[seed] & mask == 0 and found < len(keys):
                    keys[found] = seeds.keys[seed] | 1
                    found += 1
        start += counts[read]
    return found


class OverlapSketch:
    """The k-mers whose hashes have some bits clear: ever more bits, so that memory is bounded."""

    def __init__(self, is_long: bool) -> None:
        self._one_in = _ONE_IN_LONG if is_long else _ONE_IN_SHORT
        self._index = Index(empty_buckets(1), _K, RAREST, 0)
        self._parts: list[I64] = []
        self._mask = self._count = self._next_look = 0
        self._shows_overlaps = False

    def add(self, reads: Reads) -> None:
        keys = np.empty(len(reads.packed) // 4 + STRETCH, np.int64)
        found = _sample(self._index, new_seeds(), reads.packed, reads.counts, self._mask, keys)
        self._parts.append(keys[:found].copy())
        self._count += found

    def shows_overlaps(self, is_final: bool) -> bool:
        """Until the end, the answer is worked out only when the sample has grown by a quarter."""
        if is_final or self._count >= self._next_look:
            keys = np.sort(np.concatenate(self._parts))
            repeated = int(np.count_nonzero(keys[1:] == keys[:-1]))
            self._shows_overlaps = repeated * self._one_in >= len(keys)
            while len(keys) > _MOST_KEYS and self._mask < 1 << 61:
                self._mask = self._mask << 1 | 1 << _SAMPLED_BIT
                keys = keys[keys & self._mask == 0]
            self._parts, self._count, self._next_look = [keys], len(keys), len(keys) * 5 // 4
        return self._shows_overlaps
