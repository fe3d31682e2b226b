"""Approximate matches: how far one reaches along its diagonal, and how many bits it saves."""

from __future__ import annotations

from dnacodecs.kernels import I64, U8, Struct, routine, step
from dnacodecs.kernels.packing import LOW_BITS, reverse_complement
from dnacodecs.kernels.primitives import bit_length, choose, popcount, trailing_zeros
from dnacodecs.kernels.words import FORWARD, first_bases, word_at
from dnacodecs_plugins.repeat._seeds import CELL_BITS, MARGIN
from dnacodecs_plugins.repeat._syntax import NEAR_REACH, History

#: Gains and costs are in 256ths of a bit.
BIT = 256
#: What it costs to end one copy and start another on a nearby diagonal.
NEAR_COST = 16 * BIT
# The same from afar, and a substitution, each without the logarithm of its distance.
_FAR_COST = 18 * BIT
_SUBSTITUTION_COST = 10 * BIT // 3
# While extending: the cost of a mismatch, and how far the score may fall from its peak.
_MISMATCH_PENALTY = 21 * BIT // 4
_GIVE_UP = 24 * BIT
_LONG = 128


class Match(Struct):
    """Positions `start` to `stop`, where position p reads `anchor + strand * p`."""

    anchor: int = 0
    strand: int = 0
    start: int = 0
    stop: int = 0
    gain: int = 0


class Scope(Struct):
    """What a search may read and cover."""

    packed: U8
    #: For each cell, the most copies in a row that any of its bases goes through.
    depths: U8
    max_depth: int
    #: What a byte of four literals costs, and the mean for one base.
    literal_costs: I64
    base_cost: int
    #: Other threads are parsing from `hidden_start` to `hidden_stop`, so depths there are unknown.
    hidden_start: int = 0
    hidden_stop: int = 0
    #: A match stays between the last copy and the end of the frame.
    floor: int = 0
    ceiling: int = 0


@step
def assign(target: Match, match: Match) -> None:
    target.anchor, target.strand, target.gain = match.anchor, match.strand, match.gain
    target.start, target.stop = match.start, match.stop


@step
def source_of(match: Match, position: int) -> int:
    return match.anchor + match.strand * position


@step
def differences(packed: U8, match: Match, position: int) -> int:
    """The XOR of 32 bases with their sources."""
    source = source_of(match, position)
    if match.strand == FORWARD:
        return word_at(packed, position) ^ word_at(packed, source)
    return word_at(packed, position) ^ reverse_complement(word_at(packed, source - 31), 32)


@step
def mismatch_bits(difference: int) -> int:
    return (difference | difference >> 1) & LOW_BITS


@step
def is_usable(scope: Scope, source: int, position: int) -> bool:
    return MARGIN <= source < position and not scope.hidden_start <= source < scope.hidden_stop


@step
def depth_of(scope: Scope, match: Match, start: int, stop: int) -> int:
    """The depth that up to a cell's worth of a match would have as a copy."""
    first, last = source_of(match, start) >> CELL_BITS, source_of(match, stop - 1) >> CELL_BITS
    return max(scope.depths[first], scope.depths[last]) + 1


@routine
def _reach(scope: Scope, match: Match, position: int, direction: int, most: int) -> int:
    """How many bases to take, up or down from a position: as far as the score peaks."""
    base_gain = scope.base_cost
    done = lost = best = best_length = 0
    while done < most:
        at = position + done if direction > 0 else position - done - 32
        count = min(most - done, 32)
        first = at if direction > 0 else at + 32 - count
        if depth_of(scope, match, first, first + count) > scope.max_depth:
            most = done
            break
        difference = differences(scope.packed, match, at)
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


@routine
def extend(scope: Scope, match: Match, position: int) -> None:
    """Grow a match both ways from a position whose source is usable. It may come out empty."""
    source = source_of(match, position)
    is_early = source < scope.hidden_start < scope.hidden_stop
    is_late = scope.hidden_start < scope.hidden_stop <= source
    below = source - (scope.hidden_stop if is_late else MARGIN)
    above = scope.hidden_start - source if is_early else position - source
    room_before, room_after = position - scope.floor, scope.ceiling - position
    # A copy's sources all lie before its start.
    if match.strand == FORWARD:
        after = _reach(scope, match, position, 1, min(room_after, above))
        before = _reach(
            scope, match, position, -1, min(room_before, below, position - source - after)
        )
    else:
        after = _reach(scope, match, position, 1, min(room_after, below + 1))
        most = min(room_before, above - 1, (position - source - 1) >> 1)
        before = _reach(scope, match, position, -1, most)
    match.start, match.stop = position - before, position + after


@step
def _log2(value: int) -> int:
    """A straight line between the powers of two, which is close enough to choose by."""
    whole = bit_length(value) - 1
    return (whole - 1) * BIT + (value * BIT >> whole)


@routine
def saving(scope: Scope, match: Match, start: int, stop: int) -> int:
    """The bits that part of a match saves over literals, before paying for its source."""
    if stop <= start:
        return 0
    length, packed, mismatches = stop - start, scope.packed, 0
    for at in range(start, stop, 32):
        found = mismatch_bits(differences(packed, match, at))
        mismatches += popcount(first_bases(found, min(stop - at, 32)))
    literals = length * scope.base_cost
    if length < _LONG:  # Short repeats are often of low complexity, and so cheap as literals too.
        literals = (length & 3) * scope.base_cost
        for at in range(start, stop - 3, 4):
            literals += scope.literal_costs[word_at(packed, at) & 0xFF]
    gap_cost = _log2(length + 1) - _log2(mismatches + 1)
    return literals - (mismatches + 1) * gap_cost - mismatches * _SUBSTITUTION_COST


@step
def is_near(anchor: int, strand: int, match: Match) -> bool:
    return strand == match.strand and -NEAR_REACH <= match.anchor - anchor < NEAR_REACH


@step
def source_cost(history: History, match: Match) -> int:
    if is_near(history.anchor, history.strand, match):
        return NEAR_COST
    if is_near(history.older_anchor, history.older_strand, match):
        return NEAR_COST + 2 * BIT
    return _log2(max(match.start - source_of(match, match.start), 1)) + _FAR_COST
