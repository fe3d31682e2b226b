"""Reads CIGARs from columns, checking all of them, and builds reads from them."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import prefetch
from dnacodecs.reads import cigar
from dnacodecs.reads.cigar import (
    FIRST_EDIT,
    LAST_EDIT,
    NOWHERE,
    PLACE,
    ROW,
    SPAN,
    START,
    STOP,
    Bases,
    Cigars,
    append_base,
    append_range,
    base_on,
)
from dnacodecs.reads.columns import (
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
    get_number,
    get_symbol,
    is_used_up,
)


class Parsed(Struct):
    """CIGARs whose edits are `position << 3 | code`, and where each read starts in them."""

    columns: Columns
    cigars: Cigars
    bounds: I64
    mates: I64
    common: I64
    source_size: int
    lists_edits: bool
    has_linkers: bool
    #: By read, and once more for the end: its first segment, and the unaligned bases before it.
    first_segments: I64
    unaligned_before: I64
    unaligned: int = 0


@step
def _get_edits(parsed: Parsed, count: int, done: int, stop: int) -> int:
    """List a segment's edits, and give its span, or 0 if they do not fit in it."""
    columns, cigars, span = parsed.columns, parsed.cigars, stop - done
    if count > len(cigars.edits) - cigars.edit_count:
        return 0
    code = 0
    for at in range(cigars.edit_count, cigars.edit_count + count):
        symbol = get_symbol(columns, EDITS)
        gap = symbol * 293 >> 11  # Its quotient by CODES.
        code = symbol - cigar.CODES * gap
        if gap >= cigar.LONG_GAP:
            gap += get_number(columns, GAPS)
        done += gap
        if done >= stop:
            return 0
        cigars.edits[at] = done << 3 | code
        done += code != cigar.DELETED
        span += 2 * (code == cigar.DELETED) - (code >= cigar.INSERTED)
    cigars.edit_count += count
    return 0 if done == stop and code >= cigar.INSERTED else span


@step
def _get_place(parsed: Parsed, way: int, later: int, locus: int) -> tuple[int, int]:
    """The place, which for a near one lacks the segment's start in its read, and the offset."""
    if way == cigar.COMMON:
        rank = get_number(parsed.columns, RANKS + later)
        return parsed.common[rank] if rank < len(parsed.common) else NOWHERE, 0
    if way < cigar.NEAR:
        return get_number(parsed.columns, PLACES) ^ -(way & 1), 0
    offset = get_number(parsed.columns, OFFSETS + later)
    place = locus - offset if way & 1 else locus + offset
    return -place if way & 2 else place, offset


@step
def _get_read(parsed: Parsed, read: int) -> bool:
    columns, cigars = parsed.columns, parsed.cigars
    first = done = parsed.bounds[read]
    end, later, is_located = parsed.bounds[read + 1], 0, False
    locus = cigar.locus_for(parsed.mates, cigars.loci, read)
    while done < end:
        shape = get_symbol(columns, SHAPES + later)
        if shape & 7 == cigar.UNPLACED:
            parsed.unaligned += end - done
            return shape == cigar.UNPLACED
        place, offset = _get_place(parsed, shape & 7, later, locus)
        start, stop = done, end
        if shape & cigar.HAS_LEAD:
            start += get_number(columns, LEADS + later) + 1
        if shape & cigar.STOPS_SHORT:
            length = get_number(columns, LENGTHS + later)
            stop = start + (length if length else offset)
        place += start - first if shape & cigar.NEAR else 0
        count, row = shape >> cigar.COUNT_SHIFT, ROW * cigars.segments
        if count == cigar.MANY:
            count += get_number(columns, EXCESS)
        cigars.rows[row + FIRST_EDIT] = cigars.edit_count
        span = stop - start + (count >> 1 ^ -(count & 1))
        if parsed.lists_edits:
            span = _get_edits(parsed, count, start, stop)
        high = parsed.source_size if place >= 0 else 0
        is_inside = -parsed.source_size <= place < place + span <= high
        if not (start < stop <= end and is_inside and span <= 2 * (stop - start)):
            return False
        cigars.rows[row + START], cigars.rows[row + STOP] = start, stop
        cigars.rows[row + PLACE], cigars.rows[row + SPAN] = place, span
        cigars.rows[row + LAST_EDIT] = cigars.edit_count
        cigars.segments += 1
        if not is_located:
            cigars.loci[read] = place - (start - first)
        parsed.unaligned += start - done
        is_located = later > 0 or not (parsed.has_linkers and stop - start < cigar.LINKER)
        locus, done, later = place + span - (stop - first) if is_located else locus, stop, 1
    return True


