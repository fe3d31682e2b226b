"""Writes CIGARs into columns (docs/format-placements.md)."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import bit_length
from dnacodecs.reads import cigar
from dnacodecs.reads.cigar import (
    DELETION,
    FIRST_EDIT,
    INSERTION,
    LAST_EDIT,
    NOWHERE,
    PLACE,
    ROW,
    SPAN,
    START,
    STOP,
    SUBSTITUTION,
    Bases,
    Cigars,
    append_range,
    base_on,
    rows_of,
)
from dnacodecs.reads.columns import (
    COLUMNS,
    EDITS,
    EXCESS,
    GAPS,
    LEADS,
    LENGTHS,
    OFFSETS,
    PLACES,
    RANKS,
    SHAPES,
    Columns,
    empty_columns,
    put_number,
    put_symbol,
)


class _Writer(Struct):
    columns: Columns
    cigars: Cigars
    source: Bases
    bounds: I64
    mates: I64
    lists_edits: bool
    has_linkers: bool
    #: By segment: how far its place is from where it was expected, and which way.
    offsets: I64
    ways: I64
    #: By segment: its place's rank among the common ones, or -1.
    ranks: I64


@kernel
def _find_offsets(writer: _Writer) -> None:
    rows, loci, segment = writer.cigars.rows, writer.cigars.loci, 0
    for read in range(len(loci)):
        start, first, is_located = writer.bounds[read], segment, False
        locus = cigar.locus_for(writer.mates, loci, read)
        while segment < writer.cigars.segments:
            row = ROW * segment
            if rows[row + START] >= writer.bounds[read + 1]:
                break
            place = rows[row + PLACE] - (rows[row + START] - start)
            flips = abs(-place - locus) < abs(place - locus)
            offset = (-place if flips else place) - locus
            writer.offsets[segment] = abs(offset) if locus != NOWHERE else NOWHERE
            writer.ways[segment] = cigar.NEAR + 2 * flips + (offset < 0)
            if not is_located:
                loci[read] = place
            is_short = rows[row + STOP] - rows[row + START] < cigar.LINKER
            is_located = segment > first or not (writer.has_linkers and is_short)
            if is_located:
                locus = rows[row + PLACE] + rows[row + SPAN] - (rows[row + STOP] - start)
            segment += 1


@step
def _put_edits(writer: _Writer, row: int) -> None:
    rows, source = writer.cigars.rows, writer.source.packed
    done, place = rows[row + START], rows[row + PLACE]
    for at in range(rows[row + FIRST_EDIT], rows[row + LAST_EDIT]):
        edit = writer.cigars.edits[at]
        gap, kind = (edit >> 4) - done, edit >> 2 & 3
        place += gap
        change, code = edit & 3 ^ base_on(source, place), cigar.DELETED
        if kind == SUBSTITUTION:
            code = change - 1
        elif kind == INSERTION:
            likely = cigar.likely_change(source, place, rows[row + PLACE])
            code = cigar.INSERTED + (change - likely + 3) % 3
        put_symbol(writer.columns, EDITS, cigar.CODES * min(gap, cigar.LONG_GAP) + code)
        if gap >= cigar.LONG_GAP:
            put_number(writer.columns, GAPS, gap - cigar.LONG_GAP)
        done, place = done + gap + (kind != DELETION), place + (kind != INSERTION)


@step
def _put_place(writer: _Writer, segment: int, later: int) -> int:
    """Write where a segment lies, and give the way in which that was done."""
    place, offset = writer.cigars.rows[ROW * segment + PLACE], writer.offsets[segment]
    if writer.ranks[segment] >= 0:
        put_number(writer.columns, RANKS + later, writer.ranks[segment])
        return cigar.COMMON
    if bit_length(offset) + 3 < bit_length(writer.source.size):
        put_number(writer.columns, OFFSETS + later, offset)
        return writer.ways[segment]
    put_number(writer.columns, PLACES, place ^ place >> 63)
    return cigar.FAR + (place < 0)


@routine
def _put_segment(writer: _Writer, segment: int, done: int, stop: int, later: int) -> None:
    columns, rows, row = writer.columns, writer.cigars.rows, ROW * segment
    shape = way = _put_place(writer, segment, later)
    length = rows[row + STOP] - rows[row + START]
    if rows[row + START] > done:
        shape |= cigar.HAS_LEAD
        put_number(columns, LEADS + later, rows[row + START] - done - 1)
    if rows[row + STOP] < stop:
        shape |= cigar.STOPS_SHORT
        is_offset = way >= cigar.NEAR and length == writer.offsets[segment]
        put_number(columns, LENGTHS + later, 0 if is_offset else length)
    count = rows[row + LAST_EDIT] - rows[row + FIRST_EDIT]
    if not writer.lists_edits:
        surplus = rows[row + SPAN] - length
        count = surplus << 1 ^ surplus >> 63
    put_symbol(columns, SHAPES + later, shape | min(count, cigar.MANY) << cigar.COUNT_SHIFT)
    if count >= cigar.MANY:
        put_number(columns, EXCESS, count - cigar.MANY)
    if writer.lists_edits:
        _put_edits(writer, row)


@kernel
def _put_reads(writer: _Writer, common: I64) -> None:
    for rank in range(len(common)):
        put_number(writer.columns, PLACES, common[rank] << 1 ^ common[rank] >> 63)
    rows, segment = writer.cigars.rows, 0
    for read in range(len(writer.bounds) - 1):
        done, stop, later = writer.bounds[read], writer.bounds[read + 1], 0
        while segment < writer.cigars.segments and rows[ROW * segment + START] < stop:
            _put_segment(writer, segment, done, stop, later)
            done, later = rows[ROW * segment + STOP], 1
            segment += 1
        if done < stop:
            put_symbol(writer.columns, SHAPES + later, cigar.UNPLACED)


def _bit_lengths(numbers: I64) -> I64:
    return np.frexp(numbers)[1].astype(np.int64)


def _rank_places(writer: _Writer) -> I64:
    """Choose the places that are cheaper listed once and named by rank, as in amplicons."""
    places, far = rows_of(writer.cigars)[:, PLACE], writer.source.size.bit_length() + 1
    distinct, uses = np.unique(places, return_counts=True)
    if uses.max(initial=0) <= 2:
        return places[:0]
    which = distinct.searchsorted(places)
    by_rank = (_bit_lengths(len(places) // uses) + far // uses)[which]
    gains = (by_rank < np.minimum(_bit_lengths(writer.offsets) + 2, far)) & (uses[which] > 2)
    uses = np.bincount(which[gains], minlength=len(distinct))
    order = np.flatnonzero(uses)[np.argsort(-uses[uses > 0], kind="stable")]
    uses[order] = np.arange(len(order))
    writer.ranks[gains] = uses[which[gains]]
    return distinct[order]


def has_linkers(cigars: Cigars, bounds: I64) -> bool:
    """Whether most reads start with a short segment, and have another after it."""
    if 2 * cigars.segments < 3 * len(bounds):
        return False
    rows = rows_of(cigars)
    firsts = np.searchsorted(rows[:, START], bounds)
    rows = rows[firsts[:-1][np.diff(firsts) > 1]]
    return 2 * int(np.count_nonzero(rows[:, STOP] - rows[:, START] < cigar.LINKER)) > len(bounds)


def write_cigars(
    cigars: Cigars, source: Bases, bounds: I64, mates: I64, flags: int
) -> tuple[Columns, int]:
    """The columns, and how many common places they start with."""
    sizes = [2 * cigars.segments + len(bounds)] * COLUMNS
    sizes[EDITS] = sizes[GAPS] = cigars.edit_count
    offsets, ways, ranks = np.full((3, cigars.segments), -1, np.int64)
    columns = empty_columns(sizes)
    forms = not flags & cigar.IS_MODELLED, bool(flags & cigar.HAS_LINKERS)
    writer = _Writer(columns, cigars, source, bounds, mates, *forms, offsets, ways, ranks)
    _find_offsets(writer)
    common = _rank_places(writer)
    _put_reads(writer, common)
    return columns, len(common)


@kernel
def gather_unaligned(cigars: Cigars, reads: Bases, unaligned: Bases) -> None:
    done = 0
    for row in range(0, ROW * cigars.segments, ROW):
        append_range(unaligned, reads, done, cigars.rows[row + START] - done)
        done = cigars.rows[row + STOP]
    append_range(unaligned, reads, done, reads.size - done)
