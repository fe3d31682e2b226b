"""Reads a range of the space by following its pieces down to the pool.

Everything is XORed into the output, so the parts may come in any order. A part whose unit or
page is not loaded is put off, and can be resumed later.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.words import FORWARD, REVERSE, complement_range
from dnacodecs.rlz.ranges import xor_long
from dnacodecs.rlz.table import (
    COPY,
    MAX_DEPTH,
    NOVEL,
    PAGE_BITS,
    UNREAD,
    VOID,
    Pieces,
    Table,
    last_not_above,
)

NOWHERE = 1 << 62
#: A part that is put off is a row of these. Its depth is `IN_POOL` if it is a range of the pool.
LOW, HIGH, OFFSET, STRAND, DEPTH, ROW = range(6)
IN_POOL = -1
_PIECE, _STOP, _FRAME = range(ROW, ROW + 3)


class Shortcuts(Struct):
    """Units that are kept whole, since their pieces are many."""

    bases: U8
    #: For each of the first units, where it is in `bases` or `UNREAD`, and its longest chain.
    starts: I64
    depths: I64


_NO_SHORTCUTS = Shortcuts(np.empty(0, np.uint8), np.empty(0, np.int64), np.empty(0, np.int64))


class Walk(Struct):
    out: U8
    shortcuts: Shortcuts
    stack: I64
    put_off: I64
    depth_limit: int = MAX_DEPTH
    #: How much of `put_off` is used. Rows that do not fit are counted, and lost.
    waiting: int = 0
    #: The first position of the output whose chain was too long.
    too_deep: int = NOWHERE
    deepest: int = 0


class _Part(Struct):
    """Positions `low` to `high`, of which x goes to `offset + strand * x` in the output."""

    low: int
    high: int
    offset: int
    strand: int
    depth: int
    piece: int = 0
    stop: int = 0


def new_walk(
    out: U8, rows: int = 0, depth_limit: int = MAX_DEPTH, shortcuts: Shortcuts = _NO_SHORTCUTS
) -> Walk:
    stack = np.empty(_FRAME * (MAX_DEPTH + 2), np.int64)
    return Walk(out, shortcuts, stack, np.empty(ROW * rows, np.int64), depth_limit)


@step
def _first_output(part: _Part, end: int) -> int:
    return part.offset + part.low if part.strand == FORWARD else part.offset - end + 1


@routine
def _put_off(walk: Walk, low: int, high: int, offset: int, strand: int, depth: int) -> None:
    if walk.waiting < len(walk.put_off):
        row = walk.put_off[walk.waiting :]
        row[LOW], row[HIGH], row[OFFSET], row[STRAND], row[DEPTH] = low, high, offset, strand, depth
    walk.waiting += ROW


@step
def _read_flat(out: U8, bases: U8, low: int, high: int, offset: int, strand: int) -> None:
    if strand == FORWARD:
        xor_long(out, offset + low, offset + high, bases, low, FORWARD)
    else:
        xor_long(out, offset - high + 1, offset - low + 1, bases, high - 1, REVERSE)


@step
def _has_shortcut(walk: Walk, unit: int, depth: int) -> bool:
    shortcuts = walk.shortcuts
    if unit >= len(shortcuts.starts) or shortcuts.starts[unit] == UNREAD:
        return False
    return depth + shortcuts.depths[unit] <= walk.depth_limit


@routine
def _read_pool(walk: Walk, table: Table, low: int, high: int, offset: int, strand: int) -> None:
    for page in range(low >> PAGE_BITS, ((high - 1) >> PAGE_BITS) + 1):
        if not table.pages[page]:
            _put_off(walk, low, high, offset, strand, IN_POOL)
            return
    _read_flat(walk.out, table.pool, low, high, offset, strand)


@step
def _locate(walk: Walk, table: Table, part: _Part) -> None:
    """Find the piece in which a part starts, or else deal with all that lies in its unit."""
    unit = last_not_above(table.unit_starts, 0, table.units, part.low)
    end = min(part.high, table.unit_starts[unit + 1])
    if _has_shortcut(walk, unit, part.depth):
        shift = walk.shortcuts.starts[unit] - table.unit_starts[unit]
        moved = part.offset - part.strand * shift
        _read_flat(
            walk.out, walk.shortcuts.bases, part.low + shift, end + shift, moved, part.strand
        )
        part.low = end
    elif table.first_pieces[unit] == UNREAD:
        _put_off(walk, part.low, end, part.offset, part.strand, part.depth)
        part.low = end
    else:
        part.stop = table.stop_pieces[unit]
        starts = table.pieces.starts
        part.piece = last_not_above(starts, table.first_pieces[unit], part.stop, part.low)


@step
def _apply_changes(out: U8, pieces: Pieces, part: _Part, end: int) -> None:
    change, stop = pieces.first_changes[part.piece], pieces.first_changes[part.piece + 1]
    if change < stop:
        change = last_not_above(pieces.changes, change, stop, part.low << 2)
        change += pieces.changes[change] >> 2 < part.low
        while change < stop and pieces.changes[change] >> 2 < end:
            at = part.offset + part.strand * (pieces.changes[change] >> 2)
            out[at >> 2] ^= (pieces.changes[change] & 3) << ((at & 3) << 1)
            change += 1


@step
def _save_rest(frame: I64, part: _Part, end: int) -> None:
    frame[LOW], frame[HIGH], frame[OFFSET] = end, part.high, part.offset
    frame[STRAND], frame[DEPTH] = part.strand, part.depth
    frame[_PIECE], frame[_STOP] = part.piece + 1, part.stop


@step
def _restore(frame: I64, part: _Part) -> None:
    part.low, part.high, part.offset = frame[LOW], frame[HIGH], frame[OFFSET]
    part.strand, part.depth = frame[STRAND], frame[DEPTH]
    part.piece, part.stop = frame[_PIECE], frame[_STOP]


@step
def _descend(part: _Part, end: int, source: int, kind: int, skipped: int) -> None:
    """Make a part, as far as `end`, stand for the range that its copy reads."""
    length = end - part.low
    if kind == COPY:
        low = source + skipped
        part.offset += part.strand * (part.low - low)
    else:
        low = source - skipped - length + 1
        part.offset += part.strand * (part.low + source - skipped)
        part.strand = -part.strand
    part.low, part.high, part.piece, part.stop = low, low + length, 0, 0
    part.depth += 1


@routine
def follow(
    walk: Walk, table: Table, low: int, high: int, offset: int, strand: int, depth: int
) -> None:
    part, pieces, top = _Part(low, high, offset, strand, depth), table.pieces, 0
    while part.low < part.high or top:
        if part.low == part.high:
            top -= _FRAME
            _restore(walk.stack[top:], part)
        if part.piece == part.stop:
            _locate(walk, table, part)
            continue
        start, end = pieces.starts[part.piece], min(part.high, pieces.starts[part.piece + 1])
        source, kind = pieces.sources[part.piece] >> 2, pieces.sources[part.piece] & 3
        _apply_changes(walk.out, pieces, part, end)
        if kind < NOVEL and part.depth < walk.depth_limit:
            if end < part.high:
                _save_rest(walk.stack[top:], part, end)
                top += _FRAME
            _descend(part, end, source, kind, part.low - start)
            walk.deepest = max(walk.deepest, part.depth)
            continue
        if kind == NOVEL:
            shift = source - start
            moved = part.offset - part.strand * shift
            _read_pool(walk, table, part.low + shift, end + shift, moved, part.strand)
        elif kind != VOID:
            walk.too_deep = min(walk.too_deep, _first_output(part, end))
        elif part.strand == REVERSE:
            first = _first_output(part, end)
            complement_range(walk.out, first, first + end - part.low)
        part.low, part.piece = end, part.piece + 1


@kernel
def read_range(walk: Walk, table: Table, start: int, stop: int) -> int:
    """XOR a range of the space into the start of the output, and give `waiting`."""
    walk.waiting, walk.too_deep = 0, NOWHERE
    follow(walk, table, start, stop, -start, FORWARD, 0)
    return walk.waiting


@kernel
def resume(walk: Walk, table: Table, rows: I64) -> int:
    """Go on with parts that were put off, and give `waiting`."""
    walk.waiting = 0
    for at in range(0, len(rows), ROW):
        row = rows[at:]
        if row[DEPTH] == IN_POOL:
            _read_pool(walk, table, row[LOW], row[HIGH], row[OFFSET], row[STRAND])
        else:
            follow(walk, table, row[LOW], row[HIGH], row[OFFSET], row[STRAND], row[DEPTH])
    return walk.waiting