@kernel
def _get_reads(parsed: Parsed) -> bool:
    for rank in range(len(parsed.common)):
        folded = get_number(parsed.columns, PLACES)
        parsed.common[rank] = folded >> 1 ^ -(folded & 1)
    for read in range(len(parsed.bounds) - 1):
        if not _get_read(parsed, read):
            return False
        parsed.first_segments[read + 1] = parsed.cigars.segments
        parsed.unaligned_before[read + 1] = parsed.unaligned
    return True


def parse(
    columns: Columns, common: int, bounds: I64, mates: I64, source_size: int, flags: int
) -> Parsed | None:
    """None if the columns are not the CIGARs of these reads."""
    sizes = (columns.stops - columns.cursors).tolist()
    if common > sizes[PLACES]:
        return None
    cigars = Cigars(
        np.empty(ROW * (sizes[SHAPES] + sizes[SHAPES + 1]), np.int64),
        np.empty(sizes[EDITS], np.int64),
        np.full(len(bounds) - 1, NOWHERE, np.int64),
    )
    parsed = Parsed(
        *(columns, cigars, bounds, mates, np.empty(common, np.int64), source_size),
        *(not flags & cigar.IS_MODELLED, bool(flags & cigar.HAS_LINKERS)),
        *np.zeros((2, len(bounds)), np.int64),
    )
    return parsed if _get_reads(parsed) and is_used_up(columns) else None


@routine
def _build_segment(cigars: Cigars, row: int, source: Bases, out: Bases) -> None:
    done, place = cigars.rows[row + START], cigars.rows[row + PLACE]
    for at in range(cigars.rows[row + FIRST_EDIT], cigars.rows[row + LAST_EDIT]):
        gap, code = (cigars.edits[at] >> 3) - done, cigars.edits[at] & 7
        append_range(out, source, place, gap)
        done, place = done + gap, place + gap
        if code < cigar.INSERTED:
            append_base(out, base_on(source.packed, place) ^ code + 1)
            done, place = done + 1, place + 1
        elif code < cigar.DELETED:
            likely = cigar.likely_change(source.packed, place, cigars.rows[row + PLACE])
            append_base(out, base_on(source.packed, place) ^ (code + likely - 1) % 3 + 1)
            done += 1
        else:
            place += 1
    append_range(out, source, place, cigars.rows[row + STOP] - done)


class Building(Struct):
    source: Bases
    unaligned: Bases
    #: The next unaligned base.
    taken: int
    out: Bases


@step
def take_unaligned(building: Building, count: int) -> None:
    append_range(building.out, building.unaligned, building.taken, count)
    building.taken += count


@kernel
def build_reads(parsed: Parsed, building: Building, first: int, stop: int) -> None:
    cigars, done = parsed.cigars, parsed.bounds[first]
    last = ROW * parsed.first_segments[stop]
    for row in range(ROW * parsed.first_segments[first], last, ROW):
        if row + 8 * ROW < last:
            ahead = cigars.rows[row + 8 * ROW + PLACE]
            prefetch(building.source.packed, abs(ahead) >> 2)
            prefetch(building.source.packed, abs(ahead + 128) >> 2)
        take_unaligned(building, cigars.rows[row + START] - done)
        _build_segment(cigars, row, building.source, building.out)
        done = cigars.rows[row + STOP]
    take_unaligned(building, parsed.bounds[stop] - done)
