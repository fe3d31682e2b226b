"""Codes blocks of reads as alignments to a source."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.adaptive import encoded, encoder
from dnacodecs.kernels.mates import in_step, pack_partners
from dnacodecs.kernels.packing import PADDING, empty_packed, pack, unpack
from dnacodecs.kernels.varint import varint
from dnacodecs.reads import cigar
from dnacodecs.reads.cigar import START, STOP, Bases, Reads, rows_of
from dnacodecs.reads.cigar_writer import gather_unaligned, has_linkers, write_cigars
from dnacodecs.reads.columns import store_columns
from dnacodecs.reads.edit_model import encode_edits, new_modeller
from dnacodecs.reads.mapper import Mapper, map_reads, new_mapper, whole
from dnacodecs.reads.pileup import Pileup, pileup_of
from dnacodecs.reads.seeds import add_ranges, new_index

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

#: So many bases of reads are mapped, or built, too soon to delay Ctrl-C.
QUICK_BASES = 1 << 22

_NO_MATES = np.empty(0, np.int64)
_INDEXED_AT_ONCE = 1 << 24
_FIRST_MODELLED_LEVEL = 4
#: A read is new to a source if more than one base in so many is unaligned.
_NEW_SHARE = 8
#: Edits that are rarer than one in so many bases are listed at every level.
_WORTH_MODELLING = 250


class EncodedReads(NamedTuple):
    stream: bytes
    unaligned: U8
    unaligned_count: int
    #: What `encode` needs to know of this block when it aligns the mates.
    loci: I64
    edit_count: int
    #: The starts and stops of the ranges of the source that they are built from.
    copied: tuple[I64, I64]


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

    def encode(
        self, reads: Reads, mates: I64 | None = None, partners: I64 | None = None
    ) -> EncodedReads:
        """`mates` is the `loci` of the block that holds these reads' mates: in order, or else
        as `partners` says.
        """
        known, listed = _NO_MATES if mates is None else mates, b""
        if (
            len(known)
            and partners is not None
            and np.any(partners != in_step(len(partners), len(known)))
        ):
            known, listed = cigar.loci_of(known, partners), pack_partners(partners)
        adapts = self._level >= _FIRST_MODELLED_LEVEL
        mapper = self._mapper(reads)
        # A listed edit costs more than a modelled one.
        mapper.aligner.penalty += mapper.is_long and not adapts
        _map(mapper, known, 0, 1)
        cigars, bases, bounds = mapper.aligner.cigars, mapper.aligner.reads, mapper.bounds
        unaligned = Bases(empty_packed(bases.size), 0)
        gather_unaligned(cigars, bases, unaligned)
        is_modelled = adapts and _WORTH_MODELLING * cigars.edit_count > bases.size - unaligned.size
        flags = cigar.HAS_MATE * (mates is not None) | cigar.IS_MODELLED * is_modelled
        flags |= cigar.HAS_PARTNERS * bool(listed)
        flags |= cigar.HAS_LINKERS * (not mapper.is_long and has_linkers(cigars, bounds))
        columns, common = write_cigars(cigars, self._source, bounds, known, flags)
        stream = bytes([cigar.VERSION, flags]) + varint(common) + store_columns(columns, adapts)
        stream += listed
        if is_modelled:
            channel = encoder(bases.size + 3 * cigars.edit_count)
            modeller, is_long = new_modeller(channel, self._source), bases.size > QUICK_BASES
            interruptible(encode_edits, modeller, cigars, bounds, is_long=is_long)
            stream += encoded(channel)
        packed = unaligned.packed[: (unaligned.size + 3) // 4 + PADDING].copy()
        places, spans = rows_of(cigars)[:, cigar.PLACE], rows_of(cigars)[:, cigar.SPAN]
        lows = np.where(places < 0, -places - spans, places)
        copied = lows, lows + spans
        return EncodedReads(stream, packed, unaligned.size, cigars.loci, cigars.edit_count, copied)

    def gives_back(self, coded: EncodedReads, reads: Reads, mates: I64 | None) -> bool:
        """Whether what `encode` made decodes to the reads."""
        from dnacodecs.reads.decoder import ReadAlignments

        parsed = ReadAlignments(coded.stream, reads.counts, self._source.size, mates)
        built = parsed.bases(self._source.packed, coded.unaligned, 0, 0, len(reads.counts))
        size = len(built) - PADDING
        return np.array_equal(built[:size], reads.packed[:size])

    def unaligned_reads(self, reads: Reads) -> Reads:
        """Those that have much that the source lacks."""
        mapper = self._mapper(reads)
        _map(mapper, _NO_MATES, 0, 1)
        rows, lacking = rows_of(mapper.aligner.cigars), reads.counts.copy()
        owners = np.searchsorted(mapper.bounds, rows[:, START], "right") - 1
        np.subtract.at(lacking, owners, rows[:, STOP] - rows[:, START])
        is_new = _NEW_SHARE * lacking > reads.counts
        bases = unpack(reads.packed, 0, mapper.bounds.item(-1))
        return Reads(pack(bases[np.repeat(is_new, reads.counts)]), reads.counts[is_new])

    def pile_up(self, reads: Reads, first: int, stride: int) -> Pileup:
        """The votes of every `stride`th read."""
        mapper = self._mapper(reads)
        _map(mapper, _NO_MATES, first, stride)
        return pileup_of(mapper.aligner.cigars, self._source)

    def _mapper(self, reads: Reads) -> Mapper:
        return new_mapper(reads, whole(self._source), self._index, self._level)


def _map(mapper: Mapper, mates: I64, first: int, stride: int) -> None:
    is_long = mapper.bounds.item(-1) > stride * QUICK_BASES
    interruptible(map_reads, mapper, mates, first, stride, is_long=is_long)
