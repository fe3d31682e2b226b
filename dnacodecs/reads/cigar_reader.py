"""Reads a layout from columns, checking all of it, and builds reads from it."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import prefetch
from dnacodecs.reads import shapes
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
from dnacodecs.reads.strands import (
    FIRST_EDIT,
    LAST_EDIT,
    NOWHERE,
    PLACE,
    ROW,
    SPAN,
    START,
    STOP,
    Bases,
    Layout,
    append_base,
    append_range,
    base_on,
)


class Parsed(Struct):
    """A layout whose edits are `position << 3 | code`, and where each read starts in it."""

    columns: Columns
    layout: Layout
    bounds: I64
    mates: I64
    common: I64
    source_size: int
    lists_edits: bool
    #: By read, and once more for the end: its first segment, and the leftover bases before it.
    first_segments: I64
    leftovers: I64
    leftover: int = 0


@step
def _get_edits(parsed: Parsed, count: int, done: int, stop: int) -> int:
    """List a segment's edits, and give its span, or 0 if they do not fit in it."""
    columns, layout, span = parsed.columns, parsed.layout, stop - done
    if count > len(layout.edits) - layout.edit_count:
        return 0
    code = 0
    for at in range(layout.edit_count, layout.edit_count + count):
        symbol = get_symbol(columns, EDITS)
        gap = symbol * 293 >> 11  # Its quotient by CODES.
        code = symbol - shapes.CODES * gap
        if gap >= shapes.LONG_GAP:
            gap += get_number(columns, GAPS)
        done += gap
        if done >= stop:
            return 0
        layout.edits[at] = done << 3 | code
        done += code != shapes.DELETED
        span += 2 * (code == shapes.DELETED) - (code >= shapes.INSERTED)
    layout.edit_count += count
    return 0 if done == stop and code >= shapes.INSERTED else span


@step
def _get_place(parsed: Parsed, way: int, later: int, anchor: int) -> tuple[int, int]:
    """The place, which for a near one lacks the segment's start in its read, and the offset."""
    if way == shapes.COMMON:
        rank = get_number(parsed.columns, RANKS + later)
        return parsed.common[rank] if rank < len(parsed.common) else NOWHERE, 0
    if way < shapes.NEAR:
        return get_number(parsed.columns, PLACES) ^ -(way & 1), 0
    offset = get_number(parsed.columns, OFFSETS + later)
    place = anchor - offset if way & 1 else anchor + offset
    return -place if way & 2 else place, offset


@step
def _get_read(parsed: Parsed, read: int) -> bool:
    columns, layout = parsed.columns, parsed.layout
    first = done = parsed.bounds[read]
    end, later = parsed.bounds[read + 1], 0
    anchor = shapes.anchor_for(parsed.mates, layout.anchors, read)
    while done < end:
        shape = get_symbol(columns, SHAPES + later)
        if shape & 7 == shapes.UNPLACED:
            parsed.leftover += end - done
            return shape == shapes.UNPLACED
        place, offset = _get_place(parsed, shape & 7, later, anchor)
        start, stop = done, end
        if shape & shapes.HAS_LEAD:
            start += get_number(columns, LEADS + later) + 1
        if shape & shapes.STOPS_SHORT:
            length = get_number(columns, LENGTHS + later)
            stop = start + (length if length else offset)
        place += start - first if shape & shapes.NEAR else 0
        count, row = shape >> shapes.COUNT_SHIFT, ROW * layout.segments
        if count == shapes.MANY:
            count += get_number(columns, EXCESS)
        layout.rows[row + FIRST_EDIT] = layout.edit_count
        span = stop - start + (count >> 1 ^ -(count & 1))
        if parsed.lists_edits:
            span = _get_edits(parsed, count, start, stop)
        high = parsed.source_size if place >= 0 else 0
        is_inside = -parsed.source_size <= place < place + span <= high
        if not (start < stop <= end and is_inside and span <= 2 * (stop - start)):
            return False
        layout.rows[row + START], layout.rows[row + STOP] = start, stop
        layout.rows[row + PLACE], layout.rows[row + SPAN] = place, span
        layout.rows[row + LAST_EDIT] = layout.edit_count
        layout.segments += 1
        if not later:
            layout.anchors[read] = place - (start - first)
        parsed.leftover += start - done
        anchor, done, later = place + span - (stop - first), stop, 1
    return True


@kernel
def _get_reads(parsed: Parsed) -> bool:
    for rank in range(len(parsed.common)):
        folded = get_number(parsed.columns, PLACES)
        parsed.common[rank] = folded >> 1 ^ -(folded & 1)
    for read in range(len(parsed.bounds) - 1):
        if not _get_read(parsed, read):
            return False
        parsed.first_segments[read + 1] = parsed.layout.segments
        parsed.leftovers[read + 1] = parsed.leftover
    return True


def parse(
    columns: Columns, common: int, bounds: I64, mates: I64, source_size: int, lists_edits: bool
) -> Parsed | None:
    """None if the columns are not a layout of these reads."""
    sizes = (columns.stops - columns.cursors).tolist()
    if common > sizes[PLACES]:
        return None
    layout = Layout(
        np.empty(ROW * (sizes[SHAPES] + sizes[SHAPES + 1]), np.int64),
        np.empty(sizes[EDITS], np.int64),
        np.full(len(bounds) - 1, NOWHERE, np.int64),
    )
    parsed = Parsed(
        *(columns, layout, bounds, mates, np.empty(common, np.int64), source_size, lists_edits),
        *np.zeros((2, len(bounds)), np.int64),
    )
    return parsed if _get_reads(parsed) and is_used_up(columns) else None


@routine
def _build_segment(layout: Layout, row: int, source: Bases, target: Bases) -> None:
    done, place = layout.rows[row + START], layout.rows[row + PLACE]
    for at in range(layout.rows[row + FIRST_EDIT], layout.rows[row + LAST_EDIT]):
        gap, code = (layout.edits[at] >> 3) - done, layout.edits[at] & 7
        append_range(target, source, place, gap)
        done, place = done + gap, place + gap
        if code < shapes.INSERTED:
            append_base(target, base_on(source.packed, place) ^ code + 1)
            done, place = done + 1, place + 1
        elif code < shapes.DELETED:
            likely = shapes.likely_change(source.packed, place, layout.rows[row + PLACE])
            append_base(target, base_on(source.packed, place) ^ (code + likely - 1) % 3 + 1)
            done += 1
        else:
            place += 1
    append_range(target, source, place, layout.rows[row + STOP] - done)


class Building(Struct):
    source: Bases
    leftover: Bases
    #: The next leftover base.
    taken: int
    target: Bases


@step
def take_leftover(building: Building, count: int) -> None:
    append_range(building.target, building.leftover, building.taken, count)
    building.taken += count


@kernel
def build_reads(parsed: Parsed, building: Building, first: int, stop: int) -> None:
    layout, done = parsed.layout, parsed.bounds[first]
    last = ROW * parsed.first_segments[stop]
    for row in range(ROW * parsed.first_segments[first], last, ROW):
        if row + 8 * ROW < last:
            ahead = layout.rows[row + 8 * ROW + PLACE]
            prefetch(building.source.packed, abs(ahead) >> 2)
            prefetch(building.source.packed, abs(ahead + 128) >> 2)
        take_leftover(building, layout.rows[row + START] - done)
        _build_segment(layout, row, building.source, building.target)
        done = layout.rows[row + STOP]
    take_leftover(building, parsed.bounds[stop] - done)
