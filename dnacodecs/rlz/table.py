"""The pieces of every unit, and the pool of novel bases under them."""

from __future__ import annotations

from typing import Any

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, step
from dnacodecs.kernels.primitives import choose

#: A piece's kind. The first two have their source in the space, and the third in the pool.
COPY, REVERSED, NOVEL, VOID = range(4)
#: The longest chain of copies.
MAX_DEPTH = 255
MAX_SPACE = 1 << 39
#: The pool is loaded in pages of this many bases.
PAGE_BITS = 12
UNREAD = -1


class Pieces(Struct):
    """Entry `count` is a sentinel: it gives where the last piece, and its changes, end."""

    starts: I64
    #: Where a piece's first residue comes from, times four, plus its kind.
    sources: I64
    first_changes: I64
    #: A residue's position times four, plus what its code is XORed with.
    changes: I64
    count: int = 0
    change_count: int = 0


class Table(Struct):
    pieces: Pieces
    unit_starts: I64
    #: Each unit's first piece, or `UNREAD`, and its sentinel.
    first_pieces: I64
    stop_pieces: I64
    pool: U8
    #: Non-zero for each page of the pool that is there.
    pages: U8
    units: int = 0


def new_pieces(pieces: int, changes: int) -> Pieces:
    starts, sources, first_changes = np.empty((3, pieces + 1), np.int64)
    return Pieces(starts, sources, first_changes, np.empty(changes, np.int64))


def with_room(array: Any, used: int, more: int) -> Any:
    """The array itself, or a larger copy. Threads that still read the old one are not upset."""
    if used + more <= len(array):
        return array
    larger = np.empty(2 * used + more + more // 2, array.dtype)
    larger[:used] = array[:used]
    return larger


def pieces_with_room(old: Pieces, pieces: int, changes: int) -> Pieces:
    if old.count + pieces + 2 <= len(old.starts) and old.change_count + changes <= len(old.changes):
        return old
    starts, sources, first_changes = (
        with_room(column, old.count + 1, pieces + 1)
        for column in (old.starts, old.sources, old.first_changes)
    )
    listed = with_room(old.changes, old.change_count, changes)
    return Pieces(starts, sources, first_changes, listed, old.count, old.change_count)


@step
def last_not_above(values: I64, first: int, stop: int, value: int) -> int:
    """The last index in a sorted range whose value is at most this one, or else `first`."""
    size = stop - first
    while size > 1:
        half = size >> 1
        first = choose(values[first + half] <= value, first + half, first)
        size -= half
    return first


@step
def add_piece(pieces: Pieces, start: int, source: int, kind: int) -> None:
    pieces.starts[pieces.count] = start
    pieces.sources[pieces.count] = source << 2 | kind
    pieces.first_changes[pieces.count] = pieces.change_count
    pieces.count += 1


@step
def add_change(pieces: Pieces, position: int, flip: int) -> None:
    pieces.changes[pieces.change_count] = position << 2 | flip
    pieces.change_count += 1


@step
def end_pieces(pieces: Pieces, stop: int) -> None:
    pieces.starts[pieces.count] = stop
    pieces.first_changes[pieces.count] = pieces.change_count


@step
def source_after(source: int, kind: int, distance: int) -> int:
    """Where a piece reads from, so many residues on."""
    return source - distance if kind == REVERSED else source + distance


@step
def lies_before(source: int, kind: int, length: int, start: int) -> bool:
    """Whether a copy reads only residues that exist before its own first."""
    last = source_after(source, kind, length - 1)
    return min(source, last) >= 0 and max(source, last) < start
