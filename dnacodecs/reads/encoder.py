"""Makes a consensus of reads, and codes blocks of them as alignments to a source."""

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
from dnacodecs.reads import cigar
from dnacodecs.reads.cigar import Bases, Reads
from dnacodecs.reads.cigar_writer import gather_unaligned, write_cigars
from dnacodecs.reads.columns import store_columns
from dnacodecs.reads.consensus import DraftConsensus
from dnacodecs.reads.edit_model import encode_edits, new_modeller
from dnacodecs.reads.mapper import Mapper, map_reads, new_mapper, whole
from dnacodecs.reads.pileup import Pileup, pileup_of, polish
from dnacodecs.reads.seeds import add_ranges, new_index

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


class EncodedReads(NamedTuple):
    stream: bytes
    unaligned: U8
    unaligned_count: int
    #: What `place` needs to know of this block when it places the mates.
    loci: I64


class ReadEncoder:
    """An index of a source, in at most `memory` bytes. Threads may share it."""

    def __init__(
        self, source: U8, size: int, is_long: bool, level: int, memory: int, job: Job
    ) -> None:
        self._source, self._level = Bases(source, min(size, cigar.MOST_SOURCE)), level
        self._index = new_index(self._source.size, is_long, level, memory)
        for start in range(0, self._source.size, _INDEXED_AT_ONCE):
            stop = min(start + _INDEXED_AT_ONCE + self._index.k - 1, self._source.size)
            add_ranges(self._index, source, np.array([start, stop], np.int64))
            job.advance(0)

    def place(self, reads: Reads, mates: I64 | None = None) -> EncodedReads:
        """`mates` is the `loci` of the block that holds these reads' mates, in order."""
        known = _NO_MATES if mates is None else mates
        adapts = self._level >= _FIRST_MODELLED_LEVEL
        mapper = self._mapper(reads)
        # A listed edit costs more than a modelled one.
        mapper.aligner.penalty += mapper.is_long and not adapts
        _map(mapper, known, 0, 1)
        cigars, bases, bounds = mapper.aligner.cigars, mapper.aligner.reads, mapper.bounds
        unaligned = Bases(empty_packed(bases.size), 0)
        gather_unaligned(cigars, bases, unaligned)
        is_modelled = adapts and _WORTH_MODELLING * cigars.edit_count > bases.size - unaligned.size
        columns, common = write_cigars(cigars, self._source, bounds, known, not is_modelled)
        flags = cigar.HAS_MATE * (mates is not None) | cigar.IS_MODELLED * is_modelled
        stream = bytes([cigar.VERSION, flags]) + varint(common) + store_columns(columns, adapts)
        if is_modelled:
            channel = encoder(bases.size + 3 * cigars.edit_count)
            modeller, is_long = new_modeller(channel, self._source), bases.size > QUICK_BASES
            interruptible(encode_edits, modeller, cigars, bounds, is_long=is_long)
            stream += encoded(channel)
        packed = unaligned.packed[: (unaligned.size + 3) // 4 + PADDING].copy()
        return EncodedReads(stream, packed, unaligned.size, cigars.loci)

    def gives_back(self, placed: EncodedReads, reads: Reads, mates: I64 | None) -> bool:
        """Whether what `place` made decodes to the reads."""
        from dnacodecs.reads.decoder import ReadAlignments

        parsed = ReadAlignments(placed.stream, reads.counts, self._source.size, mates)
        built = parsed.bases(self._source.packed, placed.unaligned, 0, 0, len(reads.counts))
        size = len(built) - PADDING
        return np.array_equal(built[:size], reads.packed[:size])

    def pile_up(self, blocks: _Blocks, turn: int, stride: int, number: int) -> Pileup:
        """The votes of every `stride`th read of a block. Each turn has other reads."""
        mapper = self._mapper(blocks[number]())
        _map(mapper, _NO_MATES, (turn + number) % stride, stride)
        return pileup_of(mapper.aligner.cigars, self._source)

    def _mapper(self, reads: Reads) -> Mapper:
        return new_mapper(reads, whole(self._source), self._index, self._level)


def _map(mapper: Mapper, mates: I64, first: int, stride: int) -> None:
    is_long = mapper.bounds.item(-1) > stride * QUICK_BASES
    interruptible(map_reads, mapper, mates, first, stride, is_long=is_long)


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
        placer = ReadEncoder(bases.packed, bases.size, draft.is_long, level, memory // 2, job)
        pileups = job.map(
            functools.partial(placer.pile_up, blocks, turn, stride), range(len(blocks))
        )
        del placer
        least_depth = 21 if stride == 1 else 11
        bases, bounds = draft.tidied(*polish(bases, bounds, pileups, draft.is_long, least_depth))
    return bases.packed, bases.size
