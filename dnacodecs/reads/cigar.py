"""Reads aligned to either strand of a source: positions and CIGARs, as segments and their edits.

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
#: The locus of a read that has no segment.
NOWHERE = 1 << 60


class Reads(NamedTuple):
    """A block's bases, packed and padded, and how many of them each read has."""

    packed: U8
    counts: I64


class Bases(Struct):
    packed: U8
    size: int


class Cigars(Struct):
    """The segments of a block, in order, and their edits."""

    rows: I64
    edits: I64
    #: By read: where its first base would lie, going by its first segment.
    loci: I64
    segments: int = 0
    edit_count: int = 0


def bounds_of(counts: I64) -> I64:
    """Where each of some consecutive stretches starts, and where the last stops."""
    bounds = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=bounds[1:])
    return bounds


def loci_of(mates: I64, partners: I64) -> I64:
    """For each read, the locus of its partner among the mates."""
    return np.append(mates, NOWHERE)[partners]


def rows_of(cigars: Cigars) -> I64:
    return cigars.rows[: ROW * cigars.segments].reshape(-1, ROW)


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
def append_base(out: Bases, base: int) -> None:
    """Add to bases whose array is still zero after them."""
    out.packed[out.size >> 2] |= base << ((out.size & 3) << 1)
    out.size += 1


@step
def append_range(out: Bases, source: Bases, place: int, count: int) -> None:
    while count > 0:
        taken, at = min(count, 28), out.size >> 2
        word = first_bases(word_on(source, place), taken) << ((out.size & 3) << 1)
        write_as(np.int64, out.packed, at, read_as(np.uint8, out.packed, at) | word)
        out.size += taken
        place += taken
        count -= taken


# What the writer and the reader of a stream agree on (docs/format-placements.md).
VERSION = 1
# The flags of a stream.
HAS_MATE, IS_MODELLED, HAS_PARTNERS, HAS_LINKERS = 1, 2, 4, 8
#: With that flag, a first segment of fewer bases says nothing of where the rest of a read lies.
LINKER = 40
#: A number holds 34 bits, and a common place takes one of them for its strand.
MOST_SOURCE = 1 << 33

# The low three bits of a shape say how the place is given. FAR has two forms, and NEAR four.
UNPLACED, COMMON, FAR, NEAR = 0, 1, 2, 4
HAS_LEAD, STOPS_SHORT = 8, 16
COUNT_SHIFT, MANY = 5, 7

# An edit's symbol is `CODES * gap + code`. Three codes substitute, three insert, and one deletes.
INSERTED, DELETED, CODES = 3, 6, 7
LONG_GAP = 35


@step
def locus_for(mates: I64, loci: I64, read: int) -> int:
    """Where a read is expected: by its mate, or else by the read before it."""
    if read < len(mates):
        return mates[read]
    return loci[read - 1] if read else NOWHERE


@step
def likely_change(source: U8, place: int, first_place: int) -> int:
    """An inserted base most often repeats the one before. This is that, XOR the one at `place`."""
    return max(base_on(source, max(place - 1, first_place)) ^ base_on(source, place), 1)
