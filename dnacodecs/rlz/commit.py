"""Adds a slice's chosen runs to the table as pieces, and what they leave to the pool."""

from __future__ import annotations

from dnacodecs.kernels import I32, Struct, routine, step
from dnacodecs.kernels.words import FORWARD, xor_range
from dnacodecs.rlz.alignment import Alignments, run_start, source_on
from dnacodecs.rlz.table import (
    NOVEL,
    PAGE_BITS,
    VOID,
    Table,
    add_change,
    add_piece,
    end_pieces,
    last_not_above,
    lies_before,
    source_after,
)
from dnacodecs.rlz.target import Target


class Unit(Struct):
    """The table's last unit, while it grows."""

    table: Table
    target: Target
    #: Where it starts in the space.
    origin: int
    #: Where the next novel base goes.
    pool_size: int


@step
def _goes_on(unit: Unit, start: int, stop: int, source: int, kind: int) -> bool:
    """Whether the last piece can be made to reach `stop`, in place of a new one at `start`."""
    pieces, last = unit.table.pieces, unit.table.pieces.count - 1
    if start == unit.origin or pieces.sources[last] & 3 != kind:
        return False
    first, begin = pieces.sources[last] >> 2, pieces.starts[last]
    if kind >= NOVEL:
        return True
    is_in_step = source_after(first, kind, start - begin) == source
    return is_in_step and lies_before(first, kind, stop - begin, begin)


@routine
def _add(unit: Unit, start: int, stop: int, source: int, kind: int) -> None:
    start, stop = unit.origin + start, unit.origin + stop
    if start < stop and not _goes_on(unit, start, stop, source, kind):
        add_piece(unit.table.pieces, start, source, kind)


@routine
def _add_uncopied(unit: Unit, start: int, stop: int) -> None:
    holes, packed = unit.target.long_holes, unit.target.forward.packed
    edge = last_not_above(holes, 0, len(holes), start)
    while start < stop:
        end = min(holes[edge + 1], stop)
        if edge & 1:
            _add(unit, start, end, unit.pool_size, NOVEL)
            filled = unit.pool_size + end - start
            xor_range(unit.table.pool, unit.pool_size, filled, packed, start, FORWARD)
            for page in range(unit.pool_size >> PAGE_BITS, ((filled - 1) >> PAGE_BITS) + 1):
                unit.table.pages[page] = 1
            unit.pool_size = filled
        else:
            _add(unit, start, end, 0, VOID)
        start, edge = end, edge + 1


@step
def _last_of_copy(found: Alignments, chosen: I32, at: int) -> int:
    """The index of the last run that follows on from this one by mismatches alone."""
    while at and chosen[at - 1] == chosen[at] + 1 and found.run_ends[chosen[at]] & 3:
        at -= 1
    return at


@routine
def commit_slice(unit: Unit, found: Alignments, chosen: I32, start: int, stop: int) -> None:
    """`chosen` lists the runs, last first."""
    table, at = unit.table, len(chosen) - 1
    while at >= 0:
        last, diagonal = _last_of_copy(found, chosen, at), found.diagonals[found.owners[chosen[at]]]
        begin, end = max(start, run_start(found, chosen[at])), found.run_ends[chosen[last]] >> 2
        if start < begin:
            _add_uncopied(unit, start, begin)
        _add(unit, begin, end, source_on(diagonal, begin), diagonal & 1)
        for run in range(chosen[at], chosen[last]):
            mismatch = found.run_ends[run]
            add_change(table.pieces, unit.origin + (mismatch >> 2), mismatch & 3)
        start, at = end, last - 1
    if start < stop:
        _add_uncopied(unit, start, stop)
    end_pieces(table.pieces, unit.origin + stop)
    table.stop_pieces[table.units - 1] = table.pieces.count
    table.unit_starts[table.units] = unit.origin + stop
