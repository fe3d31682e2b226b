"""Makes a consensus of reads, and codes blocks of them as placements on a source."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.adaptive import encoded, encoder
from dnacodecs.kernels.packing import PADDING, empty_packed
from dnacodecs.kernels.varint import varint
from dnacodecs.reads import shapes
from dnacodecs.reads.cigar_writer import gather_leftover, write_layout
from dnacodecs.reads.columns import store_columns
from dnacodecs.reads.draft import Draft
from dnacodecs.reads.edit_model import encode_edits, new_modeller
from dnacodecs.reads.mapper import Mapper, map_reads, new_mapper, whole
from dnacodecs.reads.pileup import Ballots, ballots_of, polish
from dnacodecs.reads.seeds import add_ranges, new_index
from dnacodecs.reads.strands import Bases, Reads

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

#: Each gives its reads when it is called, so that they need not all be in memory.
_Blocks = Sequence[Callable[[], Reads]]

#: So many bases of reads are mapped, or built, too soon to delay Ctrl-C.
QUICK_BASES = 1 << 22

_NO_MATES = np.empty(0, np.int64)
_INDEXED_AT_ONCE = 1 << 24
# By level: the depth of reads that votes in each round of polishing, for short reads and for long.
_DEPTHS = ((), (6,), (10,), (10,), (16,), (16, 30), (30, 30), (30, 60), (30, 60, 60))
_LONG_DEPTHS = (
    *((), (4,), (8,), (6, 8), (6, 8, 12), (6, 10, 16)),
    *((8, 16, 30, 30), (8, 16, 30, 30, 30), (8, 16, 30, 30, 30, 30)),
)
#: However deep the reads are on average, one in so many votes, since depth is seldom even.
_WIDEST_STRIDE = (8, 8, 8, 4, 3, 2, 1, 1, 1)
_FIRST_MODELLED_LEVEL = 4
#: Edits that are rarer than one in so many bases are listed at every level.
_WORTH_MODELLING = 250


class Placed(NamedTuple):
    stream: bytes
    leftover: U8
    leftover_count: int
    #: What `place` needs to know of this block when it places the mates.
    anchors: I64


class Placer:
    """An index of a source, in at most `memory` bytes. Threads may share it."""

    def __init__(
        self, source: U8, size: int, is_long: bool, level: int, memory: int, job: Job
    ) -> None:
        self._source, self._level = Bases(source, min(size, shapes.MOST_SOURCE)), level
        self._index = new_index(self._source.size, is_long, level, memory)
        for start in range(0, self._source.size, _INDEXED_AT_ONCE):
            stop = min(start + _INDEXED_AT_ONCE + self._index.k - 1, self._source.size)
            add_ranges(self._index, source, np.array([start, stop], np.int64))
            job.advance(0)

    def place(self, reads: Reads, mates: I64 | None = None) -> Placed:
        """`mates` is the `anchors` of the block that holds these reads' partners, in order."""
        known = _NO_MATES if mates is None else mates
        adapts = self._level >= _FIRST_MODELLED_LEVEL
        mapper = self._mapper(reads)
        # A listed edit costs more than a modelled one.
        mapper.aligner.penalty += mapper.is_long and not adapts
        _map(mapper, known, 0, 1)
        layout, bases, bounds = mapper.aligner.layout, mapper.aligner.reads, mapper.bounds
        leftover = Bases(empty_packed(bases.size), 0)
        gather_leftover(layout, bases, leftover)
        is_modelled = adapts and _WORTH_MODELLING * layout.edit_count > bases.size - leftover.size
        columns, common = write_layout(layout, self._source, bounds, known, not is_modelled)
        flags = shapes.HAS_MATE * (mates is not None) | shapes.IS_MODELLED * is_modelled
        stream = bytes([shapes.VERSION, flags]) + varint(common) + store_columns(columns, adapts)
        if is_modelled:
            channel = encoder(bases.size + 3 * layout.edit_count)
            modeller, is_long = new_modeller(channel, self._source), bases.size > QUICK_BASES
            interruptible(encode_edits, modeller, layout, bounds, is_long=is_long)
            stream += encoded(channel)
        packed = leftover.packed[: (leftover.size + 3) // 4 + PADDING].copy()
        return Placed(stream, packed, leftover.size, layout.anchors)

    def gives_back(self, placed: Placed, reads: Reads, mates: I64 | None) -> bool:
        """Whether what `place` made decodes to the reads."""
        from dnacodecs.reads.decoder import Placements

        parsed = Placements(placed.stream, reads.counts, self._source.size, mates)
        built = parsed.bases(self._source.packed, placed.leftover, 0, 0, len(reads.counts))
        size = len(built) - PADDING
        return np.array_equal(built[:size], reads.packed[:size])

    def poll(self, blocks: _Blocks, turn: int, stride: int, number: int) -> Ballots:
        """The votes of every `stride`th read of a block. Each turn has other reads."""
        mapper = self._mapper(blocks[number]())
        _map(mapper, _NO_MATES, (turn + number) % stride, stride)
        return ballots_of(mapper.aligner.layout, self._source)

    def _mapper(self, reads: Reads) -> Mapper:
        return new_mapper(reads, whole(self._source), self._index, self._level)


def _map(mapper: Mapper, mates: I64, first: int, stride: int) -> None:
    is_long = mapper.bounds.item(-1) > stride * QUICK_BASES
    interruptible(map_reads, mapper, mates, first, stride, is_long=is_long)


def assemble(draft: Draft, blocks: _Blocks, level: int, memory: int, job: Job) -> tuple[U8, int]:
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
        placer = Placer(bases.packed, bases.size, draft.is_long, level, memory // 2, job)
        ballots = job.map(functools.partial(placer.poll, blocks, turn, stride), range(len(blocks)))
        del placer
        least_depth = 21 if stride == 1 else 11
        bases, bounds = draft.tidied(*polish(bases, bounds, ballots, draft.is_long, least_depth))
    return bases.packed, bases.size
