"""Approximate extension: how far a match is worth following along its diagonal."""

from __future__ import annotations

from dnacodecs.kernels import U8, Struct, routine, step
from dnacodecs.kernels.matching.diagonals import Match, differences, mismatch_bits, source_of
from dnacodecs.kernels.packing import reverse_complement
from dnacodecs.kernels.primitives import choose, trailing_zeros
from dnacodecs.kernels.words import first_bases

#: Gains and costs are in 256ths of a bit.
BIT = 256
#: Depths are kept for cells of this many bases.
CELL_BITS = 5
#: Nothing before this is a source, so that a word can always be read on either side of one.
MARGIN = 32
# The cost of a mismatch, and how far the score may fall from its peak.
_MISMATCH_PENALTY = 21 * BIT // 4
_GIVE_UP = 24 * BIT


class Text(Struct):
    """The bases that are searched."""

    packed: U8
    #: For each cell, the most copies in a row that any of its bases goes through.
    depths: U8
    max_depth: int
    #: What a base costs as a literal, on average.
    base_cost: int


@step
def depth_of(text: Text, match: Match, start: int, stop: int) -> int:
    """The depth that up to a cell's worth of a match would have as a copy."""
    first, last = source_of(match, start) >> CELL_BITS, source_of(match, stop - 1) >> CELL_BITS
    return max(text.depths[first], text.depths[last]) + 1


@routine
def reach(text: Text, match: Match, position: int, direction: int, most: int) -> int:
    """How many bases to take, up or down from a position: as far as the score peaks."""
    base_gain = text.base_cost
    done = lost = best = best_length = 0
    while done < most:
        at = position + done if direction > 0 else position - done - 32
        count = min(most - done, 32)
        first = at if direction > 0 else at + 32 - count
        if depth_of(text, match, first, first + count) > text.max_depth:
            most = done
            break
        difference = differences(text.packed, match, at)
        if direction < 0:
            difference = reverse_complement(~difference, 32)
        mismatches = first_bases(mismatch_bits(difference), count)
        while mismatches:
            length = done + (trailing_zeros(mismatches) >> 1)
            score = length * base_gain - lost
            best_length, best = choose(score > best, length, best_length), max(score, best)
            if score < best - _GIVE_UP:
                return best_length
            lost += _MISMATCH_PENALTY
            mismatches &= mismatches - 1
        done += 32
    return most if most * base_gain - lost > best else best_length
