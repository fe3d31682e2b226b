"""Packed bases on both strands, and reads laid out on them.

Place `p` is base `p` if it is not negative, and else the complement of base `-1 - p`. So places
rise along either strand, and the other strand of `start:stop` is `-stop:-start`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, routine, step
from dnacodecs.kernels.packing import base_at, reverse_complement
from dnacodecs.kernels.primitives import read_as, write_as
from dnacodecs.kernels.words import first_bases, word_at

# A segment is a stretch of a read that follows the source. These are the fields of its row: its
# bases in the block, its place and length in the source, and its range in the list of edits.
START, STOP, PLACE, SPAN, FIRST_EDIT, LAST_EDIT = range(6)
ROW = 6
# An edit is `position << 4 | kind << 2 | base`, where the position and the base are the read's.
SUBSTITUTION, INSERTION, DELETION = range(3)
#: The anchor of a read that has no segment.
NOWHERE = 1 << 60


class Reads(NamedTuple):
    """A block's bases, packed and padded, and how many of them each read has."""

    packed: U8
    counts: I64


class Bases(Struct):
    packed: U8
    size: int


class Layout(Struct):
    """The segments of a block, in order, and their edits."""

    rows: I64
    edits: I64
    #: By read: where its first base would lie, going by its first segment.
    anchors: I64
    segments: int = 0
    edit_count: int = 0


def bounds_of(counts: I64) -> I64:
    """Where each of some consecutive stretches starts, and where the last stops."""
    bounds = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=bounds[1:])
    return bounds


def rows_of(layout: Layout) -> I64:
    return layout.rows[: ROW * layout.segments].reshape(-1, ROW)


@step
def base_on(packed: U8, place: int) -> int:
    sign = place >> 63
    return (base_at(packed, place ^ sign) ^ sign) & 3


@step
def word_on(bases: Bases, place: int) -> int:
    """The 32 bases from any place on. Those that do not exist are A."""
    if 0 <= place <= bases.size - 32:
        return word_at(bases.packed, place)
    if -bases.size <= place <= -32:
        return reverse_complement(word_at(bases.packed, -32 - place), 32)
    return _word_at_edge(bases, place)


@routine
def _word_at_edge(bases: Bases, place: int) -> int:
    word = 0
    for offset in range(32):
        if -bases.size <= place + offset < bases.size:
            word |= base_on(bases.packed, place + offset) << 2 * offset
    return word


@step
def append_base(target: Bases, base: int) -> None:
    """Add to bases whose array is still zero after them."""
    target.packed[target.size >> 2] |= base << ((target.size & 3) << 1)
    target.size += 1


@step
def append_range(target: Bases, source: Bases, place: int, count: int) -> None:
    while count > 0:
        taken, at = min(count, 28), target.size >> 2
        word = first_bases(word_on(source, place), taken) << ((target.size & 3) << 1)
        write_as(np.int64, target.packed, at, read_as(np.uint8, target.packed, at) | word)
        target.size += taken
        place += taken
        count -= taken
