"""Assembles a run of blocks of reads: drafts a consensus once they overlap, and polishes it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.buckets import empty_buckets
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.consensus import DraftConsensus
from dnacodecs.reads.encoder import QUICK_BASES, ReadEncoder
from dnacodecs.reads.pileup import Pileup, polish
from dnacodecs.reads.seeds import RAREST, STRETCH, Index, Seeds, find_seeds, new_seeds

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

#: Each gives its reads when it is called, so that they need not all be in memory.
_Blocks = Sequence[Callable[[], Reads]]

#: Fewer bases than this, in all or in a window, are left to the codec.
_LEAST_BASES = 1 << 17
#: Up to so many bases are drafted without asking whether they overlap.
_FEW_BASES = 1 << 22
#: A draft of so many bases is merged, and polished by so many, too soon to delay Ctrl-C.
_QUICK_DRAFT, _QUICK_VOTES = 1 << 26, 1 << 28
# By level: the depth of reads that votes in each round of polishing, for short reads and for long.
_DEPTHS = ((), (6,), (10,), (10,), (16,), (16, 30), (30, 30), (30, 60), (30, 60, 60))
_LONG_DEPTHS = (
    *((), (4,), (8,), (6, 8), (6, 8, 12), (6, 10, 16)),
    *((8, 16, 30, 30), (8, 16, 30, 30, 30), (8, 16, 30, 30, 30, 30)),
)
#: However deep the reads are on average, one in so many votes, since depth is seldom even.
_WIDEST_STRIDE = (8, 8, 8, 4, 3, 2, 1, 1, 1)


class Assembler:
    def __init__(self, level: int, memory: int, window: int, job: Job) -> None:
        """`window` is the most bases that the codec takes at once."""
        self._level, self._memory, self._window, self._job = level, memory, window, job
        self._draft = DraftConsensus(level, memory)
        self._blocks: list[Callable[[], Reads]] = []
        self._sketch: OverlapSketch | None = None
        self._may_overlap = False
        self.bases = self._drafted = 0

    @property
    def is_long(self) -> bool:
        return self._draft.is_long

    def add(self, reads: Reads, again: Callable[[], Reads], bases: int) -> None:
        self._blocks.append(again)
        self.bases += bases
        if min(self.bases, self._window) < _LEAST_BASES:
            return
        if not self._may_overlap and self._drafted and self.bases > _FEW_BASES:
            self._may_overlap = self._draft.is_worth(self._draft.size) or self._sketch_shows(reads)
            if not self._may_overlap:
                return
        self._catch_up(len(self._blocks) - 1)
        self._add_to_draft(reads)

    def finish(self) -> tuple[U8, int]:
        """The packed consensus and its size. It is empty if the reads hardly overlap."""
        if not self._drafted or (self._sketch and not self._sketch.shows_overlaps(is_final=True)):
            return empty_packed(0), 0
        self._catch_up(len(self._blocks))
        is_long = self._draft.size > _QUICK_DRAFT or self.bases > _QUICK_VOTES
        settings = self._level, self._memory, self._job
        return interruptible(assemble, self._draft, self._blocks, *settings, is_long=is_long)

    def _sketch_shows(self, reads: Reads) -> bool:
        """The draft waits until the reads overlap. They are all kept, so it can catch up then."""
        if self._sketch is None:
            self._sketch = OverlapSketch(self.is_long)
            for earlier in self._blocks[:-1]:
                self._sketch.add(earlier())
        self._sketch.add(reads)
        return self._sketch.shows_overlaps(is_final=False)

    def _catch_up(self, blocks: int) -> None:
        self._sketch = None
        for again in self._blocks[self._drafted : blocks]:
            self._add_to_draft(again())

    def _add_to_draft(self, reads: Reads) -> None:
        is_long = self._draft.size > _QUICK_DRAFT or reads.counts.sum().item() > QUICK_BASES
        interruptible(self._draft.add, reads, is_long=is_long)
        self._drafted += 1


def assemble(
    draft: DraftConsensus, blocks: _Blocks, level: int, memory: int, job: Job
) -> tuple[U8, int]:
    """The packed consensus and its size, from a draft that has been given all the blocks.

    It is empty if the reads hardly overlap.
    """
    bases, bounds = draft.finish()
    if not draft.is_worth(bases.size):
        return empty_packed(0), 0
    for turn, depth in enumerate((_LONG_DEPTHS if draft.is_long else _DEPTHS)[level - 1]):
        if not bases.size:
            break
        stride = max(draft.given // (depth * bases.size), draft.given // draft.seen)
        stride = min(stride, _WIDEST_STRIDE[level - 1])
        # A read's two edges, and its edits, take 16 bytes each while they are sorted.
        stride = max(stride, -(-draft.given * (12 if draft.is_long else 2) // (2 * memory + 1)))
        encoder = ReadEncoder(bases.packed, bases.size, draft.is_long, level, memory // 2, job)
        pile_up = functools.partial(_pile_up, encoder, blocks, turn, stride)
        pileups = job.map(pile_up, range(len(blocks)))
        del encoder, pile_up
        least_depth = 21 if stride == 1 else 11
        bases, bounds = draft.tidied(*polish(bases, bounds, pileups, draft.is_long, least_depth))
    return bases.packed, bases.size


def _pile_up(encoder: ReadEncoder, blocks: _Blocks, turn: int, stride: int, number: int) -> Pileup:
    """Each turn has other reads."""
    return encoder.pile_up(blocks[number](), (turn + number) % stride, stride)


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
    """Tells whether reads overlap, at a fraction of a draft's cost.

    It has the k-mers whose hashes have some bits clear: ever more bits, so that memory is bounded.
    """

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
