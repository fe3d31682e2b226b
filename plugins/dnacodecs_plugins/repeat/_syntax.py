"""What a frame's symbols mean: the part of the bitstream that writer and reader share.

A frame alternates runs of literals and copies. A copy is a source and then gaps, each a number
of bases that agree with the source, ended by a substitution or by the end of the copy.
"""

from __future__ import annotations

from dnacodecs.kernels import Struct, step
from dnacodecs.kernels.primitives import bit_length

MAX_DEPTH = 15

# The tables. Later gaps are coded by how long the gaps before them were.
RUNS, SOURCES, FIRST_FAR_GAP, FIRST_NEAR_GAP, LATER_GAPS = range(5)
_GAP_LEVELS = 10
TOKEN_TABLES = LATER_GAPS + _GAP_LEVELS

#: The run symbol for "literals to the end of the frame".
ALL_LITERALS = 255
#: A gap symbol is `class << 2 | xor`, where an XOR of 0 ends the copy. These two are special.
TO_FRAME_END, LONG_GAP = 252, 253
LONG_GAP_BASES = 4096

# Source symbols: 64 classes of distance on each strand, then shifts of the last two diagonals.
FAR_REVERSE, NEAR = 64, 128
NEAR_REACH = 32

DIRECT_LENGTHS = 32


class History(Struct):
    """The diagonals of a frame's last two copies. Position p reads `anchor + strand * p`."""

    anchor: int = 0
    strand: int = 0
    older_anchor: int = 0
    older_strand: int = 0


@step
def remember(history: History, anchor: int, strand: int, shifts_last: bool) -> None:
    if not shifts_last:
        history.older_anchor, history.older_strand = history.anchor, history.strand
    history.anchor, history.strand = anchor, strand


@step
def most_copies(frame_bits: int) -> int:
    return 1 << (frame_bits - 3)


@step
def next_gap_level(level: int, gap: int) -> int:
    """A running mean of the gaps' bit lengths, in eighths. It starts below zero."""
    return 8 * bit_length(gap) if level < 0 else (3 * level + 8 * bit_length(gap)) >> 2


@step
def gap_table(level: int) -> int:
    return LATER_GAPS + min(level >> 3, _GAP_LEVELS - 1)
