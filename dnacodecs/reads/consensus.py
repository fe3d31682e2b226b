"""The first draft of a consensus: whatever the reads hold that it does not hold yet.

A short read that brings something new is added whole, and merged with its neighbours whenever the
draft has grown by half. Of a long read mostly the new stretches alone are added, and stay apart.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, kernel, routine, step
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.reads.cigar import PLACE, ROW, SPAN, START, STOP, Bases, Cigars, Reads, append_range
from dnacodecs.reads.contigs import merge, tolerated
from dnacodecs.reads.mapper import (
    DIRECTORY_BITS,
    Contigs,
    Mapper,
    are_long,
    limits_at,
    look_ahead,
    map_read,
    new_mapper,
)
from dnacodecs.reads.seeds import add_range, add_ranges, new_index

_LEAST_ROOM = 1 << 16
SHORTEST_CONTIG = 32
# How many bases in a row must be new, in a short read and in a long one.
_NEW_SHORT, _NEW_LONG = 24, 200
#: Reads count as clipped if one in so many has this many bases that do not fit.
_CLIPPED_SHARE, _LEAST_CLIP = 5, 4
_LONGEST_ISOFORM, _NEW_ISOFORM = 4000, 120
#: The bytes that each base of a draft takes, with its index and the tables for merging.
_BYTES_PER_BASE = 3
_MOST_BASES = 1 << 33
#: A draft that keeps more than this percentage of the reads has found too few overlaps.
_MOST_KEPT = 90
#: One pair of reads in so many is tried first. If they bring little, the rest are passed over.
_SAMPLING = 8
# By level: how many bases in 1024 must be new for that not to happen, in short reads and in long.
_WORTHWHILE = (160, 160, 96, 48, 32, 16, 8, 4, 4)
_WORTHWHILE_LONG = (160, 160, 160, 100, 100, 100, 60, 60, 60)


class _Pass(Struct):
    """A pass over the sample of a block's reads, or over the others."""

    is_sample: bool
    capacity: int = 0
    read: int = 0
    seen: int = 0
    new: int = 0
    #: How many short reads lay within contigs, and how many of those in parts or clipped.
    placed: int = 0
    clipped: int = 0
    extending: int = 0


@routine
def _add_contig(mapper: Mapper, start: int, stop: int) -> None:
    contigs = mapper.contigs
    before = contigs.bases.size
    append_range(contigs.bases, mapper.aligner.reads, start, stop - start)
    _list_contig(contigs, before, contigs.bases.size)
    add_range(mapper.index, contigs.bases.packed, before, contigs.bases.size)


@step
def _list_contig(contigs: Contigs, start: int, stop: int) -> None:
    for entry in range(-(-start >> DIRECTORY_BITS), -(-stop >> DIRECTORY_BITS)):
        contigs.directory[entry] = contigs.count
    contigs.count += 1
    contigs.bounds[contigs.count] = stop


@kernel
def _list_contigs(contigs: Contigs, bounds: I64) -> None:
    for at in range(len(bounds) - 1):
        _list_contig(contigs, bounds[at], bounds[at + 1])


@step
def _extends(mapper: Mapper, start: int, stop: int) -> bool:
    """Whether a short read, just mapped, has no place or goes past a contig's end."""
    cigars = mapper.aligner.cigars
    for row in range(0, ROW * cigars.segments, ROW):
        place = cigars.rows[row + PLACE]
        low, high = limits_at(mapper.contigs, place)
        if place - low < 4 and cigars.rows[row + START] - start > place - low:
            return True
        room = high - place - cigars.rows[row + SPAN]
        if room < 4 and stop - cigars.rows[row + STOP] > room:
            return True
    return cigars.segments == 0


@step
def _uncovered(cigars: Cigars, length: int) -> int:
    for row in range(0, ROW * cigars.segments, ROW):
        length -= cigars.rows[row + STOP] - cigars.rows[row + START]
    return length


@step
def _differs(cigars: Cigars, length: int) -> bool:
    """Whether it has errors, or is from another copy of a repeat. Polishing will tell which."""
    return _uncovered(cigars, length) >= _NEW_SHORT or cigars.edit_count > tolerated(length)


@step
def _is_clipped(cigars: Cigars, start: int, stop: int) -> bool:
    """A very short tag at the start shows as edits, where an instrument makes few."""
    if cigars.segments > 1 or _uncovered(cigars, stop - start) >= _LEAST_CLIP:
        return True
    return cigars.rows[START] > start or (
        cigars.edit_count > 0 and cigars.edits[0] >> 4 < start + 2
    )


@step
def _is_isoform(mapper: Mapper, length: int) -> bool:
    """Whether a long read may be a whole molecule that shares only parts with the others."""
    cigars, inner_ends = mapper.aligner.cigars, 0
    for row in range(0, ROW * cigars.segments, ROW):
        place = cigars.rows[row + PLACE]
        low, high = limits_at(mapper.contigs, place)
        room = high - place - cigars.rows[row + SPAN]
        inner_ends += (row > 0 and place - low > _NEW_LONG) + (
            row + ROW < ROW * cigars.segments and room > _NEW_LONG
        )
    return (
        length < _LONGEST_ISOFORM and inner_ends > 0 and _uncovered(cigars, length) >= _NEW_ISOFORM
    )


@step
def _add_gaps(mapper: Mapper, start: int, stop: int) -> None:
    cigars = mapper.aligner.cigars
    for row in range(0, ROW * cigars.segments, ROW):
        if cigars.rows[row + START] - start >= _NEW_LONG:
            _add_contig(mapper, start, cigars.rows[row + START])
        start = cigars.rows[row + STOP]
    if stop - start >= _NEW_LONG:
        _add_contig(mapper, start, stop)


