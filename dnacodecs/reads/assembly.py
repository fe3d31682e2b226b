"""Assembles a run of blocks of reads: drafts a consensus once they overlap, and polishes it."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.buckets import empty_buckets
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.consensus import SHORTEST_CONTIG, DraftConsensus
from dnacodecs.reads.encoder import QUICK_BASES, ReadEncoder
from dnacodecs.reads.kmers import KmerCounts
from dnacodecs.reads.mapper import are_long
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
#: Short reads are drafted first if the long ones have at most so many times their bases.
_LEADING_SHARE = 4
#: From this depth on, clipped reads are also drafted by their solid parts. That draft is kept
#: if it is below this percentage of the other.
_TELLING_DEPTH, _MOST_SOLID = 4, 100
_BASES_PER_CELL = 2
# By level: the depth of reads that votes in each round of polishing, for short reads and for long.
_DEPTHS = ((), (6,), (10,), (10,), (16,), (16, 30), (30, 30), (30, 60), (30, 60, 60))
_LONG_DEPTHS = (
    *((), (4,), (8,), (6, 8), (6, 8, 12), (6, 10, 16)),
    *((8, 16, 30, 30), (8, 16, 30, 30, 30), (8, 16, 30, 30, 30, 30)),
)
#: However deep the reads are on average, one in so many votes, since depth is seldom even.
_WIDEST_STRIDE = (8, 8, 8, 4, 3, 2, 1, 1, 1)
#: Clipped reads get one more round, if at most one in so many votes in it.
_CHEAP_STRIDE = 6


class Assembler:
    """The order of long and short reads does not matter: those of the other kind wait."""

    def __init__(self, level: int, memory: int, window: int, job: Job) -> None:
        """`window` is the most bases that the codec takes at once."""
        self._level, self._memory, self._window, self._job = level, memory, window, job
        #: By whether the reads are long: their blocks, and their bases.
        self._kinds: dict[bool, list[Callable[[], Reads]]] = {}
        self._bases = Counter[bool]()
        self._start([])

    def _start(self, blocks: list[Callable[[], Reads]]) -> None:
        self._draft, self._blocks = DraftConsensus(self._level, self._memory), blocks
        self._sketch: OverlapSketch | None = None
        self._drafted, self._may_overlap = 0, False
        #: Whether the solid parts of the reads make the better draft, once that has been tried.
        self._is_clipped: bool | None = None

    def add(self, reads: Reads, again: Callable[[], Reads]) -> None:
        if reads.counts.max(initial=0) < SHORTEST_CONTIG:
            return
        is_long = are_long(reads)
        blocks = self._kinds.setdefault(is_long, [] if self._kinds else self._blocks)
        blocks.append(again)
        self._bases[is_long] += reads.counts.sum().item()
        if blocks is not self._blocks or self._is_clipped or self._is_too_few():
            return
        if not self._may_overlap and self._drafted and self._bases[is_long] > _FEW_BASES:
            self._may_overlap = self._draft.is_worth(self._draft.size) or self._sketch_shows(reads)
            if not self._may_overlap:
                return
        self._catch_up(len(blocks) - 1)
        self._add_to_draft(self._draft, reads)
        self._drafted += 1
        if _TELLING_DEPTH * self._draft.size < self._draft.given:
            self._try_solid_parts()

    def finish(self) -> tuple[U8, int]:
        """The packed consensus and its size. It is empty if the reads hardly overlap."""
        if self._is_too_few():
            return empty_packed(0), 0
        # Short reads have fewer errors, so they lead unless they are few.
        leads = _LEADING_SHARE * self._bases[False] < self._bases[True]
        if self._kinds[leads] is not self._blocks:
            self._start(self._kinds[leads])
        others = self._kinds.get(not leads, [])
        if not others and self._sketch and not self._sketch.shows_overlaps(is_final=True):
            return empty_packed(0), 0
        if not self._is_clipped:
            self._catch_up(len(self._blocks))
            self._try_solid_parts()
        elif self._drafted < len(self._blocks):
            self._draft = self._solid_draft()
        for again in others:
            self._add_to_draft(self._draft, again())
        is_long = self._draft.size > _QUICK_DRAFT or self._bases.total() > _QUICK_VOTES
        settings = self._blocks + others, self._level, self._memory, self._job
        return interruptible(assemble, self._draft, *settings, is_long=is_long)

    def _is_too_few(self) -> bool:
        return min(self._bases.total(), self._window) < _LEAST_BASES

    def _sketch_shows(self, reads: Reads) -> bool:
        """The draft waits until the reads overlap. They are all kept, so it can catch up then."""
        if self._sketch is None:
            self._sketch = OverlapSketch(self._draft.is_long)
            for earlier in self._blocks[:-1]:
                self._sketch.add(earlier())
        self._sketch.add(reads)
        return self._sketch.shows_overlaps(is_final=False)

    def _catch_up(self, blocks: int) -> None:
        self._sketch = None
        for again in self._blocks[self._drafted : blocks]:
            self._add_to_draft(self._draft, again())
            self._drafted += 1

    def _try_solid_parts(self) -> None:
        if self._is_clipped is None and self._draft.has_clipped_reads:
            solid = self._solid_draft()
            self._is_clipped = 100 * solid.size < _MOST_SOLID * self._draft.size
            self._draft = solid if self._is_clipped else self._draft

    def _solid_draft(self) -> DraftConsensus:
        counts = KmerCounts(min(self._bases[False] // _BASES_PER_CELL, self._memory // 4))
        for again in self._blocks:
            self._job.advance(0)
            counts.add(again())
        draft = DraftConsensus(self._level, self._memory)
        for again in self._blocks:
            self._add_to_draft(draft, counts.solid_parts(again()))
        draft.stand_for(self._bases[False])
        return draft

    def _add_to_draft(self, draft: DraftConsensus, reads: Reads) -> None:
        is_long = draft.size > _QUICK_DRAFT or reads.counts.sum().item() > QUICK_BASES
        self._job.advance(0)
        interruptible(draft.add, reads, is_long=is_long)


def assemble(
    draft: DraftConsensus, blocks: _Blocks, level: int, memory: int, job: Job
) -> tuple[U8, int]:
    """The packed consensus and its size, from a draft that has been given all the blocks.

    It is empty if the reads hardly overlap.
    """
    bases, bounds = draft.finish()
    if not bases.size or not draft.is_worth(bases.size):
        return empty_packed(0), 0
    depths = (_LONG_DEPTHS if draft.is_long else _DEPTHS)[level - 1]
    for turn, depth in enumerate(depths + depths[-1:] * draft.has_clipped_reads):
        if not bases.size:
            break
        stride = max(draft.given // (depth * bases.size), draft.given // draft.seen)
        stride = min(stride, _WIDEST_STRIDE[level - 1])
        if turn == len(depths) and stride < _CHEAP_STRIDE:
            break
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