@kernel
def _collect(mapper: Mapper, state: _Pass) -> bool:
    """Go on through a block's reads. False means that the next one might not fit."""
    cigars, bases = mapper.aligner.cigars, mapper.contigs.bases
    for read in range(state.read, len(cigars.loci)):
        start, stop, before = mapper.bounds[read], mapper.bounds[read + 1], bases.size
        if ((read >> 1) % _SAMPLING == 0) != state.is_sample or stop - start < SHORTEST_CONTIG:
            continue
        if before + stop - start > state.capacity:
            state.read = read
            return False
        cigars.segments = cigars.edit_count = 0
        look_ahead(mapper, read + 1)
        map_read(mapper, read)
        if mapper.is_long:
            if _is_isoform(mapper, stop - start):
                _add_contig(mapper, start, stop)
            else:
                _add_gaps(mapper, start, stop)
            state.new += bases.size - before
        elif _extends(mapper, start, stop):
            _add_contig(mapper, start, stop)
            state.new += stop - start
            state.extending += 1
        else:
            state.placed += 1
            state.clipped += _is_clipped(cigars, start, stop)
            if _differs(cigars, stop - start):
                _add_contig(mapper, start, stop)
        state.seen += stop - start
    return True


class DraftConsensus:
    """Takes blocks of reads in turn. When its memory is used up it takes no more."""

    def __init__(self, level: int, memory: int) -> None:
        self._level, self._memory = level, memory
        self._most = min(memory // _BYTES_PER_BASE, _MOST_BASES)
        self._is_full = False
        self.is_long = False
        #: How many bases it has been given, and how many of those it has looked at.
        self.given = self.seen = 0
        self._placed = self._clipped = self._extending = 0
        self._lay_out(Bases(empty_packed(0), 0), np.zeros(1, np.int64), 0)

    def add(self, reads: Reads) -> None:
        if not self.given:
            self.is_long = are_long(reads)
        self.given += int(reads.counts.sum())
        if self._is_full:
            return
        mapper = new_mapper(reads, self._contigs, self._index, min(self._level, 6))
        sample = self._pass_over(mapper, _Pass(True))
        least = (_WORTHWHILE_LONG if mapper.is_long else _WORTHWHILE)[self._level - 1]
        if 1024 * sample.new >= least * sample.seen:
            self._pass_over(mapper, _Pass(False))

    @property
    def size(self) -> int:
        return self._contigs.bases.size

    @property
    def has_clipped_reads(self) -> bool:
        return _CLIPPED_SHARE * self._clipped > self._placed

    def stand_for(self, bases: int) -> None:
        """What it was given are parts of reads with so many bases."""
        self.seen, self.given = self.seen * bases // max(self.given, 1), bases

    def is_worth(self, size: int) -> bool:
        """Whether contigs of this size are enough smaller than the reads seen so far.

        Or else most reads had a place, and polishing will drop those that were added for differing.
        """
        return 100 * size <= _MOST_KEPT * self.seen or self._placed > 2 * self._extending

    def finish(self) -> tuple[Bases, I64]:
        """The contigs, and their bounds."""
        return self.tidied(*self._merged())

    def tidied(self, bases: Bases, bounds: I64) -> tuple[Bases, I64]:
        """Contigs merged further, as they can be once their errors are corrected."""
        for _ in range(0 if self.is_long else 2):
            self._lay_out(bases, bounds, 0)
            bases, bounds = self._merged()
        self._lay_out(Bases(empty_packed(0), 0), np.zeros(1, np.int64), 0)
        return bases, bounds

    def _pass_over(self, mapper: Mapper, state: _Pass) -> _Pass:
        state.capacity = self._capacity
        while not self._is_full and not _collect(mapper, state):
            bases, bounds = self._merged()
            needed = mapper.bounds.item(state.read + 1) - mapper.bounds.item(state.read)
            room = min(max(bases.size // 2, _LEAST_ROOM) + needed, self._most - bases.size)
            self._is_full = room < max(needed, bases.size // 8)
            mapper.index = self._index = new_index(0, self.is_long, self._level, 0)
            self._lay_out(bases, bounds, max(room, 0))
            mapper.contigs, mapper.index = self._contigs, self._index
            mapper.aligner.source, state.capacity = self._contigs.bases, self._capacity
        self.seen += state.seen
        self._placed, self._clipped = self._placed + state.placed, self._clipped + state.clipped
        self._extending += state.extending
        return state

    def _merged(self) -> tuple[Bases, I64]:
        contigs = self._contigs
        if self.is_long:
            return contigs.bases, contigs.bounds[: contigs.count + 1]
        return merge(contigs, self._index)

    def _lay_out(self, bases: Bases, bounds: I64, room: int) -> None:
        self._capacity = capacity = bases.size + room
        packed, used = empty_packed(capacity), (bases.size + 3) // 4
        packed[:used] = bases.packed[:used]
        self._contigs = Contigs(
            Bases(packed, bases.size),
            np.zeros(len(bounds) + room // SHORTEST_CONTIG, np.int64),
            np.zeros((capacity >> DIRECTORY_BITS) + 1, np.int32),
        )
        _list_contigs(self._contigs, bounds)
        self._index = new_index(capacity, self.is_long, self._level, self._memory // 2)
        add_ranges(self._index, packed, bounds)
